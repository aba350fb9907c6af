package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	manet "github.com/multiformats/go-multiaddr/net"
	"github.com/multiformats/go-multistream"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// openTimeout bounds a dial with its TLS handshake, and then a hello.
const openTimeout = 5 * time.Second

// connect returns the best connection to a node, and dials if there is none.
func (h *Host) connect(ctx context.Context, id libpeer.ID) (network.Conn, error) {
	if h.isBehindNAT(id) {
		if _, err := h.circuits(); err != nil {
			return nil, err
		}
	}
	for {
		// wire.RedialPause takes the place of libp2p's pause of five seconds or more after a
		// failed dial. Another dial that fails just now begins that pause anew.
		h.swarm.Backoff().Clear(id)
		conn, err := h.swarm.DialPeer(network.WithDialPeerTimeout(ctx, openTimeout), id)
		if !errors.Is(err, swarm.ErrDialBackoff) {
			return conn, err
		}
	}
}

// dialDirect dials even if there is a relayed connection. libp2p panics if its swarm closes
// as such a dial begins, and goes on with one that is cancelled. So the dial heeds only the
// context's deadline, and Close waits for it.
func (h *Host) dialDirect(ctx context.Context, id libpeer.ID) error {
	h.directDials.RLock()
	defer h.directDials.RUnlock()
	if h.life.Err() != nil {
		return errClosed
	}
	timeout := openTimeout
	if deadline, ok := ctx.Deadline(); ok {
		timeout = min(timeout, time.Until(deadline))
	}
	ctx = network.WithDialPeerTimeout(context.WithoutCancel(ctx), timeout)
	_, err := h.swarm.DialPeer(network.WithForceDirectDial(ctx, "to leave the relay"), id)
	return err
}

func (r *remote) open(ctx context.Context, kind laneKind) (*callLane, error) {
	for retried := false; ; retried = true {
		conn, err := r.host.connect(ctx, r.id)
		if err != nil {
			if r.host.discovery != nil && !r.host.isBehindNAT(r.id) && ctx.Err() == nil {
				r.host.discovery.search(r)
			}
			return nil, notSent(r.explain(err))
		}
		l, err := r.greet(conn, kind)
		// The connection may have been left from before the node restarted.
		if err == nil || retried || !conn.IsClosed() || errors.Is(err, wire.ErrRefused) {
			return l, err
		}
	}
}

// explain turns libp2p's report of a failed dial into one line.
func (r *remote) explain(err error) error {
	r.mu.Lock()
	badAddress := r.badAddress
	r.mu.Unlock()
	var failed *swarm.DialError
	switch {
	case errors.As(err, &failed) && len(failed.DialErrors) > 0:
		var reasons []string
		for _, e := range failed.DialErrors {
			where := e.Address.String()
			// Package manet would resolve a name again.
			if r.host.names.CanDial(e.Address) {
				where = net.JoinHostPort(e.Address[0].Value(), e.Address[1].Value())
			} else if address, err := manet.ToNetAddr(e.Address); err == nil {
				where = address.String()
			} else if e.Address.Equal(throughRelay) {
				where = behindWord
			}
			reasons = append(reasons, where+": "+dialReason(e.Cause))
		}
		if badAddress != nil {
			reasons = append(reasons, badAddress.Error())
		}
		return errors.New(strings.Join(reasons, "; "))
	case errors.Is(err, swarm.ErrNoAddresses) && badAddress != nil:
		return badAddress
	case errors.Is(err, swarm.ErrNoAddresses):
		return errors.New("no address is known")
	case errors.Is(err, swarm.ErrNoGoodAddresses):
		return fmt.Errorf("%s: no address can be dialled", r.where())
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Errorf("%s: %s%s", r.where(), dialReason(err), r.unresolved())
	}
	return fmt.Errorf("%s: %s", r.where(), dialReason(err))
}

// unresolved names what DNS has left open, which libp2p does not report once a dial times out.
func (r *remote) unresolved() (text string) {
	for _, address := range r.host.swarm.Peerstore().Addrs(r.id) {
		if r.host.names.CanDial(address) && r.host.names.lastAnswer(address[0].Value()) == nil {
			text += "; DNS gave no address for " + address[0].Value()
		}
	}
	return text
}

