package peer

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/protocol/holepunch"
	"github.com/libp2p/go-libp2p/p2p/protocol/identify"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/ringstore/ringstore/internal/base/sched"
)

// punchBackoff spaces the attempts to get off a relay.
var punchBackoff = sched.Backoff{First: time.Second, Max: 10 * time.Minute}

const (
	// punchTimeout is for each of the three tries of one attempt.
	punchTimeout = 2 * time.Second
	// reflectionLife is less than NATs keep an unused UDP mapping.
	reflectionLife    = 10 * time.Second
	maxPunchAddresses = 8
	// relayedGrace lets the other end learn of a direct connection before the
	// relayed one is closed.
	relayedGrace = 2 * time.Second
)

// puncher moves the traffic between a node behind NAT and other members off the
// relays. It dials those that can be dialled, and punches holes to the rest.
type puncher struct {
	natHost
	quic    transport.Transport
	service *holepunch.Service

	mu          sync.Mutex
	outside     ma.Multiaddr
	reflectedAt time.Time
}

func (h *Host) startPunching() error {
	quic, address, err := h.newQUIC(h.bound[0])
	if err != nil {
		return err
	}
	if err := h.swarm.AddTransport(memberQUIC{quic, h}); err != nil {
		return err
	}
	if err := h.swarm.AddListenAddr(address); err != nil {
		return cannotListenOnUDP(err)
	}
	p := &puncher{natHost: h.natHostForMembers(h.base), quic: quic}
	p.service, err = holepunch.NewService(p, noIdentify{}, func() []ma.Multiaddr { return []ma.Multiaddr{address} },
		holepunch.WithAddrFilter(p), holepunch.DirectDialTimeout(punchTimeout))
	if err != nil {
		return err
	}
	h.services = append(h.services, p.service)
	h.swarm.Notify(&network.NotifyBundle{ConnectedF: func(_ network.Network, conn network.Conn) {
		if isRelayed(conn) && conn.Stat().Direction == network.DirInbound && h.isMember(conn.RemotePeer()) {
			h.spawn(func() { p.replace(conn) })
		}
	}})
	return nil
}

// noIdentify stands in for libp2p's identify service, which hole punching only waits for.
type noIdentify struct{ identify.IDService }

func (noIdentify) IdentifyWait(network.Conn) <-chan struct{} {
	done := make(chan struct{})
	close(done)
	return done
}

// replace seeks a direct connection for as long as the relayed one lives, and
// closes that once its calls are over.
func (p *puncher) replace(relayed network.Conn) {
	h, id, c := p.owner, relayed.RemotePeer(), connectionOf(relayed)
	log := h.config.Logger.With("node", nodeID(id))
	for failures := 0; ; {
		var err error
		direct := h.directConn(id)
		switch {
		case direct != nil:
			// It may be left from before the member restarted.
			connectionOf(direct).probe()
			if direct.Stat().Opened.After(relayed.Stat().Opened) && time.Since(direct.Stat().Opened) > relayedGrace && c.idle() {
				log.Info("traffic has left the relay", "for", direct.RemoteMultiaddr())
				_ = relayed.Close()
				return
			}
		case h.isBehindNAT(id):
			err = p.service.DirectConnect(id)
		default:
			err = h.dialDirect(c.life, id)
		}
		if err == nil {
			failures = 0
		} else if failures++; c.life.Err() == nil {
			log.Debug("traffic stays on the relay", "reason", err)
		}
		select {
		case <-c.life.Done():
			return
		case <-time.After(punchBackoff.Pause(failures)):
		}
	}
}

// Connect is the dial of a punch. Its addresses are good for this dial only.
func (p *puncher) Connect(ctx context.Context, to libpeer.AddrInfo) error {
	if !p.owner.isMember(to.ID) {
		return errNotMember
	}
	r, err := p.owner.remote(nodeID(to.ID))
	if err != nil {
		return err
	}
	r.setPunched(to.Addrs)
	defer r.setPunched(nil)
	return p.owner.dialDirect(ctx, to.ID)
}

// reflection is this node's address outside its NAT, or nil if no relay tells it.
func (p *puncher) reflection() ma.Multiaddr {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.outside != nil && time.Since(p.reflectedAt) < reflectionLife {
		return p.outside
	}
	for _, relay := range p.owner.relaysFor(p.ID()) {
		outside, err := p.owner.askReflection(p.quic, relay)
		if err == nil {
			p.outside, p.reflectedAt = outside, time.Now()
			return outside
		}
		p.owner.config.Logger.Debug("a relay did not tell this node's address", "relay", relay.node, "error", err)
	}
	return nil
}

// FilterLocal offers the address outside the NAT, and then those within it.
func (p *puncher) FilterLocal(_ libpeer.ID, listening []ma.Multiaddr) []ma.Multiaddr {
	outside := p.reflection()
	if outside == nil {
		return nil
	}
	inside, _ := manet.ResolveUnspecifiedAddresses(listening, nil) // the outside one may do
	return append([]ma.Multiaddr{outside}, slices.DeleteFunc(inside, manet.IsIPLoopback)...)
}

// FilterRemote takes addresses within the member's NAT only if that is this node's too.
func (p *puncher) FilterRemote(_ libpeer.ID, offered []ma.Multiaddr) []ma.Multiaddr {
	offered = slices.DeleteFunc(offered, func(a ma.Multiaddr) bool { return !p.quic.CanDial(a) || !p.owner.sharesFamily(a) })
	most := 1
	if outside := p.reflection(); len(offered) > 0 && outside != nil && offered[0][0].Equal(&outside[0]) {
		most = maxPunchAddresses
	}
	return offered[:min(most, len(offered))]
}
