package peer

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/core/transport"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
)

// maxInboundConnections counts members, guests and handshakes in progress.
const maxInboundConnections = 1536

// newSwarm assembles libp2p from its parts. The usual constructor would add
// limits for each IP address, pruning of connections, global metrics, and the
// identify service, which tells any stranger the node's addresses.
func newSwarm(identity Identity, mux *multiplexer) (*swarm.Swarm, *stack, error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(identity.key)
	if err != nil {
		return nil, nil, err
	}
	id, err := libpeer.IDFromPrivateKey(key)
	if err != nil {
		return nil, nil, err
	}
	parts := &stack{key: key, multiplexer: mux, limit: new(connectionLimit)}
	if parts.tcp, err = parts.newTCP(); err != nil {
		return nil, nil, err
	}
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return nil, nil, err
	}
	s, err := swarm.NewSwarm(id, peers, eventbus.NewBus(),
		swarm.WithDialRanker(swarm.NoDelayDialRanker),
		swarm.WithUDPBlackHoleSuccessCounter(nil),
		swarm.WithIPv6BlackHoleSuccessCounter(nil))
	if err != nil {
		return nil, nil, errors.Join(err, peers.Close())
	}
	if err := errors.Join(peers.AddPrivKey(id, key), s.AddTransport(parts.tcp)); err != nil {
		return nil, nil, errors.Join(err, s.Close(), peers.Close())
	}
	// Every guest brings a new key, which the peer store would keep for ever.
	s.Notify(&network.NotifyBundle{DisconnectedF: func(_ network.Network, conn network.Conn) {
		peers.RemovePeer(conn.RemotePeer())
	}})
	return s, parts, nil
}

// stack is what a host's transports share.
type stack struct {
	key         crypto.PrivKey
	multiplexer *multiplexer
	limit       *connectionLimit
	tcp         *tcp.TcpTransport
	// upgrader adds TLS and yamux to a TCP connection or a circuit.
	upgrader transport.Upgrader
}

func (s *stack) newTCP() (*tcp.TcpTransport, error) {
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: s.multiplexer}}
	security, err := newSecurity(s.key)
	if err != nil {
		return nil, err
	}
	s.upgrader, err = upgrader.New([]sec.SecureTransport{security}, muxers, nil, s.limit, nil, upgrader.WithAcceptTimeout(openTimeout))
	if err != nil {
		return nil, err
	}
	// With port reuse, two nodes could share a port and never know.
	return tcp.NewTCPTransport(s.upgrader, s.limit, nil, tcp.DisableReuseport())
}

// connectionLimit is a resource manager that only counts inbound connections.
type connectionLimit struct {
	network.NullResourceManager
	open atomic.Int32
}

func (l *connectionLimit) OpenConnection(direction network.Direction, _ bool, _ ma.Multiaddr) (network.ConnManagementScope, error) {
	if direction != network.DirInbound {
		return &network.NullScope{}, nil
	}
	if l.open.Add(1) > maxInboundConnections {
		l.open.Add(-1)
		return nil, network.ErrResourceLimitExceeded
	}
	return &connectionSlot{release: sync.OnceFunc(func() { l.open.Add(-1) })}, nil
}

type connectionSlot struct {
	network.NullScope
	release func()
}

func (s *connectionSlot) Done() { s.release() }
