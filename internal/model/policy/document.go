package policy

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// maxDepth is more than a policy nests.
const maxDepth = 8

// value is a JSON value that knows its place. Package json would lose that, and would take
// the last of two members with one name.
type value struct {
	source string
	offset int
	// name is the value's, if it is an object's member.
	name string
	// kind is '{', '[', '"', or zero for a number or a truth value, which text has too.
	kind  byte
	text  string
	inner []*value
}

func (v *value) faultf(format string, args ...any) error {
	before := v.source[:min(v.offset, len(v.source))]
	line, column := strings.Count(before, "\n")+1, utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:])+1
	return wire.Errorf(wire.Invalid, "the policy is malformed at line %d, column %d: %s", line, column, fmt.Sprintf(format, args...))
}

type reader struct {
	*json.Decoder
	source string
}

func readDocument(text string) (*value, error) {
	r := reader{json.NewDecoder(strings.NewReader(text)), text}
	r.UseNumber()
	document, err := r.value(0)
	if err != nil {
		return nil, err
	}
	rest := r.here()
	if _, err := r.Token(); !errors.Is(err, io.EOF) {
		return nil, rest.faultf("more follows the policy's last brace")
	}
	return document, nil
}

// here is an empty value at the start of the next token.
func (r reader) here() *value {
	rest := strings.TrimLeft(r.source[r.InputOffset():], " \t\r\n,:")
	return &value{source: r.source, offset: len(r.source) - len(rest)}
}

func (r reader) token() (*value, json.Token, error) {
	at := r.here()
	token, err := r.Token()
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = at.faultf("the JSON ends too early")
	} else if err != nil {
		err = at.faultf("this is not JSON: %v", err)
	}
	return at, token, err
}

func (r reader) value(depth int) (*value, error) {
	v, token, err := r.token()
	if err != nil {
		return nil, err
	}
	switch token := token.(type) {
	case nil:
		return nil, v.faultf("null means nothing in a policy")
	case string:
		v.kind, v.text = '"', token
	case json.Delim:
		if v.kind = byte(token); depth == maxDepth {
			return nil, v.faultf("this is nested too deeply")
		}
		return v, r.fill(v, depth+1)
	default:
		v.text = fmt.Sprint(token)
	}
	return v, nil
}

func (r reader) fill(v *value, depth int) error {
	for r.More() {
		var name string
		if v.kind == '{' {
			at, token, err := r.token()
			if err != nil {
				return err
			}
			if name, _ = token.(string); v.member(name) != nil {
				return at.faultf("%.64q is given twice", name)
			}
		}
		inner, err := r.value(depth)
		if err != nil {
			return err
		}
		inner.name, v.inner = name, append(v.inner, inner)
	}
	_, _, err := r.token()
	return err
}

func (v *value) member(name string) *value {
	for _, inner := range v.inner {
		if inner.name == name {
			return inner
		}
	}
	return nil
}

// list is the value's elements, or the value itself if it is no list.
func (v *value) list() []*value {
	if v.kind == '[' {
		return v.inner
	}
	return []*value{v}
}

// each visits a plain value, or all of a list of them, which must not be empty.
func (v *value) each(visit func(text string) error) error {
	if len(v.list()) == 0 {
		return v.faultf("%.64s has no values", v.name)
	}
	for _, element := range v.list() {
		if element.kind == '{' || element.kind == '[' {
			return element.faultf("%.64s takes a string, or a list of strings", v.name)
		}
		if err := visit(element.text); err != nil {
			return element.faultf("%v", err)
		}
	}
	return nil
}
