package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func TestExitCodes(t *testing.T) {
	for want, errs := range map[int][]error{
		1: {errors.New("other"), fs.ErrNotExist, context.Canceled, client.ErrConflict, client.ErrExists, client.ErrNoSpace, client.ErrDamaged, client.ErrOutOfRange},
		2: {usagef("wrong"), client.ErrInvalid},
		3: {client.ErrNotFound, client.ErrNoBucket},
		4: {client.ErrCondition},
		5: {client.ErrUnavailable, client.ErrOutcomeUnknown, context.DeadlineExceeded},
		6: {client.ErrDenied},
	} {
		for _, err := range errs {
			if got := exitCode(fmt.Errorf("wrapped: %w", err)); got != want {
				t.Errorf("%v exits with %d, want %d", err, got, want)
			}
		}
	}
}

func TestControlsNeverReachATerminal(t *testing.T) {
	for name, want := range map[string]string{
		"plain/größe 多.txt": "plain/größe 多.txt",
		`back\slash`:        `back\slash`,
		"a\nb":              `"a\nb"`,
		`"a\nb"`:            `"\"a\\nb\""`,
		"\x1b[2J":           `"\x1b[2J"`,
		"\u009b2J\x7f":      `"\u009b2J\x7f"`,
		"txt.\u202eexe":     `"txt.\u202eexe"`,
	} {
		if got := displayName(name); got != want {
			t.Errorf("%q is shown as %s, want %s", name, got, want)
		}
		encoded, err := encodeJSON(name, "")
		var decoded string
		if err := errors.Join(err, json.Unmarshal([]byte(encoded), &decoded)); err != nil || decoded != name {
			t.Errorf("%q came back from JSON as %q: %v", name, decoded, err)
		}
		if printed := encoded + escapeControls(name); strings.ContainsAny(printed, "\n\x1b\x7f\u009b\u202e") {
			t.Errorf("%q is printed as %q", name, printed)
		}
	}
	if got := escapeControls("latin\x9b"); got != `latin\x9b` {
		t.Errorf("a byte that is not UTF-8 is printed as %q", got)
	}
}

func TestProgressLine(t *testing.T) {
	for want, got := range map[string]string{
		"a.iso  [=====               ] 25%  40 MiB  20 MiB/s  6s left": progressLine("a.iso", 40<<20, 160<<20, true, 2*time.Second, 80),
		"grown  [====================] 100%  2 B  1 B/s  0s left":      progressLine("grown", 2, 1, true, 2*time.Second, 80),
		`\x1b long na…  1 GiB  16 MiB/s  1m4s`:                         progressLine("\x1b long name", 1<<30, 0, true, 64*time.Second, 37),
		"waiting  3s":                                                  progressLine("waiting", 0, 0, false, 3*time.Second, 80),
	} {
		if got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}
