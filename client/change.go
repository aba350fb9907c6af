package client

import (
	"cmp"
	"context"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
)

// ChangeOptions are the choices for a change to the ring's buckets or members.
type ChangeOptions struct {
	// DryRun works out the outcome, and changes nothing.
	DryRun bool
	// Force deletes a bucket with its objects, removes a node that still answers,
	// and accepts less redundancy or room than the buckets need.
	Force bool
	// Settings, with CreateBucket, SetPolicy or EditPolicy, are set in the same step.
	Settings *Settings
}

// Change is the outcome of a change to the ring, or of its dry run.
type Change struct {
	// Moves is what each node gains and loses in the handover that follows.
	Moves []Move `json:"moves"`
	// Survives is set for a bucket that was created or given a new policy.
	Survives *Survival `json:"survives,omitempty"`
	// Losses is set by Recover.
	Losses []Loss `json:"losses,omitempty"`
}

// Move is one node's part in a handover. Its bytes are estimates.
type Move struct {
	Node string `json:"node"`
	// Share and NextShare are as in NodeStatus, before and after.
	Share     float64 `json:"share"`
	NextShare float64 `json:"next_share"`
	Gains     int64   `json:"gains"`
	Loses     int64   `json:"loses"`
}

// Loss is what a recovery may cost one bucket, in fractions of its data.
type Loss struct {
	Bucket string `json:"bucket"`
	// Outdated data may lack its latest writes and deletes.
	Outdated float64 `json:"outdated"`
	// Gone data has too few holders left to be read.
	Gone float64 `json:"gone"`
}

// change checks the names first, since on the wire an empty one asks for nothing.
func (c *Client) change(ctx context.Context, request api.Change, options *ChangeOptions, names ...string) (Change, error) {
	if slices.Contains(names, "") {
		return Change{}, wire.Errorf(wire.Invalid, "a name cannot be empty")
	}
	o := orZero(options)
	request.DryRun, request.Force = o.DryRun, o.Force
	changed, err := c.session.Change(ctx, request)
	if err != nil {
		return Change{}, err
	}
	change := Change{Survives: (*Survival)(changed.Survival), Moves: convert(changed.Moves, func(m api.Move) Move {
		return Move{Node: m.Name, Share: m.Share, NextShare: m.NextShare, Gains: m.Gains, Loses: m.Loses}
	})}
	slices.SortFunc(change.Moves, func(a, b Move) int { return cmp.Compare(a.Node, b.Node) })
	for _, bucket := range slices.Sorted(maps.Keys(changed.Exposure)) {
		exposure := changed.Exposure[bucket]
		change.Losses = append(change.Losses, Loss{Bucket: bucket, Outdated: exposure.Outdated, Gone: exposure.Gone})
	}
	return change, nil
}
