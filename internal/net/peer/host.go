// Package peer carries wire frames over libp2p, on TCP with TLS. Nodes behind
// NAT are reached through members that relay, and through holes punched for QUIC.
//
// Calls share long-lived streams, called lanes, and replies come in any order.
// A lane opens with a hello, in which the caller is a member of the ring or a
// guest who proves a secret. A guest on its node's machine moves its large lane
// to a Unix socket. The package keeps these invariants:
//
//   - A request reaches a handler at most once, and only while its sender is
//     accepted. After ErrNotSent or ErrRefused it has reached none.
//   - A frame's sizes are checked, and a request's memory is budgeted, before
//     anything is allocated for it.
//   - Only addresses from SetAddresses or from members are dialled.
//   - A relay carries traffic only to members, from members and accepted guests.
//
// docs/network.md has the formats and the bounds.
package peer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	libpeer "github.com/libp2p/go-libp2p/core/peer"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

var (
	errClosed = errors.New("this host is closed")
	errNoHost = errors.New("start libp2p: no host")
)

// Config describes a node's host. Its functions are called concurrently and for
// every request, so IsMember and Secret must be quick.
type Config struct {
	Identity Identity
	// Listen is HOST:PORT. The host may be a DNS name, and the port 0. The host
	// 0.0.0.0 is all interfaces on IPv4, and [::] is all on both IPv4 and IPv6.
	Listen string
	// Advertise has further addresses at which members can reach the node.
	Advertise []string
	// NAT, unless it is NoNAT, also takes the UDP port of that number.
	NAT NAT
	// Handler's context ends when the request's stream dies. Calls made with
	// it, or with one derived from it, draw on a budget of their own, so that
	// nested calls never wait for the requests that caused them.
	Handler  wire.Handler
	IsMember func(ring.NodeID) bool
	// Secret looks up a guest's credential. Nil admits no guests. After an error the
	// guest is told to try elsewhere, and not that it is refused.
	Secret func(credentialID string) (secret string, known bool, err error)
	// FormerSecret, if set, gives a second secret that holds for the time being.
	FormerSecret func(credentialID string) (secret string, holds bool)
	// Refused, if set, is told of each guest that fails to prove its credential.
	Refused func(credentialID, address string)
	// Starting, if set, reports that the node cannot tell yet whom to admit. Its
	// callers are then told to try elsewhere, and not that they are refused.
	Starting func() bool
	// Logger may be nil.
	Logger *slog.Logger

	// versions is by default released.
	versions versions
}

// Credential is what a guest shows: an access key or an invitation.
type Credential struct {
	ID     string
	Secret string
}

// Host is one end of the network: a node's or a guest's.
type Host struct {
	config    Config
	addresses []string
	bound     []ma.Multiaddr
	names     *names
	swarm     *swarm.Swarm
	stack     *stack
	base      *blankhost.BlankHost // nil for a guest
	guest     *guestPass           // nil for a node
	discovery *discovery           // nil for a guest

	circuits     func() (*circuits, error)
	reservations *reservations // nil unless behind NAT
	// services close before the swarm, and sockets after it.
	services, sockets []io.Closer
	// directDials is held shared by each dialDirect.
	directDials sync.RWMutex

	memberBudgets [2][depths]budget // by laneKind
	guestBudgets  [2]budget

	guestLanes, unpacedGuestLanes atomic.Int32

	life    context.Context
	end     context.CancelCauseFunc
	tasks   sync.WaitGroup
	closing sync.Once

	mu      sync.RWMutex
	remotes map[ring.NodeID]*remote
}

var _ wire.Transport = (*Host)(nil)

func newHost(config Config) (*Host, error) {
	if config.Logger == nil {
		config.Logger = slog.New(slog.DiscardHandler)
	}
	if config.versions == (versions{}) {
		config.versions = released
	}
	h := &Host{config: config, remotes: map[ring.NodeID]*remote{}}
	h.circuits = sync.OnceValues(h.newCircuits)
	var err error
	if h.swarm, h.stack, err = newSwarm(config.Identity, &multiplexer{isMember: h.isMember, carriesCircuits: config.NAT != NoNAT}); err != nil {
		return nil, fmt.Errorf("start libp2p: %w", err)
	}
	h.life, h.end = context.WithCancelCause(context.Background())
	h.names = &names{host: h, tcp: h.stack.tcp, resolver: systemResolver, known: map[string]*name{}}
	if err := h.swarm.AddTransport(h.names); err != nil {
		return nil, errors.Join(fmt.Errorf("start libp2p: %w", err), h.Close())
	}
	return h, nil
}

