// Package linger closes TCP connections in stages, so that a client that is still
// sending gets the last reply.
//
// To close a socket with unread input resets it, and a client that is refused halfway
// through a body would see a broken pipe in place of the reason. Lingering is bounded
// in time, keeps nothing that it reads, and ends when the listener is closed.
package linger

import (
	"context"
	"io"
	"net"
	"time"
)

type listener struct {
	net.Listener
	limit time.Duration
	open  context.Context
	close context.CancelFunc
}

// Listener accepts connections whose Close waits up to the limit for the client to hang up.
func Listener(tcp net.Listener, limit time.Duration) net.Listener {
	l := &listener{Listener: tcp, limit: limit}
	l.open, l.close = context.WithCancel(context.Background())
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if tcp, ok := accepted.(*net.TCPConn); ok {
		return &conn{Conn: tcp, closeWrite: tcp.CloseWrite, from: l}, nil
	}
	return accepted, err
}

func (l *listener) Close() error {
	l.close()
	return l.Listener.Close()
}

type conn struct {
	net.Conn
	closeWrite func() error
	from       *listener
}

func (c *conn) Close() error {
	if c.from.open.Err() == nil && c.closeWrite() == nil && c.SetReadDeadline(time.Now().Add(c.from.limit)) == nil {
		defer context.AfterFunc(c.from.open, func() { _ = c.Conn.Close() })()
		_, _ = io.Copy(io.Discard, c.Conn) // however it ends, there is no more to wait for
	}
	return c.Conn.Close()
}
