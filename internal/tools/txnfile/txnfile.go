// Package txnfile reads a transaction that is written as JSON.
//
// It takes a file whole or not at all. Every error has the line and column of the
// fault, and nothing that it does not understand is passed over.
package txnfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	// MaxBytes bounds a file, which may write its data in six bytes for one.
	MaxBytes = 32 << 20
	// version is the format's. A file that names none is of this one.
	version = 1
)

// fields lists what the items of each list may have, beside "object".
var fields = map[string][]string{
	"require":    {"revision", "exists", "absent"},
	"put":        {"text", "base64", "metadata", "ttl"},
	"append":     {"text", "base64"},
	"write":      {"offset", "text", "base64"},
	"truncate":   {"size"},
	"rename":     {"to"},
	"empty":      {"prefix", "start", "end"},
	"delete":     {},
	"bump":       {},
	"references": {"add"},
	"entries":    {"key", "text", "base64", "delete", "exists", "absent", "timestamp", "before"},
}

// Transaction is a file's steps.
type Transaction struct {
	steps   []func(*client.Tx) error
	objects map[client.Pointer]*object
	// dataBytes and entryBytes count toward the transaction's two bounds on size.
	dataBytes, entryBytes int
}

// AddTo adds the steps to a transaction.
func (t *Transaction) AddTo(tx *client.Tx) error {
	for _, step := range t.steps {
		if err := step(tx); err != nil {
			return err
		}
	}
	return nil
}

type parser struct {
	text    []byte
	decoder *json.Decoder
}

// Parse reads a transaction from UTF-8 text.
func Parse(text []byte) (*Transaction, error) {
	p := &parser{text: text, decoder: json.NewDecoder(bytes.NewReader(text))}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, p.fault(0, "there is no transaction")
	}
	// The decoder would put a replacement character for what is not UTF-8.
	for at := 0; at < len(text); {
		r, size := utf8.DecodeRune(text[at:])
		if r == utf8.RuneError && size == 1 {
			return nil, p.fault(at, "this is not UTF-8: save the file as UTF-8, or give data as base64")
		}
		at += size
	}
	var syntax *json.SyntaxError
	if err := json.Unmarshal(text, new(json.RawMessage)); errors.As(err, &syntax) {
		return nil, p.syntaxFault(syntax)
	}
	if at := loneSurrogate(text); at >= 0 {
		return nil, p.fault(at, "%s is half of a character: give data that is not text as base64", text[at:at+escapeBytes])
	}

	t := &Transaction{objects: map[client.Pointer]*object{}}
	err := p.object("the transaction", append(slices.Sorted(maps.Keys(fields)), "version"), func(list string) error {
		if list == "version" {
			return p.version()
		}
		if err := p.open('[', fmt.Sprintf("%q must be a list", list)); err != nil {
			return err
		}
		for n := 1; p.decoder.More(); n++ {
			if err := p.item(t, list, fmt.Sprintf("item %d of %q", n, list)); err != nil {
				return err
			}
		}
		_, err := p.decoder.Token()
		return err
	})
	if err == nil && len(t.steps) == 0 {
		err = p.fault(0, "the transaction has no steps")
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}

// syntaxFault names the character at fault, of which the decoder shows only one byte.
func (p *parser) syntaxFault(err *json.SyntaxError) error {
	at := max(int(err.Offset)-1, 0)
	switch r, size := utf8.DecodeRune(p.text[at:]); {
	case strings.HasPrefix(err.Error(), "unexpected end"):
		return p.fault(len(p.text), "the text ends before the transaction does")
	case strings.ContainsRune("“”„‘’", r):
		return p.fault(at, `%c is not a quote of JSON: use straight ones, as in "put"`, r)
	case (r == '}' || r == ']') && bytes.HasSuffix(bytes.TrimSpace(p.text[:at]), []byte(",")):
		return p.fault(at, "JSON allows no comma before %c", r)
	case r == '/' || r == '#':
		return p.fault(at, "invalid character %q: JSON has no comments", r)
	case size > 1:
		return p.fault(at, "invalid character %#U", r)
	}
	return p.fault(at, "%v", err)
}

func (p *parser) version() error {
	at := p.position()
	n, err := p.wholeNumber("version")
	if err == nil && n != version {
		err = p.fault(at, "the file has version %d, and this release reads version %d", n, version)
	}
	return err
}

const escapeBytes = len(`\u0000`)

// loneSurrogate finds, in valid JSON, an escape that the decoder would silently turn
// into a replacement character. It returns -1 if there is none.
func loneSurrogate(text []byte) int {
	escaped := func(at int) rune {
		if !bytes.HasPrefix(text[at:], []byte(`\u`)) {
			return 0
		}
		code, _ := strconv.ParseUint(string(text[at+2:at+escapeBytes]), 16, 16)
		return rune(code)
	}
	for at := 0; at < len(text); at++ {
		switch {
		case text[at] != '\\':
		case !utf16.IsSurrogate(escaped(at)):
			at++
		case utf16.DecodeRune(escaped(at), escaped(at+escapeBytes)) == utf8.RuneError:
			return at
		default:
			at += 2*escapeBytes - 1
		}
	}
	return -1
}

// position is where the next token begins.
func (p *parser) position() int {
	rest := p.text[p.decoder.InputOffset():]
	return len(p.text) - len(bytes.TrimLeft(rest, " \t\r\n,:"))
}

func (p *parser) fault(at int, format string, args ...any) error {
	before := p.text[:min(max(at, 0), len(p.text))]
	column := utf8.RuneCount(before[bytes.LastIndexByte(before, '\n')+1:]) + 1
	return wire.Errorf(wire.Invalid, "line %d, column %d: %s", bytes.Count(before, []byte("\n"))+1, column, fmt.Sprintf(format, args...))
}

func (p *parser) open(delimiter json.Delim, complaint string) error {
	at := p.position()
	if token, err := p.decoder.Token(); err != nil || token != delimiter {
		return p.fault(at, "%s", complaint)
	}
	return nil
}

// object reads a JSON object whose keys are each known and distinct. The function value
// reads each one's value.
func (p *parser) object(what string, known []string, value func(key string) error) error {
	if err := p.open('{', what+" must be an object in braces"); err != nil {
		return err
	}
	for seen := map[string]bool{}; p.decoder.More(); {
		at := p.position()
		token, err := p.decoder.Token()
		key, _ := token.(string)
		switch {
		case err != nil:
			return p.fault(at, "%v", err)
		case known != nil && !slices.Contains(known, key):
			return p.fault(at, "%s cannot have %.40q, only %s", what, key, strings.Join(known, ", "))
		case seen[key]:
			return p.fault(at, "%s has %.40q twice", what, key)
		}
		seen[key] = true
		if err := value(key); err != nil {
			return err
		}
	}
	_, err := p.decoder.Token()
	return err
}

// wholeNumber takes 1.0 too, as some programs write every number.
func (p *parser) wholeNumber(key string) (int64, error) {
	const kind = "a whole number of up to 15 digits, without quotes"
	at := p.position()
	n, err := scalar[float64](p, key, kind)
	if err == nil && (n != math.Trunc(n) || math.Abs(n) >= 1e15) {
		err = p.fault(at, "%q must be %s", key, kind)
	}
	return int64(n), err
}

// scalar reads a value that must not be null.
func scalar[T any](p *parser, key, kind string) (T, error) {
	at := p.position()
	var value *T
	if err := p.decoder.Decode(&value); err != nil || value == nil {
		return *new(T), p.fault(at, "%.40q must be %s", key, kind)
	}
	return *value, nil
}
