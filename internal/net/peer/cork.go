package peer

import (
	"context"
	"net"

	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"

	"github.com/ringstore/ringstore/internal/net/sockets"
)

// tlsRecordBytes is the most that TLS encrypts, and writes, at a time.
const tlsRecordBytes = 16 << 10

// corkedSecurity is TLS that hands the records of one write to the system in one
// call. Bulk data would otherwise cost a call and a packet for each record.
type corkedSecurity struct{ sec.SecureTransport }

func (s corkedSecurity) SecureInbound(ctx context.Context, raw net.Conn, id libpeer.ID) (sec.SecureConn, error) {
	socket := &sockets.CorkedConn{Conn: raw}
	secured, err := s.SecureTransport.SecureInbound(ctx, socket, id)
	return corked(secured, socket, err)
}

func (s corkedSecurity) SecureOutbound(ctx context.Context, raw net.Conn, id libpeer.ID) (sec.SecureConn, error) {
	socket := &sockets.CorkedConn{Conn: raw}
	secured, err := s.SecureTransport.SecureOutbound(ctx, socket, id)
	return corked(secured, socket, err)
}

func corked(secured sec.SecureConn, socket *sockets.CorkedConn, err error) (sec.SecureConn, error) {
	if err != nil {
		return nil, err
	}
	return corkedConn{secured, socket}, nil
}

// corkedConn has one writer, yamux, whose writes are at most 64 KiB.
type corkedConn struct {
	sec.SecureConn
	socket *sockets.CorkedConn
}

func (c corkedConn) Write(p []byte) (int, error) {
	if len(p) <= tlsRecordBytes {
		return c.SecureConn.Write(p)
	}
	c.socket.Cork()
	n, err := c.SecureConn.Write(p)
	if flushErr := c.socket.Flush(); flushErr != nil {
		return 0, flushErr
	}
	return n, err
}
