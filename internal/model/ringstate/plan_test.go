package ringstate

import "testing"

func TestWhichEditsEndAPlan(t *testing.T) {
	setClones := func(name string, clones int) edit {
		return func(d *Draft) error { return d.SetPolicy(name, Policy{Redundancy: Redundancy{Clones: clones}}) }
	}
	// A join is in its joint phase, and the bucket c is on its way from three clones to four.
	before := edited(t, stableRing(t, 4, Redundancy{}),
		createBucket("c", Redundancy{}), createBucket("d", Redundancy{}), setClones("c", 4), admit("joiner"), joint)
	for name, c := range map[string]struct {
		edit edit
		ends bool
	}{
		"a bucket like others":        {createBucket("z", Redundancy{}), false},
		"one that comes first":        {createBucket("a", Redundancy{}), false},
		"a deletion":                  {func(d *Draft) error { return d.DeleteBucket("b") }, false},
		"a new address":               {func(d *Draft) error { return d.SetContact("n1", Contact{HTTP: "h"}) }, false},
		"a bucket of a new kind":      {createBucket("z", Redundancy{Clones: 2}), true},
		"another bucket that follows": {setClones("d", 4), true},
		"a leave":                     {stage("n1", Leaving, false), true},
		"a lost store":                {rebuild("n1"), true},
		"the end":                     {finish, true},
	} {
		_, delta, err := before.Edit(1, c.edit)
		if err != nil {
			t.Fatal(name, err)
		}
		after, err := before.Apply(delta)
		if err != nil {
			t.Fatal(name, err)
		}
		if after.SamePlan(before) == c.ends {
			t.Errorf("%s: the plan goes on: %t", name, c.ends)
		}
	}
}
