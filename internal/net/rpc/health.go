package rpc

import (
	"context"
	"fmt"
	"math/bits"
	"slices"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

const (
	// watchEvery is how often a waiting task looks at the nodes it waits for.
	watchEvery = 50 * time.Millisecond
	// probeAfter is the silence after which a node is pinged, and hungAfter the
	// further silence, beyond what its link accounts for, after which it is suspect.
	// On a fast link they keep the stall from a frozen node well under a second.
	probeAfter = 100 * time.Millisecond
	hungAfter  = 250 * time.Millisecond
	// pongLife is how long a pong speaks for the disk of a node that is waited for.
	pongLife = 250 * time.Millisecond
	// lagMemory is how long late answers to pings add to hungAfter.
	lagMemory = 5 * time.Second
	// strainLife outlasts the gaps between the pieces of data on a slow link.
	strainLife = time.Second
	// nearEnough is the round-trip time below which distance does not matter.
	nearEnough = 5 * time.Millisecond

	// Writes go on to a silent node after a quorum has answered, so what is
	// waiting for it needs a bound.
	maxSuspectCalls = 256
	maxSuspectBytes = 8 << 20
	maxCalls        = 8192
	maxBytes        = 96 << 20
)

type pong struct {
	Ring uint64 `cbor:"1,keyasint"`
	// Wall is the machine's clock, in Unix nanoseconds. The first release does not tell it.
	Wall int64 `cbor:"2,keyasint,omitempty"`
	// Sick says that the node's store is slow or out of service, so that it had better not be waited for.
	Sick bool `cbor:"3,keyasint,omitempty"`
}

// symptoms are the two grounds for suspicion.
type symptoms struct{ silent, sick bool }

var ping = Method[wire.Empty, pong]{ID: 1, Audience: Anyone, NoCatchUp: true, Diskless: true, Timeout: 2 * time.Second}

// health is what recent calls say of one node.
type health struct {
	calls, bytes int
	heard        time.Time
	// failingSince is when the present run of failed calls began, if any.
	failingSince time.Time
	distance     time.Duration
	probing      bool
	probed       time.Time
	doubted      bool
	// sick is as in the last pong, which came at ponged. sickSince is when it began.
	sick              bool
	ponged, sickSince time.Time
	// lag is how late pings have been answered of late, the last of them at lagged.
	lag    time.Duration
	lagged time.Time
}

// allowance is what the link's measured round trips add to every wait.
func (h *health) allowance(now time.Time) time.Duration { return 2*h.distance + h.recentLag(now) }

func (h *health) overdue(now time.Time) bool {
	if h.heard.After(h.probed) {
		return h.probing && now.Sub(h.heard) > hungAfter+h.allowance(now)
	}
	return h.probing && (h.doubted || now.Sub(h.probed) > hungAfter+h.allowance(now))
}

// silent reports whether the node seems to be down or frozen. On a slow link an answer
// can be far behind, so any byte counts before that is said. The table is locked.
func (e *Endpoint) silent(node ring.NodeID, h *health, now time.Time) bool {
	if !h.failingSince.IsZero() || !h.overdue(now) {
		return !h.failingSince.IsZero()
	}
	e.listen(node, h)
	return h.overdue(now)
}

func (e *Endpoint) listen(node ring.NodeID, h *health) {
	if heard := e.transport.Link(node).Heard; heard.After(h.heard) {
		h.heard = heard
	}
}

func (h *health) recentLag(now time.Time) time.Duration {
	if now.Sub(h.lagged) > lagMemory {
		return 0
	}
	return h.lag
}

// noteLag lets a node that is slow, or far away, stop passing for a frozen one,
// whose calls are given up and made again. The lag grows in steps, so that one
// freeze does not lengthen the stall from the next by much, unless data was in the way.
func (h *health) noteLag(now time.Time, took time.Duration, queued bool) {
	if lag := h.recentLag(now); queued {
		h.lag, h.lagged = max(lag/2, took), now
	} else if took > hungAfter {
		h.lag, h.lagged = max(lag, min(took, 2*lag+probeAfter)), now
	}
}

type healthTable struct {
	mu    sync.Mutex
	peers map[ring.NodeID]*health
}

// lock returns the node's entry with the table locked.
func (t *healthTable) lock(node ring.NodeID) *health {
	t.mu.Lock()
	h := t.peers[node]
	if h == nil {
		h = &health{}
		t.peers[node] = h
	}
	return h
}

// exchange sends a frame within the node's bounds, and notes how it went.
func (e *Endpoint) exchange(ctx context.Context, to ring.NodeID, frame wire.Frame, timeout time.Duration) (wire.Frame, error) {
	size := len(frame.Body) + len(frame.Bulk)
	began := e.Runtime.Now()
	h := e.health.lock(to)
	full := h.calls >= maxCalls || h.bytes >= maxBytes ||
		(h.calls >= maxSuspectCalls || h.bytes >= maxSuspectBytes) && (h.sick || e.silent(to, h, began))
	if full && frame.Method != ping.ID {
		e.health.mu.Unlock()
		return wire.Frame{}, fmt.Errorf("%w: too many calls are waiting for it", wire.ErrNotSent)
	}
	h.calls++
	h.bytes += size
	timeout += h.allowance(began)
	e.health.mu.Unlock()

	reply, err := e.transport.Call(ctx, to, frame, timeout)

	now := e.Runtime.Now()
	e.health.mu.Lock()
	defer e.health.mu.Unlock()
	h.calls--
	h.bytes -= size
	switch {
	case err == nil:
		h.heard, h.failingSince, h.distance = now, time.Time{}, min(h.distance, now.Sub(began))
	case ctx.Err() == nil && h.failingSince.IsZero() && (!h.heard.After(began) || now.Sub(began) < timeout):
		// One call that times out while others are answered says little.
		h.failingSince = now
	}
	return reply, err
}

// Suspect reports whether the node seems to be down, frozen or sick. Asking about a
// suspect node also checks, in the background, whether it is back.
func (e *Endpoint) Suspect(node ring.NodeID) bool { return e.assess(node, false) != symptoms{} }

// Sick reports whether the node answers, and has said that its store is slow or has failed.
func (e *Endpoint) Sick(node ring.NodeID) bool { return e.assess(node, false) == symptoms{sick: true} }

// Watch is Suspect for a node that the caller depends on now: it also pings a
// node that has been silent.
func (e *Endpoint) Watch(node ring.NodeID) bool { return e.assess(node, true) != symptoms{} }

// Doubt takes another's word that a node is silent, until it answers a ping.
func (e *Endpoint) Doubt(node ring.NodeID) {
	if e.Watch(node) || node == e.Self {
		return
	}
	h := e.health.lock(node)
	defer e.health.mu.Unlock()
	h.doubted = h.probing
}

func (e *Endpoint) assess(node ring.NodeID, awaited bool) symptoms {
	if node == e.Self {
		return symptoms{sick: e.Ailing()}
	}
	now := e.Runtime.Now()
	h := e.health.lock(node)
	found := symptoms{silent: e.silent(node, h, now), sick: h.sick}
	// Other answers show that a node is up, but only a pong that its disk is.
	unsure := h.distance == 0 || now.Sub(h.heard) > probeAfter || now.Sub(h.ponged) > pongLife
	probe := (found.silent || found.sick || awaited) && unsure && !h.probing && now.Sub(h.probed) > probeAfter
	if probe {
		h.probing, h.probed, h.doubted = true, now, false
	}
	e.health.mu.Unlock()
	if probe {
		e.Runtime.Go(func() {
			_, _ = e.Ping(e.life, node)
			e.health.lock(node).probing = false
			e.health.mu.Unlock()
		})
	}
	return found
}

// Ping checks that the node answers, and returns its ring version.
func (e *Endpoint) Ping(ctx context.Context, node ring.NodeID) (uint64, error) {
	began := e.Runtime.Now()
	reply, err := Call(ctx, e, ping, node, e.Versions.Version(), &wire.Empty{})
	if err != nil {
		return 0, err
	}
	took := e.Runtime.Now().Sub(began)
	var wall time.Time
	if reply.Wall != 0 {
		wall = time.Unix(0, reply.Wall)
	}
	e.Time.Hear(node, wall, took)
	h := e.health.lock(node)
	defer e.health.mu.Unlock()
	if !h.sick {
		h.sickSince = began
	}
	h.sick, h.ponged = reply.Sick, began.Add(took)
	h.noteLag(h.ponged, took, took > hungAfter && e.transport.Link(node).Strained.After(began))
	// Queues only ever add to a round trip, so the estimate is quick to fall.
	if h.distance == 0 || took < h.distance {
		h.distance = took
	} else {
		h.distance += min(took-h.distance, h.distance) / 8
	}
	return reply.Ring, nil
}

// Distance is the round-trip time to the node, or zero if it is not known.
func (e *Endpoint) Distance(node ring.NodeID) time.Duration {
	defer e.health.mu.Unlock()
	return e.health.lock(node).distance
}

// NearestFirst is LiveFirst with this node first, or one on a client's machine, and then by distance.
// Nodes that are about as near keep their order, which spreads the load.
func (e *Endpoint) NearestFirst(nodes []ring.NodeID) []ring.NodeID {
	rank := func(node ring.NodeID) int {
		if node == e.Self || e.Self == "" && e.transport.Link(node).Local {
			return -1
		}
		return bits.Len64(uint64(e.Distance(node) / nearEnough))
	}
	for _, node := range nodes {
		if e.Distance(node) == 0 {
			e.Watch(node)
		}
	}
	nodes = slices.Clone(nodes)
	slices.SortStableFunc(nodes, func(a, b ring.NodeID) int { return rank(a) - rank(b) })
	return e.LiveFirst(nodes)
}

// Strained reports whether data is making its way over a slow link to or from the node.
func (e *Endpoint) Strained(node ring.NodeID) bool {
	return node != e.Self && e.Runtime.Now().Sub(e.transport.Link(node).Strained) < strainLife
}

// Silence is how long ago anything last came from the node.
func (e *Endpoint) Silence(node ring.NodeID) time.Duration {
	if node == e.Self {
		return 0
	}
	defer e.health.mu.Unlock()
	h := e.health.lock(node)
	e.listen(node, h)
	return e.Runtime.Now().Sub(h.heard)
}

// DownFor is how long every call to the node has failed.
func (e *Endpoint) DownFor(node ring.NodeID) time.Duration {
	since := e.health.lock(node).failingSince
	e.health.mu.Unlock()
	if since.IsZero() {
		return 0
	}
	return e.Runtime.Now().Sub(since)
}

// OutFor is how long the node has been down, or sick.
func (e *Endpoint) OutFor(node ring.NodeID) time.Duration {
	h := e.health.lock(node)
	sick, since := h.sick, h.sickSince
	e.health.mu.Unlock()
	// Nothing pings this node itself to see whether it is well again.
	if sick && (node != e.Self || e.Ailing()) {
		return e.Runtime.Now().Sub(since)
	}
	return e.DownFor(node)
}

// LiveFirst orders the nodes so that suspects come last.
func (e *Endpoint) LiveFirst(nodes []ring.NodeID) []ring.NodeID {
	ordered := make([]ring.NodeID, 0, len(nodes))
	var suspects []ring.NodeID
	for _, node := range nodes {
		if e.Suspect(node) {
			suspects = append(suspects, node)
		} else {
			ordered = append(ordered, node)
		}
	}
	return append(ordered, suspects...)
}
