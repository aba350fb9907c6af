package peer

import (
	"container/list"
	"context"
	"io"
	"runtime"
	"slices"
	"sync"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// writeBytes fills one yamux message, whose header takes 12 bytes.
const writeBytes = 64<<10 - 12

var writeBuffers = sync.Pool{New: func() any { return new([writeBytes]byte) }}

// outgoing is a frame in a sender's queue. The sender's lock guards it.
type outgoing struct {
	header [headerBytes]byte
	// unsent is what is left of the body and the bulk data.
	unsent  [2][]byte
	element *list.Element // nil when it is not queued
	started bool
	whole   bool
	// done, if set, is called once the sender has no more use for the frame.
	done func()
}

func (o *outgoing) load(kind frameKind, call uint64, f wire.Frame) {
	headerOf(kind, call, f).appendTo(o.header[:0])
	o.unsent = [2][]byte{f.Body, f.Bulk}
}

// sender writes the frames of many goroutines to one stream, several in a write.
// It copies them piece by piece under its lock and writes only the copy, so a
// frame's owner can take it back at any moment, however stuck the stream is.
// Nobody takes back a frame that has a done function, so its bulk data is written as it lies.
//
// The queue holds one frame for each call in progress or each budgeted request.
type sender struct {
	wake chan struct{}
	// paced makes the sender pause between a header and a large payload.
	paced   bool
	version uint8
	// uncopiedBytes bounds one write of such data.
	uncopiedBytes int

	mu      sync.Mutex
	queue   list.List
	paused  bool
	stopped bool
}

func newSender() *sender { return &sender{wake: make(chan struct{}, 1), uncopiedBytes: writeBytes} }

func (s *sender) send(o *outgoing) {
	s.mu.Lock()
	stopped := s.stopped
	if !stopped {
		o.element = s.queue.PushBack(o)
	}
	s.mu.Unlock()
	if stopped && o.done != nil {
		o.done()
	}
	s.nudge()
}

// proceed ends a pause.
func (s *sender) proceed() {
	s.mu.Lock()
	s.paused = false
	s.mu.Unlock()
	s.nudge()
}

func (s *sender) nudge() {
	select {
	case s.wake <- struct{}{}:
	default:
	}
}

// withdraw ends the sender's use of a frame that has no done function, and
// reports whether the peer may yet receive all of it.
func (s *sender) withdraw(o *outgoing) (mayArrive bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case o.element == nil:
		return o.whole
	case o.started:
		// The stream needs the rest. Only the first frame can be in this state.
		o.element.Value = &outgoing{unsent: [2][]byte{slices.Concat(o.unsent[:]...)}, element: o.element, started: true}
	default:
		s.queue.Remove(o.element)
	}
	o.element = nil
	return o.started
}

// run writes until the context ends or a write fails.
func (s *sender) run(ctx context.Context, stream io.Writer) error {
	defer s.stop()
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-s.wake:
		}
		// Goroutines that are about to send get the chance to share this write.
		runtime.Gosched()
		if err := s.drain(stream); err != nil {
			return err
		}
	}
}

func (s *sender) drain(stream io.Writer) error {
	buffer := writeBuffers.Get().(*[writeBytes]byte)
	defer writeBuffers.Put(buffer)
	for {
		piece := s.uncopied()
		if len(piece) == 0 {
			piece = buffer[:s.fill(buffer[:])]
		}
		if len(piece) == 0 {
			return nil
		}
		if _, err := stream.Write(piece); err != nil {
			return err
		}
	}
}

// uncopied leaves the frame in the queue, so that it is done only once the piece has been written.
func (s *sender) uncopied() (piece []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.queue.Len() == 0 || s.paused {
		return nil
	}
	// A short rest shares its write with the next frame.
	if o := s.queue.Front().Value.(*outgoing); o.done != nil && o.started && len(o.unsent[0]) == 0 && len(o.unsent[1]) >= writeBytes {
		piece = o.unsent[1][:min(len(o.unsent[1]), s.uncopiedBytes)]
		o.unsent[1] = o.unsent[1][len(piece):]
	}
	return piece
}

func (s *sender) fill(buffer []byte) (filled int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.queue.Len() > 0 && !s.paused && filled+headerBytes <= len(buffer) {
		o := s.queue.Front().Value.(*outgoing)
		if !o.started {
			o.header[0] = s.version
			filled += copy(buffer[filled:], o.header[:])
			o.started = true
			if s.paused = s.paced && len(o.unsent[0])+len(o.unsent[1]) > maxUnpacedBytes; s.paused {
				break
			}
		}
		for i, part := range o.unsent {
			copied := copy(buffer[filled:], part)
			filled += copied
			if o.unsent[i] = part[copied:]; copied < len(part) {
				return filled
			}
		}
		o.whole = true
		s.finish(o)
	}
	return filled
}

func (s *sender) finish(o *outgoing) {
	s.queue.Remove(o.element)
	o.element = nil
	if o.done != nil {
		o.done()
	}
}

func (s *sender) stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped = true
	for s.queue.Len() > 0 {
		s.finish(s.queue.Front().Value.(*outgoing))
	}
}
