package sim

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/ring"
)

// weather is how badly the network treats each message.
type weather struct {
	drop, delay, duplicate float64
	// crawl, if set, is the longest that every message is held up, as on starved machines.
	crawl time.Duration
}

type link struct{ from, to ring.NodeID }

var errBroken = errors.New("the connection broke")

// port is one process's wire.Transport.
type port struct {
	*world
	owner  *process
	caller wire.Caller
}

type delivery struct {
	frame wire.Frame
	err   error
}

func (p port) Call(ctx context.Context, to ring.NodeID, request wire.Frame, timeout time.Duration) (wire.Frame, error) {
	var result *delivery
	done := p.owner.NewSignal()
	finish := func(d delivery) {
		if result == nil {
			result = &d
			done.Notify()
		}
	}
	// A lost message is never noticed at once, and sometimes not before the timeout.
	lose := func() {
		p.after(p.network.between(50*time.Millisecond, 6*time.Second), func() { finish(delivery{err: errBroken}) })
	}
	// The caller may use its memory again once the call has returned.
	request.Bulk = slices.Clone(request.Bulk)
	p.record(p.caller.Node, request)
	p.carry(link{p.caller.Node, to}, request, lose, func() { p.serve(to, request, finish, lose) })
	// Streams never repeat a command, and its outcome relies on that. Everything
	// between holders must bear repetition.
	if request.Method < api.WriteMethod.ID && p.network.chance(p.weather.duplicate) {
		p.report.Faults["duplicated"]++
		p.after(p.network.between(0, 3*time.Second), func() {
			p.carry(link{p.caller.Node, to}, wire.Frame{}, func() {}, func() { p.serve(to, request, func(delivery) {}, func() {}) })
		})
	}
	for wait := timeout; !done.Wait(ctx, wait); {
		if wait = timeout - p.owner.Now().Sub(p.Link(to).Strained); wait <= 0 || ctx.Err() != nil {
			return wire.Frame{}, wire.ErrTimeout
		}
	}
	return result.frame, result.err
}

// carry takes a message across a link, or loses it.
func (w *world) carry(l link, frame wire.Frame, lose, arrive func()) {
	delay := w.network.between(50*time.Microsecond, time.Millisecond)
	switch {
	case w.cut[l]:
		lose()
		return
	case w.network.chance(w.weather.drop):
		w.report.Faults["dropped"]++
		lose()
		return
	case w.network.chance(w.weather.delay):
		w.report.Faults["delayed"]++
		if delay = w.network.between(0, 100*time.Millisecond); w.network.chance(0.2) {
			delay = w.network.between(0, 8*time.Second)
		}
	}
	if w.weather.crawl > 0 {
		delay += w.network.between(0, w.network.between(0, w.weather.crawl))
	}
	w.after(delay+w.distance[l]+w.queue(l, frame), arrive)
}

func (p port) serve(to ring.NodeID, request wire.Frame, finish func(delivery), lose func()) {
	reply := func(d delivery) { p.carry(link{to, p.caller.Node}, d.frame, lose, func() { finish(d) }) }
	n := p.node(to)
	if n != nil && n.core == nil && n.lastReport != nil && request.Method == reportMethod {
		reply(delivery{frame: *n.lastReport})
		return
	}
	if n == nil || n.core == nil || n.core.Starting() {
		reply(delivery{err: fmt.Errorf("%w: nothing listens", wire.ErrNotSent)})
		return
	}
	// A handler owns its request, also one that is repeated.
	request.Bulk = slices.Clone(request.Bulk)
	if forged, ok := p.sabotage(n, request); ok {
		reply(delivery{frame: forged})
		return
	}
	server, answered := n.core, false
	n.whenDead = append(n.whenDead, func() {
		if !answered {
			lose()
		}
	})
	n.process.Go(func() {
		known := server.IsMember(p.caller.Node)
		d := delivery{err: wire.ErrRefused}
		if p.caller.Credential != "" {
			var unsure error
			if _, known, unsure = server.Secret(p.caller.Credential); unsure != nil {
				d.err = wire.ErrNotSent
			}
		}
		if known {
			d = delivery{frame: server.Serve(context.Background(), p.caller, request)}
			if spent := d.frame.Bulk; d.frame.Spent {
				d.frame.Bulk = slices.Clone(spent)
				buffers.Put(spent)
			}
			p.record(to, d.frame)
			if p.options.Sabotage == StaleReports && request.Method == reportMethod {
				n.lastReport = &d.frame
			}
		}
		answered = true
		reply(d)
	})
}

// record adds a message to the trace, by which a replay is recognised.
func (w *world) record(from ring.NodeID, frame wire.Frame) {
	w.report.Messages++
	w.scratch = binary.BigEndian.AppendUint64(w.scratch[:0], uint64(w.now))
	w.scratch = append(append(w.scratch, from...), frame.Body...)
	_, _ = w.trace.Write(w.scratch)
	if w.overhear != nil {
		w.overhear(from, frame)
	}
	if w.options.Tap != nil {
		w.options.Tap(w.now, from, frame)
	}
}
