package peer

import (
	"io"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// A link is strained when a piece of writeBytes takes longer than slowPiece, which is
// below about 50 Mbit/s. Calls on it then wait for as long as pieces keep moving.
const slowPiece = 10 * time.Millisecond

var started = time.Now()

// moment is a time that many goroutines set and read, on the monotonic clock.
type moment struct{ since atomic.Int64 }

func (m *moment) mark() { m.since.Store(int64(time.Since(started))) }

// time is zero until the first mark.
func (m *moment) time() time.Time {
	if since := m.since.Load(); since != 0 {
		return started.Add(time.Duration(since))
	}
	return time.Time{}
}

// metered is a stream whose slow pieces show as progress.
type metered struct {
	stream io.Writer
	// strained is the connection's, and moved, if set, is called for each slow piece too.
	strained *moment
	moved    func()
}

func (m *metered) note(began time.Time) {
	if time.Since(began) > slowPiece {
		if m.strained.mark(); m.moved != nil {
			m.moved()
		}
	}
}

func (m *metered) Write(p []byte) (int, error) {
	began := time.Now()
	n, err := m.stream.Write(p)
	if err == nil {
		m.note(began)
	}
	return n, err
}

// payload is r, for a payload of the given size whose header has arrived. Only then is
// a wait for bytes a wait for the link.
func (m *metered) payload(r io.Reader, size int64) io.Reader {
	if size < writeBytes {
		return r
	}
	return &arriving{Reader: r, meter: m, began: time.Now()}
}

type arriving struct {
	io.Reader
	meter *metered
	// began is when the present piece did, of which so many bytes have come.
	began time.Time
	bytes int
}

func (a *arriving) Read(p []byte) (int, error) {
	n, err := a.Reader.Read(p)
	if a.bytes += n; a.bytes >= writeBytes {
		a.meter.note(a.began)
		a.began, a.bytes = time.Now(), 0
	}
	return n, err
}

// Link says what has lately passed on the connections to a node.
func (h *Host) Link(node ring.NodeID) (link wire.Link) {
	r, err := h.remote(node)
	if err != nil {
		return link
	}
	for _, conn := range h.swarm.ConnsToPeer(r.id) {
		if c := connectionOf(conn); c != nil {
			link.Heard, link.Strained = later(link.Heard, c.lastByte.time()), later(link.Strained, c.strained.time())
			link.Local = link.Local || c.local.Load()
		}
	}
	return link
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
