package client

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// Traits are what an operator says of a node.
type Traits struct {
	Name string `json:"name"`
	// Weight sets the node's share, relative to the others'. By default it is the
	// node's capacity in MiB.
	Weight uint64 `json:"weight"`
	// Zone names the nodes that fail together. Empty is a zone of its own.
	Zone string `json:"zone,omitempty"`
	// Witness marks a node that votes, and stores no chunks.
	Witness bool `json:"witness,omitempty"`
	// IDs, if there are any, are the node's places on the ring. Otherwise the ring
	// chooses them by weight.
	IDs []ring.ID `json:"ids,omitempty"`
	// Labels are KEY=VALUE pairs, by which buckets choose pools.
	Labels []string `json:"labels,omitempty"`
	// Clearance names the classes of data that the node may hold.
	Clearance []string `json:"clearance,omitempty"`
}

// Member is a node of the ring. Where a method takes a node, it takes its name,
// its peer ID or one of its addresses.
type Member struct {
	PeerID string `json:"peer_id"`
	Traits
	// Addresses and HTTP are HOST:PORT.
	Addresses []string `json:"addresses"`
	HTTP      string   `json:"http,omitempty"`
}

// Member describes one node.
func (c *Client) Member(ctx context.Context, node string) (Member, error) {
	view, err := c.session.Hello(ctx, true)
	if err != nil {
		return Member{}, err
	}
	m, err := view.State.Resolve(node)
	if err != nil {
		return Member{}, err
	}
	return memberOf(m), nil
}

// SetTraits replaces all of a node's traits. WaitHandover waits for the data to follow.
func (c *Client) SetTraits(ctx context.Context, node string, t Traits, options *ChangeOptions) (Change, error) {
	traits := ringstate.Traits{Name: t.Name, Weight: t.Weight, Zone: t.Zone, Witness: t.Witness, FixedIDs: t.IDs, Labels: t.Labels, Clearance: t.Clearance}
	return c.change(ctx, api.Change{SetTraits: &api.NodeTraits{Node: node, Traits: traits}}, options, node)
}

// Leave has a live node hand its ranges over, with no loss of redundancy. The
// node must run until WaitHandover returns.
func (c *Client) Leave(ctx context.Context, node string, options *ChangeOptions) (Change, error) {
	return c.change(ctx, api.Change{Leave: node}, options, node)
}

// Remove gives a dead node up for good. Its ranges are refilled from the other
// clones, which WaitHandover waits for, and its key is refused from now on.
func (c *Client) Remove(ctx context.Context, node string, options *ChangeOptions) (Change, error) {
	return c.change(ctx, api.Change{Remove: node}, options, node)
}

// SetAutoRemove has the ring remove any node that has been dead for the given
// time. Zero, the default, means never.
func (c *Client) SetAutoRemove(ctx context.Context, after time.Duration) error {
	_, err := c.change(ctx, api.Change{RemoveAfter: &after}, nil)
	return err
}

// Recover carries on without nodes that are gone for good, when too few are left
// for Remove. It can lose acknowledged writes: a dry run's Losses say how many
// may be. Every other member must be up, and the lost ones must never run again.
func (c *Client) Recover(ctx context.Context, lost []string, options *ChangeOptions) (Change, error) {
	return c.change(ctx, api.Change{Recover: &api.Recover{Lost: lost}}, options, lost...)
}

func memberOf(m *ringstate.Member) Member {
	return Member{PeerID: string(m.ID), Addresses: slices.Clone(m.Addresses), HTTP: m.HTTP, Traits: Traits{
		Name: m.Name, Weight: m.Weight, Zone: m.Zone, Witness: m.Witness,
		IDs: slices.Clone(m.FixedIDs), Labels: slices.Clone(m.Labels), Clearance: slices.Clone(m.Clearance),
	}}
}
