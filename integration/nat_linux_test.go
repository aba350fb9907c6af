package integration

import (
	"strings"
	"testing"
)

func TestANodeBehindNATJoinsAndServesItsShare(t *testing.T) {
	t.Parallel()
	const router, client = 3, 4
	r := newSpreadRing(t, 4)
	hidden := r.behind(router, keepsPorts)
	r.add(1, everywhere, "--relay")
	r.add(hidden, "--behind-nat")
	r.add(2, everywhere, "--relay")
	content := r.storeShards(client)
	if status := r.ok(client, "", "status"); !strings.Contains(status, "behind-nat") || strings.Contains(status, "192.168.") {
		t.Errorf("the status does not list the node as behind NAT:\n%s", status)
	}

	// Its first relay dies, and with that goes one of the three shards.
	r.nodes[1].kill()
	r.reads(client, content)
	r.reads(client, content, "--node", r.name(hidden))
	r.reads(hidden, content)

	// The router gets a new address while the node runs, which breaks all its connections.
	r.start(1)
	r.move(router, 33)
	r.ok(client, "", "status", "--wait")
	r.nodes[2].kill()
	r.reads(client, content)
}

// twoHomes has a relay and two nodes, each behind a NAT of its own.
func twoHomes(t *testing.T, secondMapping string) (r *spreadRing, first, second int) {
	r = newSpreadRing(t, 3)
	first, second = r.behind(2, keepsPorts), r.behind(3, secondMapping)
	r.add(1, everywhere, "--relay")
	r.add(first, "--behind-nat")
	r.add(second, "--behind-nat")
	r.ok(first, "", "bucket", "create", "b", "--write-threshold", "3")
	return r, first, second
}

// sendAcross has one node store an object at all three, and returns how many
// bytes came through a punched hole in the second's router meanwhile.
func (r *spreadRing) sendAcross(first, second int, content string) (punched int) {
	before := r.punchedBytes(3)
	r.ok(first, content, "put", "-", "b/k", "--node", r.name(first))
	r.reads(second, content, "--node", r.name(second))
	return r.punchedBytes(3) - before
}

func TestNodesBehindTwoNATsTalkThroughAPunchedHole(t *testing.T) {
	t.Parallel()
	const size = 2 << 20
	r, first, second := twoHomes(t, keepsPorts)
	r.awaitLog(`traffic has left the relay.*/udp/7400/quic-v1`, first, second)
	// If the first node is slow for a moment, the client has the relay's node store some chunks.
	var seed byte
	eventually(t, "a whole object to come through the hole", func() bool {
		seed++
		return r.sendAcross(first, second, noiseText(seed, size)) >= size
	})
}

func TestNodesTalkThroughTheRelayIfANATDefeatsPunching(t *testing.T) {
	t.Parallel()
	r, first, second := twoHomes(t, randomPorts)
	r.awaitLog(`traffic stays on the relay.*all retries`, first, second)
	if punched := r.sendAcross(first, second, noiseText(2, 2<<20)); punched > 0 {
		t.Fatalf("%d bytes came through a hole that this NAT should not allow", punched)
	}
}

func TestAMemberThatReturnsAtANewAddressIsFound(t *testing.T) {
	t.Parallel()
	r := newSpreadRing(t, 3)
	for host := 1; host <= 3; host++ {
		r.add(host, everywhere)
	}
	content := r.storeShards(1)
	r.nodes[3].kill()
	r.move(3, 33)
	r.start(3)
	eventually(t, "the ring to list the new address", func() bool { return strings.Contains(r.ok(1, "", "status"), r.address(33)) })
	r.ok(1, "", "status", "--wait")
	r.nodes[2].kill()
	r.reads(1, content)
}

func TestInitRefusesNATSettingsThatCannotWork(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	token := r.invite()
	r.newNode().init("--behind-nat").start().exits(2, "cannot found a ring", "--relay")
	r.newNode().init("--behind-nat", "--relay", "--join", token).start().exits(2, "exclude each other")
	r.newNode().init("--behind-nat", "--advertise", "127.0.0.1:7400", "--join", token).start().exits(2, "forwarded port")
}
