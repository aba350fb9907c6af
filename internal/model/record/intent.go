package record

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// maxIntents bounds the transactions that are under way on one object.
const maxIntents = 128

// Place names a record.
type Place struct {
	_      struct{} `cbor:",toarray"`
	Bucket ringstate.BucketID
	Name   string
}

// Step is what a transaction asks of one object, and does to it.
type Step struct {
	If Condition `cbor:"1,keyasint"`
	// Hold keeps the object as it is, whatever that is, until the transaction ends.
	Hold bool `cbor:"2,keyasint,omitempty"`
	// At most one of Next, Delete and Bump is set. Next is the revision to come.
	Next   *Version `cbor:"3,keyasint,omitempty"`
	Delete bool     `cbor:"4,keyasint,omitempty"`
	Bump   bool     `cbor:"5,keyasint,omitempty"`
	// References is added to the object's count, and at zero the object goes.
	References int64         `cbor:"6,keyasint,omitempty"`
	Entries    []EntryChange `cbor:"7,keyasint,omitempty"`
	Wake       *Wake         `cbor:"8,keyasint,omitempty"`
	// Fresh says that the object was absent, or had expired, at the vote.
	Fresh bool `cbor:"9,keyasint,omitempty"`
	// Move, of level 2, goes with nothing else.
	Move *Move `cbor:"10,keyasint,omitempty"`
	// By, of level 2, is as in Version.
	By string `cbor:"11,keyasint,omitempty"`
	// Empty, of level 2, are ranges in which the map must have no entry.
	Empty []Range `cbor:"14,keyasint,omitempty"`
	// Origin, of level 2, is as in Cause.
	Origin ringstate.Origin `cbor:"29,keyasint,omitempty"`
}

func (s *Step) setsEntries() bool { return slices.ContainsFunc(s.Entries, EntryChange.writes) }

func (s *Step) onEntries() bool { return len(s.Entries) > 0 || len(s.Empty) > 0 }

// Revises reports whether the step gives the object a new revision, or deletes it.
func (s *Step) Revises() bool { return s.replaces() || s.setsEntries() }

// Growth is the most that the step's entries can add to a map.
func (s *Step) Growth() int64 { return int64(growth(s.Entries)) }

// Frees reports whether the step adds no data, so that a full ring must take it.
func (s *Step) Frees() bool { return s.Next == nil && !s.Bump && s.Growth() == 0 }

func (s *Step) replaces() bool { return s.Next != nil || s.Delete || s.Bump }

// needsRevision reports whether any new revision would upset the step.
func (s *Step) needsRevision() bool {
	return s.Hold || s.If != Condition{Exists: s.If.Exists} || s.replaces()
}

// upsets reports whether the step, if it is made, undoes what the other relies on.
func (s *Step) upsets(other *Step) bool {
	switch {
	case s.Delete || s.Move != nil || s.References != 0 && other.References != 0:
		return true
	case s.replaces() && other.onEntries(), slices.ContainsFunc(other.Empty, s.fills):
		return true
	case s.References != 0 && other.Hold:
		return true
	case s.Revises() && other.needsRevision():
		return true
	case s.Revises() && s.Fresh && (other.If.Exists || other.References != 0):
		return true
	}
	return slices.ContainsFunc(s.Entries, func(c EntryChange) bool {
		_, shared := slices.BinarySearchFunc(other.Entries, c.Key, func(o EntryChange, key string) int { return cmp.Compare(o.Key, key) })
		return c.writes() && shared
	})
}

// Intent is a step of a transaction whose fate is decided at another record.
type Intent struct {
	Txn  OpID  `cbor:"1,keyasint"`
	Home Place `cbor:"2,keyasint"`
	// Born is when the transaction was first tried. The oldest contender wins.
	Born uint64 `cbor:"3,keyasint"`
	// Stamp is when the intent was placed, and so the revision that it makes.
	Stamp uint64 `cbor:"4,keyasint"`
	Step  Step   `cbor:"5,keyasint"`
}

