package node

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/yamlfile"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/internal/tools/golden"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	dir := t.TempDir()
	settings := golden.Format[Config]{
		// Only init writes the whole file, for the program that it belongs to.
		ReadOnly: true,
		Example:  exampleConfig(),
		Encode: func(config *Config) []byte {
			text, err := render(*config)
			if err != nil {
				t.Fatal(err)
			}
			return text
		},
		Decode: func(text []byte) (*Config, error) {
			path := filepath.Join(dir, settingsFile)
			if err := os.WriteFile(path, text, 0o600); err != nil {
				return nil, err
			}
			config, err := readConfig(dir, path, nil)
			config.Dir = ""
			return &config, err
		},
	}
	settings.Check(s, "settings")
	settings.Example = exampleConfig()
	settings.Example.Relay, settings.Example.BehindNAT, settings.Example.Advertise = false, true, nil
	settings.Example.Traits = Traits{Name: "witness", Witness: true}
	settings.Example.Store = Store{Engine: Badger, Devices: []Device{{Path: "store.badger"}}}
	settings.Check(s, "settings of a witness behind NAT")

	known, moving := golden.Filled[members](), golden.Filled[migration]()
	known.Format, moving.Format = notesFormat, notesFormat
	noteFormat(s, known).Check(s, "members")
	noteFormat(s, moving).Check(s, "migration")
	golden.Constants(s, "files", settingsFile, identityFile, profileFile, membersFile, lockFile, initFile, migrationFile,
		defaultDevices(Pool)[0].Path, defaultDevices(Badger)[0].Path)
}

func exampleConfig() *Config {
	token := profile.Token{ID: "id", Secret: "secret", Nodes: []profile.Node{{ID: "node", Addresses: []string{"127.0.0.1:7003"}}}}
	return &Config{
		Listen: "127.0.0.1:7000", HTTP: "127.0.0.1:9000", Advertise: []string{"127.0.0.1:7001"}, Relay: true, Join: token.String(),
		TLS: TLS{CertFile: "cert.pem", KeyFile: "key.pem"}, S3: S3{Region: "attic", Domains: []string{"s3.example"}},
		Traits: Traits{Name: "name", Zone: "1.10", Weight: 3, Labels: []string{"disk=ssd"}, Clearance: []string{"secret"}, IDs: []string{strings.Repeat("ab", 32)}},
		Store:  Store{Engine: Pool, Devices: []Device{{Path: "a.pool", Size: 1 << 30}, {Path: "b.pool", Size: 2 << 30}}, Mirror: true, KeyFile: "keys"},
		Cache:  48 << 20, BackgroundRate: 5 << 20, ScrubEvery: 36 * time.Hour, LogLevel: slog.LevelWarn, LogJSON: true, Profiling: "127.0.0.1:6060",
	}
}

func noteFormat[T any](s *golden.Samples, example *T) golden.Format[T] {
	save := func(path string, note *T) error { return writeNote(path, "", note) }
	return golden.File(s, example, save, func(path string) (*T, error) {
		note := new(T)
		return note, yamlfile.Read(path, notesFormat, note)
	})
}
