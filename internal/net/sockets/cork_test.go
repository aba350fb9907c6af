package sockets

import (
	"net"
	"slices"
	"testing"
)

func TestCorkedWritesArriveAsOneAndOthersAtOnce(t *testing.T) {
	// A read of a pipe returns no more than one write.
	near, far := net.Pipe()
	failed := make(chan error, 1)
	go func() {
		conn := &CorkedConn{Conn: near}
		defer func() { _ = conn.Close() }()
		_, _ = conn.Write([]byte("before"))
		conn.Cork()
		_, _ = conn.Write([]byte("head "))
		_, _ = conn.Write([]byte("body"))
		failed <- conn.Flush()
		_, _ = conn.Write([]byte("after"))
	}()
	var reads []string
	for buffer := make([]byte, 64); ; {
		n, err := far.Read(buffer)
		if err != nil {
			break
		}
		reads = append(reads, string(buffer[:n]))
	}
	if err := <-failed; err != nil || !slices.Equal(reads, []string{"before", "head body", "after"}) {
		t.Errorf("the reads were %q, and the flush gave %v", reads, err)
	}
}
