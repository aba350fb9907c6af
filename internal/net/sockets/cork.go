// Package sockets has two wrappers for TCP connections. A corked connection hands several
// writes to the system in one call, for libraries that write in smaller pieces than pays.
// A lingering one closes in stages, so that a client that is still sending gets the last reply.
//
// Whoever corks a connection bounds what is written until the flush. Lingering is bounded
// in time, and keeps nothing that it reads.
package sockets

import (
	"net"
	"sync"
)

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// CorkedConn gathers what is written between Cork and Flush. TLS also writes by itself,
// from Read and Close, hence the lock.
type CorkedConn struct {
	net.Conn
	mu       sync.Mutex
	gathered *[]byte // nil unless corked
}

func (c *CorkedConn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gathered == nil {
		return c.Conn.Write(p)
	}
	*c.gathered = append(*c.gathered, p...)
	return len(p), nil
}

// Cork holds writes back. Flush must follow.
func (c *CorkedConn) Cork() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.gathered = buffers.Get().(*[]byte)
}

// Flush sends what was held back, and lets later writes through.
func (c *CorkedConn) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := c.Conn.Write(*c.gathered)
	*c.gathered = (*c.gathered)[:0]
	buffers.Put(c.gathered)
	c.gathered = nil
	return err
}
