package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Status is the state of the ring, as one node finds it.
type Status struct {
	// Version counts the changes to the ring's members, buckets and keys.
	Version uint64 `json:"version"`
	// Phase is "stable", or during a handover "copying" and then "joint".
	Phase   string         `json:"phase"`
	Nodes   []NodeStatus   `json:"nodes"`
	Buckets []BucketStatus `json:"buckets"`
	// AutoRemove is what SetAutoRemove has set.
	AutoRemove time.Duration `json:"auto_remove_ns"`
	// Level is the ring's level, and UpgradeWaiting says that every member is ready
	// for the next: see Upgrade.
	Level          int  `json:"level"`
	UpgradeWaiting bool `json:"upgrade_waiting"`
	// Waits are what holds a handover up, or keeps the ring from any change, the
	// gravest first. A handover that is only copying has none.
	Waits []Wait `json:"waits"`
	// Short is the most bytes of data that lack some of their redundancy, because a holder
	// is down, unsound or behind. Data that no sound node holds is not in it.
	Short int64 `json:"short"`
	// Feeds has the lag of each bucket's replica and webhooks.
	Feeds []Feed `json:"feeds"`
}

// Wait is something that the ring cannot go on without, in words for its operator.
type Wait struct {
	// For completes "waiting for", and Remedy says what ends the wait.
	For    string `json:"for"`
	Remedy string `json:"remedy"`
}

// NodeStatus is the state of one member. Only one that is up has the figures
// from Used on.
type NodeStatus struct {
	Member
	// State is "member", "joining", "leaving", "removing", "rebuilding" or, for a
	// node that fell silent while joining, "parked".
	State string `json:"state"`
	Up    bool   `json:"up"`
	// Share is the fraction of all objects that the node holds a clone of, at
	// three clones each.
	Share float64 `json:"share"`
	// Missed counts the sectors of the ring in which it has writes to catch up on.
	Missed int   `json:"missed"`
	Used   int64 `json:"used"`
	Free   int64 `json:"free"`
	// Objects counts the records that it holds, and Bytes is their and the
	// chunks' size there.
	Objects int64 `json:"objects"`
	Bytes   int64 `json:"bytes"`
	// Fetched is the bytes that handover and repair have fetched since it started.
	Fetched int64  `json:"fetched"`
	Work    []Work `json:"work"`
	// Encrypted says whether its store is. It is nil for a node that is down, or
	// whose release does not say.
	Encrypted *bool `json:"encrypted,omitempty"`
	// Trouble is what is wrong with its store, if anything is.
	Trouble *Trouble `json:"trouble,omitempty"`
	// Damaged counts the items that it has found damaged, and could not replace.
	Damaged int64 `json:"damaged,omitempty"`
	// Full says that it refuses new data.
	Full bool `json:"full,omitempty"`
	// Remedy is the advice for a node that is down.
	Remedy string `json:"remedy,omitempty"`
}

// Trouble is something wrong with the store of a node that is up.
type Trouble struct {
	// Kind is "failed", "slow", "damaged", "outdated" or "missing".
	Kind string `json:"kind"`
	// Cause is what was seen, and Remedy says what happens next or what to do.
	Cause  string `json:"cause"`
	Remedy string `json:"remedy"`
}

// Work is a pass of background work that is running.
type Work struct {
	// Kind is a word such as "handover", "heal", "recode" or "scrub".
	Kind string `json:"kind"`
	// Done and Total count the steps that are known so far.
	Done  int64 `json:"done"`
	Total int64 `json:"total"`
	Bytes int64 `json:"bytes"`
	// Left is an estimate, or zero if there is none.
	Left time.Duration `json:"left_ns,omitempty"`
}

// BucketStatus is the state of one bucket. Its counts leave out what no sound node holds.
type BucketStatus struct {
	Name    string `json:"name"`
	Objects int64  `json:"objects"`
	// Size counts one copy of every revision that is kept.
	Size int64 `json:"size"`
	// Survives is how many more failures the bucket can take.
	Survives Survival `json:"survives"`
	// Room is about how much more data its policy and quota have room for, if no other
	// bucket grows. It is nil if the node that answered is of a release that does not say.
	Room *int64 `json:"room,omitempty"`
}

