package peer

import (
	"bytes"
	"net"
	"slices"
	"syscall"
	"testing"

	libpeer "github.com/libp2p/go-libp2p/core/peer"
	blankhost "github.com/libp2p/go-libp2p/p2p/host/blank"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// On loopback no NAT is in the way, but a node that says it is behind one tells
// no address to dial. Real NATs are in package integration.
func (r *testRing) nodeWith(nat NAT, handler wire.Handler, others ...*Host) *Host {
	r.t.Helper()
	config := r.config(NewIdentity(), "127.0.0.1:0", handler)
	config.NAT = nat
	return introduce(r.listen(config), others...)
}

func (r *testRing) behind(handler wire.Handler, relays ...*Host) *Host {
	r.t.Helper()
	h := r.nodeWith(BehindNAT, handler, relays...)
	waitFor(r.t, "reservations", func() bool { return h.reservations.count() == min(len(relays), relaysHeld) })
	return h
}

func TestAGuestSendsMoreThroughARelayThanLibp2pWouldAllow(t *testing.T) {
	r := newRing(t)
	relay := r.nodeWith(Relay, echo)
	hidden := r.behind(echo, relay)
	guest := r.guest(accessKey, nil, relay, hidden)
	request := wire.Frame{Bulk: bytes.Repeat([]byte("relayed "), 1<<19)}
	reply, err := guest.Call(t.Context(), hidden.id(), request, patient)
	must(t, err)
	if !bytes.Equal(reply.Bulk, request.Bulk) || !guest.laneTo(t, hidden).relayed {
		t.Fatal("the data did not come back through the relay")
	}
}

func TestTrafficLeavesTheRelayAndCallsUnderWayFinish(t *testing.T) {
	for nat, transport := range map[NAT]string{NoNAT: "tcp", BehindNAT: "quic-v1"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			r, g := newRing(t), newGate()
			relay := r.nodeWith(Relay, echo)
			hidden := r.behind(g.handle, relay)
			caller := r.nodeWith(nat, echo, relay, hidden)
			result := callInBackground(caller, hidden, held)
			g.await(t, 1)
			waitFor(t, "a direct lane", func() bool { return !caller.laneTo(t, hidden).relayed })
			if got := caller.laneTo(t, hidden).stream.Conn().ConnState().Transport; got != transport {
				t.Fatalf("the direct connection is %s", got)
			}
			close(g.opened)
			must(t, <-result)
			waitFor(t, "the circuit to close", func() bool {
				return !slices.ContainsFunc(caller.swarm.ConnsToPeer(hidden.swarm.LocalPeer()), isRelayed)
			})
			must(t, relay.Close())
			must(t, ping(caller, hidden))
			must(t, ping(hidden, caller))
		})
	}
}

func TestARelayThatDiesIsReplaced(t *testing.T) {
	r := newRing(t)
	var relays []*Host
	for range relaysHeld + 1 {
		relays = append(relays, r.nodeWith(Relay, echo))
	}
	hidden := r.behind(echo, relays...)
	guest := introduce(r.guest(accessKey, nil, hidden), relays...)
	must(t, ping(guest, hidden))
	first := slices.DeleteFunc(slices.Clone(relays), func(relay *Host) bool { return relay.directConn(hidden.swarm.LocalPeer()) == nil })
	if len(first) != relaysHeld {
		t.Fatalf("the node is connected to %d relays", len(first))
	}
	for _, relay := range first {
		must(t, relay.Close())
	}
	waitFor(t, "the last relay to take over", func() bool { return ping(guest, hidden) == nil })
}

