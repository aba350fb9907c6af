package flow

import (
	"io"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/spool"
)

// A source is read through a piece, since a read that blocks keeps hold of its buffer.
const pieceBytes = 2 * spool.BlockBytes

var pieces = sync.Pool{New: func() any { return new([pieceBytes]byte) }}

// watch calls yield now and then, while the client is slow and the gate crowded, until stop
// is called. It holds the lock for each call.
func (t *Turn) watch(lock sync.Locker, yield func()) (stop func()) {
	var timer *time.Timer
	lock.Lock()
	defer lock.Unlock()
	timer = time.AfterFunc(patience, func() {
		lock.Lock()
		defer lock.Unlock()
		switch {
		case timer == nil:
		case t.gate.crowded():
			yield()
		default:
			timer.Reset(patience)
		}
	})
	return func() {
		lock.Lock()
		defer lock.Unlock()
		if timer != nil {
			timer.Stop()
			timer = nil
		}
	}
}

// Await runs a read of a few bytes of the body. A slow client loses its place meanwhile.
func (t *Turn) Await(read func() error) error {
	stop := t.watch(new(sync.Mutex), t.leave)
	err := read()
	if stop(); err != nil {
		return err
	}
	return t.Enter()
}

// Gather reads most bytes of a source that draws on the body, or fewer together with io.EOF.
// They are in memory that the turn has taken, as by Take. If the source's length is known,
// expect is what is left of it, and otherwise zero.
func (t *Turn) Gather(source io.Reader, most, expect int) (data []byte, done func(), err error) {
	return t.gather(source, most, expect, 1)
}

// GatherDocument is Gather for bytes that grow by a factor when they are parsed. The turn
// has the memory until its end.
func (t *Turn) GatherDocument(source io.Reader, most, expect, growth int) ([]byte, error) {
	data, _, err := t.gather(source, most, expect, growth)
	return data, err
}

func (t *Turn) gather(source io.Reader, most, expect, growth int) (data []byte, done func(), err error) {
	g := &gathering{turn: t, most: most, growth: growth, parked: t.gate.spool.Queue(), done: func() {}, stop: func() {}}
	defer g.parked.Discard()
	defer func() { g.stop() }()
	// A request that finds no memory is refused before its client is asked for the body.
	if err := g.load(min(expect, most)); err != nil {
		return nil, nil, err
	}
	g.stop = t.watch(&g.mu, g.park)
	piece := pieces.Get().(*[pieceBytes]byte)
	defer pieces.Put(piece)
	for g.size < most && err == nil {
		filled := 0
		for room := min(pieceBytes, most-g.size); filled < room && err == nil; {
			var n int
			n, err = source.Read(piece[filled:room])
			filled += n
		}
		if err != nil && err != io.EOF {
			return nil, nil, err
		}
		if err := g.add(piece[:filled], err != nil); err != nil {
			return nil, nil, err
		}
	}
	if g.stop(); g.away {
		if err := g.load(g.size); err != nil {
			return nil, nil, err
		}
	}
	return g.data, g.done, err
}

// gathering is bytes that are coming in. They are in memory, or else all in the spool.
type gathering struct {
	turn               *Turn
	most, growth, size int
	// stop ends the watch that calls park. The lock is needed only until then.
	stop func()
	mu   sync.Mutex
	data []byte
	done func()
	// away is set while the bytes are parked.
	away   bool
	parked *spool.Queue
}

// park gives back the place and the memory. Without room on disk, the memory is kept.
func (g *gathering) park() {
	g.turn.markUnderWay()
	if g.turn.leave(); g.parked.Push(g.data) == nil {
		g.done()
		g.data, g.away = nil, true
	}
}

// load brings the bytes into memory with the given room. No watch may be running.
func (g *gathering) load(room int) (err error) {
	// To wait for memory while holding some could deadlock.
	g.done()
	if g.done, err = g.turn.Take(int64(room * g.growth)); err != nil {
		return err
	}
	g.data, g.away = append(make([]byte, 0, room), g.data...), false
	for !g.parked.Empty() && err == nil {
		g.data, err = g.parked.Pop(g.data)
	}
	return err
}

func (g *gathering) add(piece []byte, last bool) error {
	if g.size += len(piece); g.keep(piece, last) {
		return nil
	}
	// The source is longer than was expected, or has ended, or the spool is full.
	g.stop()
	room, wasAway := g.most, g.away
	if last {
		room = g.size
	}
	if err := g.load(room); err != nil {
		return err
	}
	if g.data = append(g.data, piece...); !wasAway && !last {
		g.stop = g.turn.watch(&g.mu, g.park)
	}
	return nil
}

func (g *gathering) keep(piece []byte, last bool) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.away {
		return !last && g.parked.Push(piece) == nil
	}
	fits := g.size <= cap(g.data)
	if fits {
		g.data = append(g.data, piece...)
	}
	return fits
}
