package node

import (
	"errors"
	"io/fs"
	"maps"
	"slices"
	"sync"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/ring"
)

// edits has the addresses that the folder's files gave at the start, and the ring does
// not. They are dialled, and stay in the files, until the ring's list has proved right.
type edits struct {
	// unread is why the list of members could not be read, until it has been set aside.
	unread error

	mu   sync.Mutex
	kept profile.Edits
}

// readEdits never stops a node, which can do without the files.
func (n *Node) readEdits() {
	// The ring may not know yet where this node is, and the profile must lead to it.
	written := []profile.Node{{ID: n.folder.self(), Addresses: n.contact.Addresses}}
	if known, err := n.folder.members(); err != nil {
		n.edits.unread = err
	} else if known != nil {
		n.edits.unread = profile.CheckNodes(known.Nodes)
		written = append(written, known.Nodes...)
	}
	// The watcher reports a profile that cannot be read.
	client, _ := profile.Load(n.folder.config.path(profileFile))
	written = append(written, client.Nodes...)
	for _, node := range written {
		for _, address := range node.Addresses {
			if err := peer.CheckAddress(address); err != nil {
				n.log.Warn("an address in "+membersFile+" or "+profileFile+" is of no use", "node", node.Name, "reason", err)
			}
		}
	}
	n.edits.kept = profile.EditsOf(written)
}

// setMembersAside saves a file that cannot be read, and may hold edits, from being rewritten.
func (n *Node) setMembersAside() error {
	path, aside := n.folder.config.path(membersFile), n.folder.config.path(rejectedFile)
	if n.edits.unread == nil {
		return nil
	}
	if err := durable.Rename(path, aside); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	n.log.Error("cannot read "+membersFile+", so it is written anew: if you had edited it, edit the new one and restart the node", "kept_as", aside, "reason", n.edits.unread)
	n.edits.unread = nil
	return nil
}

// locateMembers tells the host where to dial the members of a ring version.
func (n *Node) locateMembers(state *ringstate.State) {
	n.edits.mu.Lock()
	defer n.edits.mu.Unlock()
	n.edits.kept = n.edits.kept.Beyond(profile.Members(state))
	for _, member := range state.Members {
		switch {
		case member.ID == n.folder.self():
			n.host.SetAddresses(member.ID, member.Addresses)
		case member.Stage != ringstate.Removed:
			n.host.SetAddresses(member.ID, n.edits.kept.Before(member.ID, member.Addresses))
		}
	}
}

// currentEdits drops the edits of each member that has itself confirmed what the ring
// lists, unless an edit is how this node reaches it.
func (n *Node) currentEdits(state *ringstate.State) profile.Edits {
	n.edits.mu.Lock()
	defer n.edits.mu.Unlock()
	maps.DeleteFunc(n.edits.kept, func(id ring.NodeID, addresses []string) bool {
		member := state.Member(id)
		if id == n.folder.self() {
			return member != nil && member.Equal(n.contact)
		}
		inUse := slices.ContainsFunc(addresses, func(address string) bool { return n.host.ReachesAt(id, address) })
		return member != nil && !inUse && n.host.Confirms(id, member.Addresses)
	})
	return maps.Clone(n.edits.kept)
}