// Decision is a commit, which its home keeps until the others have all taken it.
type Decision struct {
	Txn    OpID    `cbor:"1,keyasint"`
	Others []Place `cbor:"2,keyasint"`
}

// Claim asks younger writers to stand back until a logical time, for a transaction
// that keeps being overtaken. It is a courtesy, and protects nothing.
type Claim struct {
	Born  uint64 `cbor:"1,keyasint"`
	Until uint64 `cbor:"2,keyasint"`
}

// Blocked is the error of a change that must wait. It is never an outcome.
type Blocked struct{ By *Intent }

func (b *Blocked) Error() string { return "a transaction is in the way" }

// Admit reports what keeps a step, born at the given time, from being made now.
func (r *Record) Admit(s *Step, born uint64, e Edit) error {
	for i := range r.Intents {
		if other := &r.Intents[i].Step; s.upsets(other) || other.upsets(s) {
			return &Blocked{By: &r.Intents[i]}
		}
	}
	claimed := r.Claim != nil && r.Claim.Born < born && e.Stamp < r.Claim.Until && s.Revises()
	if claimed || len(r.Intents) >= maxIntents {
		// The writer waits at its client, where it holds up nobody.
		return wire.Errorf(wire.StaleOp, "older transactions come first")
	}
	return nil
}

// Stake makes a claim, unless an older one stands.
func (r *Record) Stake(claim Claim, stamp uint64) (changed bool) {
	if old := r.Claim; r.Head() == nil || old != nil && old.Born < claim.Born && stamp < old.Until {
		return false
	}
	r.Claim = &claim
	return true
}

// Vote checks that the step can be made now, and returns it as it is to be made.
func (r *Record) Vote(s Step, born uint64, e Edit) (Step, error) {
	if s.Move != nil {
		return s, cmp.Or(r.Admit(&s, born, e), r.checkMove(s.Move))
	}
	head := r.Live(e.Passed())
	count := r.References + s.References
	if head == nil {
		count = s.References
	}
	// An expiry that the step relies on is written down with it, or a node with a
	// slower clock could show the object again.
	s.Fresh = head == nil
	if s.References != 0 && count == 0 || s.Fresh && r.Head() != nil && !s.Revises() && s.References == 0 {
		s.Next, s.Bump, s.Entries, s.Delete = nil, false, s.keptEntries(), true
	}
	if err := r.Admit(&s, born, e); err != nil {
		return s, err
	}
	if err := s.If.Check(head); err != nil {
		return s, err
	}
	creates := s.Next != nil || s.setsEntries()
	switch {
	case head == nil && (s.Bump || s.References != 0 && !creates):
		return s, Condition{Exists: true}.Check(nil)
	case count < 0 || count > 1<<62:
		return s, wire.Errorf(wire.Condition, "the object has %d references, and cannot have %d", count-s.References, count)
	case s.onEntries() && head != nil && !head.Map:
		return s, wire.Errorf(wire.Conflict, "the object is not a map")
	}
	if s.replaces() {
		if err := r.CheckRoom(e, s.Delete); err != nil {
			return s, err
		}
	}
	if head != nil {
		if err := Entries(head.Inline).checkEmpty(s.Empty, e.Passed()); err != nil {
			return s, err
		}
	}
	return s, r.checkEntries(head, s.Entries, e)
}

// keptEntries is the step's requirements of entries, without its changes.
func (s *Step) keptEntries() []EntryChange {
	kept := slices.Clone(s.Entries)
	for i := range kept {
		kept[i].Set, kept[i].Delete, kept[i].Value = false, false, nil
	}
	return kept
}

