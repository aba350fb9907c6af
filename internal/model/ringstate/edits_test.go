package ringstate

import (
	"bytes"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

func TestWhichEditsAreRefused(t *testing.T) {
	three, coded := Redundancy{Clones: 3}, Redundancy{Data: 2, Parity: 1}
	for name, c := range map[string]struct {
		size   int
		r      Redundancy
		before []edit
		edit   edit
		want   wire.Code
	}{
		"a leave with a node to spare":       {4, three, nil, stage("n1", Leaving, false), 0},
		"a leave below the policy":           {3, three, nil, stage("n1", Leaving, false), wire.Conflict},
		"the same with force":                {3, three, nil, stage("n1", Leaving, true), 0},
		"the last node's leave":              {1, Redundancy{}, nil, stage("n0", Leaving, true), wire.Conflict},
		"a stranger's leave":                 {3, three, nil, stage("n9", Leaving, false), wire.NotFound},
		"removing the only copy":             {3, Redundancy{Clones: 1}, nil, stage("n1", Removed, true), wire.Conflict},
		"removing two of three copies":       {5, three, []edit{stage("n1", Removed, false)}, stage("n2", Removed, true), wire.Conflict},
		"the same after the refill":          {5, three, []edit{stage("n1", Removed, false), finish}, stage("n2", Removed, false), 0},
		"a removal beside a rebuild":         {4, coded, []edit{rebuild("n2")}, stage("n1", Removed, false), wire.Conflict},
		"undoing a removal":                  {4, three, []edit{stage("n1", Removed, false)}, stage("n1", Serving, true), wire.Conflict},
		"a removed node's return":            {4, three, []edit{stage("n1", Removed, false), finish}, admit("n1"), wire.Denied},
		"the return of one that left":        {4, three, []edit{stage("n1", Leaving, false), finish}, admit("n1"), 0},
		"a code wider than the ring":         {2, Redundancy{}, nil, createBucket("c", coded), wire.Conflict},
		"the default policy on a small ring": {1, Redundancy{}, nil, createBucket("c", Redundancy{}), 0},
		"clones and a code":                  {3, three, nil, createBucket("c", Redundancy{Clones: 3, Data: 2, Parity: 1}), wire.Invalid},
		"a threshold above the clones":       {3, three, nil, createBucket("c", Redundancy{Clones: 3, Threshold: 4}), wire.Invalid},
		"a node pool without nodes":          {3, three, nil, createBucket("c", Redundancy{Pool: []string{"disk=ssd"}}), wire.Conflict},
		"a bucket's name twice":              {3, three, nil, createBucket("b", three), wire.Exists},
		"a name of the HTTP port":            {3, three, nil, createBucket("metrics", three), wire.Invalid},
		"deleting the only administrator":    {1, Redundancy{}, nil, func(d *Draft) error { return d.DeleteKey("admin") }, wire.Conflict},
	} {
		t.Run(name, func(t *testing.T) {
			s := edited(t, stableRing(t, c.size, c.r), c.before...)
			before := wire.Encode(s)
			next, delta, err := s.Edit(0, c.edit)
			if wire.CodeOf(err) != c.want {
				t.Fatalf("got %v, want %v", err, c.want)
			}
			if !bytes.Equal(wire.Encode(s), before) {
				t.Error("the edit changed the version that it began from")
			}
			if err != nil {
				return
			}
			if applied, err := s.Apply(delta); err != nil || !bytes.Equal(wire.Encode(applied), wire.Encode(next)) {
				t.Errorf("the difference leads to another version: %v", err)
			}
		})
	}
}

func TestPhasesAndWhoMustCopy(t *testing.T) {
	lowerClones := func(d *Draft) error { return d.SetPolicy("b", Policy{Redundancy: Redundancy{Clones: 2}}) }
	for name, c := range map[string]struct {
		edits   []edit
		phase   Phase
		mergers []ring.NodeID
	}{
		"a join":                           {[]edit{admit("n3")}, Copying, []ring.NodeID{"n3"}},
		"a finished join":                  {[]edit{admit("n3"), joint, finish}, Stable, nil},
		"a parked join":                    {[]edit{admit("n3"), joint, stage("n3", Parked, true)}, Stable, nil},
		"a second join in the joint phase": {[]edit{admit("n3"), joint, admit("n4")}, Copying, []ring.NodeID{"n3", "n4"}},
		"a new bucket in the joint phase":  {[]edit{admit("n3"), joint, createBucket("c", Redundancy{})}, Joint, []ring.NodeID{"n3"}},
		"a rebuild":                        {[]edit{rebuild("n1")}, Copying, []ring.NodeID{"n1"}},
		"fewer clones":                     {[]edit{lowerClones}, Copying, []ring.NodeID{"n0", "n1", "n2"}},
	} {
		s := edited(t, stableRing(t, 3, Redundancy{}), c.edits...)
		if s.Phase != c.phase || !slices.Equal(s.Mergers(), c.mergers) {
			t.Errorf("%s: the phase is %s and %v must copy, want %s and %v", name, s.Phase, s.Mergers(), c.phase, c.mergers)
		}
	}
}

func TestQuorumsOfASectorThatMoves(t *testing.T) {
	copying := edited(t, stableRing(t, 3, Redundancy{}), admit("n3"))
	group := Group{Bucket: copying.Buckets[0].ID}
	var sector ring.Sector
	for slices.Contains(copying.Holding(group, sector).New, "n0") {
		sector++
	}
	for _, c := range []struct {
		edits []edit
		up    []ring.NodeID
		met   bool
	}{
		{nil, []ring.NodeID{"n0", "n1"}, true},
		{nil, []ring.NodeID{"n1", "n3"}, false},
		{[]edit{joint}, []ring.NodeID{"n0", "n1"}, false},
		{[]edit{joint}, []ring.NodeID{"n1", "n3"}, false},
		{[]edit{joint}, []ring.NodeID{"n1", "n2"}, true},
		{[]edit{joint}, []ring.NodeID{"n0", "n1", "n3"}, true},
		{[]edit{joint, finish}, []ring.NodeID{"n0", "n1"}, false},
		{[]edit{joint, finish}, []ring.NodeID{"n1", "n3"}, true},
	} {
		s := edited(t, copying, c.edits...)
		if met := s.Holding(group, sector).Quorum().Met(func(node ring.NodeID) bool { return slices.Contains(c.up, node) }); met != c.met {
			t.Errorf("%s, with %v up: a quorum is %t", s.Phase, c.up, met)
		}
	}
}

func TestANewHolderHearsOneOfEveryWriteQuorum(t *testing.T) {
	for threshold, want := range map[int]int{1: 3, 2: 2, 3: 2} {
		most := 0
		for _, set := range edited(t, stableRing(t, 3, Redundancy{Clones: 3, Threshold: threshold}), admit("n3")).Sources("n3") {
			most = max(most, set.Need)
		}
		if most != want {
			t.Errorf("with a write threshold of %d it must hear %d of 3 holders, want %d", threshold, most, want)
		}
	}
}

func TestWhichStoresVoteOnTheRing(t *testing.T) {
	for _, c := range []struct {
		size  int
		edits []edit
		store uint64
		votes bool
	}{
		{3, nil, 1, true}, {3, nil, 2, false},
		{3, []edit{rebuild("n1")}, 2, true}, {3, []edit{rebuild("n1")}, 1, false},
		{2, nil, 2, true},
	} {
		if got := edited(t, stableRing(t, c.size, Redundancy{}), c.edits...).MayVote("n1", c.store); got != c.votes {
			t.Errorf("among %d nodes, after %d rebuilds, store %d votes: %t", c.size, len(c.edits), c.store, got)
		}
	}
}
