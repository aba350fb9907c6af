package peer

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// servedLane is the answering end of a lane. While a request waits for its
// budget the stream is not read, which holds back the caller.
type servedLane struct {
	*lane
	handler  wire.Handler
	caller   wire.Caller
	accepted func() bool
	maxBody  int64
	paced    bool

	allowance allowance
	// own keeps one slow or greedy caller from taking all of shared.
	own       budget
	shared    *budget
	nextDepth uint8

	handlers sync.WaitGroup
	workers  sched.Workers
}

func (l *servedLane) receive() error {
	ctx := context.WithValue(l.life, depthKey{}, l.nextDepth)
	for {
		h, err := readHeader(l.reader, l.version, l.maxBody)
		if err != nil {
			return err
		}
		if h.kind != kindRequest {
			return fmt.Errorf("%w: a reply among the requests", errMalformed)
		}
		l.conn.use()
		err = l.admit(ctx, h)
		l.conn.release()
		if err != nil {
			return err
		}
	}
}

// admit reads a request's payload and starts its handler, or declines it.
func (l *servedLane) admit(ctx context.Context, h header) error {
	cost := max(h.payloadBytes(), l.allowance.minCost)
	if err := l.take(cost); errors.Is(err, errStalled) {
		return errors.Join(h.skipPayload(l.reader), l.decline(h.call, kindBusy))
	} else if err != nil {
		return err
	}
	if l.paced && h.payloadBytes() > maxUnpacedBytes {
		proceed := new(outgoing)
		proceed.load(kindProceed, h.call, wire.Frame{})
		l.sender.send(proceed)
	}
	request, err := h.readPayload(l.meter.payload(l.reader, h.payloadBytes()))
	if err != nil {
		l.release(cost)
		return err
	}
	// The check comes last, since the waits above can be long.
	if !l.accepted() {
		l.release(cost)
		return l.decline(h.call, kindRefused)
	}
	l.conn.use()
	l.handlers.Add(1)
	l.workers.Go(func() {
		defer l.handlers.Done()
		l.reply(h.call, cost, l.handler(ctx, l.caller, request))
	})
	return nil
}

func (l *servedLane) take(cost int64) error {
	if err := l.own.take(l.life, cost); err != nil {
		return err
	}
	err := l.shared.take(l.life, cost)
	if err != nil {
		l.own.release(cost)
	}
	return err
}

func (l *servedLane) release(cost int64) {
	l.own.release(cost)
	l.shared.release(cost)
}

// reply keeps the request's budget until the reply has left.
func (l *servedLane) reply(call uint64, cost int64, frame wire.Frame) {
	kind := kindReply
	if checkSizes(int64(len(frame.Body)), int64(len(frame.Bulk)), wire.MaxBodyBytes) != nil {
		kind, frame = kindOversized, wire.Frame{}
	}
	held := max(cost, int64(len(frame.Body)+len(frame.Bulk)))
	if held > cost {
		l.own.overdraw(held - cost)
		l.shared.overdraw(held - cost)
	}
	o := &outgoing{done: func() {
		if frame.Spent {
			buffers.Put(frame.Bulk)
		}
		l.release(held)
		l.conn.release()
	}}
	o.load(kind, call, frame)
	l.sender.send(o)
}

// decline waits for its answer to leave, because no budget bounds such answers.
func (l *servedLane) decline(call uint64, kind frameKind) error {
	sent := make(chan struct{})
	o := &outgoing{done: func() { close(sent) }}
	o.load(kind, call, wire.Frame{})
	l.sender.send(o)
	<-sent
	return context.Cause(l.life)
}
