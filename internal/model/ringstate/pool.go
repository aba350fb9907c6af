package ringstate

import (
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// PoolKey selects the members of a pool. The zero key selects them all.
type PoolKey struct {
	// Labels are sorted KEY=VALUE pairs, joined by commas.
	Labels string `cbor:"1,keyasint,omitempty"`
	Class  string `cbor:"2,keyasint,omitempty"`
}

func (k PoolKey) labels() []string {
	return strings.FieldsFunc(k.Labels, func(r rune) bool { return r == ',' })
}

func (k PoolKey) selects(m *Member) bool {
	for _, label := range k.labels() {
		if !slices.Contains(m.Labels, label) {
			return false
		}
	}
	return k.Class == "" || slices.Contains(m.Clearance, k.Class)
}

func (k PoolKey) String() string {
	switch {
	case k == PoolKey{}:
		return "the ring"
	case k.Class == "":
		return "the pool " + k.Labels
	case k.Labels == "":
		return "the pool of nodes cleared for " + k.Class
	}
	return "the pool " + k.Labels + " cleared for " + k.Class
}

// Pool is a set of members with ranges of its own.
type Pool struct {
	Key     PoolKey `cbor:"1,keyasint"`
	Current layout  `cbor:"2,keyasint"`
	// Next is set while a handover changes this pool.
	Next layout `cbor:"3,keyasint"`
	// Detours go with Current, and NextDetours with Next.
	Detours     *detours `cbor:"4,keyasint,omitempty"`
	NextDetours *detours `cbor:"5,keyasint,omitempty"`
}

func (p *Pool) key() string { return p.Key.Labels + "\x00" + p.Key.Class }

// Present is who holds the pool's sectors now.
func (p *Pool) Present() Arrangement { return Arrangement{p.Current.Layout, p.Detours} }

// Future is who holds them once the present handover is over.
func (p *Pool) Future() Arrangement {
	if p.Next.Layout != nil {
		return Arrangement{p.Next.Layout, p.NextDetours}
	}
	return p.Present()
}

// Pool finds a pool, or returns nil.
func (s *State) Pool(key PoolKey) *Pool {
	for _, pool := range s.Pools {
		if pool.Key == key {
			return pool
		}
	}
	return nil
}

// Layout is the present layout of the pool of all members, without its detours.
func (s *State) Layout() *ring.Layout { return s.Pool(PoolKey{}).Current.Layout }

// SectorOf is the sector of an ID, which is the same in every pool.
func (s *State) SectorOf(id ring.ID) ring.Sector { return s.Layout().SectorOf(id) }

// layout gives an optional ring.Layout a CBOR form.
type layout struct{ *ring.Layout }

func (l layout) MarshalBinary() ([]byte, error) {
	if l.Layout == nil {
		return []byte{}, nil
	}
	return l.Layout.MarshalBinary()
}

func (l *layout) UnmarshalBinary(data []byte) (err error) {
	if len(data) > 0 {
		l.Layout, err = ring.UnmarshalLayout(data)
	}
	return err
}

// canonicalLabels checks KEY=VALUE pairs and sorts them.
func canonicalLabels(labels []string) ([]string, error) {
	for _, label := range labels {
		key, value, _ := strings.Cut(label, "=")
		if key == "" || value == "" || len(label) > maxWordBytes || strings.ContainsAny(label, ",\x00") {
			return nil, wire.Errorf(wire.Invalid, "the label %q is not KEY=VALUE of at most %d bytes without commas", label, maxWordBytes)
		}
	}
	return slices.Compact(slices.Sorted(slices.Values(labels))), nil
}
