package node

import (
	"bytes"
	_ "embed"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"text/template"

	"go.yaml.in/yaml/v3"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/yamlfile"
)

//go:embed node.yaml.tmpl
var settingsTemplate string

// plainWord matches text that means itself in YAML, in a list too, but for "null".
var plainWord = regexp.MustCompile(`^[A-Za-z0-9/]([A-Za-z0-9/=._:-]*[A-Za-z0-9/=._-])?$`)

func quote(text string) string {
	if plainWord.MatchString(text) && !strings.EqualFold(text, "null") {
		return text
	}
	return strconv.Quote(text)
}

// render writes a node.yaml with its comments.
func render(c Config) ([]byte, error) {
	lines := storeLines(c.Store)
	var text bytes.Buffer
	err := template.Must(template.New(settingsFile).Funcs(template.FuncMap{
		"quote": quote, "size": units.ExactSize, "duration": units.FormatDuration,
		"store": func(key string) string { return lines[key] },
		"level": func(level slog.Level) string { return strings.ToLower(level.String()) },
		"list": func(entries []string) string {
			quoted := make([]string, len(entries))
			for i, entry := range entries {
				quoted[i] = quote(entry)
			}
			return "[" + strings.Join(quoted, ", ") + "]"
		},
		"weight": func(weight uint64) string {
			if weight == 0 {
				return `""`
			}
			return units.ExactSize(int64(weight) << 20)
		},
	}).Parse(settingsTemplate)).Execute(&text, struct {
		Config
		Format int
	}{c, settingsFormat})
	return text.Bytes(), err
}

// storeLines has the text of each setting of a store, by its key.
func storeLines(store Store) map[string]string {
	devices := "devices:"
	for _, device := range store.Devices {
		devices += "\n  - path: " + quote(device.Path)
		if device.Size != 0 {
			devices += "\n    size: " + units.ExactSize(device.Size)
		}
	}
	return map[string]string{
		"engine": "engine: " + string(store.Engine), "devices": devices,
		"mirror": "mirror: " + strconv.FormatBool(store.Mirror), "key_file": "key_file: " + quote(store.KeyFile),
	}
}

// saveStore rewrites the store's settings in node.yaml. The rest stays as it is on
// disk now, with its comments and whatever was edited since the node started.
func saveStore(c Config, store Store) error {
	path := c.path(settingsFile)
	wanted, err := readConfig(c.Dir, path, nil)
	if err != nil {
		return err
	}
	before := storeLines(wanted.Store)
	wanted.Store = store
	changed := storeLines(store)
	maps.DeleteFunc(changed, func(key, lines string) bool { return lines == before[key] })
	text, err := splice(path, changed)
	// A layout that defeats the splice, such as JSON's, gives way to the usual one.
	if err != nil || !readsAs(text, wanted) {
		if text, err = render(wanted); err != nil {
			return err
		}
	}
	if err := durable.WriteFile(path, text); err != nil {
		return fmt.Errorf("update %s: %w", path, err)
	}
	return nil
}

// splice returns the file with the lines of some top-level keys replaced.
func splice(path string, replacements map[string]string) ([]byte, error) {
	text, err := yamlfile.ReadText(path)
	if err != nil {
		return nil, err
	}
	var document yaml.Node
	if err := yaml.Unmarshal(text, &document); err != nil || len(document.Content) == 0 {
		return nil, fmt.Errorf("%s was changed meanwhile", path)
	}
	lines := strings.Split(strings.TrimSuffix(string(text), "\n"), "\n")
	var missing []string
	pairs := slices.Collect(slices.Chunk(document.Content[0].Content, 2))
	for _, key := range slices.Sorted(maps.Keys(replacements)) {
		if yamlfile.Value(document.Content[0], key) == nil {
			missing = append(missing, replacements[key])
		}
	}
	end := len(lines)
	for _, pair := range slices.Backward(pairs) {
		first := min(pair[0].Line-1, end)
		if replacement, ok := replacements[pair[0].Value]; ok {
			for end > first+1 && isRemark(lines[end-1]) {
				end--
			}
			lines = slices.Replace(lines, first, end, replacement)
		}
		end = first
	}
	return []byte(strings.Join(append(lines, missing...), "\n") + "\n"), nil
}

func isRemark(line string) bool {
	line = strings.TrimSpace(line)
	return line == "" || line[0] == '#'
}

func readsAs(text []byte, wanted Config) bool {
	trial := wanted.path("." + settingsFile + ".trial")
	defer os.Remove(trial)
	if os.WriteFile(trial, text, 0o600) != nil {
		return false
	}
	got, err := readConfig(wanted.Dir, trial, nil)
	return err == nil && reflect.DeepEqual(got, wanted)
}
