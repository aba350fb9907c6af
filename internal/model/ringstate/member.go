package ringstate

import (
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// Stage is what is wanted of a member.
type Stage uint8

const (
	// Serving members have ranges, or are about to.
	Serving Stage = iota
	// Parked members fell silent while joining. They join when they return.
	Parked
	// Leaving members serve until their ranges are handed over.
	Leaving
	// Removed members are refused, and their ranges are refilled from clones.
	Removed
)

// Traits are what an operator says of a node.
type Traits struct {
	Name     string    `cbor:"1,keyasint"`
	Weight   uint64    `cbor:"2,keyasint"`
	Zone     string    `cbor:"3,keyasint,omitempty"`
	Witness  bool      `cbor:"4,keyasint,omitempty"`
	FixedIDs []ring.ID `cbor:"5,keyasint,omitempty"`
	// Labels are KEY=VALUE pairs, by which buckets choose pools.
	Labels []string `cbor:"6,keyasint,omitempty"`
	// Clearance names the classes of data that the node may hold.
	Clearance []string `cbor:"7,keyasint,omitempty"`
}

// Contact is where a node can be reached, as HOST:PORT.
type Contact struct {
	Addresses []string `cbor:"1,keyasint"`
	HTTP      string   `cbor:"2,keyasint,omitempty"`
}

// Equal reports whether the contacts are the same.
func (c Contact) Equal(other Contact) bool {
	return c.HTTP == other.HTTP && slices.Equal(c.Addresses, other.Addresses)
}

// Member is a node of the ring.
type Member struct {
	ID      ring.NodeID `cbor:"1,keyasint"`
	Traits  `cbor:"2,keyasint"`
	Contact `cbor:"3,keyasint"`
	Stage   Stage `cbor:"4,keyasint,omitempty"`
	// Store is the incarnation of the store that may vote for this member. A
	// node that has any other has forgotten promises.
	Store uint64 `cbor:"5,keyasint"`
	// NextStore is the incarnation that the present handover is filling.
	NextStore uint64 `cbor:"6,keyasint,omitempty"`
	// Lost is set by a forced recovery: quorums make do without this member.
	Lost bool `cbor:"7,keyasint,omitempty"`
}

func (m *Member) key() string { return string(m.ID) }

// Intact reports whether the member still has what it was given.
func (m *Member) Intact() bool { return m != nil && m.Stage != Removed && m.NextStore == 0 && !m.Lost }

// Member finds a member, or returns nil.
func (s *State) Member(id ring.NodeID) *Member { return find(s.Members, string(id)) }

// Admits reports whether the node may talk as a member.
func (s *State) Admits(id ring.NodeID) bool {
	m := s.Member(id)
	return m != nil && m.Stage != Removed
}

// Nodes lists the members that may talk.
func (s *State) Nodes() []ring.NodeID {
	nodes := make([]ring.NodeID, 0, len(s.Members))
	for _, m := range s.Members {
		if m.Stage != Removed {
			nodes = append(nodes, m.ID)
		}
	}
	return nodes
}

// FullNodes lists, in order, the members that have finished joining and are not being removed.
func (s *State) FullNodes() []ring.NodeID {
	return slices.DeleteFunc(s.Nodes(), func(node ring.NodeID) bool { return !s.Full(node) })
}

// Full reports whether the node has finished joining.
func (s *State) Full(id ring.NodeID) bool { return s.Pool(PoolKey{}).Present().Has(id) }

// NameOf is the node's name for people.
func (s *State) NameOf(id ring.NodeID) string {
	if m := s.Member(id); m != nil {
		return m.Name
	}
	return string(id)
}

// NamesOf lists the nodes' names for people.
func (s *State) NamesOf(nodes []ring.NodeID) string {
	names := make([]string, len(nodes))
	for i, node := range nodes {
		names[i] = s.NameOf(node)
	}
	return strings.Join(names, ", ")
}

// Resolve finds a member by peer ID, name or address.
func (s *State) Resolve(text string) (*Member, error) {
	if m := s.Member(ring.NodeID(text)); m != nil {
		return m, nil
	}
	var matches []*Member
	for _, m := range s.Members {
		if m.Name == text || slices.Contains(m.Addresses, text) {
			matches = append(matches, m)
		}
	}
	switch len(matches) {
	case 0:
		return nil, wire.Errorf(wire.NotFound, "no member has the name, peer ID or address %q: `ringstore status` lists them", text)
	case 1:
		return matches[0], nil
	}
	return nil, wire.Errorf(wire.Invalid, "%q fits both %s and %s: give the name or the peer ID", text, matches[0].Name, matches[1].Name)
}

// Standing is one word for the member's place in the ring.
func (s *State) Standing(m *Member) string {
	switch {
	case m.Stage == Removed:
		return "removing"
	case m.Stage == Leaving:
		return "leaving"
	case m.Stage == Parked:
		return "parked"
	case !s.Full(m.ID):
		return "joining"
	case m.NextStore != 0:
		return "rebuilding"
	}
	return "member"
}
