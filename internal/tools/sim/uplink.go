package sim

import (
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/ring"
)

const (
	// On a slow uplink a whole chunk takes as long as a real one at 10 Mbit/s.
	slowChunk = 840 * time.Millisecond
	slowDelay = 40 * time.Millisecond
	// A small message waits for at most a window of the chunks that are ahead of it.
	slowWindow = 800 * time.Millisecond
	// Data of realBytes or more, such as a file's block, stands for itself. Scaled up, it would take hours.
	realBytes = 64 << 10
	// firstChunkMethod is the least number of a call whose bulk data is a chunk.
	firstChunkMethod = 30
)

// uplink is a machine's way out, which all its links share.
type uplink struct {
	// It is slow until slowUntil, and has chunks to send until busyUntil.
	slowUntil, busyUntil time.Duration
	// strainedUntil has that time for each link.
	strainedUntil map[ring.NodeID]time.Duration
}

func (n *nemesis) slowLink(victim *node) bool {
	victim.uplink.slowUntil = n.now + 3*n.while()
	return true
}

// queue is how long a message takes beyond the usual, because of its sender's uplink.
func (w *world) queue(l link, frame wire.Frame) time.Duration {
	n := w.node(l.from)
	if n == nil || w.now >= n.uplink.slowUntil {
		return 0
	}
	u := &n.uplink
	if frame.Method < firstChunkMethod || len(frame.Bulk) == 0 {
		return slowDelay + min(max(0, u.busyUntil-w.now), slowWindow)
	}
	whole := shape.ChunkBytes
	if len(frame.Bulk) >= realBytes {
		whole = manifest.DefaultShape.ChunkBytes
	}
	u.busyUntil = max(u.busyUntil, w.now) + slowChunk*time.Duration(len(frame.Bulk))/time.Duration(whole)
	if u.strainedUntil == nil {
		u.strainedUntil = map[ring.NodeID]time.Duration{}
	}
	u.strainedUntil[l.to] = u.busyUntil
	w.report.SlowBytes += len(frame.Bulk)
	return slowDelay + u.busyUntil - w.now
}

// Link shows the bytes that pass while a chunk is on its way. Other messages arrive whole.
func (p port) Link(to ring.NodeID) wire.Link {
	self, other := p.node(p.caller.Node), p.node(to)
	if other == nil || other.process == nil || other.process.frozenUntil > p.now || p.cut[link{p.caller.Node, to}] || p.cut[link{to, p.caller.Node}] {
		return wire.Link{}
	}
	until := other.uplink.strainedUntil[p.caller.Node]
	if self != nil {
		until = max(until, self.uplink.strainedUntil[to])
	}
	last := p.owner.Now().Add(min(0, until-p.now))
	if until == 0 {
		last = time.Time{}
	}
	return wire.Link{Heard: last, Strained: last}
}
