package txnfile

import (
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const everyList = `{
  "version": 1,
  "require": [{"object": "b/k", "revision": "18f3125b0623d94a"}, {"object": "b/new", "absent": true}],
  "put": [{"object": "b/k", "text": "\ud83d\ude00 \\ud800", "metadata": {"a": "b"}, "ttl": "7d"}],
  "append": [{"object": "b/log", "base64": "AP8="}],
  "delete": [{"object": "b/old"}],
  "write": [{"object": "b/w", "offset": 7, "text": ""}], "truncate": [{"object": "b/t", "size": 0}],
  "rename": [{"object": "b/from", "to": "c/to"}],
  "empty": [{"object": "b/m", "prefix": "a/"}, {"object": "b/m", "start": "b", "end": "c"}],
  "bump": [{"object": "b/lock"}],
  "references": [{"object": "b/k", "add": -1.0}],
  "entries": [{"object": "b/m", "key": "", "text": "", "before": "18f3125b0623d94a"}, {"object": "b/m", "key": "x", "delete": true}]
}`

// faults are files in which § stands before the fault, with a part of the message.
var faults = map[string]string{
	`§`:                         "no transaction",
	`§{}`:                       "no steps",
	`§{"put": []}`:              "no steps",
	`§[]`:                       "braces",
	`{"put": [§}`:               "invalid character",
	`{"put": [],§}`:             "no comma",
	`§// an order`:              "no comments",
	`{"put": []} §{}`:           "after top-level",
	`{"put": [§`:                "ends before",
	`{"put": ["多§`:              "ends before",
	`{§“put”: []}`:              "straight",
	"{\"put\": [\"é§\xe9\"]}":   "UTF-8",
	`{"put": ["§\ud800x"]}`:     "half of a character",
	`{"put": ["\\§\udc00"]}`:    "half of a character",
	`{"version": §2}`:           "version 2",
	"{\r\n  §\"puts\": []\n}":   `cannot have "puts"`,
	`{"put": [], §"put": []}`:   "twice",
	`{"put": §null}`:            "must be a list",
	`{"delete": [§"b/k"]}`:      `item 1 of "delete" must be an object`,
	`{"delete": [§{}]}`:         `no "object"`,
	`{"put": [{"object": §7}]}`: "a string",

	`{"put": [{"object": §"b"}]}`:                               "BUCKET/NAME",
	`{"put": [{"object": §""}]}`:                                "empty",
	`{"put": [§{"object": "b/k"}]}`:                             "neither",
	`{"put": [{"object": "b/多", "text": §null}]}`:               "a string",
	`{"put": [{"object": "b/k", "base64": §"!"}]}`:              "base64",
	`{"put": [§{"object": "b/k", "text": "", "base64": ""}]}`:   "both",
	`{"put": [{"object": "b/k", "ttl": §"5"}]}`:                 "unit",
	`{"put": [{"object": "b/k", "ttl": §"40000d"}]}`:            "100 years",
	`{"put": [{"object": "b/k", "metadata": {"a": §1}}]}`:       "a string",
	`{"put": [{"object": "b/k", §"absent": true}]}`:             "only object, text",
	`{"require": [§{"object": "b/k"}]}`:                         "asks for none",
	`{"require": [§{"object": "b/k", "exists": false}]}`:        "false would",
	`{"require": [{"object": "b/k", "exists": §"true"}]}`:       "true or false",
	`{"require": [{"object": "b/k", "revision": §"xyz"}]}`:      "not a revision",
	`{"references": [{"object": "b/k", "add": §1.5}]}`:          "whole number",
	`{"references": [§{"object": "b/k", "add": 0}]}`:            "nothing",
	`{"references": [§{"object": "b/k", "add": -99999999999}]}`: "at most",
	`{"entries": [§{"object": "b/k", "key": "e"}]}`:             "needs",

	`{"write": [§{"object": "b/k", "text": ""}]}`:                `no "offset"`,
	`{"truncate": [§{"object": "b/k"}]}`:                         `no "size"`,
	`{"truncate": [§{"object": "b/k", "size": -1}]}`:             "negative",
	`{"rename": [§{"object": "b/k", "to": "b/k"}]}`:              "another object",
	`{"rename": [{"object": "b/k", "to": §"k"}]}`:                "BUCKET/NAME",
	`{"empty": [{"object": "b/k", "end": §""}]}`:                 "no end",
	`{"empty": [§{"object": "b/k", "start": "b", "end": "a"}]}`:  "must end after",
	`{"empty": [§{"object": "b/k", "prefix": "b", "end": "c"}]}`: "both",

	`{"delete": [{"object": "b/l"}], "rename": [§{"object": "b/k", "to": "b/l"}]}`:                  `item 1 of "delete"`,
	`{"require": [§{"object": "b/k", "absent": true, "revision": "18f3125b0623d94a"}]}`:             "both absent and present",
	`{"entries": [§{"object": "b/k", "key": "e", "text": "", "delete": true}]}`:                     "both",
	`{"require": [{"object": "b/k", "absent": true}, §{"object": "b/k", "exists": true}]}`:          `item 1 of "require"`,
	`{"bump": [{"object": "b/k"}], "delete": [§{"object": "b/k"}]}`:                                 `item 1 of "bump"`,
	`{"delete": [{"object": "b/k"}], "references": [§{"object": "b/k", "add": 1}]}`:                 `item 1 of "delete"`,
	`{"references": [{"object": "b/k", "add": 1}], "delete": [§{"object": "b/k"}]}`:                 `item 1 of "references"`,
	`{"entries": [{"object": "b/k", "key": "e", "text": ""}], "bump": [§{"object": "b/k"}]}`:        `item 1 of "entries"`,
	`{"entries": [{"object": "b/k", "key": "", "text": ""}, §{"object":"b/k","key":"","text":""}]}`: `item 1 of "entries"`,
}

func refused(t *testing.T, marked, hint string) {
	t.Helper()
	before, after, _ := strings.Cut(marked, "§")
	lines := strings.Split(before, "\n")
	where := fmt.Sprintf("line %d, column %d: ", len(lines), utf8.RuneCountInString(lines[len(lines)-1])+1)
	parsed, err := Parse([]byte(before + after))
	if parsed != nil || !errors.Is(err, wire.Invalid) || !strings.HasPrefix(err.Error(), where) || !strings.Contains(err.Error(), hint) {
		t.Errorf("%.200s gave %v, want %s%s", marked, err, where, hint)
	}
}

func TestEveryFaultHasItsPosition(t *testing.T) {
	for marked, hint := range faults {
		refused(t, marked, hint)
	}
}

func TestEveryListIsRead(t *testing.T) {
	parsed, err := Parse([]byte(everyList))
	if err != nil || len(parsed.steps) != 14 || len(parsed.objects) != 10 || parsed.dataBytes != len("😀 \\ud800")+2 {
		t.Errorf("got %+v, %v", parsed, err)
	}
}

func TestTheItemThatPassesABoundIsNamed(t *testing.T) {
	for _, c := range []struct {
		list, item string
		fit        int
		hint       string
	}{
		{"delete", `{"object": "b/%d"}`, 100, "more than 100 objects"},
		{"put", `{"object": "b/%d", "text": "` + strings.Repeat("x", 1<<20) + `"}`, 4, "more than 4 MiB of data"},
		{"entries", `{"object": "b/m", "key": "%02d", "text": "` + strings.Repeat("x", 16<<10-18) + `"}`, 48, "more than 768 KiB of entries"},
	} {
		items := make([]string, c.fit)
		for i := range items {
			items[i] = fmt.Sprintf(c.item, i)
		}
		start := fmt.Sprintf("{%q: [\n%s", c.list, strings.Join(items, ",\n"))
		if _, err := Parse([]byte(start + "]}")); err != nil {
			t.Errorf("%d items of %s: %v", c.fit, c.list, err)
		}
		refused(t, start+",\n§"+fmt.Sprintf(c.item, c.fit)+"]}", fmt.Sprintf("item %d of %q: with it the transaction", c.fit+1, c.list))
		refused(t, start+",\n§"+fmt.Sprintf(c.item, c.fit)+"]}", c.hint)
	}
}

func TestReadingStopsAtTheMetadataThatPassesItsBound(t *testing.T) {
	var start strings.Builder
	start.WriteString(`{"put": [{"object": "b/k", "text": "", "metadata": {`)
	for i := range 512 {
		fmt.Fprintf(&start, "%s\n\"%07d\": \"v\"", strings.Repeat(",", min(i, 1)), i)
	}
	if _, err := Parse([]byte(start.String() + "}}]}")); err != nil {
		t.Errorf("4 KiB of metadata: %v", err)
	}
	refused(t, start.String()+`, "more": §"", "later": "unread", "later": 0}}]}`, "at most 4096 bytes")
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(everyList))
	for marked := range faults {
		f.Add([]byte(strings.Replace(marked, "§", "", 1)))
	}
	position := regexp.MustCompile(`^line (\d+), column (\d+): `)
	f.Fuzz(func(t *testing.T, text []byte) {
		parsed, err := Parse(text)
		if err == nil {
			if !json.Valid(text) || len(parsed.steps) == 0 {
				t.Fatalf("took %d steps from %q", len(parsed.steps), text)
			}
			return
		}
		found := position.FindStringSubmatch(err.Error())
		if found == nil || !errors.Is(err, wire.Invalid) {
			t.Fatalf("the error %q has no position", err)
		}
		line, _ := strconv.Atoi(found[1])
		column, _ := strconv.Atoi(found[2])
		if lines := strings.Split(string(text), "\n"); line > len(lines) || column > utf8.RuneCountInString(lines[line-1])+1 {
			t.Fatalf("the error %q is outside the text", err)
		}
	})
}
