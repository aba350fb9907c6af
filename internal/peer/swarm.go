package peer

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/host/eventbus"
	"github.com/libp2p/go-libp2p/p2p/host/peerstore/pstoremem"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/net/upgrader"
	libtls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	ma "github.com/multiformats/go-multiaddr"
)

// maxInboundConnections counts members, guests and handshakes in progress.
const maxInboundConnections = 1536

// newSwarm assembles libp2p from its parts. The usual constructor would add
// limits for each IP address, pruning of connections, global metrics, and the
// identify service, which tells any stranger the node's addresses.
func newSwarm(identity Identity, isMember func(libpeer.ID) bool) (*swarm.Swarm, error) {
	key, err := crypto.UnmarshalEd25519PrivateKey(identity.key)
	if err != nil {
		return nil, err
	}
	id, err := libpeer.IDFromPrivateKey(key)
	if err != nil {
		return nil, err
	}
	transport, err := newTransport(key, isMember)
	if err != nil {
		return nil, err
	}
	peers, err := pstoremem.NewPeerstore()
	if err != nil {
		return nil, err
	}
	s, err := swarm.NewSwarm(id, peers, eventbus.NewBus(),
		swarm.WithDialRanker(swarm.NoDelayDialRanker),
		swarm.WithUDPBlackHoleSuccessCounter(nil),
		swarm.WithIPv6BlackHoleSuccessCounter(nil))
	if err != nil {
		return nil, errors.Join(err, peers.Close())
	}
	if err := errors.Join(peers.AddPrivKey(id, key), s.AddTransport(transport)); err != nil {
		return nil, errors.Join(err, s.Close(), peers.Close())
	}
	// Every guest brings a new key, which the peer store would keep for ever.
	s.Notify(&network.NotifyBundle{DisconnectedF: func(_ network.Network, conn network.Conn) {
		peers.RemovePeer(conn.RemotePeer())
	}})
	return s, nil
}

func newTransport(key crypto.PrivKey, isMember func(libpeer.ID) bool) (*tcp.TcpTransport, error) {
	muxers := []upgrader.StreamMuxer{{ID: yamux.ID, Muxer: &multiplexer{isMember: isMember}}}
	security, err := libtls.New(libtls.ID, key, muxers)
	if err != nil {
		return nil, err
	}
	limit := new(connectionLimit)
	upgrade, err := upgrader.New([]sec.SecureTransport{corkedSecurity{security}}, muxers, nil, limit, nil, upgrader.WithAcceptTimeout(openTimeout))
	if err != nil {
		return nil, err
	}
	// With port reuse, two nodes could share a port and never know.
	return tcp.NewTCPTransport(upgrade, limit, nil, tcp.DisableReuseport())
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