func (r *remote) where() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return strings.Join(r.configured, ", ")
}

func dialReason(err error) string {
	var mismatch sec.ErrPeerIDMismatch
	var errno syscall.Errno
	switch {
	case errors.As(err, &mismatch):
		return fmt.Sprintf("a different node, %s, answers there", mismatch.Actual)
	case errors.Is(err, swarm.ErrDialToSelf):
		return "a different node, this one, answers there"
	case errors.As(err, new(*net.DNSError)):
		return err.Error()
	case errors.As(err, &errno):
		return errno.Error()
	case errors.Is(err, context.DeadlineExceeded):
		return fmt.Sprintf("no answer within %v", openTimeout)
	}
	return err.Error()
}

// greet opens a lane on the connection.
func (r *remote) greet(conn network.Conn, kind laneKind) (*callLane, error) {
	c := connectionOf(conn)
	c.use()
	defer c.release()
	ctx, cancel := context.WithTimeout(r.host.life, openTimeout)
	defer cancel()
	stream, err := conn.NewStream(ctx)
	if err != nil {
		return nil, notSent(err)
	}
	code := kind.code()
	var place []byte
	if r.host.guest != nil && kind.size == large && !isRelayed(conn) {
		if place = placeOf(conn.LocalMultiaddr(), conn.RemoteMultiaddr()); place != nil {
			code |= wantsLocal
		}
	}
	answer, version, err := r.exchangeHellos(stream, code)
	var local *net.UnixConn
	if err == nil && place != nil && len(answer.payload) > 0 {
		if local, err = takeLocal(stream, place, answer.payload); err != nil {
			err = notSent(errors.New("no answer to the hello: " + err.Error()))
		}
	}
	if err != nil {
		_ = stream.Reset()
		return nil, err
	}
	_ = stream.SetDeadline(time.Time{}) // a stream that has failed ends its lane
	l := &callLane{lane: newLane(stream, local, version), relayed: isRelayed(conn), waiting: map[uint64]*call{}}
	l.sender.paced = answer.code == helloPaced
	return l, nil
}

// exchangeHellos leaves the stream's deadline running.
func (r *remote) exchangeHellos(stream network.Stream, code uint8) (answer hello, version uint8, err error) {
	h := r.host
	name, payload := memberProtocol, h.listedAddresses()
	refusal := "the node does not know this one as a member of its ring"
	if h.guest != nil {
		name, payload = guestProtocol, h.guest.proof(h.swarm.LocalPeer(), r.id)
		refusal = "the node does not accept this credential"
	}
	// The protocol's name and the hello travel together, in one round trip.
	negotiating := multistream.NewMSSelect(stream, name)
	err = stream.SetDeadline(time.Now().Add(openTimeout))
	if err == nil {
		err = hello{h.config.versions, code, payload}.write(negotiating)
	}
	if err == nil {
		answer, err = readHello(negotiating)
	}
	switch {
	case errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}):
		return hello{}, 0, notSent(fmt.Errorf("the node does not speak %s", name))
	case err != nil:
		return hello{}, 0, notSent(errors.New("no answer to the hello: " + err.Error()))
	}
	// This is no refusal, which would tell a node that the ring has removed it.
	if version, err = h.config.versions.settle(answer.versions); err != nil {
		return hello{}, 0, notSent(err)
	}
	switch {
	case answer.code == helloElsewhere && string(answer.payload) == reasonUnsure:
		return hello{}, 0, notSent(errors.New("the node does not know this credential, and reaches too few other nodes to learn whether it is new"))
	case answer.code == helloElsewhere:
		return hello{}, 0, notSent(errors.New("the node has too many clients"))
	case answer.code != helloAccepted && answer.code != helloPaced:
		return hello{}, 0, fmt.Errorf("%w: %s", wire.ErrRefused, refusal)
	}
	if h.isMember(r.id) {
		h.discovery.met(r, answer.payload, stream.Conn())
	}
	return answer, version, nil
}
