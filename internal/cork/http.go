package cork

import (
	"context"
	"crypto/tls"
	"net"
)

// Listener accepts connections that can be corked.
type Listener struct{ net.Listener }

// Accept returns a *Conn.
func (l Listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &Conn{Conn: conn}, nil
}

type connKey struct{}

// Context is the ConnContext of an HTTP/1 server on a Listener, with or without TLS.
func Context(ctx context.Context, conn net.Conn) context.Context {
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	return context.WithValue(ctx, connKey{}, conn)
}

// Of is a request's connection, or nil if that cannot be corked.
func Of(ctx context.Context) *Conn {
	conn, _ := ctx.Value(connKey{}).(*Conn)
	return conn
}
