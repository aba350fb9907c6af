package sockets

import (
	"context"
	"io"
	"net"
	"time"
)

type lingeringListener struct {
	net.Listener
	limit time.Duration
	open  context.Context
	close context.CancelFunc
}

// Lingering accepts connections whose Close waits up to the limit for the client to hang up,
// or until the listener is closed.
//
// To close a socket with unread input resets it, and a client that is refused halfway
// through a body would see a broken pipe in place of the reason.
func Lingering(tcp net.Listener, limit time.Duration) net.Listener {
	l := &lingeringListener{Listener: tcp, limit: limit}
	l.open, l.close = context.WithCancel(context.Background())
	return l
}

func (l *lingeringListener) Accept() (net.Conn, error) {
	accepted, err := l.Listener.Accept()
	if tcp, ok := accepted.(*net.TCPConn); ok {
		return &lingeringConn{Conn: tcp, closeWrite: tcp.CloseWrite, from: l}, nil
	}
	return accepted, err
}

func (l *lingeringListener) Close() error {
	l.close()
	return l.Listener.Close()
}

type lingeringConn struct {
	net.Conn
	closeWrite func() error
	from       *lingeringListener
}

func (c *lingeringConn) Close() error {
	if c.from.open.Err() == nil && c.closeWrite() == nil && c.SetReadDeadline(time.Now().Add(c.from.limit)) == nil {
		defer context.AfterFunc(c.from.open, func() { _ = c.Conn.Close() })()
		_, _ = io.Copy(io.Discard, c.Conn) // however it ends, there is no more to wait for
	}
	return c.Conn.Close()
}
