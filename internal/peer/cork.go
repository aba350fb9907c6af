package peer

import (
	"context"
	"net"
	"sync"

	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
)

// tlsRecordBytes is the most that TLS encrypts, and writes, at a time.
const tlsRecordBytes = 16 << 10

var corkBuffers = sync.Pool{New: func() any { return new([]byte) }}

// corkedSecurity is TLS that hands the records of one write to the system in one
// call. Bulk data would otherwise cost a call and a packet for each record.
type corkedSecurity struct{ sec.SecureTransport }

func (s corkedSecurity) SecureInbound(ctx context.Context, raw net.Conn, id libpeer.ID) (sec.SecureConn, error) {
	socket := &corkedSocket{Conn: raw}
	return socket.under(s.SecureTransport.SecureInbound(ctx, socket, id))
}

func (s corkedSecurity) SecureOutbound(ctx context.Context, raw net.Conn, id libpeer.ID) (sec.SecureConn, error) {
	socket := &corkedSocket{Conn: raw}
	return socket.under(s.SecureTransport.SecureOutbound(ctx, socket, id))
}

// corkedSocket gathers what is written between cork and flush. TLS also writes
// by itself, from Read and Close, hence the lock.
type corkedSocket struct {
	net.Conn
	mu       sync.Mutex
	gathered *[]byte // nil unless corked
}

func (s *corkedSocket) under(secured sec.SecureConn, err error) (sec.SecureConn, error) {
	if err != nil {
		return nil, err
	}
	return corkedConn{secured, s}, nil
}

func (s *corkedSocket) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.gathered == nil {
		return s.Conn.Write(p)
	}
	*s.gathered = append(*s.gathered, p...)
	return len(p), nil
}

func (s *corkedSocket) cork() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.gathered = corkBuffers.Get().(*[]byte)
}

func (s *corkedSocket) flush() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	_, err := s.Conn.Write(*s.gathered)
	*s.gathered = (*s.gathered)[:0]
	corkBuffers.Put(s.gathered)
	s.gathered = nil
	return err
}

// corkedConn has one writer, yamux, whose writes are at most 64 KiB.
type corkedConn struct {
	sec.SecureConn
	socket *corkedSocket
}

func (c corkedConn) Write(p []byte) (int, error) {
	if len(p) <= tlsRecordBytes {
		return c.SecureConn.Write(p)
	}
	c.socket.cork()
	n, err := c.SecureConn.Write(p)
	if flushErr := c.socket.flush(); flushErr != nil {
		return 0, flushErr
	}
	return n, err
}
