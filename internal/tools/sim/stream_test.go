package sim

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/storage"
)

// decisions have each part of the simulator decide something, and describe what it decided.
// They run on a ring of three whose nodes are switched off.
var decisions = map[string]func(*world, *process) string{
	"scheduler": func(w *world, self *process) string {
		began := w.now
		var woke time.Duration
		self.Go(func() { woke = w.now - began })
		self.sleep(time.Second)
		return woke.String()
	},
	"network": func(w *world, self *process) string {
		began := w.now
		var took time.Duration
		w.carry(link{"n0", "n1"}, wire.Frame{}, nil, func() { took = w.now - began })
		self.sleep(time.Second)
		return took.String()
	},
	"one disk":        timeOfSync(0),
	"another disk":    timeOfSync(1),
	"one runtime":     func(w *world, _ *process) string { return fmt.Sprint(w.spawn("n0").Random()) },
	"another runtime": func(w *world, _ *process) string { return fmt.Sprint(w.spawn("n1").Random()) },
	"one client":      callsOf("client0"),
	"another client":  callsOf("client1"),
	"times of faults": func(w *world, _ *process) string { return fmt.Sprint(timesOf(w.plan(faults, time.Minute))) },
	"a fault": func(w *world, self *process) (lasts string) {
		(&nemesis{world: w, self: self}).strike(fault{name: "freeze", cause: func(n *nemesis, _ *node) bool {
			lasts = n.while().String()
			return true
		}})
		return lasts
	},
	"an operator": func(w *world, self *process) (policies string) {
		(&nemesis{world: w, self: self}).strike(fault{name: "new policy", cause: func(n *nemesis, _ *node) bool {
			policies = fmt.Sprint([]ringstate.Policy{n.somePolicy(6), n.somePolicy(6), n.somePolicy(6), n.somePolicy(6)})
			return true
		}})
		return policies
	},
}

func timeOfSync(node int) func(*world, *process) string {
	return func(w *world, self *process) string {
		d, began := w.nodes[node].disk, w.now
		d.user = self
		if err := d.Apply(&storage.Batch{}); err != nil {
			w.fail("%v", err)
		}
		return (w.now - began).String()
	}
}

func callsOf(client string) func(*world, *process) string {
	return func(w *world, _ *process) string {
		u := newWorkload(w).newUser(w.spawn(client), nil)
		return fmt.Sprint(u.someCall(), u.someCall(), u.someCall(), u.someCall())
	}
}

func timesOf(strikes []strike) map[string][]time.Duration {
	times := map[string][]time.Duration{}
	for _, s := range strikes {
		times[s.name] = append(times[s.name], s.after)
	}
	return times
}

// lastDecision has the parts decide in turn.
func lastDecision(t *testing.T, seed uint64, parts ...string) (decided string) {
	t.Helper()
	_, err := simulate(Options{Seed: seed}, func(w *world, self *process) error {
		if _, err := w.found(self, 3); err != nil {
			return err
		}
		for _, n := range w.nodes {
			w.crash(n)
		}
		self.sleep(time.Minute)
		for _, part := range parts {
			decided = decisions[part](w, self)
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	return decided
}

func TestWhatOnePartDrawsChangesNoOther(t *testing.T) {
	parts := slices.Sorted(maps.Keys(decisions))
	for i, part := range parts {
		alone := lastDecision(t, 1, part)
		others := slices.Delete(slices.Clone(parts), i, i+1)
		if got := lastDecision(t, 1, append(others, part)...); got != alone {
			t.Errorf("%s: decided %s after the other parts had drawn, and %s alone", part, got, alone)
		}
		if lastDecision(t, 1, part, part) == alone {
			t.Errorf("%s: decided %s twice in a row", part, alone)
		}
		if lastDecision(t, 2, part) == alone {
			t.Errorf("%s: decided %s under two seeds", part, alone)
		}
	}
}

func TestANewKindOfFaultMovesNoOther(t *testing.T) {
	added := 0
	for seed := range uint64(10) {
		before := timesOf(newWorld(Options{Seed: seed}).plan(faults, time.Minute))
		after := timesOf(newWorld(Options{Seed: seed}).plan(append([]fault{{name: "new", share: usually, weight: 5}}, faults...), time.Minute))
		added += len(after["new"])
		if delete(after, "new"); len(before) == 0 || !maps.EqualFunc(before, after, slices.Equal) {
			t.Errorf("seed %d: the faults came at %v, and with a new kind at %v", seed, before, after)
		}
	}
	if added == 0 {
		t.Error("the new kind never came")
	}
}
