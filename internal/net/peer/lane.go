package peer

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"sync"

	"github.com/libp2p/go-libp2p/core/network"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// depths is the number of levels of nested calls that have budgets of their
// own. Deeper calls share the last.
const depths = 3

// laneKind selects one of the streams to a node, and the budget that pays for
// its requests there.
type laneKind struct {
	size  laneSize
	depth uint8
}

type laneSize uint8

const (
	small laneSize = iota
	large
)

func (k laneKind) code() uint8 { return k.depth<<1 | uint8(k.size) }

func kindOfCode(code uint8) laneKind {
	return laneKind{size: laneSize(code & 1), depth: min(code>>1, depths-1)}
}

// lane is either end of a stream of frames.
type lane struct {
	conn   *connection
	reader *bufio.Reader
	sender *sender
	life   context.Context
	end    context.CancelCauseFunc
	stream network.Stream
	// local, if set, carries the frames in the stream's place.
	local *net.UnixConn
	meter metered
	// version is what the hellos settled on, and is in every frame.
	version uint8
}

func newLane(stream network.Stream, local *net.UnixConn, version uint8) *lane {
	var carrier io.ReadWriter = stream
	if local != nil {
		carrier = local
	}
	l := &lane{
		conn:   connectionOf(stream.Conn()),
		reader: bufio.NewReaderSize(carrier, readBufferBytes),
		sender: newSender(),
		stream: stream,
		local:  local,
	}
	if local != nil {
		l.conn.local.Store(true)
		l.sender.uncopiedBytes = localWriteBytes
		_ = local.SetWriteBuffer(localWriteBytes) // a smaller one works too
	}
	l.version, l.sender.version = version, version
	l.meter = metered{stream: carrier, strained: &l.conn.strained}
	l.conn.admitted.Store(true)
	l.life, l.end = context.WithCancelCause(l.conn.life)
	return l
}

// run sends frames, and receives them with the given loop, until the lane dies.
func (l *lane) run(receive func() error) {
	context.AfterFunc(l.life, func() {
		if _ = l.stream.Reset(); l.local != nil {
			_ = l.local.Close()
		}
	})
	var sending sync.WaitGroup
	sending.Go(func() { l.end(l.sender.run(l.life, &l.meter)) })
	l.end(receive())
	sending.Wait()
}

// callLane is the calling end of a lane.
type callLane struct {
	*lane
	relayed bool

	mu       sync.Mutex
	lastCall uint64
	waiting  map[uint64]*call
}

// receive never waits for anything but the stream, so that replies, which free
// the peer's budget, always flow.
func (l *callLane) receive() error {
	for {
		h, err := readHeader(l.reader, l.version, wire.MaxBodyBytes)
		if err != nil {
			return err
		}
		if h.kind == kindRequest {
			return fmt.Errorf("%w: a request among the replies", errMalformed)
		}
		if h.kind == kindProceed {
			l.sender.proceed()
			continue
		}
		if !l.awaits(h.call) {
			if err := h.skipPayload(l.reader); err != nil {
				return err
			}
			continue
		}
		frame, err := h.readPayload(l.meter.payload(l.reader, h.payloadBytes()))
		if err != nil {
			return err
		}
		l.mu.Lock()
		if c := l.waiting[h.call]; c != nil {
			delete(l.waiting, h.call)
			c.answered <- answer{h.kind, frame}
		}
		l.mu.Unlock()
	}
}

func (l *callLane) awaits(id uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.waiting[id] != nil
}

func (l *callLane) enlist(c *call) (id uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lastCall++
	l.waiting[l.lastCall] = c
	return l.lastCall
}

// abandon makes sure that the call gets no answer beyond one it has already.
func (l *callLane) abandon(id uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.waiting, id)
}
