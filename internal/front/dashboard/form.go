package dashboard

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// field is one setting of a T, as the text in a form. The node reads that text, so
// that a page takes what the command line does. An empty text is the default.
type field[T any] struct {
	name, label string
	show        func(*T) string
	set         func(*T, string) error
}

// form has its fields in the order in which they are set.
type form[T any] []field[T]

// edit is one field of a form: what the user saw, and what they made of it.
type edit[Value any] struct {
	From Value `json:"from"`
	To   Value `json:"to"`
}

// edits has only the fields that the user has changed.
type edits map[string]edit[string]

func (f form[T]) show(of *T) map[string]string {
	texts := map[string]string{}
	for _, field := range f {
		texts[field.name] = field.show(of)
	}
	return texts
}

// apply refuses to replace a value that the user has not seen, unless it is the one that they want.
func (f form[T]) apply(to *T, changes edits) error {
	present := f.show(to)
	for name := range changes {
		if _, known := present[name]; !known {
			return wire.Errorf(wire.Invalid, "this node does not know the setting %.64q: reload the page, and try again", name)
		}
	}
	for _, field := range f {
		change, given := changes[field.name]
		if !given {
			continue
		}
		if err := field.set(to, change.To); err != nil {
			return wire.Errorf(wire.Invalid, "%s: %v", field.label, err)
		}
		if was := present[field.name]; was != change.From && was != field.show(to) {
			return changedMeanwhile("“" + field.label + "”")
		}
	}
	return nil
}

func (f form[T]) has(name string) bool {
	return slices.ContainsFunc(f, func(field field[T]) bool { return field.name == name })
}

func changedMeanwhile(what string) error {
	return wire.Errorf(wire.Condition, "someone else has changed %s meanwhile, so nothing was saved: cancel, and begin again", what)
}

func mistyped(err error) error { return wire.Errorf(wire.Invalid, "%v", err) }

// inTurn runs one edit at a time. The ring itself checks only some edits against what they
// replace. For the others, this keeps two tabs from passing the check together.
func inTurn[Reply any](s *Server, handle func(*call) (Reply, error)) func(*call) (Reply, error) {
	return func(c *call) (reply Reply, err error) {
		if err := takeTurn(c.ctx, s.editing); err != nil {
			return reply, err
		}
		defer s.editing.Release(1)
		return handle(c)
	}
}

// notation is how values of one kind are written.
type notation[Value any] struct {
	format func(Value) string
	parse  func(string) (Value, error)
}

// fieldAt is the field for a value within a T.
func fieldAt[T, Value any](name, label string, n notation[Value], at func(*T) *Value) field[T] {
	return field[T]{name, label, func(t *T) string { return n.format(*at(t)) }, func(t *T, text string) (err error) {
		*at(t), err = n.parse(text)
		return err
	}}
}

// optional writes the zero value as an empty text.
func optional[Value comparable](format func(Value) string, parse func(string) (Value, error)) notation[Value] {
	var zero Value
	return notation[Value]{func(v Value) string {
		if v == zero {
			return ""
		}
		return format(v)
	}, func(text string) (Value, error) {
		if text = strings.TrimSpace(text); text == "" {
			return zero, nil
		}
		return parse(text)
	}}
}

// listOf has commas between the items.
func listOf[Value any](item notation[Value]) notation[[]Value] {
	return notation[[]Value]{func(values []Value) string {
		texts := make([]string, len(values))
		for i, value := range values {
			texts[i] = item.format(value)
		}
		return strings.Join(texts, ", ")
	}, func(text string) (values []Value, err error) {
		for part := range strings.SplitSeq(text, ",") {
			if part = strings.TrimSpace(part); part == "" {
				continue
			}
			value, err := item.parse(part)
			if err != nil {
				return nil, err
			}
			values = append(values, value)
		}
		return values, nil
	}}
}

var (
	asWord     = optional(func(word string) string { return word }, func(text string) (string, error) { return text, nil })
	asWords    = listOf(asWord)
	asCount    = optional(strconv.Itoa, parseCount)
	asSize     = optional(formatSize, units.ParseSize)
	asDuration = optional[time.Duration](units.FormatDuration, units.ParseDuration)
	// asSwitch is what a checkbox sends.
	asSwitch = optional(func(bool) string { return "on" }, func(text string) (bool, error) {
		if text != "on" {
			return false, fmt.Errorf("%q is neither empty nor on", text)
		}
		return true, nil
	})
)

func parseCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return 0, fmt.Errorf("%q is not a whole number, such as 3", text)
	}
	return n, nil
}

// formatSize is exact, and where it can be, short.
func formatSize(size int64) string {
	texts := []string{units.FormatSize(size)}
	for i, unit := range []string{"TB", "GB", "MB"} {
		if n := float64(size) / math.Pow10(12-3*i); n >= 1 {
			texts = append(texts, strings.TrimSuffix(strconv.FormatFloat(n, 'f', 1, 64), ".0")+" "+unit)
		}
	}
	for _, text := range texts {
		if again, _ := units.ParseSize(text); again == size {
			return text
		}
	}
	return units.ExactSize(size)
}