func TestARelayServesOnlyMembersAndAcceptedGuests(t *testing.T) {
	r := newRing(t)
	relay := r.nodeWith(Relay, echo)
	hidden := r.behind(echo, relay)
	relayID, hiddenID := relay.swarm.LocalPeer(), hidden.swarm.LocalPeer()
	// getsCircuit skips the hello that Dial would wait for.
	getsCircuit := func(h *Host) bool {
		_, err := h.connect(t.Context(), relayID)
		must(t, err)
		c, err := h.circuits()
		must(t, err)
		conn, err := c.dialThrough(t.Context(), greeted{relay: &remote{id: relayID}, lane: &callLane{lane: new(lane)}}, hiddenID)
		return err == nil && conn.Close() == nil
	}
	guest := r.guest(accessKey, nil, relay)
	if getsCircuit(guest) {
		t.Error("a stranger got a circuit")
	}
	must(t, ping(guest, relay))
	if !getsCircuit(guest) {
		t.Error("a guest got no circuit")
	}
	if _, err := client.Reserve(t.Context(), guest.natHostForMembers(blankhost.NewBlankHost(guest.swarm)), libpeer.AddrInfo{ID: relayID}); err == nil {
		t.Error("a guest got a reservation")
	}
	r.members.Delete(hidden.id())
	if getsCircuit(guest) {
		t.Error("a guest got a circuit to a node that was removed")
	}
	r.members.Store(hidden.id(), true)
	r.secrets.Delete(accessKey.ID)
	if getsCircuit(guest) {
		t.Error("a revoked key got a circuit")
	}
}

func TestManyNodesAndClientsShareOneAddress(t *testing.T) {
	r := newRing(t)
	relay := r.nodeWith(Relay, echo)
	// libp2p's defaults are 8 reservations and 8 connections for an address, and 16
	// circuits for a node.
	var hidden []*Host
	for range 12 {
		hidden = append(hidden, r.behind(echo, relay))
	}
	for range 2 * maxStreams {
		must(t, ping(r.guest(accessKey, nil, relay, hidden[0]), hidden[0]))
	}
	guest := introduce(r.guest(accessKey, nil, relay), hidden...)
	for _, h := range hidden {
		must(t, ping(guest, h))
	}
}

func TestGuestsLeaveCircuitsForMembers(t *testing.T) {
	r := newRing(t)
	relay := r.nodeWith(Relay, echo)
	hidden := r.behind(echo, relay)
	var err error
	for i := 0; i <= maxGuestCircuits && err == nil; i++ {
		err = ping(r.guest(accessKey, nil, relay, hidden), hidden)
	}
	wantError(t, err, wire.ErrNotSent, "no relay reaches it")
	must(t, ping(r.node(echo, relay, hidden), hidden))
}

func TestANodeThatHasNotOptedInNeitherRelaysNorUsesUDP(t *testing.T) {
	r := newRing(t)
	plain := r.node(echo)
	hidden := r.nodeWith(BehindNAT, echo, plain)
	must(t, ping(hidden, plain))
	must(t, ping(plain, hidden))
	wantError(t, ping(r.guest(accessKey, nil, plain, hidden), hidden), wire.ErrNotSent, "behind-nat: no relay reaches it: no other member is a relay")
	if _, err := client.Reserve(t.Context(), hidden.natHostForMembers(hidden.base), libpeer.AddrInfo{ID: plain.swarm.LocalPeer()}); err == nil {
		t.Error("the node took a reservation")
	}
	if len(plain.sockets) > 0 || len(plain.swarm.ListenAddresses()) != 1 {
		t.Errorf("the node listens at %v, and has %d sockets for QUIC", plain.swarm.ListenAddresses(), len(plain.sockets))
	}
}

func TestATakenUDPPortIsNamed(t *testing.T) {
	r := newRing(t)
	for _, nat := range []NAT{Relay, BehindNAT} {
		h := r.restartable()
		taken, err := net.ListenPacket("udp", h.Addresses()[0])
		must(t, err)
		defer taken.Close()
		must(t, h.Close())
		config := h.config
		config.Listen, config.NAT = h.Addresses()[0], nat
		_, err = Listen(config)
		wantError(t, err, syscall.EADDRINUSE, "UDP")
	}
}
