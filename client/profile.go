package client

import (
	"os"
	"path/filepath"
	"slices"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/ring"
)

// Profile is how a client finds a ring, and the access key that it shows there.
type Profile struct {
	// Ring, if set, is the ID of the only ring that will do.
	Ring                 string
	AccessKey, SecretKey string
	// Nodes needs only one node that is up. The client learns of the rest.
	Nodes []Contact
}

// Contact is where a node is. Its peer ID is what proves the node to be itself.
type Contact struct {
	// Name is for people, and may be empty.
	Name   string
	PeerID string
	// Addresses are HOST:PORT.
	Addresses []string
}

// Profile returns the client's key, with the nodes that it knows of now.
func (c *Client) Profile() Profile {
	state := c.session.State()
	nodes := c.edits.Load().Apply(profile.Members(state))
	return Profile{Ring: state.RingID, AccessKey: c.credential.ID, SecretKey: c.credential.Secret, Nodes: convert(nodes, func(n profile.Node) Contact {
		return Contact{Name: n.Name, PeerID: string(n.ID), Addresses: n.Addresses}
	})}
}

// Save writes the profile as a file for Open, which only its owner can read.
func (p Profile) Save(path string) error {
	if err := p.validate(); err != nil {
		return err
	}
	return p.internal().Save(path)
}

func (p Profile) validate() error {
	incomplete := func(n Contact) bool { return n.PeerID == "" || len(n.Addresses) == 0 }
	if p.AccessKey == "" || p.SecretKey == "" || len(p.Nodes) == 0 || slices.ContainsFunc(p.Nodes, incomplete) {
		return wire.Errorf(wire.Invalid, "a profile needs an access key, its secret, and one or more nodes, each with a peer ID and an address")
	}
	return nil
}

func (p Profile) internal() profile.Profile {
	return profile.Profile{Ring: p.Ring, AccessKey: p.AccessKey, SecretKey: p.SecretKey, Nodes: convert(p.Nodes, func(n Contact) profile.Node {
		return profile.Node{Name: n.Name, ID: ring.NodeID(n.PeerID), Addresses: n.Addresses}
	})}
}

// locateMembers tells the host where to dial the members of a ring version. It reports
// whether the client depends on addresses that only its profile has, and so keeps them.
func (c *Client) locateMembers(state *ringstate.State) (keepEdits bool) {
	listed := profile.Members(state)
	edits := c.edits.Load().Beyond(listed)
	if !edits.InUse(listed, c.host.ReachesAt) {
		edits = nil
	}
	c.edits.Store(&edits)
	for _, member := range state.Members {
		c.host.SetAddresses(member.ID, edits.Before(member.ID, member.Addresses))
	}
	return edits != nil
}

// refreshProfile writes the ring's members to the file, if it can: the client
// works as well without. It reads the file again, which its user may have edited.
func refreshProfile(path string, state *ringstate.State, keepEdits bool) {
	path, err := filepath.EvalSymlinks(path)
	if err != nil {
		return
	}
	info, err := os.Stat(path)
	if err != nil || !info.Mode().IsRegular() || info.Mode().Perm()&0o200 == 0 {
		return
	}
	// Replacing another user's file would take it away from them.
	if !durable.IsOwn(info) {
		return
	}
	p, err := profile.Load(path)
	if err != nil {
		return
	}
	var edits profile.Edits
	if keepEdits {
		edits = profile.EditsOf(p.Nodes).Beyond(profile.Members(state))
	}
	if p, changed := p.WithMembers(state, edits); changed && p.Save(path) == nil && durable.KeepGroup(path, info) == nil {
		_ = os.Chmod(path, info.Mode().Perm())
	}
}