func (r *Record) checkEntries(head *Version, changes []EntryChange, e Edit) error {
	if len(changes) == 0 {
		return nil
	}
	var entries Entries
	if head != nil {
		entries = head.Inline
	}
	if err := entries.check(changes, e.Passed()); err != nil {
		return err
	}
	pending := 0
	for _, intent := range r.Intents {
		pending += growth(intent.Step.Entries)
	}
	if len(entries)+pending+growth(changes) > MaxMapBytes {
		if next, _ := entries.apply(changes, e.Stamp, e.Passed()); len(next) > len(entries) && len(next)+pending > MaxMapBytes {
			return wire.Errorf(wire.OverLimit, "a map has at most %d bytes: a table takes any number of entries", MaxMapBytes)
		}
	}
	return nil
}

// Make makes a step that was voted on under the given stamp.
func (r *Record) Make(s Step, stamp, born uint64, e Edit) {
	if r.Claim != nil && (r.Claim.Born == born || r.Claim.Until <= e.Stamp) {
		r.Claim = nil
	}
	if s.Move != nil {
		r.makeMove(s.Move, e)
		return
	}
	e.Cause = Cause{By: s.By, Origin: s.Origin}
	voted, head := e, r.Head()
	if voted.Stamp = stamp; s.Fresh && head != nil && head.Revision < stamp && head.Expires != 0 {
		head, r.References = nil, 0
	}
	// The count goes on even if the object has expired since the vote.
	references := r.References
	switch {
	case s.Delete && r.Head() != nil:
		r.Push(Version{Deleted: true}, voted)
	case s.Next != nil:
		if r.Push(*s.Next, voted); s.Next.Content != nil {
			r.Adopt(s.Next.Content.Origin)
		}
	case s.Bump:
		bumped := *head
		bumped.Lock = Lock{}
		r.Push(bumped, voted)
	case s.setsEntries():
		r.setEntries(head, s.Entries, stamp, e)
	}
	if s.Revises() && len(r.Versions) > 0 && r.Versions[0].Revision >= stamp {
		r.Versions[0].By = s.By
	}
	if r.Head() == nil {
		return
	}
	r.References = references + s.References
	if s.Wake != nil {
		r.wake(s.Wake)
	}
}

// setEntries changes a map in place, so that it has no history. Its revision is the
// present stamp, since steps on other entries may be made in another order than
// they were voted on.
func (r *Record) setEntries(head *Version, changes []EntryChange, stamp uint64, e Edit) {
	if head == nil {
		r.Push(Version{Map: true}, e)
		head = r.Head()
	} else if len(changes) > 0 {
		r.noteEvent(ringstate.ObjectPut, head, &e)
	}
	head.Inline, head.EntryRipens = Entries(head.Inline).apply(changes, stamp, e.Passed())
	head.First, head.Revision, head.Modified, head.Size = 0, e.Stamp, r.NextModified(e), int64(len(head.Inline))
	head.ETag = fmt.Sprintf("%032x-1", e.Stamp)
	r.Prune(e)
}

// Resolve makes or drops the transaction's intent, if it is still there.
func (r *Record) Resolve(txn OpID, commit bool, e Edit) (changed bool) {
	at := slices.IndexFunc(r.Intents, func(i Intent) bool { return i.Txn == txn })
	if at < 0 {
		return false
	}
	intent := r.Intents[at]
	r.Intents = slices.Delete(r.Intents, at, at+1)
	if next := intent.Step.Next; commit {
		r.Make(intent.Step, intent.Stamp, intent.Born, e)
	} else if next != nil && next.Content != nil && next.Content.Origin == txn {
		r.Discard(*next)
	}
	return true
}

// Intends reports whether the transaction has an intent here.
func (r *Record) Intends(txn OpID) bool {
	return slices.ContainsFunc(r.Intents, func(i Intent) bool { return i.Txn == txn })
}

// Committed reports whether the record is the home of a commit that some of the
// others may not have taken yet.
func (r *Record) Committed(txn OpID) bool {
	return slices.ContainsFunc(r.Decisions, func(d Decision) bool { return d.Txn == txn })
}
