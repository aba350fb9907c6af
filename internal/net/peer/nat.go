package peer

import (
	"context"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	ma "github.com/multiformats/go-multiaddr"
)

// NAT is a node's part in reaching members that cannot be dialled.
type NAT uint8

const (
	// NoNAT is a node that can be dialled, on TCP alone.
	NoNAT NAT = iota
	// Relay is a node that can be dialled, and that relays for those behind NAT.
	Relay
	// BehindNAT is a node that is reached through relays and punched holes.
	BehindNAT
)

// These words stand among a node's addresses, so that whatever carries those
// (the ring, profiles, tokens, hellos) also says how the node is reached.
const (
	relayWord  = "relay"
	behindWord = "behind-nat"
)

// throughRelay is libp2p's address for every node behind NAT. It names no relay,
// since circuits.Dial chooses one.
var throughRelay = ma.StringCast("/p2p-circuit")

// Listed is what others are told of a node at the given addresses. Those behind
// NAT are withheld: on another network they lead to a stranger's machine.
func (n NAT) Listed(hostPorts []string) []string {
	switch n {
	case Relay:
		return append(slices.Clip(hostPorts), relayWord)
	case BehindNAT:
		return []string{behindWord}
	}
	return hostPorts
}

func isRelayed(conn network.Conn) bool {
	_, err := conn.RemoteMultiaddr().ValueForProtocol(ma.P_CIRCUIT)
	return err == nil
}

// directConn returns the newest connection to a peer that no relay carries, or nil.
func (h *Host) directConn(id libpeer.ID) network.Conn {
	for _, conn := range slices.Backward(h.swarm.ConnsToPeer(id)) {
		if !isRelayed(conn) && !conn.IsClosed() {
			return conn
		}
	}
	return nil
}

func (h *Host) isBehindNAT(id libpeer.ID) bool {
	return ma.Contains(h.swarm.Peerstore().Addrs(id), throughRelay)
}

// startNAT follows the binding of the TCP port, whose number QUIC takes too.
func (h *Host) startNAT() error {
	switch h.config.NAT {
	case Relay:
		return h.startRelaying()
	case BehindNAT:
		if err := h.startPunching(); err != nil {
			return err
		}
		return h.startReserving()
	}
	return nil
}

// mayRelay reports whether the peer is a member, or a guest whose credential,
// shown on this connection, still holds.
func (h *Host) mayRelay(conn network.Conn) bool {
	accepted := connectionOf(conn).guestAccepted.Load()
	return h.isMember(conn.RemotePeer()) || accepted != nil && (*accepted)()
}

// natHost is the host as libp2p's relay and hole punching see it. It opens
// streams only on connections that exist, and serves only whom it admits.
type natHost struct {
	host.Host
	owner  *Host
	admits func(network.Conn) bool
}

func (h *Host) natHostForMembers(base host.Host) natHost {
	return natHost{base, h, func(conn network.Conn) bool { return h.isMember(conn.RemotePeer()) }}
}

func (n natHost) NewStream(ctx context.Context, to libpeer.ID, names ...protocol.ID) (network.Stream, error) {
	if n.owner.guest == nil && !n.owner.isMember(to) {
		return nil, errNotMember
	}
	// An older connection may be left from before the peer's NAT changed its address.
	conn := n.owner.directConn(to)
	if conn == nil {
		conns := n.Network().ConnsToPeer(to)
		if len(conns) == 0 {
			return nil, network.ErrNoConn
		}
		conn = conns[len(conns)-1]
	}
	connectionOf(conn).probe()
	stream, err := conn.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	return selectProtocol(ctx, stream, names)
}

func (n natHost) SetStreamHandler(name protocol.ID, handler network.StreamHandler) {
	n.Host.SetStreamHandler(name, func(stream network.Stream) {
		admitted := func() bool { return n.admits(stream.Conn()) }
		if !admitted() || stream.SetDeadline(time.Time{}) != nil {
			_ = stream.Reset()
			return
		}
		// libp2p's handlers have timeouts of their own, which Close must not sit out.
		go handler(guardedStream{stream, admitted})
	})
}
