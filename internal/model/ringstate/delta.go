package ringstate

import (
	"cmp"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Delta is the difference between a version and the one before it.
type Delta struct {
	Header      Header                 `cbor:"1,keyasint"`
	Members     listDelta[*Member]     `cbor:"2,keyasint"`
	Pools       listDelta[*Pool]       `cbor:"3,keyasint"`
	Buckets     listDelta[*Bucket]     `cbor:"4,keyasint"`
	Forms       listDelta[*Form]       `cbor:"5,keyasint"`
	Keys        listDelta[*Key]        `cbor:"6,keyasint"`
	Invitations listDelta[*Invitation] `cbor:"7,keyasint"`
	// Keyring is set if it has been replaced.
	Keyring *Keyring           `cbor:"8,keyasint,omitempty"`
	Targets listDelta[*Target] `cbor:"20,keyasint,omitempty"`
}

type listDelta[E entry] struct {
	Put     []E      `cbor:"1,keyasint,omitempty"`
	Dropped []string `cbor:"2,keyasint,omitempty"`
}

// diff compares pointers, which is enough because entries never change.
func diff[E entry](before, after []E) (d listDelta[E]) {
	var none E
	for _, e := range after {
		if find(before, e.key()) != e {
			d.Put = append(d.Put, e)
		}
	}
	for _, e := range before {
		if find(after, e.key()) == none {
			d.Dropped = append(d.Dropped, e.key())
		}
	}
	return d
}

func (d listDelta[E]) apply(list *[]E) bool {
	var none E
	if slices.Contains(d.Put, none) {
		return false
	}
	for _, key := range d.Dropped {
		drop(list, key)
	}
	for _, e := range d.Put {
		put(list, e)
	}
	return true
}

func (s *State) deltaTo(next *State) *Delta {
	d := &Delta{
		Header: next.Header, Members: diff(s.Members, next.Members), Pools: diff(s.Pools, next.Pools),
		Buckets: diff(s.Buckets, next.Buckets), Forms: diff(s.Forms, next.Forms),
		Keys: diff(s.Keys, next.Keys), Invitations: diff(s.Invitations, next.Invitations), Targets: diff(s.Targets, next.Targets),
	}
	if next.Keyring != s.Keyring {
		d.Keyring = next.Keyring
	}
	return d
}

// Apply makes the next version.
func (s *State) Apply(d *Delta) (*State, error) {
	next := s.clone()
	next.Header, next.Keyring = d.Header, cmp.Or(d.Keyring, s.Keyring)
	follows := d.Header.Version == s.Version+1 && d.Header.RingID == s.RingID &&
		d.Members.apply(&next.Members) && d.Pools.apply(&next.Pools) && d.Buckets.apply(&next.Buckets) &&
		d.Forms.apply(&next.Forms) && d.Keys.apply(&next.Keys) && d.Invitations.apply(&next.Invitations) && d.Targets.apply(&next.Targets)
	if !follows {
		return nil, wire.Errorf(wire.Invalid, "ring version %d does not follow version %d", d.Header.Version, s.Version)
	}
	if err := next.Validate(); err != nil {
		return nil, err
	}
	if next.planned = s.Planned(); d.replans(s, next) {
		next.planned = next.Version
	}
	return next, nil
}
