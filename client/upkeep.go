package client

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/api"
)

// PassOptions are the choices for Collect and Scrub.
type PassOptions struct {
	// Progress, if set, is called now and then with the work of all nodes, added up.
	Progress func(Work)
}

// Collected is the outcome of Collect.
type Collected struct {
	// Released counts the references to data that were let go, and Purged the
	// records of deleted objects.
	Released int64 `json:"released"`
	Purged   int64 `json:"purged"`
	// Waiting counts what cannot be freed until an absent node is back or a
	// handover has ended, and Reason tells of the first such thing.
	Waiting int64  `json:"waiting"`
	Reason  string `json:"reason,omitempty"`
	// InUse counts what an upload or a read is still holding.
	InUse int64 `json:"in_use"`
	// Absent names the members that did not answer.
	Absent []string `json:"absent"`
}

// Collect frees now what the ring would soon free by itself. Work that has to
// wait is reported, and is no error.
func (c *Client) Collect(ctx context.Context, options *PassOptions) (Collected, error) {
	state, err := c.session.Collect(ctx, orZero(options).progress)
	if err != nil {
		return Collected{}, err
	}
	n := state.Counts
	return Collected{Released: n.Released, Purged: n.Purged, Waiting: n.Waiting, Reason: n.Problem, InUse: n.Busy + n.Quiet, Absent: append([]string{}, state.Absent...)}, nil
}

// Scrubbed is the outcome of Scrub. It counts records, clones and shards.
type Scrubbed struct {
	Checked  int64 `json:"checked"`
	Bytes    int64 `json:"bytes"`
	Repaired int64 `json:"repaired"`
	// Lost counts what is damaged and could not be replaced, and Waiting what needs
	// an absent node. Reason tells of the first such thing.
	Lost    int64  `json:"lost"`
	Waiting int64  `json:"waiting"`
	Reason  string `json:"reason,omitempty"`
	// Absent names the members that did not answer, and so were not checked.
	Absent []string `json:"absent"`
}

// Scrub has every node read and check all that it holds, and replace what is
// damaged from the others. Damage that is beyond repair is reported in Lost.
func (c *Client) Scrub(ctx context.Context, options *PassOptions) (Scrubbed, error) {
	state, err := c.session.Run(ctx, background.Scrub, orZero(options).progress)
	if err != nil {
		return Scrubbed{}, err
	}
	n := state.Counts
	return Scrubbed{Checked: n.Checked, Bytes: n.Bytes, Repaired: n.Repaired, Lost: n.Lost, Waiting: n.Waiting, Reason: n.Problem, Absent: append([]string{}, state.Absent...)}, nil
}

func (o PassOptions) progress(kind background.Kind, state api.TaskState) {
	if o.Progress != nil {
		o.Progress(Work{Kind: string(kind), Done: state.Counts.Done, Total: state.Counts.Total, Bytes: state.Counts.Bytes})
	}
}
