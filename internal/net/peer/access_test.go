package peer

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// doorman is a handler that remembers its last caller.
type doorman struct{ last atomic.Pointer[wire.Caller] }

func (d *doorman) handle(_ context.Context, from wire.Caller, _ wire.Frame) wire.Frame {
	d.last.Store(&from)
	return wire.Frame{}
}

func (d *doorman) want(t *testing.T, want wire.Caller) {
	t.Helper()
	var got wire.Caller
	if last := d.last.Swap(nil); last != nil {
		got = *last
	}
	if got != want {
		t.Fatalf("the handler saw %+v, want %+v", got, want)
	}
}

func TestMembershipIsCheckedForEachRequest(t *testing.T) {
	r, d := newRing(t), new(doorman)
	server := r.node(d.handle)
	client := r.node(echo, server)
	r.members.Delete(client.id())
	wantError(t, ping(client, server), wire.ErrRefused, "member")
	d.want(t, wire.Caller{})

	r.members.Store(client.id(), true)
	waitFor(t, "the new member to be let in", func() bool { return ping(client, server) == nil })
	d.want(t, wire.Caller{Node: client.id()})

	r.members.Delete(client.id())
	wantError(t, ping(client, server), wire.ErrRefused, "no longer")
	d.want(t, wire.Caller{})
}

func TestGuestCredentials(t *testing.T) {
	r, d := newRing(t), new(doorman)
	r.secrets.Store("", "secret")
	server := r.node(d.handle)
	for _, wrong := range []Credential{{accessKey.ID, "wrong"}, {accessKey.ID, ""}, {"unknown", accessKey.Secret}, {"unknown", ""}} {
		wantError(t, ping(r.guest(wrong, nil, server), server), wire.ErrRefused, "credential")
	}
	if _, err := Dial(Credential{Secret: "secret"}, nil); err == nil {
		t.Fatal("Dial accepted a credential without an ID")
	}
	nameless := r.guest(Credential{"x", "secret"}, nil, server)
	nameless.guest.ID = ""
	wantError(t, ping(nameless, server), wire.ErrRefused, "credential")
	d.want(t, wire.Caller{})

	identity := NewIdentity()
	guest := r.guest(accessKey, &identity, server)
	must(t, ping(guest, server))
	d.want(t, wire.Caller{Node: identity.NodeID(), Credential: accessKey.ID, Address: "127.0.0.1"})

	r.secrets.Store(accessKey.ID, "changed")
	wantError(t, ping(guest, server), wire.ErrRefused, "no longer")
	r.secrets.Delete(accessKey.ID)
	wantError(t, ping(guest, server), wire.ErrRefused, "no longer")
	d.want(t, wire.Caller{})
}

func TestAProofHoldsOnlyWhereItWasMade(t *testing.T) {
	pass := guestPass{accessKey, NewIdentity()}
	proof := pass.proof("guest", "node")
	secrets := func(string) (string, bool) { return accessKey.Secret, true }
	if _, _, ok := checkProof(proof, "guest", "node", secrets); !ok || bytes.Contains(proof, []byte(accessKey.Secret)) {
		t.Fatalf("the proof %q is refused, or shows the secret", proof)
	}
	_, _, otherGuest := checkProof(proof, "other", "node", secrets)
	_, _, otherNode := checkProof(proof, "guest", "other", secrets)
	_, _, noSecrets := checkProof(proof, "guest", "node", nil)
	if otherGuest || otherNode || noSecrets {
		t.Fatalf("accepted from another guest: %v; by another node: %v; without secrets: %v", otherGuest, otherNode, noSecrets)
	}
	for i := range proof {
		changed := slices.Clone(proof)
		changed[i] ^= 1
		_, _, flipped := checkProof(changed, "guest", "node", secrets)
		if _, _, cut := checkProof(proof[:i], "guest", "node", secrets); flipped || cut {
			t.Fatalf("accepted with byte %d changed (%v) or cut (%v)", i, flipped, cut)
		}
	}
}

func TestAJoinerIsGuestAndNodeAtOnce(t *testing.T) {
	r := newRing(t)
	server, joiner := r.node(echo), r.node(echo)
	guest := r.guest(accessKey, &joiner.config.Identity, server)
	must(t, ping(guest, server))
	must(t, ping(introduce(server, joiner), joiner))
	must(t, ping(guest, server))
}

// rawStream opens a stream on which the test writes the bytes itself.
func rawStream(t *testing.T, from, to *Host, name protocol.ID) network.Stream {
	t.Helper()
	stream, err := from.swarm.NewStream(t.Context(), to.swarm.LocalPeer())
	must(t, err)
	must(t, multistream.SelectProtoOrFail(name, stream))
	return stream
}

func wantReset(t *testing.T, stream network.Stream) {
	t.Helper()
	if data, err := io.ReadAll(stream); len(data) > 0 || !errors.Is(err, network.ErrReset) {
		t.Fatalf("read %x, %v; want a reset", data, err)
	}
}

// The node must end the stream on the header alone: no payload ever follows.
func TestBadFramesEndTheStream(t *testing.T) {
	r, d := newRing(t), new(doorman)
	server := r.node(d.handle)
	guest := r.guest(accessKey, nil, server)
	for _, bad := range [][]byte{
		header{kind: kindRequest, body: maxGuestBodyBytes + 1}.appendTo(nil),
		header{kind: kindRequest, bulk: 1<<32 - 1}.appendTo(nil),
		header{kind: kindRequest, flags: 4}.appendTo(nil),
		header{kind: kindReply}.appendTo(nil),
		bytes.Repeat([]byte{released.newest + 1}, headerBytes),
	} {
		stream := rawStream(t, guest, server, guestProtocol)
		must(t, hello{versions: released, payload: guest.guest.proof(guest.swarm.LocalPeer(), server.swarm.LocalPeer())}.write(stream))
		answer, err := readHello(stream)
		if err != nil || answer.code != helloAccepted || answer.payload != nil {
			t.Fatalf("the answer is %+v, %v", answer, err)
		}
		_, err = stream.Write(bad)
		must(t, err)
		wantReset(t, stream)
	}
	stream := rawStream(t, guest, server, guestProtocol)
	_, err := stream.Write([]byte{released.oldest, released.newest, 0, 0xff, 0xff})
	must(t, err)
	wantReset(t, stream)
	d.want(t, wire.Caller{})
	must(t, ping(guest, server))
}

func TestASilentStrangerIsDropped(t *testing.T) {
	t.Parallel()
	r := newRing(t)
	server := r.node(echo)
	stranger, guest := r.guest(accessKey, nil, server), r.guest(accessKey, nil, server)
	must(t, ping(guest, server))
	stream := rawStream(t, stranger, server, guestProtocol)
	wantReset(t, stream)
	waitFor(t, "the connection to close", stream.Conn().IsClosed)
	if len(server.swarm.ConnsToPeer(guest.swarm.LocalPeer())) != 1 {
		t.Fatal("the guest that showed a key was dropped too")
	}
	waitFor(t, "the stranger's key to be forgotten", func() bool {
		return !slices.Contains(server.swarm.Peerstore().PeersWithKeys(), stranger.swarm.LocalPeer())
	})
}
