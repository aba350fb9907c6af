package peer

import (
	"context"
	"errors"
	"fmt"
	"net"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	"github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	// maxGuestLanes bounds the streams of all guests; each opens one or two.
	maxGuestLanes = 512
	// A lane that waits for its budget fills its window of 256 KiB meanwhile.
	// So lanes beyond this number are paced: they send a payload only once it
	// has been budgeted, at the price of a round trip.
	maxUnpacedGuestLanes = 32
)

func (h *Host) startServing() error {
	for size := range h.guestBudgets {
		h.guestBudgets[size].limit = guestAllowances[size].total
		for depth := range depths {
			b := &h.memberBudgets[size][depth]
			b.limit, b.patience = memberAllowances[size].total, stallLimit
		}
	}
	base := blankhost.NewBlankHost(h.swarm)
	if base == nil {
		return errNoHost
	}
	h.base = base
	base.SetStreamHandler(memberProtocol, h.acceptMember)
	base.SetStreamHandler(guestProtocol, h.acceptGuest)
	// Streams can arrive as soon as the socket is bound, and need its address.
	started := make(chan struct{})
	defer close(started)
	h.swarm.SetStreamHandler(func(stream network.Stream) {
		<-started
		if h.addresses == nil || h.config.Starting != nil && h.config.Starting() || !h.spawn(func() { negotiate(base, stream) }) {
			_ = stream.Reset()
		}
	})
	var err error
	if h.discovery, err = newDiscovery(h, base); err != nil {
		return err
	}
	addresses, err := h.bind()
	if errors.Is(err, syscall.EADDRINUSE) {
		return fmt.Errorf("cannot listen on %s: %w; stop the program that has the port, or choose another", h.config.Listen, syscall.EADDRINUSE)
	}
	if errors.Is(err, syscall.EADDRNOTAVAIL) {
		return fmt.Errorf("cannot listen on %s: %w; this machine has no such address: give listen one that it has, or 0.0.0.0", h.config.Listen, syscall.EADDRNOTAVAIL)
	}
	if err == nil {
		h.addresses = addresses
		err = h.startNAT()
	}
	if err != nil {
		return fmt.Errorf("cannot listen on %s: %w", h.config.Listen, err)
	}
	return nil
}

// negotiate hands a stream to its protocol, with the hello's deadline running.
func negotiate(base *blankhost.BlankHost, stream network.Stream) {
	if stream.SetDeadline(time.Now().Add(openTimeout)) != nil || base.Mux().Handle(stream) != nil {
		_ = stream.Reset()
	}
}

// turnAway closes the stream in the orderly way, since a reset could overtake
// the answer.
func (h *Host) turnAway(stream network.Stream, answer hello) {
	if answer.versions = h.config.versions; answer.write(stream) != nil || stream.Close() != nil {
		_ = stream.Reset()
	}
}

// hear reads a hello and settles on a version, or else ends the stream.
func (h *Host) hear(stream network.Stream) (greeting hello, version uint8, ok bool) {
	greeting, err := readHello(stream)
	if err != nil {
		_ = stream.Reset()
		return hello{}, 0, false
	}
	if version, err = h.config.versions.settle(greeting.versions); err != nil {
		h.config.Logger.Debug("turned a caller away", "address", stream.Conn().RemoteMultiaddr(), "error", err)
		h.turnAway(stream, hello{code: helloIncompatible})
	}
	return greeting, version, err == nil
}

func (h *Host) acceptMember(stream network.Stream) {
	greeting, version, ok := h.hear(stream)
	if !ok {
		return
	}
	node := nodeID(stream.Conn().RemotePeer())
	accepted := func() bool { return h.config.IsMember(node) }
	if !accepted() {
		h.config.Logger.Debug("refused a node that is not a member", "node", node)
		h.turnAway(stream, hello{code: helloRefused})
		return
	}
	if r, err := h.remote(node); err == nil {
		h.discovery.met(r, greeting.payload, stream.Conn())
	}
	kind := kindOfCode(greeting.code)
	h.serve(stream, version, hello{code: helloAccepted, payload: h.listedAddresses()}, false, &servedLane{
		caller:    wire.Caller{Node: node},
		accepted:  accepted,
		maxBody:   wire.MaxBodyBytes,
		allowance: memberAllowances[kind.size],
		shared:    &h.memberBudgets[kind.size][kind.depth],
		nextDepth: min(kind.depth+1, depths-1),
	})
}

