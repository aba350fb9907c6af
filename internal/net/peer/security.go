package peer

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"errors"
	"math/big"
	"net"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/muxer/yamux"
	libtls "github.com/libp2p/go-libp2p/p2p/security/tls"

	"github.com/ringstore/ringstore/internal/net/sockets"
)

// tlsRecordBytes is the most that TLS encrypts, and writes, at a time.
const tlsRecordBytes = 16 << 10

// timeless makes a certificate that is valid by any clock. Peers are known by their keys,
// and libp2p's own certificates would cut off a machine whose clock is an hour behind.
func timeless() libtls.IdentityOption {
	return libtls.WithCertTemplate(&x509.Certificate{
		SerialNumber: big.NewInt(1), Subject: pkix.Name{SerialNumber: rand.Text()},
		NotBefore: time.Date(1950, 1, 1, 0, 0, 0, 0, time.UTC), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
	})
}

// security is libp2p's TLS handshake. Its own transport takes no other certificate.
type security struct {
	identity *libtls.Identity
	self     libpeer.ID
}

func newSecurity(key crypto.PrivKey) (s security, err error) {
	if s.self, err = libpeer.IDFromPrivateKey(key); err == nil {
		s.identity, err = libtls.NewIdentity(key, timeless())
	}
	return s, err
}

func (security) ID() protocol.ID { return libtls.ID }

func (s security) SecureInbound(ctx context.Context, raw net.Conn, id libpeer.ID) (sec.SecureConn, error) {
	return s.handshake(ctx, raw, id, tls.Server)
}

func (s security) SecureOutbound(ctx context.Context, raw net.Conn, id libpeer.ID) (sec.SecureConn, error) {
	return s.handshake(ctx, raw, id, tls.Client)
}

// handshake accepts only the peer with the ID, or with none any peer.
func (s security) handshake(ctx context.Context, raw net.Conn, id libpeer.ID, side func(net.Conn, *tls.Config) *tls.Conn) (sec.SecureConn, error) {
	config, verified := s.identity.ConfigForPeer(id)
	// Agreeing on the multiplexer within the handshake saves a round trip.
	config.NextProtos = slices.Concat([]string{yamux.ID}, config.NextProtos)
	c := &securedConn{socket: &sockets.CorkedConn{Conn: raw}, self: s.self}
	c.Conn = side(c.socket, config)
	err := c.HandshakeContext(ctx)
	if err == nil {
		// A handshake that has succeeded has checked the certificate, which sends the key.
		c.remoteKey = <-verified
		c.remote, err = libpeer.IDFromPublicKey(c.remoteKey)
	}
	if err != nil {
		return nil, errors.Join(err, raw.Close())
	}
	return c, nil
}

// securedConn has one writer, yamux, whose writes are at most 64 KiB.
type securedConn struct {
	*tls.Conn
	socket       *sockets.CorkedConn
	self, remote libpeer.ID
	remoteKey    crypto.PubKey
}

func (c *securedConn) LocalPeer() libpeer.ID          { return c.self }
func (c *securedConn) RemotePeer() libpeer.ID         { return c.remote }
func (c *securedConn) RemotePublicKey() crypto.PubKey { return c.remoteKey }

func (c *securedConn) ConnState() network.ConnectionState {
	if c.ConnectionState().NegotiatedProtocol != yamux.ID {
		return network.ConnectionState{}
	}
	return network.ConnectionState{StreamMultiplexer: yamux.ID, UsedEarlyMuxerNegotiation: true}
}

// Write hands all its records to the system in one call. Bulk data would otherwise cost
// a call and a packet for each record.
func (c *securedConn) Write(p []byte) (int, error) {
	if len(p) <= tlsRecordBytes {
		return c.Conn.Write(p)
	}
	c.socket.Cork()
	n, err := c.Conn.Write(p)
	if flushErr := c.socket.Flush(); flushErr != nil {
		return 0, flushErr
	}
	return n, err
}
