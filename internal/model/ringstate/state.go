// Package ringstate is the ring's agreed state: members, pools, buckets and keys,
// as a sequence of immutable versions. It is pure, and does no I/O.
//
// A published State and everything it points to never change. An edit works on
// a Draft, and replaces the entries that it touches.
package ringstate

import (
	"cmp"
	"slices"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// Phase is how far a handover has come.
type Phase uint8

const (
	// Stable means that no handover is under way.
	Stable Phase = iota
	// Copying means that future holders are fetching, while the present ones
	// alone serve.
	Copying
	// Joint means that every operation needs the present holders and the future
	// ones, while the latter fetch what is left.
	Joint
)

func (p Phase) String() string { return [...]string{"stable", "copying", "joint"}[p] }

// Header is the part of a State that travels whole with every version.
type Header struct {
	Version uint64 `cbor:"1,keyasint"`
	// RingID tells one ring from another.
	RingID string `cbor:"2,keyasint"`
	Phase  Phase  `cbor:"3,keyasint,omitempty"`
	// Settled is the version at which the last handover ended.
	Settled uint64 `cbor:"4,keyasint,omitempty"`
	// Edits are the IDs of the latest edits, so that a retry applies once.
	Edits []uint64 `cbor:"5,keyasint,omitempty"`
	// Banned are the removed nodes, which may not come back.
	Banned []ring.NodeID `cbor:"6,keyasint,omitempty"`
	// Classes names the storage classes from 1 on.
	Classes []string `cbor:"7,keyasint,omitempty"`
	// RemoveAfter is how long a node may be dead before it is removed unasked.
	// Zero means forever.
	RemoveAfter time.Duration `cbor:"8,keyasint,omitempty"`
	// RaisedTo is the ring's level, or zero for the first: see Level.
	RaisedTo Level    `cbor:"9,keyasint,omitempty"`
	Security Security `cbor:"10,keyasint,omitempty"`
}

// State is one version of the ring. Its lists are sorted by their keys.
type State struct {
	Header      `cbor:"1,keyasint"`
	Members     []*Member     `cbor:"2,keyasint"`
	Pools       []*Pool       `cbor:"3,keyasint"`
	Buckets     []*Bucket     `cbor:"4,keyasint,omitempty"`
	Forms       []*Form       `cbor:"5,keyasint,omitempty"`
	Keys        []*Key        `cbor:"6,keyasint,omitempty"`
	Invitations []*Invitation `cbor:"7,keyasint,omitempty"`
	Keyring     *Keyring      `cbor:"8,keyasint,omitempty"`
	Targets     []*Target     `cbor:"20,keyasint,omitempty"`

	// planned is as in SamePlan, or zero for this version itself. It is never stored or sent.
	planned uint64

	indexOnce   sync.Once
	bucketsByID map[BucketID]*Bucket
	routeList   []route

	mergersOnce sync.Once
	mergers     []ring.NodeID
}

// index builds the state's lookups on first use.
func (s *State) index() {
	s.indexOnce.Do(func() {
		s.routeList = s.findRoutes()
		s.bucketsByID = make(map[BucketID]*Bucket, len(s.Buckets))
		for _, b := range s.Buckets {
			s.bucketsByID[b.ID] = b
		}
	})
}

// entry is an element of one of a State's lists.
type entry interface {
	comparable
	key() string
}

func search[E entry](list []E, key string) (int, bool) {
	return slices.BinarySearchFunc(list, key, func(e E, key string) int { return cmp.Compare(e.key(), key) })
}

func find[E entry](list []E, key string) (found E) {
	if at, ok := search(list, key); ok {
		found = list[at]
	}
	return found
}

func put[E entry](list *[]E, e E) {
	if at, ok := search(*list, e.key()); ok {
		(*list)[at] = e
	} else {
		*list = slices.Insert(*list, at, e)
	}
}

func drop[E entry](list *[]E, key string) {
	if at, ok := search(*list, key); ok {
		*list = slices.Delete(*list, at, at+1)
	}
}

// Applied reports whether the edit is among the latest.
func (s *State) Applied(edit uint64) bool { return slices.Contains(s.Edits, edit) }

func (s *State) clone() *State {
	return &State{
		Header: s.Header, Members: slices.Clone(s.Members), Pools: slices.Clone(s.Pools),
		Buckets: slices.Clone(s.Buckets), Forms: slices.Clone(s.Forms),
		Keys: slices.Clone(s.Keys), Invitations: slices.Clone(s.Invitations), Keyring: s.Keyring, Targets: slices.Clone(s.Targets), planned: s.planned,
	}
}

// Validate checks a state that came from a disk or the network, so that no
// later lookup in it can fail.
func (s *State) Validate() error {
	if slices.Contains(s.Members, nil) || slices.Contains(s.Pools, nil) || slices.Contains(s.Buckets, nil) ||
		slices.Contains(s.Forms, nil) || slices.Contains(s.Keys, nil) || slices.Contains(s.Invitations, nil) || slices.Contains(s.Targets, nil) {
		return wire.Errorf(wire.Invalid, "ring version %d has an empty entry", s.Version)
	}
	sound := s.Phase <= Joint && s.Pool(PoolKey{}) != nil
	for _, pool := range s.Pools {
		sound = sound && pool.Current.Layout != nil
		for _, d := range slices.Concat(pool.Detours.list(), pool.NextDetours.list()) {
			sound = sound && d.Layout.Layout != nil
		}
	}
	for _, b := range s.Buckets {
		sound = sound && s.Pool(b.Records.Pool) != nil && s.Pool(b.NextRecords.Pool) != nil && s.Form(b.Form) != nil
	}
	for _, f := range s.Forms {
		sound = sound && s.Pool(f.Spread.Pool) != nil
	}
	if !sound {
		return wire.Errorf(wire.Invalid, "ring version %d is inconsistent", s.Version)
	}
	return nil
}

// ViewFor is what a client may know: enough to route, and no secrets. It has the buckets
// in which the key is granted something, and those for which sees is true.
func (s *State) ViewFor(key *Key, sees func(*Bucket) bool) *State {
	view := s.clone()
	view.Edits, view.Banned, view.Keys, view.Invitations, view.Keyring, view.Targets, view.Buckets = nil, nil, nil, nil, nil, nil, nil
	rights := key.RightsByBucket()
	for _, b := range s.UserBuckets() {
		granted := rights(b.ID)
		if granted == 0 && !sees(b) {
			continue
		}
		if set := b.Settings; granted&Admin == 0 && set.detailed() {
			// These name prefixes and keys that may be none of this key's business.
			shown := *b
			set.ACL, set.Lifecycle, set.Tags, set.CORS, set.PublicPrefixes = nil, nil, nil, nil, nil
			set.Replication, set.Notifications, set.Website = nil, nil, nil
			shown.Settings, b = set, &shown
		}
		view.Buckets = append(view.Buckets, b)
	}
	return view
}