func (h *Host) acceptGuest(stream network.Stream) {
	greeting, version, ok := h.hear(stream)
	if !ok {
		return
	}
	var unsure error
	var claimed string
	caller, secret, ok := checkProof(greeting.payload, stream.Conn().RemotePeer(), h.swarm.LocalPeer(), func(id string) (secret string, known bool) {
		if claimed = id; h.config.Secret != nil {
			secret, known, unsure = h.config.Secret(id)
		}
		return secret, known
	})
	if unsure != nil {
		h.turnAway(stream, hello{code: helloElsewhere, payload: []byte(reasonUnsure)})
		return
	}
	if !ok {
		caller, secret, ok = checkProof(greeting.payload, stream.Conn().RemotePeer(), h.swarm.LocalPeer(), h.formerSecret)
	}
	if caller.Address = sourceOf(stream.Conn()); !ok {
		if h.config.Refused != nil {
			h.config.Refused(claimed, caller.Address)
		}
		h.config.Logger.Debug("refused a guest's credential", "address", stream.Conn().RemoteMultiaddr())
		h.turnAway(stream, hello{code: helloRefused})
		return
	}
	defer h.guestLanes.Add(-1)
	if h.guestLanes.Add(1) > maxGuestLanes {
		h.turnAway(stream, hello{code: helloElsewhere})
		return
	}
	answer := hello{code: helloPaced}
	if h.unpacedGuestLanes.Add(1) <= maxUnpacedGuestLanes {
		answer.code = helloAccepted
		defer h.unpacedGuestLanes.Add(-1)
	} else {
		h.unpacedGuestLanes.Add(-1)
	}
	size := kindOfCode(greeting.code).size
	accepted := func() bool {
		// A credential that the node knew has been revoked if it is gone, quorum or not.
		current, known, _ := h.config.Secret(caller.Credential)
		if known && current == secret {
			return true
		}
		former, holds := h.formerSecret(caller.Credential)
		return holds && former == secret
	}
	connectionOf(stream.Conn()).guestAccepted.Store(&accepted)
	h.serve(stream, version, answer, greeting.code&wantsLocal != 0, &servedLane{
		caller:    caller,
		paced:     answer.code == helloPaced,
		accepted:  accepted,
		maxBody:   maxGuestBodyBytes,
		allowance: guestAllowances[size],
		shared:    &h.guestBudgets[size],
	})
}

func (h *Host) formerSecret(credentialID string) (secret string, holds bool) {
	if h.config.FormerSecret == nil {
		return "", false
	}
	return h.config.FormerSecret(credentialID)
}

// sourceOf is the IP address at the other end. That of a relayed connection is not known.
func sourceOf(conn network.Conn) string {
	_, direct := conn.RemoteMultiaddr().ValueForProtocol(multiaddr.P_CIRCUIT)
	if ip, err := manet.ToIP(conn.RemoteMultiaddr()); err == nil && direct != nil {
		return ip.String()
	}
	return ""
}

// serve accepts the hello, and returns when the lane and its handlers are done.
func (h *Host) serve(stream network.Stream, version uint8, answer hello, offers bool, l *servedLane) {
	var local *net.UnixConn
	var err error
	if answer.versions = h.config.versions; offers {
		local, err = offerLocal(stream, answer)
	} else {
		err = answer.write(stream)
	}
	if err != nil {
		_ = stream.Reset()
		return
	}
	_ = stream.SetDeadline(time.Time{}) // a stream that has failed ends its lane
	l.lane, l.handler = newLane(stream, local, version), h.config.Handler
	l.meter.moved = func() {
		l.own.progress()
		l.shared.progress()
	}
	l.own.limit, l.own.patience = l.allowance.perLane, l.shared.patience
	l.run(l.receive)
	l.handlers.Wait()
	if cause := context.Cause(l.life); errors.Is(cause, errMalformed) {
		h.config.Logger.Warn("closed a stream", "node", l.caller.Node, "error", cause)
	}
}
