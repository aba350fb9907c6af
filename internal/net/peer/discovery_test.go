package peer

import (
	"slices"
	"testing"
	"time"

	kbucket "github.com/libp2p/go-libp2p-kbucket"
	libpeer "github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// move restarts a member at another port.
func (r *testRing) move(h *Host) *Host {
	moved := r.start(h.config.Identity, "127.0.0.1:0", echo)
	must(r.t, h.Close())
	return moved
}

func TestAMovedMemberIsFoundThroughAWitness(t *testing.T) {
	r := newRing(t)
	witness, mover := r.node(echo), r.restartable()
	seeker := r.node(echo, witness, mover)
	mover = r.move(mover)
	must(t, ping(introduce(mover, witness), witness))

	wantError(t, ping(seeker, mover), wire.ErrNotSent, "connection refused")
	waitFor(t, "the search", func() bool { return ping(seeker, mover) == nil })
}

func TestAMovedMemberAnnouncesItselfInALargeRing(t *testing.T) {
	r := newRing(t)
	hosts := []*Host{r.restartable()}
	for len(hosts) < 50 {
		hosts = append(hosts, r.node(echo))
	}
	for _, h := range hosts {
		introduce(h, hosts...)
	}
	for _, h := range hosts {
		if conns := h.swarm.Conns(); len(conns) > 0 {
			t.Fatalf("an idle host has the connections %v", conns)
		}
	}
	mover := introduce(r.move(hosts[0]), hosts...)
	waitFor(t, "the announcement", func() bool { return mover.discovery.dht.RoutingTable().Size() == witnesses })
	told := mover.swarm.Peers()
	seeker := hosts[1+slices.IndexFunc(hosts[1:], func(h *Host) bool { return !slices.Contains(told, h.swarm.LocalPeer()) })]
	waitFor(t, "the search", func() bool { return ping(seeker, mover) == nil })
}

func TestTheDHTAnswersOnlyMembers(t *testing.T) {
	r := newRing(t)
	hidden := r.node(echo)
	server := r.node(echo, hidden)
	asker := r.node(echo, server)
	target, table := hidden.swarm.LocalPeer(), asker.discovery.dht
	search := func() bool {
		asker.Disconnect(hidden.id())
		waitFor(t, "the disconnection", func() bool { return len(asker.swarm.ConnsToPeer(target)) == 0 })
		asker.discovery.addRoute(server.swarm.LocalPeer())
		_, err := table.FindPeer(t.Context(), target)
		return err == nil || len(asker.swarm.Peerstore().Addrs(target)) > 0
	}
	r.members.Delete(asker.id())
	wantError(t, ping(asker, server), wire.ErrRefused, "")
	if search() || server.discovery.dht.RoutingTable().Size() > 0 {
		t.Fatal("a stranger found a member's address, or entered the routing table")
	}
	r.members.Store(asker.id(), true)
	if !search() {
		t.Fatal("a member found nothing")
	}
	r.members.Delete(asker.id())
	if search() {
		t.Fatal("a removed member found an address on its open stream")
	}
}

func TestAnAnnouncedChunkIsFoundWhileItsNodeIsAMember(t *testing.T) {
	r := newRing(t)
	hosts := []*Host{r.node(echo), r.node(echo), r.node(echo)}
	for _, h := range hosts {
		introduce(h, hosts...)
	}
	cacher, seeker, hash := hosts[0], hosts[2], storage.Sum(storage.BLAKE3, []byte("popular"))
	find := func(hash storage.Hash) []ring.NodeID { return seeker.Find(t.Context(), hash, 5*time.Second) }
	cacher.Announce(hash)
	waitFor(t, "the announcement", func() bool { return slices.Equal(find(hash), []ring.NodeID{cacher.id()}) })
	r.members.Delete(cacher.id())
	if found := append(find(hash), find(storage.Sum(storage.BLAKE3, []byte("other")))...); len(found) > 0 {
		t.Errorf("found %v for a removed node's chunk, or for one that nobody has", found)
	}
}

// The ring is larger than the DHT's buckets, so most searches would not come by the hub.
func TestOneKnownMemberLeadsToAllOthers(t *testing.T) {
	r := newRing(t)
	hub := r.node(echo)
	seeker, target := r.node(echo, hub), r.node(echo, hub)
	must(t, ping(seeker, hub))
	must(t, ping(target, hub))
	old := r.restartable()
	must(t, old.Close())
	seeker.SetAddresses(target.id(), old.Addresses())
	key := target.swarm.LocalPeer()
	for nearer := 0; nearer < 60; {
		id, err := libpeer.Decode(string(NewIdentity().NodeID()))
		if must(t, err); kbucket.Closer(id, hub.swarm.LocalPeer(), string(key)) {
			r.members.Store(nodeID(id), true)
			seeker.SetAddresses(nodeID(id), old.Addresses())
			nearer++
		}
	}
	waitFor(t, "the search", func() bool { return ping(seeker, target) == nil })
}

func TestAnUnchangedLoopbackAddressDoesNotHideAMove(t *testing.T) {
	r := newRing(t)
	witness, config := r.node(echo), r.config(NewIdentity(), "127.0.0.1:0", echo)
	config.Advertise = []string{"127.0.77.2:7400"}
	mover := introduce(r.listen(config), witness)
	if mover.hasMoved(config.Advertise) {
		t.Error("a node that is listed where it advertises has moved")
	}
	mover.SetAddresses(mover.id(), append([]string{"127.0.77.3:7400"}, mover.Addresses()...))
	advertised, err := dialAddress(config.Advertise[0])
	must(t, err)
	waitFor(t, "the announcement", func() bool {
		return ma.Contains(witness.swarm.Peerstore().Addrs(mover.swarm.LocalPeer()), advertised)
	})
}
