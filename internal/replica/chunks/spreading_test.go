package chunks

import (
	"maps"
	"testing"

	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

func TestWhatASpreadingSendsAndWhenItIsDurable(t *testing.T) {
	const whole = erasure.Whole
	type pieces = erasure.Pieces
	cloned := &ringstate.Form{Spread: ringstate.Spread{Holders: 3}, Threshold: 2}
	coded := &ringstate.Form{Spread: ringstate.Spread{Holders: 3}, Data: 2, Threshold: 3}
	stable, joint := [][]ring.NodeID{{"a", "b", "c"}}, [][]ring.NodeID{{"a", "b", "c"}, {"a", "b", "d"}}
	for name, c := range map[string]struct {
		form            *ringstate.Form
		sets            [][]ring.NodeID
		held            pieces
		failed          ring.NodeID
		durable         bool
		first, fallback pieces
	}{
		"new clones":            {form: cloned, sets: stable, first: pieces{"a": whole, "b": whole, "c": whole}},
		"two clones":            {form: cloned, sets: stable, held: pieces{"a": whole, "c": whole}, durable: true, first: pieces{"b": whole}},
		"the old set alone":     {form: cloned, sets: joint, held: pieces{"a": whole, "c": whole}, first: pieces{"b": whole, "d": whole}},
		"both sets":             {form: cloned, sets: joint, held: pieces{"a": whole, "b": whole}, durable: true, first: pieces{"c": whole, "d": whole}},
		"a ring of one":         {form: cloned, sets: [][]ring.NodeID{{"a"}}, held: pieces{"a": whole}, durable: true},
		"all shards":            {form: coded, sets: stable, held: pieces{"a": 0, "b": 1, "c": 2}, durable: true},
		"a shard twice":         {form: coded, sets: stable, held: pieces{"a": 0, "b": 1, "c": 1}, fallback: pieces{"a": whole, "b": whole}},
		"new shards":            {form: coded, sets: stable, first: pieces{"a": 0, "b": 1, "c": 2}, fallback: pieces{"a": whole, "b": whole}},
		"the shard that lacks":  {form: coded, sets: stable, held: pieces{"a": 2, "c": 0}, first: pieces{"b": 1}, fallback: pieces{"a": whole, "b": whole}},
		"a displaced shard":     {form: coded, sets: joint, held: pieces{"a": 0, "b": 2, "c": 1}, first: pieces{"d": 1}, fallback: pieces{"a": whole, "b": whole}},
		"a holder down":         {form: coded, sets: stable, failed: "a", fallback: pieces{"b": whole, "c": whole}},
		"whole copies stand in": {form: coded, sets: stable, held: pieces{"b": whole, "c": whole}, failed: "a", durable: true},
	} {
		s := spreading{state: &ringstate.State{}, form: c.form, sets: c.sets, held: pieces{}, failed: map[ring.NodeID]bool{c.failed: true}}
		maps.Copy(s.held, c.held)
		if s.durable() != c.durable || !maps.Equal(s.first(), c.first) || !maps.Equal(s.fallback(), c.fallback) {
			t.Errorf("%s: durable is %t, it sends %v and falls back on %v; want %t, %v and %v", name, s.durable(), s.first(), s.fallback(), c.durable, c.first, c.fallback)
		}
	}
}
