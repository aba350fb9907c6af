package ring

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
)

// NodeID is a node's identity: the text form of its libp2p peer ID.
type NodeID string

// Node is a member of a ring.
type Node struct {
	ID NodeID
	// Weight sets the node's share, on any scale that the ring's nodes have in
	// common: 1, or bytes of capacity. Only a witness may have none.
	Weight uint64
	// Zone names the nodes that fail together. Empty is a zone of its own.
	Zone string
	// Witness marks a node that holds no chunks. It holds records where the
	// other nodes are too few, or in too few zones.
	Witness bool
	// FixedIDs, if there are any, are all the IDs that the node has. A layout
	// keeps them sorted and rounded up to the ends of their sectors.
	FixedIDs []ID
}

const (
	maxNodes     = 10_000
	maxNameBytes = 255
)

// nodeIndex is a position in a layout's sorted nodes.
type nodeIndex int16

// nobody stands for the owner of a sector that has none yet.
const nobody nodeIndex = -1

func (n Node) fixed() bool { return len(n.FixedIDs) > 0 }

// balanced reports whether the balancer chooses IDs for the node.
func (n Node) balanced() bool { return !n.Witness && !n.fixed() }

func (n Node) clone() Node {
	n.FixedIDs = append([]ID(nil), n.FixedIDs...)
	return n
}

func (n Node) equal(o Node) bool {
	return n.ID == o.ID && n.Weight == o.Weight && n.Zone == o.Zone && n.Witness == o.Witness &&
		slices.Equal(n.FixedIDs, o.FixedIDs)
}

func (n Node) validate() error {
	switch {
	case n.ID == "" || len(n.ID) > maxNameBytes:
		return fmt.Errorf("a node's ID has 1 to %d bytes, not %d", maxNameBytes, len(n.ID))
	case len(n.Zone) > maxNameBytes:
		return fmt.Errorf("node %s: its zone's name is longer than %d bytes", n.ID, maxNameBytes)
	case n.Weight == 0 && !n.Witness:
		return fmt.Errorf("node %s: its weight must be above zero", n.ID)
	}
	return nil
}

// validateNodes checks a membership, which must be sorted by ID.
func validateNodes(nodes []Node) error {
	if len(nodes) > maxNodes {
		return fmt.Errorf("a ring has at most %d nodes, not %d", maxNodes, len(nodes))
	}
	for i, n := range nodes {
		if err := n.validate(); err != nil {
			return err
		}
		if i > 0 && nodes[i-1].ID >= n.ID {
			return fmt.Errorf("node %s is listed twice or out of order", n.ID)
		}
	}
	if !slices.ContainsFunc(nodes, func(n Node) bool { return !n.Witness }) {
		return errors.New("a ring needs at least one node that is not a witness")
	}
	return nil
}

// normalize returns a checked, sorted copy of a membership, with its fixed IDs
// rounded and sorted.
func normalize(g geometry, given []Node) ([]Node, error) {
	nodes := cloneNodes(given)
	slices.SortFunc(nodes, func(a, b Node) int { return cmp.Compare(a.ID, b.ID) })
	if err := validateNodes(nodes); err != nil {
		return nil, err
	}
	taken := map[Sector]NodeID{}
	for _, n := range nodes {
		for i, id := range n.FixedIDs {
			s := g.sectorOf(id)
			if other, clash := taken[s]; clash {
				return nil, fmt.Errorf("node %s: its ID %s is in the same sector (%d) as an ID of node %s", n.ID, id, s, other)
			}
			taken[s] = n.ID
			n.FixedIDs[i] = g.lastID(s)
		}
		slices.SortFunc(n.FixedIDs, func(a, b ID) int { return bytes.Compare(a[:], b[:]) })
	}
	return nodes, nil
}

func cloneNodes(nodes []Node) []Node {
	clones := make([]Node, len(nodes))
	for i, n := range nodes {
		clones[i] = n.clone()
	}
	return clones
}

func findNode(nodes []Node, id NodeID) nodeIndex {
	i, found := slices.BinarySearchFunc(nodes, id, func(n Node, id NodeID) int { return cmp.Compare(n.ID, id) })
	if !found {
		return nobody
	}
	return nodeIndex(i)
}
