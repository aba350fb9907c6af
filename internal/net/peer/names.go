package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"sync"
	"time"

	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
)

const (
	// lookupTimeout lets the resolver pass over two servers that are silent.
	lookupTimeout = 15 * time.Second
	// A dial waits for a lookup until that is lookupPatience old, or refreshPatience
	// if an earlier answer can stand in. The lookup goes on, for the next dial.
	lookupPatience  = 2 * time.Second
	refreshPatience = 250 * time.Millisecond
	maxNames        = 4096
	maxIPsOfAName   = 16
)

var (
	errNoSuchName = errors.New("no such host in DNS")
	errDNSSilent  = errors.New("no answer from DNS")
)

// resolver has the form of net.Resolver.LookupNetIP.
type resolver func(ctx context.Context, network, host string) ([]netip.Addr, error)

var systemResolver resolver = func(ctx context.Context, network, host string) ([]netip.Addr, error) {
	return net.DefaultResolver.LookupNetIP(ctx, network, host)
}

// resolve returns one address or more, or an error that mentions DNS.
func (lookUp resolver) resolve(ctx context.Context, host string) ([]netip.Addr, error) {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	found, err := lookUp(ctx, "ip", host)
	var failure *net.DNSError
	switch described := errors.As(err, &failure); {
	case described && failure.IsNotFound, err == nil && len(found) == 0:
		return nil, errNoSuchName
	case described && failure.IsTimeout, errors.Is(err, context.DeadlineExceeded):
		return nil, errDNSSilent
	case err != nil:
		return nil, fmt.Errorf("DNS has failed: %w", err)
	}
	ips := make([]netip.Addr, min(len(found), maxIPsOfAName))
	for i := range ips {
		ips[i] = found[i].Unmap()
	}
	return ips, nil
}

// names is the transport for addresses that are DNS names. libp2p would resolve all of a
// node's names before it dials any address, so a silent server would hold up IP addresses too.
type names struct {
	host     *Host
	tcp      transport.Transport
	resolver resolver

	mu    sync.Mutex
	known map[string]*name
}

// name is what DNS has said of a host. An old answer is safe to dial, as TLS proves who is there.
type name struct {
	ips     []netip.Addr
	failure error
	// pending closes when the lookup that started at began is over. It is nil between lookups.
	pending chan struct{}
	began   time.Time
}

var _ transport.SkipResolver = (*names)(nil)

func (n *names) SkipResolve(context.Context, ma.Multiaddr) bool { return true }
func (n *names) Protocols() []int                               { return []int{ma.P_DNS} }
func (n *names) Proxy() bool                                    { return false }

func (n *names) Listen(ma.Multiaddr) (transport.Listener, error) { return nil, errors.ErrUnsupported }

func (n *names) CanDial(address ma.Multiaddr) bool {
	return len(address) == 2 && address[0].Code() == ma.P_DNS && address[1].Code() == ma.P_TCP
}

// Dial tries all the name's addresses at once.
func (n *names) Dial(ctx context.Context, address ma.Multiaddr, to libpeer.ID) (transport.CapableConn, error) {
	ips, err := n.lookUp(ctx, address[0].Value())
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var dials sync.WaitGroup
	conns, failures := make([]transport.CapableConn, len(ips)), make([]error, len(ips))
	for i, ip := range ips {
		dials.Go(func() {
			var target ma.Multiaddr
			if target, failures[i] = ipAddress(ip, portOf(address)); failures[i] != nil {
				return
			}
			if conns[i], failures[i] = n.tcp.Dial(ctx, target, to); failures[i] == nil {
				cancel()
			}
		})
	}
	dials.Wait()
	var kept transport.CapableConn
	for i, conn := range conns {
		if failures[i] == nil && kept == nil {
			kept = conn
		} else if failures[i] == nil {
			_ = conn.Close()
		}
	}
	if kept == nil {
		return nil, failures[0]
	}
	return kept, nil
}

func portOf(address ma.Multiaddr) uint16 {
	text, _ := address.ValueForProtocol(ma.P_TCP)
	port, _ := strconv.ParseUint(text, 10, 16) // 0 is no port to dial
	return uint16(port)
}

// lookUp asks DNS anew, and falls back on its last answer.
func (n *names) lookUp(ctx context.Context, host string) ([]netip.Addr, error) {
	entry, over, patience := n.refresh(host)
	select {
	case <-over:
	case <-time.After(patience):
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	switch {
	case entry.ips != nil:
		return entry.ips, nil
	case entry.failure != nil:
		return nil, entry.failure
	}
	return nil, errDNSSilent
}

// refresh starts a lookup unless one is under way, and says how long to wait for it.
func (n *names) refresh(host string) (entry *name, over <-chan struct{}, patience time.Duration) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if entry = n.known[host]; entry == nil {
		if len(n.known) >= maxNames {
			clear(n.known)
		}
		entry = &name{}
		n.known[host] = entry
	}
	if entry.pending == nil {
		entry.pending, entry.began = make(chan struct{}), time.Now()
		n.host.spawn(func() { n.ask(host, entry) })
	}
	if patience = lookupPatience; entry.ips != nil || errors.Is(entry.failure, errDNSSilent) {
		patience = refreshPatience
	}
	return entry, entry.pending, patience - time.Since(entry.began)
}

func (n *names) ask(host string, entry *name) {
	ips, err := n.resolver.resolve(n.host.life, host)
	n.mu.Lock()
	defer n.mu.Unlock()
	if err != nil && entry.failure == nil && n.host.life.Err() == nil {
		n.host.config.Logger.Warn("cannot resolve a node's name", "name", host, "reason", err)
	}
	if entry.failure = err; err == nil || errors.Is(err, errNoSuchName) {
		entry.ips = ips
	}
	close(entry.pending)
	entry.pending = nil
}

// lastAnswer is nil for a name that has none.
func (n *names) lastAnswer(host string) []netip.Addr {
	n.mu.Lock()
	defer n.mu.Unlock()
	if entry := n.known[host]; entry != nil {
		return entry.ips
	}
	return nil
}
