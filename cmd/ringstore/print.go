package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"unicode"
	"unicode/utf8"
)

// report prints the value if --json was given, and otherwise what text writes.
// Text may be nil for a command that is silent when it succeeds.
func (a *app) report(value any, text func(w io.Writer)) error {
	out := bufio.NewWriter(a.stdout)
	if a.json {
		encoded, err := encodeJSON(value, "  ")
		if err != nil {
			return err
		}
		fmt.Fprintln(out, encoded)
	} else if text != nil {
		text(out)
	}
	return out.Flush()
}

// encodeJSON also escapes the controls that JSON allows and terminals obey.
func encodeJSON(value any, indent string) (string, error) {
	var encoded bytes.Buffer
	encoder := json.NewEncoder(&encoded)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", indent)
	if err := encoder.Encode(value); err != nil {
		return "", err
	}
	var safe strings.Builder
	for _, r := range strings.TrimSuffix(encoded.String(), "\n") {
		if r != '\n' && isControl(r) {
			fmt.Fprintf(&safe, `\u%04x`, r)
		} else {
			safe.WriteRune(r)
		}
	}
	return safe.String(), nil
}

// warnf prints one line on standard error.
func (a *app) warnf(format string, args ...any) {
	fmt.Fprintln(a.stderr, "ringstore: "+escapeControls(fmt.Sprintf(format, args...)))
}

// table lines up rows in columns, under the headings if there are any.
type table struct{ out *tabwriter.Writer }

func newTable(w io.Writer, headings ...string) *table {
	t := &table{tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)}
	if len(headings) > 0 {
		t.row(headings...)
	}
	return t
}

func (t *table) row(cells ...string) {
	safe := make([]string, len(cells))
	for i, cell := range cells {
		safe[i] = escapeControls(cell)
	}
	fmt.Fprintln(t.out, strings.Join(safe, "\t"))
}

// end writes the table. A failure shows when report flushes its writer.
func (t *table) end() { _ = t.out.Flush() }

// isControl reports whether a terminal would act on the rune instead of showing it.
func isControl(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Zl, unicode.Zp, unicode.Bidi_Control)
}

// displayName is the name as it is, unless it could be mistaken or could steer
// a terminal. Then it is quoted, with Go's escapes.
func displayName(name string) string {
	if strings.ContainsFunc(name, isControl) || !utf8.ValidString(name) || strings.HasPrefix(name, `"`) {
		return strconv.Quote(name)
	}
	return name
}

// escapeControls makes any text safe to print on one line.
func escapeControls(text string) string {
	var safe strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if isControl(r) || r == utf8.RuneError && size == 1 {
			safe.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		} else {
			safe.WriteString(text[:size])
		}
		text = text[size:]
	}
	return safe.String()
}

// counted is a number with its noun, such as "1 node" or "2 nodes".
func counted[N int | int64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
