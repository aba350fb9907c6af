package peer

import (
	"bytes"
	"context"
	"io"
	"net"
	"slices"
	"sync"
	"testing"

	"github.com/libp2p/go-libp2p/core/network"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// spentEcho has the transport recycle the reply, so that one which is released too early arrives changed.
func spentEcho(_ context.Context, _ wire.Caller, request wire.Frame) wire.Frame {
	return wire.Frame{Body: request.Body, Bulk: append(buffers.Get(len(request.Bulk))[:0], request.Bulk...), Spent: true}
}

func echoesLargeFrames(t *testing.T, from, to *Host) {
	t.Helper()
	var calls sync.WaitGroup
	for seed, size := range []int{0, 1, writeBytes - 1, writeBytes, 2*writeBytes + 1, localWriteBytes, localWriteBytes + writeBytes, wire.MaxBulkBytes} {
		calls.Go(func() {
			request := wire.Frame{Large: true, Body: noise(seed, seed*20_000), Bulk: noise(seed, size)}
			reply, err := from.Call(t.Context(), to.id(), request, patient)
			if err != nil || !bytes.Equal(reply.Body, request.Body) || !bytes.Equal(reply.Bulk, request.Bulk) {
				t.Errorf("%d bytes came back as %d others: %v", size, len(reply.Bulk), err)
			}
		})
	}
	calls.Wait()
}

func TestOnlyAGuestWithNothingBetweenGoesLocal(t *testing.T) {
	r := newRing(t)
	server := r.node(spentEcho)
	proxied, _ := r.guestBehindRelay(server)
	for name, c := range map[string]struct {
		from  *Host
		local bool
	}{"a guest": {r.guest(accessKey, nil, server), true}, "a guest behind a proxy": {proxied, false}, "a member": {r.node(echo, server), false}} {
		if echoesLargeFrames(t, c.from, server); c.from.Link(server.id()).Local != c.local {
			t.Errorf("for %s, local is not %t", name, c.local)
		}
	}
	if place := placeOf(ma.StringCast("/ip4/192.0.2.1/tcp/1"), ma.StringCast("/ip4/192.0.2.2/tcp/2")); place != nil {
		t.Errorf("a connection between two machines has the place %x", place)
	}
}

func TestALocalLaneEndsWithItsCredentialOrItsConnection(t *testing.T) {
	r, g := newRing(t), newGate()
	server := r.node(g.handle)
	guest, request := r.guest(accessKey, nil, server), wire.Frame{Method: held.Method, Large: true}
	waiting := callInBackground(guest, server, request)
	g.await(t, 1)
	r.secrets.Delete(accessKey.ID)
	wantError(t, <-callInBackground(guest, server, request), wire.ErrRefused, "no longer")
	if !guest.Link(server.id()).Local {
		t.Fatal("the lane is not local")
	}
	must(t, guest.swarm.ClosePeer(server.swarm.LocalPeer()))
	wantError(t, <-waiting, errLaneDied, "")
	waitFor(t, "the handler's context to end", func() bool { return g.cancelled.Load() == 1 })
}

// offered says hello as a guest that wants a local lane.
func offered(t *testing.T, guest, server *Host) (stream network.Stream, place []byte, offer localOffer) {
	stream = rawStream(t, guest, server, guestProtocol)
	must(t, hello{released, wantsLocal | uint8(large), guest.guest.proof(guest.swarm.LocalPeer(), server.swarm.LocalPeer())}.write(stream))
	answer, err := readHello(stream)
	must(t, err)
	return stream, placeOf(stream.Conn().LocalMultiaddr(), stream.Conn().RemoteMultiaddr()), answer.payload
}

func TestALaneStaysInItsStreamIfAnotherCallsFirst(t *testing.T) {
	r := newRing(t)
	server := r.node(echo)
	guest := r.guest(accessKey, nil, server)
	for name, shown := range map[string][]byte{"silent": nil, "with a wrong ticket": make([]byte, offerBytes-ticketStart)} {
		stream, place, offer := offered(t, guest, server)
		other, err := net.DialUnix("unix", nil, offer.socket())
		must(t, err)
		_, err = other.Write(shown)
		must(t, err)
		if socket, err := takeLocal(stream, place, offer); socket != nil || err != nil {
			t.Fatalf("after a caller that is %s, the guest has %v, %v", name, socket, err)
		}
		if heard, _ := io.ReadAll(other); len(heard) > 0 {
			t.Errorf("a caller that is %s heard %x", name, heard)
		}
		must(t, other.Close())
		_, err = stream.Write(encodeFrame(kindRequest, 1, sampleFrame))
		must(t, err)
		want := encodeFrame(kindReply, 1, sampleFrame)
		got := make([]byte, len(want))
		if _, err := io.ReadFull(stream, got); err != nil || !bytes.Equal(got, want) {
			t.Errorf("the stream carries %x, %v", got, err)
		}
		if _, err := net.DialUnix("unix", nil, offer.socket()); err == nil {
			t.Error("the node still listens")
		}
	}
}

func TestAWrongCredentialGetsNoOffer(t *testing.T) {
	r := newRing(t)
	server := r.node(echo)
	if _, _, offer := offered(t, r.guest(Credential{accessKey.ID, "wrong"}, nil, server), server); len(offer) > 0 {
		t.Errorf("the node offered %x", offer)
	}
}

// The socket's name is taken here by someone other than the node, which never confirms.
func TestAGuestUsesNoSocketThatItsNodeHasNotConfirmed(t *testing.T) {
	offer := localOffer(slices.Concat(noise(1, nameStart), []byte(NewIdentity().OperatorSecret())[:offerBytes-nameStart]))
	listener, err := net.ListenUnix("unix", offer.socket())
	must(t, err)
	defer listener.Close()
	for name, c := range map[string]struct {
		place, answer, said []byte
		fails               bool
	}{
		"another place": {noise(2, nameStart), []byte{moves}, []byte{stays}, false},
		"a refusal":     {offer[:nameStart], []byte{stays}, []byte{moves}, false},
		"a dead node":   {offer[:nameStart], nil, []byte{moves}, true},
	} {
		var said bytes.Buffer
		socket, err := takeLocal(halves{bytes.NewReader(c.answer), &said}, c.place, offer)
		if socket != nil || err != nil != c.fails || !bytes.Equal(said.Bytes(), c.said) {
			t.Errorf("after %s, the guest has said %x, and has %v, %v", name, said.Bytes(), socket, err)
		}
	}
}

type halves struct {
	io.Reader
	io.Writer
}

func FuzzOffer(f *testing.F) {
	f.Add(noise(1, offerBytes))
	f.Add(noise(1, nameStart))
	f.Fuzz(func(t *testing.T, offer []byte) {
		socket, err := takeLocal(halves{bytes.NewReader([]byte{moves}), io.Discard}, nil, offer)
		if socket != nil || err == nil != (len(offer) == offerBytes) {
			t.Fatalf("the offer %x gave %v, %v", offer, socket, err)
		}
	})
}
