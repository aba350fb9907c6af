package yamlfile

import (
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

func TestRead(t *testing.T) {
	type file struct {
		Format int    `yaml:"format"`
		Name   string `yaml:"name"`
	}
	read := func(text string) (string, error) {
		path := filepath.Join(t.TempDir(), "file.yaml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		var got file
		err := Read(path, 1, &got)
		return got.Name, err
	}
	const text = "format: 1\r\nname: größe\r\n"
	good := map[string]string{text: "größe", "\ufeff" + text: "größe", "---\n" + text + "---\n": "größe", strings.ReplaceAll(text, "\n", ""): "größe"}
	good["format: \"1\"\nname:\u00a0a\u00a0b"] = "a\u00a0b"
	good["name: [::]:7400"], good["name: [fe80::1%eth0]:1 # a note"], good["name: '[::1]:1'"] = "[::]:7400", "[fe80::1%eth0]:1", "[::1]:1"
	for text, phrase := range map[string]string{"format: 1\n\tname: a": "line 2: it is indented with a tab", "```yaml\nname: a\n```": "line 1: it is a Markdown fence"} {
		if _, err := read(text); err == nil || !strings.Contains(err.Error(), phrase) {
			t.Errorf("%q: got the error %v, want one that says %q", text, err, phrase)
		}
	}
	for _, order := range []unicode.Endianness{unicode.LittleEndian, unicode.BigEndian} {
		for _, mark := range []unicode.BOMPolicy{unicode.UseBOM, unicode.IgnoreBOM} {
			wide, _ := unicode.UTF16(order, mark).NewEncoder().String(text)
			good[wide] = "größe"
		}
	}
	for text, want := range good {
		if got, err := read(text); err != nil || got != want {
			t.Errorf("%q: got %q, %v; want %q", text, got, err, want)
		}
	}
	for _, text := range []string{"", "# nothing", "just words", "name: gr\xf6\xdfe", "\ufeffname: gr\xf6\xdfe", "name: a\n---\nname: b", "name: [a]", "name: a\nname: b", "format: 2", "title: a", "name: \"a"} {
		if got, err := read(text); err == nil {
			t.Errorf("%q is read as %q, want an error", text, got)
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add("format: 1\n", make([]byte, 16), uint16(7400))
	f.Add("\ufeff# a note\r\n", []byte{192, 0, 2, 7}, uint16(1))
	f.Fuzz(func(t *testing.T, text string, rawIP []byte, port uint16) {
		var got struct {
			Format    int      `yaml:"format"`
			Addresses []string `yaml:"addresses"`
		}
		read := func(text string) error {
			path := filepath.Join(t.TempDir(), "file.yaml")
			if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
			return Read(path, 1, &got)
		}
		if err := read(text); err != nil && !strings.Contains(err.Error(), "file.yaml") {
			t.Errorf("the error does not name the file: %v", err)
		}
		if ip, ok := netip.AddrFromSlice(rawIP); ok {
			want := netip.AddrPortFrom(ip, port).String()
			if err := read("addresses:\n  - " + want); err != nil || len(got.Addresses) != 1 || got.Addresses[0] != want {
				t.Errorf("%s is read as %q, %v", want, got.Addresses, err)
			}
		}
	})
}
