package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func (s shell) file(text string) string {
	s.t.Helper()
	path := filepath.Join(s.t.TempDir(), "txn.json")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		s.t.Fatal(err)
	}
	return path
}

func TestTxnMakesEveryKindOfUpdate(t *testing.T) {
	s := inRing(t)
	s.bucket("txn")
	s.bucket("txn-coded", "--erasure", "2+1")
	for _, name := range []string{"log", "old", "lock", "counted"} {
		s.feed("was", "put", "-", "txn/"+name)
	}
	stat := func(name string) client.Object { return decode[client.Object](s, "stat", name) }
	lock := stat("txn/lock").Revision
	made := decode[txnReport](s, "txn", s.file(fmt.Sprintf(`{
		"require":    [{"object": "txn/lock", "revision": "%s"}, {"object": "txn-coded/new", "absent": true}, {"object": "txn/old", "exists": true}],
		"put":        [{"object": "txn-coded/new", "text": "多", "metadata": {"a": "b"}, "ttl": "1h"}],
		"append":     [{"object": "txn/log", "base64": "AP8="}],
		"delete":     [{"object": "txn/old"}],
		"bump":       [{"object": "txn/lock"}],
		"references": [{"object": "txn/counted", "add": 2}],
		"entries":    [{"object": "txn/map", "key": "e", "text": "v", "absent": true}]}`, lock))).Revisions
	s.prints("多", "get", "txn-coded/new", "-")
	s.prints("was\x00\xff", "get", "txn/log", "-")
	s.prints("counted\nlock\nlog\nmap\n", "ls", "txn")
	if put, bumped := stat("txn-coded/new"), stat("txn/lock").Revision; put.Metadata["a"] != "b" || put.Expires.IsZero() ||
		len(made) != 4 || bumped == lock || made[client.Pointer{Bucket: "txn", Name: "lock"}] != bumped {
		t.Errorf("it put %+v, bumped %s to %s, and reported %v", put, lock, bumped, made)
	}

	stamp := made[client.Pointer{Bucket: "txn", Name: "map"}]
	release := fmt.Sprintf(`{"references": [{"object": "txn/counted", "add": -2}], "entries": [{"object": "txn/map", "key": "e", "delete": true, "timestamp": "%s"}]}`, stamp)
	s.fails(4, stamp.String(), "txn", s.file(strings.Replace(release, "timestamp", "before", 1)))
	// Windows PowerShell pipes text with a byte-order mark.
	if out := s.feed("\ufeff"+release, "txn", "-"); !strings.HasPrefix(out, "txn/map ") {
		t.Errorf("it printed %q", out)
	}
	s.fails(3, "no such object", "stat", "txn/counted")
	s.fails(4, `txn/map: the entry "e" does not exist`, "txn", s.file(`{"entries": [{"object": "txn/map", "key": "e", "exists": true}]}`))
}

func TestARefusedTxnSaysWhyAndChangesNothing(t *testing.T) {
	s := inRing(t)
	s.bucket("refusals")
	s.feed("data", "put", "-", "refusals/k")
	present := decode[client.Object](s, "stat", "refusals/k").Revision.String()
	for _, c := range []struct {
		code       int
		rest, hint string
	}{
		{4, `"require": [{"object": "refusals/k", "revision": "18f3125b0623d94a"}]`, "refusals/k: the object is at revision " + present},
		{4, `"require": [{"object": "refusals/k", "absent": true}]`, "refusals/k: the object exists, at revision " + present},
		{4, `"require": [{"object": "refusals/none", "exists": true}]`, "refusals/none: the object does not exist"},
		{3, `"delete": [{"object": "nowhere/k"}]`, "nowhere"},
		{2, `"delete": [{"objet": "refusals/k"}]`, "txn.json: line 2, column 13"},
		{2, `"append": [{"object": "refusals/k", "text": "` + strings.Repeat("x", 4<<20) + `"}]`, "line 2, column 12"},
	} {
		s.fails(c.code, c.hint, "txn", s.file(`{"put": [{"object": "refusals/new", "text": "x"}],`+"\n"+c.rest+"}"))
	}
	s.fails(2, "standard input: line 1, column 1", "txn", "-")
	s.fails(2, "a transaction is one file", "txn", t.TempDir())
	s.prints("k\n", "ls", "refusals")
}

func TestBucketEmptyWaitsUntilTheBucketCanGo(t *testing.T) {
	s := inRing(t)
	s.bucket("emptied")
	s.feed(`{"put": [{"object": "emptied/a", "text": ""}, {"object": "emptied/b/c", "text": ""}]}`, "txn", "-")
	s.ok("bucket", "empty", "emptied")
	s.prints("", "ls", "emptied")
	s.ok("bucket", "rm", "emptied")
	s.fails(3, "emptied", "bucket", "empty", "emptied")
}

func TestTxnHelpNamesEveryList(t *testing.T) {
	s := inRing(t)
	_, _, refusal := s.run(`{"unknown": []}`, "txn", "-")
	_, lists, _ := strings.Cut(strings.TrimSpace(refusal), ", only ")
	for list := range strings.SplitSeq(strings.TrimSuffix(lists, ", version"), ", ") {
		s.says(fmt.Sprintf("%q", list), "txn", "--help")
	}
}
