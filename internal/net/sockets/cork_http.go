package sockets

import (
	"context"
	"crypto/tls"
	"net"
)

// CorkingListener accepts connections that can be corked.
type CorkingListener struct{ net.Listener }

// Accept returns a *CorkedConn.
func (l CorkingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &CorkedConn{Conn: conn}, nil
}

type connKey struct{}

// ConnContext is the ConnContext of an HTTP/1 server on a CorkingListener, with or without TLS.
func ConnContext(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connKey{}, conn)
}

// ConnOf is a request's connection, above any TLS, or nil on another kind of server.
func ConnOf(ctx context.Context) net.Conn {
	conn, _ := ctx.Value(connKey{}).(net.Conn)
	return conn
}

// CorkOf is a request's connection, or nil if that cannot be corked.
func CorkOf(ctx context.Context) *CorkedConn {
	conn := ConnOf(ctx)
	if secured, ok := conn.(*tls.Conn); ok {
		conn = secured.NetConn()
	}
	corked, _ := conn.(*CorkedConn)
	return corked
}
