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
	// wait for that ping after which it is suspect. Together they keep the
	// stall from a frozen node well under a second.
	probeAfter = 100 * time.Millisecond
	hungAfter  = 250 * time.Millisecond
	// lagMemory is how long late answers to pings add to hungAfter.
	lagMemory = 5 * time.Second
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
}

var ping = Method[wire.Empty, pong]{ID: 1, Audience: Anyone, NoCatchUp: true, Timeout: 2 * time.Second}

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
	// lag is how late pings have been answered of late, the last of them at lagged.
	lag    time.Duration
	lagged time.Time
}

func (h *health) suspect(now time.Time) bool {
	return !h.failingSince.IsZero() || h.probing && h.heard.Before(h.probed) && (h.doubted || now.Sub(h.probed) > hungAfter+h.recentLag(now))
}

func (h *health) recentLag(now time.Time) time.Duration {
	if now.Sub(h.lagged) > lagMemory {
		return 0
	}
	return h.lag
}

// noteLag lets a node that is slow, or far away, stop passing for a frozen one,
// whose calls are given up and made again. The lag grows in steps, so that one
// freeze does not lengthen the stall from the next by much.
func (h *health) noteLag(now time.Time, took time.Duration) {
	if took > hungAfter {
		lag := h.recentLag(now)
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
		h.suspect(began) && (h.calls >= maxSuspectCalls || h.bytes >= maxSuspectBytes)
	if full && frame.Method != ping.ID {
		e.health.mu.Unlock()
		return wire.Frame{}, fmt.Errorf("%w: too many calls are waiting for it", wire.ErrNotSent)
	}
	h.calls++
	h.bytes += size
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

// Suspect reports whether the node seems to be down or frozen. Asking about a
// suspect node also checks, in the background, whether it is back.
func (e *Endpoint) Suspect(node ring.NodeID) bool { return e.assess(node, false) }

// Watch is Suspect for a node that the caller depends on now: it also pings a
// node that has been silent.
func (e *Endpoint) Watch(node ring.NodeID) bool { return e.assess(node, true) }

// Doubt takes another's word that a node is silent, until it answers a ping.
func (e *Endpoint) Doubt(node ring.NodeID) {
	if e.Watch(node) || node == e.Self {
		return
	}
	h := e.health.lock(node)
	defer e.health.mu.Unlock()
	h.doubted = h.probing
}

func (e *Endpoint) assess(node ring.NodeID, awaited bool) bool {
	if node == e.Self {
		return false
	}
	now := e.Runtime.Now()
	h := e.health.lock(node)
	suspect := h.suspect(now)
	probe := (suspect || awaited) && !h.probing && (h.distance == 0 || now.Sub(h.heard) > probeAfter) && now.Sub(h.probed) > probeAfter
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
	return suspect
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
	h.noteLag(began.Add(took), took)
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

// NearestFirst is LiveFirst with this node first, and then by distance. Nodes
// that are about as near keep their order, which spreads the load.
func (e *Endpoint) NearestFirst(nodes []ring.NodeID) []ring.NodeID {
	rank := func(node ring.NodeID) int {
		if node == e.Self {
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

// Silence is how long ago the node last answered a call.
func (e *Endpoint) Silence(node ring.NodeID) time.Duration {
	if node == e.Self {
		return 0
	}
	defer e.health.mu.Unlock()
	heard := e.health.lock(node).heard
	return e.Runtime.Now().Sub(heard)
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