// Listen starts a node's host. Its handler may be called before Listen returns.
func Listen(config Config) (*Host, error) {
	if config.Identity.key == nil || config.Handler == nil || config.IsMember == nil {
		return nil, errors.New("a listening host needs an identity, a handler and a membership check")
	}
	h, err := newHost(config)
	if err != nil {
		return nil, err
	}
	if err := h.startServing(); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

// Dial starts a guest's host, which connects to a node at the first call. Nodes
// see the identity as Caller.Node; nil stands for a throwaway one.
func Dial(credential Credential, identity *Identity) (*Host, error) {
	if credential.ID == "" || len(credential.ID) > maxCredentialBytes {
		return nil, fmt.Errorf("a credential's ID has 1 to %d bytes, not %d", maxCredentialBytes, len(credential.ID))
	}
	// Connections always use a throwaway key, and the hello proves the identity.
	// A node would otherwise take a joiner's guest connection for the way to it.
	throwaway := NewIdentity()
	if identity == nil {
		identity = &throwaway
	}
	if identity.key == nil {
		return nil, errNoKey
	}
	h, err := newHost(Config{Identity: throwaway})
	if err != nil {
		return nil, err
	}
	h.guest = &guestPass{Credential: credential, identity: *identity}
	return h, nil
}

func (h *Host) isMember(id libpeer.ID) bool {
	return h.config.IsMember != nil && h.config.IsMember(nodeID(id))
}

// Addresses lists where the host listens, as HOST:PORT with the port as bound.
// A DNS name is kept, and an unspecified host stands for the addresses that the
// interfaces had at the start, loopback last. A guest has none.
func (h *Host) Addresses() []string { return slices.Clone(h.addresses) }

// SetAddresses replaces the addresses at which to dial a node. It is cheap if
// they have not changed. Given this host's own ID and addresses that it does
// not have, the host tells some members where it is now.
func (h *Host) SetAddresses(node ring.NodeID, hostPorts []string) {
	if node == h.config.Identity.NodeID() {
		if h.discovery != nil && h.hasMoved(hostPorts) {
			h.discovery.announce()
		}
		return
	}
	r, err := h.remote(node)
	if err != nil {
		h.config.Logger.Warn("cannot set a node's addresses", "error", err)
		return
	}
	r.configure(hostPorts)
}

// Disconnect closes the connections to a node, and forgets its addresses.
func (h *Host) Disconnect(node ring.NodeID) {
	r, err := h.remote(node)
	if err != nil {
		return
	}
	r.forget()
	h.mu.Lock()
	delete(h.remotes, node)
	h.mu.Unlock()
	if h.discovery != nil {
		h.discovery.dht.RoutingTable().RemovePeer(r.id)
	}
	// Closing can wait on a frozen peer, and the caller must not.
	for _, conn := range h.swarm.ConnsToPeer(r.id) {
		connectionOf(conn).end(errDisconnected)
		h.spawn(func() { _ = conn.Close() })
	}
}

// Close fails the calls in progress, ends the handlers' contexts and waits for
// the handlers to return. A handler must therefore not call it.
func (h *Host) Close() error {
	var err error
	h.closing.Do(func() {
		h.mu.Lock()
		h.end(errClosed)
		h.mu.Unlock()
		if h.discovery != nil {
			err = h.discovery.dht.Close()
		}
		err = errors.Join(err, closeAll(h.services))
		h.directDials.Lock()
		err = errors.Join(err, h.swarm.Close(), closeAll(h.sockets))
		h.directDials.Unlock()
		h.tasks.Wait()
		err = errors.Join(err, h.swarm.Peerstore().Close())
	})
	return err
}

func closeAll(closers []io.Closer) (err error) {
	for _, closer := range closers {
		err = errors.Join(err, closer.Close())
	}
	return err
}

func (h *Host) knownRemotes() []*remote {
	h.mu.RLock()
	defer h.mu.RUnlock()
	return slices.Collect(maps.Values(h.remotes))
}

// sleep reports false if the host is closed first.
func (h *Host) sleep(pause time.Duration) bool {
	select {
	case <-h.life.Done():
		return false
	case <-time.After(pause):
		return true
	}
}

// spawn runs a task that Close waits for, unless the host is closed.
func (h *Host) spawn(task func()) bool {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if h.life.Err() != nil {
		return false
	}
	h.tasks.Go(task)
	return true
}
