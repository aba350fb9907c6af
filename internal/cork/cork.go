// Package cork hands several writes to a connection to the system in one call, for
// libraries that write in smaller pieces than pays.
//
// Whoever corks a connection bounds what is written until the flush.
package cork

import (
	"net"
	"sync"
)

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// Conn gathers what is written between Cork and Flush. TLS also writes by itself,
// from Read and Close, hence the lock.
type Conn struct {
	net.Conn
	mu       sync.Mutex
	gathered *[]byte // nil unless corked
}

func (c *Conn) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.gathered == nil {
		return c.Conn.Write(p)
	}
	*c.gathered = append(*c.gathered, p...)
	return len(p), nil
}

// Cork holds writes back. Flush must follow.
func (c *Conn) Cork() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.gathered = buffers.Get().(*[]byte)
}

// Flush sends what was held back, and lets later writes through.
func (c *Conn) Flush() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	_, err := c.Conn.Write(*c.gathered)
	*c.gathered = (*c.gathered)[:0]
	buffers.Put(c.gathered)
	c.gathered = nil
	return err
}
