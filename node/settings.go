package node

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/spf13/viper"
	"go.yaml.in/yaml/v3"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/yamlfile"
)

// settingsFormat is the version of node.yaml.
const settingsFormat = 1

// overridable are the settings that RINGSTORE_<SETTING> overrides. Those of the
// store are not, since commands rewrite them.
var overridable = []string{"listen", "http", "advertise", "relay", "behind_nat", "join", "tls_cert", "tls_key", "s3_region", "s3_domains", "site_domains", "trusted_proxies", "cache", "background_rate", "scrub_every", "log_level", "log_json", "profiling"}

// settings is node.yaml. Every value is text, so that neither YAML nor Viper takes
// a zone 1.10 for 1.1, a bare duration for nanoseconds or 512MiB for nothing.
type settings struct {
	Format    string   `yaml:"format"`
	Listen    string   `yaml:"listen"`
	Advertise []string `yaml:"advertise"`
	Relay     string   `yaml:"relay"`
	BehindNAT string   `yaml:"behind_nat" mapstructure:"behind_nat"`
	HTTP      string   `yaml:"http"`
	Join      string   `yaml:"join"`

	TLSCert   string   `yaml:"tls_cert" mapstructure:"tls_cert"`
	TLSKey    string   `yaml:"tls_key" mapstructure:"tls_key"`
	S3Region  string   `yaml:"s3_region" mapstructure:"s3_region"`
	S3Domains []string `yaml:"s3_domains" mapstructure:"s3_domains"`
	Sites     []string `yaml:"site_domains" mapstructure:"site_domains"`
	Proxies   []string `yaml:"trusted_proxies" mapstructure:"trusted_proxies"`

	Name      string   `yaml:"name"`
	Zone      string   `yaml:"zone"`
	Weight    string   `yaml:"weight"`
	Witness   string   `yaml:"witness"`
	Labels    []string `yaml:"labels"`
	Clearance []string `yaml:"clearance"`
	IDs       []string `yaml:"ids"`

	Engine  string `yaml:"engine"`
	Devices []struct {
		Path string `yaml:"path"`
		Size string `yaml:"size"`
	} `yaml:"devices"`
	Mirror  string   `yaml:"mirror"`
	KeyFile string   `yaml:"key_file" mapstructure:"key_file"`
	Confine []string `yaml:"confine"`

	Cache          string `yaml:"cache"`
	BackgroundRate string `yaml:"background_rate" mapstructure:"background_rate"`
	ScrubEvery     string `yaml:"scrub_every" mapstructure:"scrub_every"`
	LogLevel       string `yaml:"log_level" mapstructure:"log_level"`
	LogJSON        string `yaml:"log_json" mapstructure:"log_json"`
	Profiling      string `yaml:"profiling"`
}

// LoadConfig reads the node.yaml in a folder, with the environment's overrides.
func LoadConfig(dir string) (Config, error) {
	config, err := readConfig(dir, filepath.Join(dir, settingsFile), overridable)
	if errors.Is(err, fs.ErrNotExist) {
		return Config{}, fmt.Errorf("%s has no %s: `ringstore init --dir %s` sets up a node there", dir, settingsFile, dir)
	}
	return config, err
}

func readConfig(dir, path string, fromEnvironment []string) (Config, error) {
	document, err := yamlfile.Parse[settings](path, settingsFormat)
	if err != nil {
		return Config{}, err
	}
	keepAsText(document)
	var values map[string]any
	if err := document.Decode(&values); err != nil {
		return Config{}, fmt.Errorf("%s: %w", path, err)
	}
	reader, source := viper.New(), path
	for _, key := range fromEnvironment {
		if name := "RINGSTORE_" + strings.ToUpper(key); os.Getenv(name) != "" {
			reader.MustBindEnv(key, name)
			source += " with " + name
		}
	}
	var file settings
	if err := cmp.Or(reader.MergeConfigMap(values), reader.UnmarshalExact(&file)); err != nil {
		return Config{}, fmt.Errorf("%s: %w", source, err)
	}
	config, err := file.config(dir)
	if err == nil {
		err = config.validate()
	}
	if err != nil {
		// A wrong file is not a wrong call, so the kind of the error is left behind.
		return Config{}, errors.New(source + ": " + err.Error())
	}
	return config, nil
}

