package peer

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

// A guest on its node's own machine moves its large lane to a Unix socket. The kernel keeps
// that private, at a third of the work of TLS on TCP. The lane's stream stays open, so the
// lane still ends with its connection.

// wantsLocal is the bit of a guest's hello that asks for an offer. The first release ignores it.
const wantsLocal = 1 << 7

// localWriteBytes is a chunk, which then takes one system call at each end.
const localWriteBytes = 1 << 20

// An offer is the node's place, the socket's name and a ticket.
const (
	nameStart, ticketStart, offerBytes = sha256.Size, nameStart + 16, ticketStart + 16
)

// What the two ends tell each other on the stream.
const stays, moves = 0, 1

type localOffer []byte

func (o localOffer) socket() *net.UnixAddr {
	return &net.UnixAddr{Net: "unix", Name: fmt.Sprintf("@ringstore/%x", []byte(o[nameStart:ticketStart]))}
}

// placeOf is the same at both ends of a connection only if they share a running kernel and a network
// namespace, with no proxy between them. Elsewhere, anyone could take the socket's name and pass the ticket on.
// It is nil for a connection that leaves the machine, and away from Linux.
func placeOf(guest, node ma.Multiaddr) []byte {
	if !manet.IsIPLoopback(node) && ipOf(guest) != ipOf(node) {
		return nil
	}
	boot, bootErr := os.ReadFile("/proc/sys/kernel/random/boot_id")
	namespace, err := os.Readlink("/proc/self/ns/net")
	if bootErr != nil || err != nil {
		return nil
	}
	place := sha256.Sum256(fmt.Appendln(boot, namespace, guest, node))
	return place[:]
}

// offerLocal answers a hello with an offer, and returns the socket if the guest takes it.
// Without one, the lane goes on in its stream. Only a failure of the stream is an error.
func offerLocal(stream network.Stream, answer hello) (*net.UnixConn, error) {
	place := placeOf(stream.Conn().RemoteMultiaddr(), stream.Conn().LocalMultiaddr())
	if place == nil {
		return nil, answer.write(stream)
	}
	offer := localOffer(slices.Concat(place, make([]byte, offerBytes-nameStart)))
	rand.Read(offer[nameStart:])
	listener, err := net.ListenUnix("unix", offer.socket())
	if err != nil {
		return nil, answer.write(stream)
	}
	defer listener.Close()
	answer.payload = offer
	var said [1]byte
	if err = answer.write(stream); err == nil {
		_, err = io.ReadFull(stream, said[:])
	}
	if err != nil || said[0] != moves {
		return nil, err
	}
	socket := admitHolder(listener, offer[ticketStart:])
	if socket == nil {
		_, err = stream.Write([]byte{stays})
		return nil, err
	}
	if _, err = stream.Write([]byte{moves}); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	return socket, nil
}

// admitHolder takes the first caller, if it has the ticket. Any process of the machine can see the name.
func admitHolder(listener *net.UnixListener, ticket []byte) *net.UnixConn {
	// The guest has called and sent its ticket already, and a stranger must not outlast the hello.
	deadline := time.Now().Add(openTimeout / 5)
	if listener.SetDeadline(deadline) != nil {
		return nil
	}
	socket, err := listener.AcceptUnix()
	if err != nil {
		return nil
	}
	shown := make([]byte, len(ticket))
	if err = socket.SetDeadline(deadline); err == nil {
		_, err = io.ReadFull(socket, shown)
	}
	if err != nil || subtle.ConstantTimeCompare(shown, ticket) != 1 || socket.SetDeadline(time.Time{}) != nil {
		_ = socket.Close()
		return nil
	}
	return socket
}

// takeLocal is the guest's side of offerLocal. It trusts the socket only once the node has said, within TLS, that it has the ticket.
func takeLocal(stream io.ReadWriter, place []byte, offer localOffer) (*net.UnixConn, error) {
	if len(offer) != offerBytes {
		return nil, fmt.Errorf("%w: an offer of %d bytes", errMalformed, len(offer))
	}
	var socket *net.UnixConn
	if bytes.Equal(offer[:nameStart], place) {
		socket = showTicket(offer)
	}
	if socket == nil {
		_, err := stream.Write([]byte{stays})
		return nil, err
	}
	var said [1]byte
	_, err := stream.Write([]byte{moves})
	if err == nil {
		_, err = io.ReadFull(stream, said[:])
	}
	if err != nil || said[0] != moves {
		_ = socket.Close()
		return nil, err
	}
	return socket, nil
}

// showTicket never waits: the kernel queues the call and the ticket, or refuses at once.
func showTicket(offer localOffer) *net.UnixConn {
	socket, err := net.DialUnix("unix", nil, offer.socket())
	if err != nil {
		return nil
	}
	if _, err := socket.Write(offer[ticketStart:]); err != nil {
		_ = socket.Close()
		return nil
	}
	return socket
}
