package ringstate_test

import (
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

func TestRaise(t *testing.T) {
	type stated = map[ring.NodeID]ringstate.Level
	for _, c := range []struct {
		name           string
		from, to, want ringstate.Level
		stated         stated
		refusal        string
	}{
		{name: "every member is ready", to: 2, want: 2, stated: stated{"a": 2, "b": 2}},
		{name: "a member supports more", to: 2, want: 2, stated: stated{"a": 2, "b": 3}},
		{name: "a member is older", to: 2, stated: stated{"a": 2, "b": 1}, refusal: "level 2: b;"},
		{name: "a member said nothing", to: 2, stated: stated{"b": 2}, refusal: "level 2: a;"},
		{name: "a stranger is older", to: 2, want: 2, stated: stated{"a": 2, "b": 2, "c": 1}},
		{name: "nobody has the level", from: 2, to: 3, stated: stated{"a": 2, "b": 2}, refusal: "level 3: a"},
		{name: "it is there already", from: 2, to: 2, want: 2},
		{name: "it never falls", from: 2, to: 1, want: 2},
	} {
		t.Run(c.name, func(t *testing.T) {
			state, err := ringstate.Found("ring", 4, ringstate.Member{ID: "a", Traits: ringstate.Traits{Name: "a", Weight: 1}}, ringstate.Key{ID: "admin", Name: "admin", Secret: "a secret that is long enough"})
			if err != nil {
				t.Fatal(err)
			}
			state.RaisedTo, state.Members = c.from, append(state.Members, &ringstate.Member{ID: "b", Traits: ringstate.Traits{Name: "b"}})
			draft := &ringstate.Draft{State: state}
			switch err := draft.Raise(c.to, c.stated); {
			case c.refusal != "" && (err == nil || !strings.Contains(err.Error(), c.refusal) || draft.RaisedTo != c.from):
				t.Errorf("got level %d and %v, want a refusal with %q", draft.Level(), err, c.refusal)
			case c.refusal == "" && (err != nil || draft.Level() != c.want):
				t.Errorf("got level %d and %v, want level %d", draft.Level(), err, c.want)
			}
		})
	}
}

func TestCheckProgram(t *testing.T) {
	for _, c := range []struct {
		ring, program ringstate.Level
		refused       bool
	}{{0, 0, false}, {0, 2, false}, {2, 0, true}, {2, 1, true}, {2, 2, false}, {2, 3, false}, {3, 2, true}} {
		header := ringstate.Header{RaisedTo: c.ring}
		if err := header.CheckProgram("nas", c.program); (err != nil) != c.refused || c.refused && !strings.Contains(err.Error(), "on nas") {
			t.Errorf("a program of level %d in a ring of level %d: got %v", c.program, c.ring, err)
		}
	}
}
