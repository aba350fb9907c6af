package peer

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/transport"
	ma "github.com/multiformats/go-multiaddr"
)

const (
	reflectionVersion  = 1
	maxReflectionBytes = 64
	// reflectionTimeout is for one relay, which a firewall may cut off from UDP.
	reflectionTimeout = 2 * time.Second
)

// startReflecting has a relay tell each member that connects by QUIC which
// address its packets come from. That is all that a relay does on UDP.
func (h *Host) startReflecting() error {
	for _, bound := range h.bound {
		if err := h.reflectBeside(bound); err != nil {
			return err
		}
	}
	return nil
}

func (h *Host) reflectBeside(bound ma.Multiaddr) error {
	quic, address, err := h.newQUIC(bound)
	if err != nil {
		return err
	}
	listener, err := quic.Listen(address)
	if err != nil {
		return cannotListenOnUDP(err)
	}
	h.services = append(h.services, listener)
	h.spawn(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			if !h.isMember(conn.RemotePeer()) || !h.spawn(func() { h.reflect(conn) }) {
				_ = conn.Close()
			}
		}
	})
	return nil
}

func (h *Host) reflect(conn transport.CapableConn) {
	ctx, cancel := context.WithTimeout(h.life, reflectionTimeout)
	defer cancel()
	defer conn.Close()
	stream, err := conn.OpenStream(ctx)
	if err != nil {
		return
	}
	if _, err := stream.Write(append([]byte{reflectionVersion}, conn.RemoteMultiaddr().Bytes()...)); err == nil && stream.CloseWrite() == nil {
		<-ctx.Done() // closing now would drop what is not yet delivered
	}
}

// askReflection returns this host's QUIC address as the relay sees it.
func (h *Host) askReflection(quic transport.Transport, relay *remote) (ma.Multiaddr, error) {
	way := h.directConn(relay.id)
	if way == nil {
		return nil, errHungUp
	}
	// The connection to a relay with both versions of IP may have taken the other one.
	ways := append([]ma.Multiaddr{way.RemoteMultiaddr()}, relay.outerAddresses()...)
	at := slices.IndexFunc(ways, h.sharesFamily)
	if at < 0 {
		return nil, errors.New("the relay has another version of IP than the listening address")
	}
	address, err := quicBeside(ways[at])
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(h.life, reflectionTimeout)
	defer cancel()
	conn, err := quic.Dial(ctx, address, relay.id)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	stream, err := conn.AcceptStream()
	if err != nil {
		return nil, err
	}
	answer, err := io.ReadAll(io.LimitReader(stream, maxReflectionBytes))
	if err != nil {
		return nil, err
	}
	if len(answer) == 0 || answer[0] != reflectionVersion {
		return nil, errMalformed
	}
	return ma.NewMultiaddrBytes(answer[1:])
}

// sharesFamily reports whether the socket for punching can send to the address.
func (h *Host) sharesFamily(address ma.Multiaddr) bool {
	return len(address) > 0 && address[0].Code() == h.bound[0][0].Code()
}
