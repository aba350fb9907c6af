// Package yamlfile reads the files of settings that people write, in the encodings that
// editors save. It refuses an unknown key, and every error names the file.
package yamlfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

// maxFileBytes is far more than any settings take, and keeps a wrong path, such
// as that of a store, from being read whole.
const maxFileBytes = 4 << 20

// Read fills a struct from a file that Parse accepts.
func Read[T any](path string, format int, into *T) error {
	document, err := Parse[T](path, format)
	if err != nil {
		return err
	}
	if err := document.Decode(into); err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return nil
}

// Parse reads a file of one YAML document, in UTF-8 or UTF-16, with any line
// ends. It checks the keys, and what is a list or a mapping, against the yaml tags
// of the struct T. A file whose key "format" is above the given one is refused.
// The document's only child is a mapping.
func Parse[T any](path string, format int) (*yaml.Node, error) {
	text, err := ReadText(path)
	if err != nil {
		return nil, err
	}
	var document yaml.Node
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	if err := decoder.Decode(&document); errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("%s holds no settings", path)
	} else if err != nil {
		return nil, yamlError(path, text, err)
	}
	for {
		var more yaml.Node
		if err := decoder.Decode(&more); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, yamlError(path, text, err)
		} else if !isNull(more.Content[0]) {
			return nil, fmt.Errorf("%s holds more than one YAML document: remove the \"---\" between them", path)
		}
	}
	root := document.Content[0]
	if root.Kind != yaml.MappingNode {
		return nil, fmt.Errorf("%s holds no settings: want lines of the form \"key: value\"", path)
	}
	if given := Value(root, "format"); given != nil {
		if n, err := strconv.Atoi(given.Value); err != nil || n < 1 {
			return nil, fmt.Errorf("%s: line %d: format must be %d", path, given.Line, format)
		} else if n > format {
			return nil, fmt.Errorf("%s has format %d, and this ringstore reads up to %d: upgrade it", path, n, format)
		}
		given.Tag, given.Style = "!!int", 0 // It may have been in quotes.
	}
	if err := checkShape(root, reflect.TypeFor[T](), "the file"); err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return &document, nil
}

// Value finds a key's value in a mapping, or returns nil.
func Value(mapping *yaml.Node, key string) *yaml.Node {
	for pair := range slices.Chunk(mapping.Content, 2) {
		if pair[0].Value == key {
			return pair[1]
		}
	}
	return nil
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }

