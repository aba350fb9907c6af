package peer

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/netip"

	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/transport"
	libquic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/quicreuse"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/quic-go/quic-go"
)

// quicBeside is the QUIC address with the IP address and port number of a TCP one.
func quicBeside(tcpAddress ma.Multiaddr) (ma.Multiaddr, error) {
	socket, err := manet.ToNetAddr(tcpAddress)
	if err != nil {
		return nil, err
	}
	at, err := netip.ParseAddrPort(socket.String())
	if err != nil {
		return nil, err
	}
	return quicreuse.ToQuicMultiaddr(net.UDPAddrFromAddrPort(at), quic.Version1)
}

// boundIP makes every QUIC dial leave from the listening socket, whose mapping
// in the NAT is the one that others are told.
type boundIP net.IP

func (b boundIP) PreferredSourceIPForDestination(*net.UDPAddr) (net.IP, error) { return net.IP(b), nil }

// newQUIC returns the transport, and its address beside a listening TCP socket.
func (h *Host) newQUIC(bound ma.Multiaddr) (transport.Transport, ma.Multiaddr, error) {
	address, err := quicBeside(bound)
	if err != nil {
		return nil, nil, err
	}
	ip, err := manet.ToIP(address)
	if err != nil {
		return nil, nil, err
	}
	var resetKey quic.StatelessResetKey
	var tokenKey quic.TokenGeneratorKey
	rand.Read(resetKey[:])
	rand.Read(tokenKey[:])
	sockets, err := quicreuse.NewConnManager(resetKey, tokenKey,
		// A forged source address then costs no memory.
		quicreuse.VerifySourceAddress(func(net.Addr) bool { return true }),
		quicreuse.OverrideSourceIPSelector(func() (quicreuse.SourceIPSelector, error) { return boundIP(ip), nil }))
	if err != nil {
		return nil, nil, err
	}
	h.sockets = append(h.sockets, sockets)
	t, err := libquic.NewTransport(h.stack.key, sockets, nil, nil, h.stack.limit, libquic.WithTLSIdentityOption(timeless()))
	return t, address, err
}

func cannotListenOnUDP(err error) error { return fmt.Errorf("QUIC needs the UDP port too: %w", err) }

// memberQUIC is QUIC between members, with yamux on a single stream. Lanes then
// have the windows and the pings that they have on TCP; on QUIC's own streams, a
// lane that waits for its budget could use up the whole connection's window.
type memberQUIC struct {
	transport.Transport
	host *Host
}

func (t memberQUIC) Dial(ctx context.Context, address ma.Multiaddr, to libpeer.ID) (transport.CapableConn, error) {
	conn, err := t.Transport.Dial(ctx, address, to)
	if err != nil {
		return nil, err
	}
	return t.multiplex(ctx, conn)
}

func (t memberQUIC) Listen(address ma.Multiaddr) (transport.Listener, error) {
	listener, err := t.Transport.Listen(address)
	if err != nil {
		return nil, err
	}
	return memberListener{listener, t}, nil
}

func (t memberQUIC) multiplex(ctx context.Context, conn transport.CapableConn) (_ transport.CapableConn, err error) {
	ctx, cancel := context.WithTimeout(ctx, openTimeout)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	defer func() {
		if err != nil {
			_ = conn.Close()
		}
	}()
	if !t.host.isMember(conn.RemotePeer()) {
		return nil, errNotMember
	}
	// In a punch both ends dial, so their IDs decide who opens the stream.
	accepts := conn.LocalPeer() > conn.RemotePeer()
	var stream network.MuxedStream
	if accepts {
		stream, err = conn.AcceptStream()
	} else {
		stream, err = conn.OpenStream(ctx)
	}
	if err != nil {
		return nil, err
	}
	socket := quicSocket{MuxedStream: stream, owner: conn}
	conn.As(&socket.quic)
	muxed, err := t.host.stack.multiplexer.start(socket, conn.RemotePeer(), accepts)
	if err != nil {
		return nil, err
	}
	return multiplexedQUIC{muxed, conn}, nil
}

type memberListener struct {
	transport.Listener
	transport memberQUIC
}

func (l memberListener) Accept() (transport.CapableConn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		if conn, err = l.transport.multiplex(l.transport.host.life, conn); err == nil {
			return conn, nil
		}
	}
}

// quicSocket is a connection's one stream, as a net.Conn.
type quicSocket struct {
	network.MuxedStream
	owner io.Closer
	quic  *quic.Conn
}

func (s quicSocket) Close() error         { return s.owner.Close() }
func (s quicSocket) LocalAddr() net.Addr  { return s.quic.LocalAddr() }
func (s quicSocket) RemoteAddr() net.Addr { return s.quic.RemoteAddr() }

// multiplexedQUIC has yamux's streams and the QUIC connection's ends.
type multiplexedQUIC struct {
	network.MuxedConn
	connectionEnds
}

type connectionEnds interface {
	network.ConnSecurity
	network.ConnMultiaddrs
	network.ConnScoper
	Transport() transport.Transport
}
