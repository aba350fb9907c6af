package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	libyamux "github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-yamux/v5"
)

const (
	// A connection in use is pinged every probeInterval, and closed after
	// silentProbes of them in a row in which not one byte arrived.
	probeInterval = time.Second
	silentProbes  = 4

	maxStreams = 32
	// A stream's window starts at 256 KiB, and grows on a link that needs it.
	// maxWindowBytes is also the most bulk data that a small frame waits for.
	maxWindowBytes = 2 << 20
	// These bound the growth of all windows together.
	memberGrowthBytes = 64 << 20
	guestGrowthBytes  = 8 << 20
)

var (
	errSilent       = fmt.Errorf("the connection was silent for %v", silentProbes*probeInterval)
	errHungUp       = errors.New("the connection closed")
	errDisconnected = errors.New("the node was disconnected")
)

// multiplexer is yamux, with each session wrapped in a connection.
type multiplexer struct {
	isMember func(libpeer.ID) bool
	// carriesCircuits makes room for a stream for each circuit.
	carriesCircuits           bool
	memberGrowth, guestGrowth atomic.Int64
}

func (m *multiplexer) NewConn(secured net.Conn, isServer bool, _ network.PeerScope) (network.MuxedConn, error) {
	return m.start(secured, secured.(sec.SecureConn).RemotePeer(), isServer)
}

func (m *multiplexer) start(secured net.Conn, remote libpeer.ID, isServer bool) (network.MuxedConn, error) {
	config := yamux.DefaultConfig()
	config.LogOutput = io.Discard
	config.ReadBufSize = 0 // TLS buffers already
	config.MaxIncomingStreams, config.AcceptBacklog = maxStreams, maxStreams
	config.MaxStreamWindowSize = maxWindowBytes
	// These only clear away idle connections; watch looks after busy ones.
	config.KeepAliveInterval = time.Minute
	config.ConnectionWriteTimeout = 30 * time.Second
	config.MeasureRTTInterval = 5 * time.Minute

	stranger := isServer && !m.isMember(remote)
	if m.carriesCircuits && !stranger {
		config.MaxIncomingStreams, config.AcceptBacklog = maxStreams+maxCircuits, maxStreams+maxCircuits
	}
	newWindow := func() (yamux.MemoryManager, error) {
		if isServer && !m.isMember(remote) {
			return &window{total: &m.guestGrowth, limit: guestGrowthBytes}, nil
		}
		return &window{total: &m.memberGrowth, limit: memberGrowthBytes}, nil
	}
	start := yamux.Client
	if isServer {
		start = yamux.Server
	}
	c := new(connection)
	c.life, c.end = context.WithCancelCause(context.Background())
	var err error
	if c.session, err = start(watchedConn{secured, c}, config, newWindow); err != nil {
		return nil, err
	}
	c.MuxedConn = libyamux.NewMuxedConn(c.session)
	if stranger {
		time.AfterFunc(openTimeout, func() {
			if !c.admitted.Load() && !m.isMember(remote) {
				_ = c.Close()
			}
		})
	}
	return c, nil
}

// window accounts for the growth of one stream's window.
type window struct {
	total *atomic.Int64
	limit int64
	grown atomic.Int64
}

func (w *window) ReserveMemory(size int, priority uint8) error {
	// Refusing a stream's first window would close the whole connection.
	if priority == network.ReservationPriorityAlways {
		return nil
	}
	if w.total.Add(int64(size)) > w.limit {
		w.total.Add(-int64(size))
		return network.ErrResourceLimitExceeded
	}
	w.grown.Add(int64(size))
	return nil
}

// ReleaseMemory has nothing to do, since a window never shrinks.
func (w *window) ReleaseMemory(int) {}

func (w *window) Done() { w.total.Add(-w.grown.Swap(0)) }

// connection is a yamux session that notices when its peer has gone silent. An
// idle one costs no timer of ours.
type connection struct {
	network.MuxedConn
	session *yamux.Session
	life    context.Context
	end     context.CancelCauseFunc
	// admitted says that a lane has been opened, in either direction.
	admitted atomic.Bool
	heard    atomic.Bool
	// local, lastByte and strained are as in wire.Link.
	local              atomic.Bool
	lastByte, strained moment
	// guestAccepted checks the credential last shown on the connection, if any was.
	guestAccepted atomic.Pointer[func() bool]
	// carrier is the connection to the relay through which this one was dialled.
	carrier atomic.Pointer[connection]

	mu       sync.Mutex
	users    int
	used     bool // since the last probe
	watching bool
}

func connectionOf(conn network.Conn) (c *connection) {
	conn.As(&c)
	return c
}

// As is how connectionOf reaches through libp2p's wrappers.
func (c *connection) As(target any) bool {
	found, ok := target.(**connection)
	if ok {
		*found = c
	}
	return ok
}

// use marks the start of a request, on either side; release marks its end.
func (c *connection) use() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.users++
	c.used = true
	if !c.watching {
		c.watching = true
		go c.watch()
	}
}

func (c *connection) release() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.users--
}

// probe has the connection closed if its peer turns out to be silent.
func (c *connection) probe() {
	c.use()
	c.release()
}

// idle reports that no request is under way, and none has just ended.
func (c *connection) idle() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.watching
}

// watch takes any byte as a sign of life, because on a slow link a pong can be
// far behind. It counts probes and not time, so that a pause of this process is
// not blamed on the peer.
func (c *connection) watch() {
	for silent := 0; c.worthWatching(silent); {
		c.heard.Store(false)
		// A dead relay is then known by the time that another is needed.
		if carrier := c.carrier.Load(); carrier != nil {
			carrier.probe()
		}
		select {
		case <-c.life.Done():
			return
		case <-time.After(probeInterval):
		}
		if silent++; c.heard.Load() {
			silent = 0
		}
		if silent == silentProbes {
			c.end(errSilent)
			_ = c.Close()
			return
		}
		go func() { _, _ = c.session.Ping() }()
	}
}

func (c *connection) worthWatching(silent int) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watching = c.users > 0 || c.used || silent > 0
	c.used = false
	return c.watching
}

// watchedConn reports the traffic and the end of a socket to its connection.
type watchedConn struct {
	net.Conn
	owner *connection
}

func (w watchedConn) Read(p []byte) (int, error) {
	n, err := w.Conn.Read(p)
	if n > 0 {
		w.owner.heard.Store(true)
		w.owner.lastByte.mark()
	}
	return n, err
}

func (w watchedConn) Close() error {
	w.owner.end(errHungUp)
	// TLS would wait for seconds to say goodbye to a peer that does not read.
	force := time.AfterFunc(probeInterval/10, func() { _ = w.SetWriteDeadline(time.Now()) })
	defer force.Stop()
	return w.Conn.Close()
}