// slips are what text from a web page or a word processor brings along, and what
// the parser's own messages do not name.
var slips = []struct {
	form   *regexp.Regexp
	advice string
}{
	{regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`), "it is indented with a tab: use spaces"},
	{regexp.MustCompile("(?m)^```"), "it is a Markdown fence: remove it"},
	{regexp.MustCompile(`(?m)^[^#\n]*[“”‘’]`), "it has curly quotes: use straight ones"},
}

func yamlError(path string, text []byte, err error) error {
	for _, slip := range slips {
		if at := slip.form.FindIndex(text); at != nil {
			return fmt.Errorf("%s is not valid YAML: line %d: %s", path, lineAt(text, at[0]), slip.advice)
		}
	}
	return fmt.Errorf("%s is not valid YAML: %s", path, strings.TrimPrefix(err.Error(), "yaml: "))
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }

// oddSpaces matches a line's indentation and key, where a no-break space can only
// be meant as a space.
var oddSpaces = regexp.MustCompile(`(?m)^[\p{Zs}-]*(\w+:\p{Zs}+)?`)

// bareIPv6 matches a value such as [::]:7400 without quotes. YAML has no meaning for it.
var bareIPv6 = regexp.MustCompile(`(?m)^( *(?:- +|(?:- +)?\w+: +))(\[[[:xdigit:]:.]+(?:%[\w.-]+)?\]:\d+)([ \t]*|[ \t]+#.*)$`)

var errNotText = errors.New("not text in UTF-8 or UTF-16: save it as UTF-8")

// DecodeText takes off a byte-order mark, and turns UTF-16 into UTF-8.
func DecodeText(text []byte) (_ []byte, err error) {
	// Without a byte-order mark, UTF-16 shows in the zero half of its first character.
	var unmarked transform.Transformer = transform.Nop
	if len(text) >= 2 && text[0] == 0 {
		unmarked = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewDecoder()
	} else if len(text) >= 2 && text[1] == 0 {
		unmarked = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewDecoder()
	}
	if text, _, err = transform.Bytes(unicode.BOMOverride(unmarked), text); err != nil || bytes.ContainsRune(text, 0) {
		return nil, errNotText
	}
	return text, nil
}

// ReadText returns a file of settings as UTF-8 with line feeds, and IPv6 addresses in quotes.
func ReadText(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	text, err := io.ReadAll(io.LimitReader(file, maxFileBytes+1))
	if err != nil {
		return nil, err
	}
	if len(text) > maxFileBytes {
		return nil, fmt.Errorf("%s is too large to be a file of settings", path)
	}
	if text, err = DecodeText(text); err != nil {
		return nil, fmt.Errorf("%s is %w", path, err)
	}
	if !utf8.Valid(text) {
		return nil, fmt.Errorf("%s is %w", path, errNotText)
	}
	text = []byte(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(text)))
	text = oddSpaces.ReplaceAllFunc(text, func(start []byte) []byte { return bytes.ReplaceAll(start, []byte("\u00a0"), []byte(" ")) })
	return bareIPv6.ReplaceAll(text, []byte(`$1"$2"$3`)), nil
}

func checkShape(node *yaml.Node, shape reflect.Type, name string) error {
	if node.Kind == yaml.AliasNode {
		node = node.Alias
	}
	switch {
	case isNull(node):
	case shape.Kind() == reflect.Struct:
		if node.Kind != yaml.MappingNode {
			return fmt.Errorf("line %d: %s takes keys with values, indented below it", node.Line, name)
		}
		return checkKeys(node, shape)
	case shape.Kind() == reflect.Slice:
		if node.Kind != yaml.SequenceNode {
			return fmt.Errorf("line %d: %s takes a list, with \"- \" before each entry", node.Line, name)
		}
		for _, entry := range node.Content {
			if err := checkShape(entry, shape.Elem(), "an entry of "+name); err != nil {
				return err
			}
		}
	case node.Kind != yaml.ScalarNode:
		return fmt.Errorf("line %d: %s takes a single value: put it in quotes if it has brackets or \": \"", node.Line, name)
	}
	return nil
}

func checkKeys(mapping *yaml.Node, shape reflect.Type) error {
	var known []string
	shapes := map[string]reflect.Type{}
	for field := range shape.Fields() {
		if key, _, _ := strings.Cut(field.Tag.Get("yaml"), ","); key != "" && key != "-" {
			known, shapes[key] = append(known, key), field.Type
		}
	}
	lines := map[string]int{}
	for pair := range slices.Chunk(mapping.Content, 2) {
		key := pair[0]
		if shapes[key.Value] == nil {
			return fmt.Errorf("line %d: unknown key %q: the nearest known one is %q", key.Line, key.Value, nearest(key.Value, known))
		}
		if first, twice := lines[key.Value]; twice {
			return fmt.Errorf("line %d: %s was set on line %d already", key.Line, key.Value, first)
		}
		lines[key.Value] = key.Line
		if err := checkShape(pair[1], shapes[key.Value], key.Value); err != nil {
			return err
		}
	}
	return nil
}

// nearest prefers a word that contains the given one, or is contained in it.
func nearest(word string, known []string) string {
	word = strings.ToLower(word)
	distance := func(other string) int {
		if len(word) > 2 && (strings.Contains(other, word) || strings.Contains(word, other)) {
			return min(2, editDistance(word, other))
		}
		return editDistance(word, other)
	}
	return slices.MinFunc(known, func(a, b string) int { return distance(a) - distance(b) })
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