// Status describes the ring. It needs an administrator's key, and no quorum.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return statusOf(c.session.Status(ctx))
}

// Now is the ring's time, by which objects expire and locks end. It comes from the
// members' clocks, and is right even if this machine's is not.
func (c *Client) Now() time.Time { return c.session.Now() }

// WaitOptions are the choices for WaitHealthy and WaitHandover.
type WaitOptions struct {
	// Progress, if set, is called with each status, and with what is still awaited.
	Progress func(status Status, waitingFor string)
}

// WaitHealthy returns once every node is up, no handover is under way, and
// every object has the full redundancy that its bucket asks for.
func (c *Client) WaitHealthy(ctx context.Context, options *WaitOptions) (Status, error) {
	return statusOf(c.session.WaitHealthy(ctx, orZero(options).progress))
}

// WaitHandover returns once no node is joining, leaving or being removed or
// refilled, and no ranges are on the move. Nodes may be down.
func (c *Client) WaitHandover(ctx context.Context, options *WaitOptions) (Status, error) {
	since := c.session.State().Version
	return statusOf(c.session.WaitUntil(ctx, func(status *api.Status) (string, error) {
		if status.Ring < since {
			return "news of the change to spread", nil
		}
		for _, node := range status.Nodes {
			if node.Standing != "member" && node.Member.Stage != ringstate.Parked {
				return node.Member.Name + " to finish " + node.Standing, nil
			}
		}
		if status.Phase != ringstate.Stable {
			return "the handover", nil
		}
		return "", nil
	}, orZero(options).progress))
}

func (o WaitOptions) progress(status *api.Status, waitingFor string) {
	if o.Progress != nil {
		shown, _ := statusOf(status, nil)
		o.Progress(shown, waitingFor)
	}
}

func statusOf(s *api.Status, err error) (Status, error) {
	if err != nil {
		return Status{}, err
	}
	nodes := convert(s.Nodes, nodeStatusOf)
	slices.SortFunc(nodes, func(a, b NodeStatus) int { return cmp.Compare(a.Name, b.Name) })
	return Status{
		Version: s.Ring, Phase: s.Phase.String(), AutoRemove: s.RemoveAfter, Short: s.Short, Nodes: nodes, Feeds: convert(s.Feeds, feedOf),
		Waits: convert(s.Waits, func(w api.Wait) Wait { return Wait(w) }),
		Level: int(s.Level.Known()), UpgradeWaiting: session.UpgradeWaiting(s),
		Buckets: convert(s.Buckets, func(b api.BucketStatus) BucketStatus {
			return BucketStatus{Name: b.Name, Objects: b.Objects, Size: b.Size, Survives: Survival(b.Survival), Room: b.Room}
		}),
	}, nil
}

func nodeStatusOf(n api.NodeStatus) NodeStatus {
	var encrypted *bool
	if known := n.Encryption == api.Encrypted; n.Encryption != 0 {
		encrypted = &known
	}
	return NodeStatus{
		Member: memberOf(&n.Member), State: n.Standing, Up: n.Up, Share: n.Share, Missed: n.Missed,
		Used: n.Used, Free: n.Free, Objects: n.Records, Bytes: n.Bytes, Fetched: n.Fetched, Encrypted: encrypted,
		Trouble: (*Trouble)(n.Trouble), Damaged: n.Damaged, Full: ringstate.OutOfRoom(n.Used, n.Free), Remedy: n.Remedy,
		Work: convert(n.Work, func(p background.Progress) Work {
			left, _ := p.Left()
			return Work{Kind: string(p.Kind), Done: p.Counts.Done, Total: p.Counts.Total, Bytes: p.Counts.Bytes, Left: left}
		}),
	}
}
