package flow

import (
	"cmp"

	"github.com/ringstore/ringstore/internal/net/sockets"
)

// Write sends part of the reply's body. What a slow client does not take goes to the spool,
// and the turn is then Behind.
func (t *Turn) Write(data []byte) (int, error) {
	if t.markUnderWay(); t.socket != nil {
		defer t.socket.offer()()
	}
	return t.out.Write(data)
}

// WriteWhole sends a short body together with its header. Package net/http would cut the two
// at 4 KiB, and so wake the client twice.
func (t *Turn) WriteWhole(data []byte) (int, error) {
	if t.socket == nil {
		return t.out.Write(data)
	}
	defer t.socket.offer()()
	conn := sockets.CorkOf(t.ctx)
	conn.Cork()
	n, err := t.out.Write(data)
	return n, cmp.Or(err, t.control.Flush(), conn.Flush())
}

// Behind reports whether bytes wait in the spool. The writer should then give back its
// memory and call CatchUp.
func (t *Turn) Behind() bool { return t.socket != nil && t.socket.behind() }

// CatchUp leaves the place, and waits until the client has taken what is in the spool.
func (t *Turn) CatchUp() error {
	if t.leave(); t.socket == nil {
		return nil
	}
	return t.socket.drain()
}
