package ringstate

import (
	"fmt"
	"testing"
	"time"

	"github.com/ringstore/ringstore/ring"
)

type edit = func(*Draft) error

func edited(t *testing.T, s *State, edits ...edit) *State {
	t.Helper()
	for _, change := range edits {
		var err error
		if s, _, err = s.Edit(s.Version, change); err != nil {
			t.Fatal(err)
		}
	}
	return s
}

func admit(id ring.NodeID) edit {
	return func(d *Draft) error { return d.Admit(id, Traits{Name: string(id), Weight: 1}, Contact{}, 1) }
}

func stage(id ring.NodeID, to Stage, force bool) edit {
	return func(d *Draft) error { return d.SetStage(id, to, force) }
}

func rebuild(id ring.NodeID) edit { return func(d *Draft) error { return d.Rebuild(id, 2) } }

func createBucket(name string, r Redundancy) edit {
	return func(d *Draft) error { return d.CreateBucket(name, Policy{Redundancy: r}, d.Keys[0], time.Unix(1, 0)) }
}

func joint(d *Draft) error {
	d.Phase = Joint
	return nil
}

func finish(d *Draft) error {
	d.Finish()
	return nil
}

// stableRing has the members n0, n1 and so on, and a bucket named b.
func stableRing(t *testing.T, size int, r Redundancy) *State {
	t.Helper()
	founder := Member{ID: "n0", Traits: Traits{Name: "n0", Weight: 1}, Store: 1}
	s, err := Found("ring", 8, founder, Key{ID: "admin", Name: "admin", Secret: "sixteen letters."})
	if err != nil {
		t.Fatal(err)
	}
	for i := 1; i < size; i++ {
		s = edited(t, s, admit(ring.NodeID(fmt.Sprint("n", i))), finish)
	}
	return edited(t, s, createBucket("b", r))
}
