package profile

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

var nodes = []Node{{Name: "007", ID: "one", Addresses: []string{"[::1]:7400", "nas.lan:7400"}}}

func TestAProfileReadsBack(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "client.yaml")
	if _, err := Load(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("before it is saved: %v", err)
	}
	want := Profile{Format: format, Ring: "1e3", Nodes: nodes}
	want.AccessKey, want.SecretKey = NewKey()
	if err := want.Save(path); err != nil {
		t.Fatal(err)
	}
	if got, err := Load(path); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
}

func TestOnlyItsOwnRingUpdatesAProfile(t *testing.T) {
	state := &ringstate.State{Header: ringstate.Header{RingID: "ring"}, Members: []*ringstate.Member{
		{ID: "one", Stage: ringstate.Removed}, {ID: "two", Contact: ringstate.Contact{Addresses: []string{"b:1"}}},
	}}
	if _, changed := (Profile{Ring: "other", Nodes: nodes}).WithMembers(state, nil); changed {
		t.Error("another ring changed it")
	}
	p, changed := Profile{Ring: "ring", Nodes: nodes}.WithMembers(state, nil)
	if _, again := p.WithMembers(state, nil); !changed || again || len(p.Nodes) != 1 || p.Nodes[0].ID != "two" {
		t.Errorf("got %+v, changed %t and then %t", p, changed, again)
	}
}

func TestATokenIsWholeOrRefused(t *testing.T) {
	want := Token{Ring: "ring", ID: "id", Secret: "secret", Expires: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC), Nodes: nodes, RingVersion: 7}
	text := want.String()
	if !regexp.MustCompile(`^\w[\w-]+$`).MatchString(text) {
		t.Errorf("%s is not one word", text)
	}
	if got, err := ParseToken(" " + text[:40] + "\r\n" + text[40:] + "\n"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
	for i := range text {
		for _, mangled := range []string{text[:i], text[:i] + text[i+1:], text[:i] + string(text[i]^1) + text[i+1:]} {
			if _, err := ParseToken(mangled); err == nil {
				t.Errorf("%s was taken for %s", mangled, text)
			}
		}
	}
	if _, err := ParseToken(strings.Replace(text, "1", "2", 1)); err == nil || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("a later version gives %v", err)
	}
}

func TestATokenOfTheFirstReleaseIsRead(t *testing.T) {
	const text = "ringstore1_pgFkcmluZwJiaWQDZnNlY3JldAR0MjAzMC0wMS0wMlQwMzowNDowNVoFgaMBYzAwNwJjb25lA4JqWzo6MV06NzQwMGxuYXMubGFuOjc0MDAGB8KJ_j0"
	want := Token{Ring: "ring", ID: "id", Secret: "secret", Expires: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC), Nodes: nodes, RingVersion: 7}
	if got, err := ParseToken(text); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, %v", got, err)
	}
}