func keepAsText(node *yaml.Node) {
	if node.Kind == yaml.ScalarNode && node.ShortTag() != "!!null" {
		node.Tag = "!!str"
	}
	for _, child := range node.Content {
		keepAsText(child)
	}
}

func (s settings) config(dir string) (Config, error) {
	c := DefaultConfig(dir)
	// A file names its addresses, so that a cut-off one never opens a port unasked.
	if s.Listen == "" {
		return Config{}, errors.New("listen is not set: add a line such as \"listen: 127.0.0.1:7400\"")
	}
	c.Listen, c.HTTP, c.Advertise, c.Join, c.Profiling = s.Listen, s.HTTP, s.Advertise, s.Join, s.Profiling
	c.TLS, c.S3 = TLS{CertFile: expandHome(s.TLSCert), KeyFile: expandHome(s.TLSKey)}, S3{Region: s.S3Region, Domains: s.S3Domains, SiteDomains: s.Sites}
	c.TrustedProxies, c.Confine = s.Proxies, s.Confine
	c.Traits = Traits{Name: s.Name, Zone: s.Zone, Labels: s.Labels, Clearance: s.Clearance, IDs: s.IDs}
	c.Store = Store{Engine: cmp.Or(Engine(strings.ToLower(s.Engine)), Pool), KeyFile: expandHome(s.KeyFile)}
	err := cmp.Or(
		parse("relay", s.Relay, parseSwitch, &c.Relay),
		parse("behind_nat", s.BehindNAT, parseSwitch, &c.BehindNAT),
		parse("weight", s.Weight, units.ParseWeight, &c.Traits.Weight),
		parse("witness", s.Witness, parseSwitch, &c.Traits.Witness),
		parse("mirror", s.Mirror, parseSwitch, &c.Store.Mirror),
		parse("cache", s.Cache, units.ParseSize, &c.Cache),
		parse("background_rate", strings.TrimSuffix(s.BackgroundRate, "/s"), units.ParseSize, &c.BackgroundRate),
		parse("scrub_every", s.ScrubEvery, parsePeriod, &c.ScrubEvery),
		parse("log_level", s.LogLevel, parseLevel, &c.LogLevel),
		parse("log_json", s.LogJSON, parseSwitch, &c.LogJSON),
	)
	for _, listed := range s.Devices {
		device := Device{Path: expandHome(listed.Path)}
		err = cmp.Or(err, parse("the size of device "+listed.Path, listed.Size, units.ParseSize, &device.Size))
		c.Store.Devices = append(c.Store.Devices, device)
	}
	return c, err
}

// parse sets a value from its text, if there is any.
func parse[T any](setting, text string, parser func(string) (T, error), value *T) (err error) {
	if text != "" {
		if *value, err = parser(text); err != nil {
			return fmt.Errorf("%s: %w", setting, err)
		}
	}
	return nil
}

func parseSwitch(text string) (bool, error) {
	switch strings.ToLower(text) {
	case "true", "yes", "on":
		return true, nil
	case "false", "no", "off":
		return false, nil
	}
	return false, fmt.Errorf("%q is neither true nor false", text)
}

func parsePeriod(text string) (time.Duration, error) {
	if strings.EqualFold(text, "never") {
		return 0, nil
	}
	return units.ParseDuration(text)
}

func parseLevel(text string) (level slog.Level, err error) {
	if level.UnmarshalText([]byte(strings.TrimSuffix(strings.ToLower(text), "ing"))) != nil {
		return 0, fmt.Errorf("%q is no level: choose debug, info, warn or error", text)
	}
	return level, nil
}

func expandHome(path string) string {
	if inner, ok := strings.CutPrefix(path, "~/"); ok {
		if home, err := os.UserHomeDir(); err == nil {
			return filepath.Join(home, inner)
		}
	}
	return path
}
