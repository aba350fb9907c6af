package node

import (
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/ringstore/ringstore/internal/sdk/profile"
)

func load(t *testing.T, dir, text string) (Config, error) {
	t.Helper()
	if err := os.WriteFile(filepath.Join(dir, settingsFile), []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return LoadConfig(dir)
}

func example(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestTheExamplesLoad(t *testing.T) {
	paths, _ := filepath.Glob("../configs/*.yaml")
	if len(paths) < 2 {
		t.Fatal("the examples are gone")
	}
	for _, path := range paths {
		_, err := load(t, t.TempDir(), example(t, path))
		if filepath.Base(path) == profileFile {
			_, err = profile.Load(path)
		}
		if err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestSettingsMeanWhatTheySay(t *testing.T) {
	dir, text := t.TempDir(), example(t, "../configs/node.yaml")
	want := Config{
		Dir: dir, Listen: "0.0.0.0:7400", HTTP: "0.0.0.0:7480", Advertise: []string{"nas.lan:7400"},
		TLS:    TLS{CertFile: "/etc/ringstore/fullchain.pem", KeyFile: "/etc/ringstore/privkey.pem"},
		S3:     S3{Region: "us-east-1", Domains: []string{"s3.home.example"}},
		Traits: Traits{Name: "nas", Zone: "basement", Weight: 3_814_697, Labels: []string{"disk=hdd", "site=home"}, Clearance: []string{"private"}, IDs: []string{}},
		Store:  Store{Engine: Pool, Devices: []Device{{"/srv/ringstore/data.pool", 1_500_000_000_000}, {"/dev/disk/by-id/ata-EXAMPLE", 0}}},
		Cache:  512 << 20, BackgroundRate: 50 << 20, ScrubEvery: 14 * 24 * time.Hour, LogLevel: slog.LevelInfo,
	}
	windows := strings.ReplaceAll(text, "\n", "\r\n")
	wide, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(windows)
	for name, variant := range map[string]string{"plain": text, "BOM and CRLF": "\ufeff" + windows, "UTF-16": wide} {
		if got, err := load(t, dir, variant); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: got %+v, %v", name, got, err)
		}
	}
	got, err := load(t, dir, "listen: 127.0.0.1:1\nzone: 1.10\nname: 007\nwitness: yes\nweight: 2.5\nids: [0x10, no]\ncache:\nscrub_every: 0\n")
	if want := (Traits{Name: "007", Zone: "1.10", Weight: 2560, Witness: true, IDs: []string{"0x10", "no"}}); err != nil ||
		!reflect.DeepEqual(got.Traits, want) || got.Cache != DefaultConfig("").Cache || got.ScrubEvery != 0 || got.HTTP != "" {
		t.Errorf("with values that YAML would convert: got %+v, %v", got, err)
	}
}

func TestBadSettingsAreNamed(t *testing.T) {
	for line, phrase := range map[string]string{
		"cahce: 1GiB":                     `line 2: unknown key "cahce": the nearest known one is "cache"`,
		"scrub-every: 7d":                 `"scrub_every"`,
		"devices: [{path: a, sise: 1G}]":  `the nearest known one is "size"`,
		"devices: [/dev/sdb]":             "an entry of devices takes keys",
		"labels: a=b":                     "labels takes a list",
		"cache: 64":                       "cache: 64 bytes are too few",
		"cache: 1,5GB":                    "not a size",
		"scrub_every: 7":                  `scrub_every: "7" is not a duration`,
		"mirror: maybe":                   "neither true nor false",
		"log_level: loud":                 "choose debug",
		"engine: bolt":                    "choose pool or badger",
		"listen: 127.0.0.1:2":             "set on line 1 already",
		"format: 2\nsetting_to_come: yes": "upgrade",
	} {
		if _, err := load(t, t.TempDir(), "listen: 127.0.0.1:1\n"+line); err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("%q: got the error %v, want one that says %q", line, err, phrase)
		}
	}
}

func TestTheEnvironmentOverridesButIsNotSaved(t *testing.T) {
	t.Setenv("RINGSTORE_CACHE", "1G")
	t.Setenv("RINGSTORE_ADVERTISE", "a:1,b:2")
	t.Setenv("RINGSTORE_LOG_LEVEL", "warning")
	got, err := load(t, t.TempDir(), `{"listen": "127.0.0.1:1", "cache": "2MiB"}`)
	if err != nil || got.Cache != 1<<30 || len(got.Advertise) != 2 || got.LogLevel != slog.LevelWarn {
		t.Fatalf("got %+v, %v", got, err)
	}
	if err := saveStore(got, Store{Engine: Badger, Devices: []Device{{Path: "b"}}}); err != nil {
		t.Fatal(err)
	}
	if saved, err := readConfig(got.Dir, got.path(settingsFile), nil); err != nil || saved.Cache != 2<<20 || saved.Store.Engine != Badger {
		t.Errorf("saved %+v, %v", saved, err)
	}
}

func TestAwkwardTextSurvivesBeingWritten(t *testing.T) {
	for _, text := range []string{"null", "~", "a: b", "a #b", "[x]", "x, y", "1e3", "it's \"so\"", "größe\\", " edge ", "a:", "-", "*a", "\u00a0\U0001f5c4"} {
		want := DefaultConfig(t.TempDir())
		want.Listen, want.Advertise = "[::1]:7400", []string{"[::1]:7401"}
		want.Traits = Traits{Name: text, Zone: text, Weight: 1025, Labels: []string{"a=b"}, Clearance: []string{text}, IDs: []string{text}}
		want.Store.Devices = []Device{{text, 3_000_001}}
		want.TLS, want.S3 = TLS{CertFile: text, KeyFile: text}, S3{Region: "eu-1", Domains: []string{"s3.example"}}
		rendered, err := render(want)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := load(t, want.Dir, string(rendered)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", text, got, err)
		}
	}
}

func TestSavingTheStoreLeavesTheRestAlone(t *testing.T) {
	config, err := load(t, t.TempDir(), "# top\nlisten: 127.0.0.1:1 # here\n\ndevices:\n- path: a\n  size: 1G\n\n# memory\ncache:   1.5 GB\n")
	if err == nil {
		err = saveStore(config, Store{Engine: Pool, Mirror: true, Devices: []Device{{"b", 0}, {"c d", 2e9}}})
	}
	want := "# top\nlisten: 127.0.0.1:1 # here\n\ndevices:\n  - path: b\n  - path: \"c d\"\n    size: 2GB\n\n# memory\ncache:   1.5 GB\nmirror: true\n"
	if got := example(t, config.path(settingsFile)); err != nil || got != want {
		t.Errorf("got %v, and:\n%s", err, got)
	}
}

func TestParseDevice(t *testing.T) {
	for text, want := range map[string]Device{
		"/a/b": {"/a/b", 0}, "/a/b:1.5 TB": {"/a/b", 1.5e12}, "/a:b": {"/a:b", 0}, "/a:1/b": {"/a:1/b", 0}, "a:b:2G": {"a:b", 2 << 30},
		"a:1Q": {}, "a:-1G": {}, ":1G": {}, "": {},
	} {
		if got, err := ParseDevice(text); got != want || (err != nil) != (want == Device{}) {
			t.Errorf("%q: got %v, %v", text, got, err)
		}
	}
}
