package flow

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/spool"
	"github.com/ringstore/ringstore/internal/net/sockets"
)

const (
	// unsentBytes bounds what the system keeps for a client beyond what is on the wire. By
	// itself Linux would keep 4 MB for each.
	unsentBytes = 128 << 10
	// triesPerStall is how often a write is tried before its client counts as stopped. The
	// system wakes a writer only for much room, but takes bytes as soon as it has any.
	triesPerStall = 30
)

var errStalled = fmt.Errorf("the client has stopped reading: %w", os.ErrDeadlineExceeded)

type unsentLimit struct{ net.Listener }

// LimitUnsent accepts TCP connections for which the system queues little.
func LimitUnsent(tcp net.Listener) net.Listener { return unsentLimit{tcp} }

func (l unsentLimit) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		// A system without the option only uses more memory.
		if raw, err := tcp.SyscallConn(); err == nil {
			_ = raw.Control(limitUnsent)
		}
	}
	return conn, err
}

type listener struct {
	net.Listener
	closed atomic.Bool
}

// Listener accepts connections whose writes fail only if the client has stopped. TLS goes on
// top of it, and the server's ConnContext is sockets.ConnContext.
func Listener(tcp net.Listener) net.Listener {
	return sockets.CorkingListener{Listener: &listener{Listener: tcp}}
}

func (l *listener) Close() error {
	l.closed.Store(true)
	return l.Listener.Close()
}

func (l *listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &socket{Conn: conn, from: l}, nil
}

func socketOf(ctx context.Context) (s *socket) {
	if corked := sockets.CorkOf(ctx); corked != nil {
		s, _ = corked.Conn.(*socket)
	}
	return s
}

// socket is a connection below TLS, where a write can be broken off and taken up again.
type socket struct {
	net.Conn
	from *listener
	// gate is nil until the first turn, and deadline unless someone has set one.
	gate     atomic.Pointer[Gate]
	deadline atomic.Pointer[time.Time]
	stalled  atomic.Bool

	// mu orders the writes, since TLS also writes by itself, from Read and Close.
	mu sync.Mutex
	// offered is when a turn began the write that is under way, or zero.
	offered time.Time
	backlog *spool.Queue
	// draining is set while drain sends a block without the lock.
	draining bool
	// err is for good: after a gap, no later byte may be sent.
	err error
}

func (s *socket) serve(g *Gate) {
	if s.gate.Swap(g) != g {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.backlog = g.spool.Queue()
	}
}

// offer lets writes go to the spool, until the function that it returns is called.
func (s *socket) offer() (end func()) {
	set := func(at time.Time) {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.offered = at
	}
	set(time.Now())
	return func() { set(time.Time{}) }
}

func (s *socket) behind() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lags()
}

func (s *socket) lags() bool { return s.draining || s.backlog != nil && !s.backlog.Empty() }

// Close does not wait for a client that has stopped. Package net/http calls it from within the
// write that failed, whose caller still holds memory.
func (s *socket) Close() error {
	if !s.stalled.Load() {
		return s.Conn.Close()
	}
	go func() { _ = s.Conn.Close() }()
	return nil
}

func (s *socket) SetWriteDeadline(at time.Time) error {
	if at.IsZero() {
		s.deadline.Store(nil)
		return nil
	}
	s.deadline.Store(&at)
	return nil
}

func (s *socket) SetDeadline(at time.Time) error {
	return errors.Join(s.SetWriteDeadline(at), s.SetReadDeadline(at))
}

func (s *socket) Write(data []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil {
		s.err = s.write(data)
	}
	if s.err != nil {
		return 0, s.err
	}
	return len(data), nil
}

func (s *socket) write(data []byte) error {
	if !s.lags() && !s.offered.IsZero() {
		sent, err := s.send(data, s.offered)
		if data = data[sent:]; err != nil || len(data) == 0 {
			return err
		}
	}
	if s.lags() || !s.offered.IsZero() {
		if err := s.backlog.Push(data); err == nil || s.draining {
			return err
		}
		// Without room on disk, the writer waits for its client.
		if err := s.flush(s.sendAll); err != nil {
			return err
		}
	}
	return s.sendAll(data)
}

// drain sends the backlog. Closing the connection must not have to wait for that.
func (s *socket) drain() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err == nil {
		s.err = s.flush(func(block []byte) error {
			s.draining = true
			s.mu.Unlock()
			err := s.sendAll(block)
			s.mu.Lock()
			s.draining = false
			return errors.Join(err, s.err)
		})
	}
	s.backlog.Discard()
	return s.err
}

func (s *socket) flush(send func([]byte) error) (err error) {
	for block := []byte(nil); !s.backlog.Empty() && err == nil; {
		if block, err = s.backlog.Pop(block[:0]); err == nil {
			err = send(block)
		}
	}
	return err
}

func (s *socket) sendAll(data []byte) error {
	_, err := s.send(data, time.Time{})
	return err
}

// send writes for as long as the client takes any byte. Data that was offered at some time
// is broken off, without an error, once the client is slow and the gate crowded.
func (s *socket) send(data []byte, offered time.Time) (sent int, err error) {
	gate, stall := s.gate.Load(), DefaultLimits.Stall
	if gate != nil {
		stall = gate.limits.Stall
	}
	step := stall / triesPerStall
	if !offered.IsZero() || s.deadline.Load() != nil {
		step = min(step, patience)
	}
	// Tries are counted, not timed, so that a pause of this process is not held against a client.
	for idle := time.Duration(0); idle < stall; idle += step {
		now := time.Now()
		if !offered.IsZero() && now.Sub(offered) >= patience && gate.crowded() {
			return sent, nil
		}
		// A server that stops says goodbye on one TLS connection after another, with a deadline.
		if deadline := s.deadline.Load(); deadline != nil && (now.After(*deadline) || idle > 0 && s.from.closed.Load()) {
			return sent, os.ErrDeadlineExceeded
		}
		if err := s.Conn.SetWriteDeadline(now.Add(step)); err != nil {
			return sent, err
		}
		n, err := s.Conn.Write(data[sent:])
		if sent += n; !errors.Is(err, os.ErrDeadlineExceeded) {
			return sent, err
		}
		if n > 0 {
			idle = -step
		}
	}
	s.stalled.Store(true)
	return sent, errStalled
}
