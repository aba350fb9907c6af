package profile

import (
	"net/netip"
	"slices"

	"github.com/ringstore/ringstore/ring"
)

// maxEdits bounds the addresses that are kept for one node beside the ring's.
const maxEdits = 8

// Edits has, for some nodes, addresses that a file gives and the ring does not. A
// person may have put them there, since a ring whose nodes have all moved cannot
// correct its own list. A wrong one is harmless: a node proves who it is by its key.
type Edits map[ring.NodeID][]string

// EditsOf collects the addresses of a file's nodes.
func EditsOf(written []Node) Edits {
	edits := Edits{}
	for _, node := range written {
		edits[node.ID] = union(edits[node.ID], node.Addresses)
	}
	return edits
}

// Beyond leaves out the addresses that the ring lists, and the nodes that it does not.
func (e Edits) Beyond(listed []Node) Edits {
	beyond := Edits{}
	for _, node := range listed {
		unlisted := slices.DeleteFunc(slices.Clone(e[node.ID]), func(address string) bool { return slices.Contains(node.Addresses, address) })
		if len(unlisted) > 0 {
			beyond[node.ID] = unlisted[:min(len(unlisted), maxEdits)]
		}
	}
	return beyond
}

// Before puts a node's edits in front of the addresses that the ring lists for it.
func (e Edits) Before(node ring.NodeID, listed []string) []string { return union(e[node], listed) }

// InUse reports whether a client depends on the edits: it has reached a node at one of
// them. A loopback address counts for the edits beside it, since it moves with its node,
// and so does not show that the ring's other addresses are right.
func (e Edits) InUse(listed []Node, reaches func(node ring.NodeID, address string) bool) bool {
	for _, node := range listed {
		for _, address := range e.Before(node.ID, node.Addresses) {
			edited := slices.Contains(e[node.ID], address) || isLoopback(address) && slices.ContainsFunc(e[node.ID], isNotLoopback)
			if edited && reaches(node.ID, address) {
				return true
			}
		}
	}
	return false
}

func isLoopback(address string) bool {
	at, _ := netip.ParseAddrPort(address) // a name is not
	return at.Addr().IsLoopback()
}

func isNotLoopback(address string) bool { return !isLoopback(address) }

func union(first, second []string) (all []string) {
	for _, address := range slices.Concat(first, second) {
		if !slices.Contains(all, address) {
			all = append(all, address)
		}
	}
	return all
}

// Apply returns the ring's nodes with the edits.
func (e Edits) Apply(listed []Node) []Node {
	nodes := slices.Clone(listed)
	for i, node := range nodes {
		nodes[i].Addresses = e.Before(node.ID, node.Addresses)
	}
	return nodes
}
