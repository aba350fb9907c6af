package peer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

var errReaddressed = errors.New("the node's addresses changed")

// remote is what a host knows of a node that it calls: its addresses and lanes.
type remote struct {
	host *Host
	id   libpeer.ID
	node ring.NodeID
	// relays says that the node is listed as a relay, or has said that it is one.
	relays atomic.Bool

	mu sync.Mutex
	// configured came from SetAddresses, and told from the node itself. Of those, learned
	// are the ones to dial.
	configured, told []string
	learned          []ma.Multiaddr
	// punched is where a hole is being punched to.
	punched []ma.Multiaddr
	// badAddress is why some of configured cannot be dialled.
	badAddress error
	attempts   [2][depths]*attempt // by laneKind
	failure    error
	failedAt   time.Time
	forgotten  bool
	search     searchPace
}

// attempt is the opening of one lane, which all calls that need it wait for.
type attempt struct {
	cancel context.CancelCauseFunc
	// over is closed, under the remote's lock, once lane or err is set.
	over chan struct{}
	lane *callLane
	err  error
}

func (h *Host) remote(node ring.NodeID) (*remote, error) {
	h.mu.RLock()
	r := h.remotes[node]
	h.mu.RUnlock()
	if r != nil {
		return r, nil
	}
	id, err := libpeer.Decode(string(node))
	if err != nil {
		return nil, fmt.Errorf("%q is not a node's ID", node)
	}
	if id == h.swarm.LocalPeer() {
		return nil, errors.New("a host cannot call itself")
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.remotes[node] == nil {
		h.remotes[node] = &remote{host: h, id: id, node: node}
	}
	return h.remotes[node], nil
}

func (r *remote) configure(hostPorts []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Equal(r.configured, hostPorts) {
		return
	}
	r.configured = slices.Clone(hostPorts)
	r.publishLocked()
	r.cancelLocked(errReaddressed)
}

// learn takes the addresses from a member's hello, which came from the address
// from. Another machine's loopback addresses would lead back to this one.
func (r *remote) learn(payload []byte, from ma.Multiaddr) {
	var learned []ma.Multiaddr
	told := strings.Fields(string(payload))
	for _, hostPort := range told {
		if address, err := dialAddress(hostPort); err == nil && (manet.IsIPLoopback(from) || !manet.IsIPLoopback(address)) {
			learned = append(learned, address)
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.told, r.learned, r.search = told, learned, searchPace{}
	r.publishLocked()
}

// outerAddresses are those that the node has told of, in its order, but for loopback ones.
func (r *remote) outerAddresses() []ma.Multiaddr {
	r.mu.Lock()
	defer r.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(r.learned), manet.IsIPLoopback)
}

func (r *remote) setPunched(addresses []ma.Multiaddr) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.punched = addresses
	r.publishLocked()
}

// publishLocked hands the addresses to libp2p, and lets the next call dial.
func (r *remote) publishLocked() {
	if r.forgotten {
		return
	}
	addresses := slices.Concat(r.learned, r.punched)
	r.relays.Store(slices.Contains(r.told, relayWord) || slices.Contains(r.configured, relayWord))
	r.failure, r.badAddress = nil, nil
	for _, hostPort := range r.configured {
		if hostPort == relayWord {
			continue
		}
		if address, err := dialAddress(hostPort); err != nil {
			r.badAddress = err
		} else {
			addresses = append(addresses, address)
		}
	}
	// The new ones go in first, so that a dial under way never finds none.
	book := r.host.swarm.Peerstore()
	book.SetAddrs(r.id, addresses, peerstore.PermanentAddrTTL)
	book.SetAddrs(r.id, slices.DeleteFunc(book.Addrs(r.id), func(old ma.Multiaddr) bool { return ma.Contains(addresses, old) }), 0)
}

func (r *remote) forget() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.forgotten = true
	r.cancelLocked(errDisconnected)
	r.host.swarm.Peerstore().ClearAddrs(r.id)
}

// cancelLocked stops the dials in progress.
func (r *remote) cancelLocked(cause error) {
	for _, attempts := range r.attempts {
		for _, a := range attempts {
			if a != nil {
				a.cancel(cause)
			}
		}
	}
}

// lane returns an open lane. Its errors are wire.ErrNotSent or wire.ErrRefused.
func (r *remote) lane(ctx context.Context, expired <-chan time.Time, kind laneKind) (*callLane, error) {
	for {
		a, open, err := r.attempt(kind)
		if open != nil || err != nil {
			return open, err
		}
		select {
		case <-a.over:
			if !errors.Is(a.err, errReaddressed) {
				return a.lane, a.err
			}
		case <-expired:
			return nil, notSent(fmt.Errorf("%w while connecting", wire.ErrTimeout))
		case <-ctx.Done():
			return nil, notSent(ctx.Err())
		}
	}
}

// attempt returns one of: an attempt to wait for, an open lane, or an error.
func (r *remote) attempt(kind laneKind) (*attempt, *callLane, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	a := r.attempts[kind.size][kind.depth]
	switch {
	// A relayed lane gives way to a direct connection, and only finishes its calls.
	case a != nil && a.lane != nil && a.lane.life.Err() == nil && (!a.lane.relayed || r.host.directConn(r.id) == nil):
		return nil, a.lane, nil
	case a != nil && a.lane == nil && a.err == nil:
		return a, nil, nil
	case r.forgotten:
		return nil, nil, notSent(errDisconnected)
	case r.failure != nil && time.Since(r.failedAt) < wire.RedialPause:
		return nil, nil, r.failure
	}
	dialling, cancel := context.WithCancelCause(r.host.life)
	a = &attempt{cancel: cancel, over: make(chan struct{})}
	if !r.host.spawn(func() { r.keepLane(dialling, a, kind) }) {
		cancel(nil)
		return nil, nil, notSent(errClosed)
	}
	r.attempts[kind.size][kind.depth] = a
	return a, nil, nil
}

// keepLane opens a lane, and runs it for as long as it lives.
func (r *remote) keepLane(dialling context.Context, a *attempt, kind laneKind) {
	l, err := r.open(dialling, kind)
	if cause := context.Cause(dialling); err != nil && cause != nil {
		err = notSent(cause)
	}
	a.cancel(nil)
	r.mu.Lock()
	if err != nil && !errors.Is(err, errReaddressed) {
		r.failure, r.failedAt = err, time.Now()
	}
	a.lane, a.err = l, err
	close(a.over)
	r.mu.Unlock()
	if err == nil {
		l.run(l.receive)
		r.host.config.Logger.Debug("a stream to a node ended", "node", r.node, "cause", context.Cause(l.life))
	}
}
