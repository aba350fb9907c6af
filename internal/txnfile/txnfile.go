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
	"io"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/wire"
)

// MaxBytes bounds a file, which may write its data in six bytes for one.
const MaxBytes = 32 << 20

// fields lists what the items of each list may have, beside "object".
var fields = map[string][]string{
	"require":    {"revision", "exists", "absent"},
	"put":        {"text", "base64", "metadata", "ttl"},
	"append":     {"text", "base64"},
	"delete":     {},
	"bump":       {},
	"references": {"add"},
	"entries":    {"key", "text", "base64", "delete", "exists", "absent", "timestamp", "before"},
}

// Transaction is a file's steps.
type Transaction struct {
	steps   []func(*client.Tx)
	objects map[client.Pointer]bool
	// changed has where each object, or each entry of one, is changed.
	changed map[target]string
	bytes   int
}

type target struct {
	object client.Pointer
	entry  bool
	key    string
}

// AddTo adds the steps to a transaction.
func (t *Transaction) AddTo(tx *client.Tx) error {
	for _, step := range t.steps {
		step(tx)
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
		return nil, p.fault(int(syntax.Offset)-1, "%v", err)
	}

	t := &Transaction{objects: map[client.Pointer]bool{}, changed: map[target]string{}}
	err := p.object("the transaction", slices.Sorted(maps.Keys(fields)), func(list string) error {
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
	return t, err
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
	if token, err := p.decoder.Token(); token != delimiter || errors.Is(err, io.EOF) {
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
			return p.fault(at, "%s cannot have %q, only %s", what, key, strings.Join(known, ", "))
		case seen[key]:
			return p.fault(at, "%s has %q twice", what, key)
		}
		seen[key] = true
		if err := value(key); err != nil {
			return err
		}
	}
	_, err := p.decoder.Token()
	return err
}

// scalar reads a value that must not be null.
func scalar[T any](p *parser, key, kind string) (T, error) {
	at := p.position()
	var value *T
	if err := p.decoder.Decode(&value); err != nil || value == nil {
		return *new(T), p.fault(at, "%q must be %s", key, kind)
	}
	return *value, nil
}
