package peer

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// patient is a timeout that only a hang reaches.
const patient = time.Minute

var accessKey = Credential{ID: "key", Secret: "a secret that must never travel"}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t testing.TB, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Fatalf("got error %v, want %q with %q", err, kind, text)
	}
}

func waitFor(t testing.TB, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patient); !done(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

func echo(_ context.Context, _ wire.Caller, request wire.Frame) wire.Frame { return request }

// testRing is the membership and the credentials that its hosts share.
type testRing struct {
	t       testing.TB
	members sync.Map
	secrets sync.Map
}

func newRing(t testing.TB) *testRing {
	r := &testRing{t: t}
	r.secrets.Store(accessKey.ID, accessKey.Secret)
	return r
}

func (h *Host) id() ring.NodeID { return h.config.Identity.NodeID() }

func (r *testRing) config(identity Identity, listen string, handler wire.Handler) Config {
	return Config{
		Identity: identity, Listen: listen, Handler: handler,
		IsMember: func(node ring.NodeID) bool { _, ok := r.members.Load(node); return ok },
		Secret: func(id string) (string, bool, error) {
			stored, _ := r.secrets.Load(id)
			secret, ok := stored.(string)
			return secret, ok, nil
		},
	}
}

func (r *testRing) start(identity Identity, listen string, handler wire.Handler) *Host {
	r.t.Helper()
	return r.listen(r.config(identity, listen, handler))
}

func (r *testRing) listen(config Config) *Host {
	r.t.Helper()
	r.members.Store(config.Identity.NodeID(), true)
	h, err := Listen(config)
	must(r.t, err)
	r.t.Cleanup(func() { must(r.t, h.Close()) })
	return h
}

// node starts a member that knows the addresses of the others.
func (r *testRing) node(handler wire.Handler, others ...*Host) *Host {
	r.t.Helper()
	return introduce(r.start(NewIdentity(), "127.0.0.1:0", handler), others...)
}

func (r *testRing) guest(credential Credential, identity *Identity, others ...*Host) *Host {
	r.t.Helper()
	h, err := Dial(credential, identity)
	must(r.t, err)
	r.t.Cleanup(func() { must(r.t, h.Close()) })
	return introduce(h, others...)
}

func introduce(h *Host, others ...*Host) *Host {
	for _, other := range others {
		h.SetAddresses(other.id(), other.config.NAT.Listed(other.Addresses()))
	}
	return h
}

func ping(from, to *Host) error {
	_, err := from.Call(context.Background(), to.id(), wire.Frame{}, patient)
	return err
}

// gate is a handler that holds requests for method 1 until it is opened.
type gate struct {
	entered, cancelled atomic.Int64
	opened             chan struct{}
}

var held = wire.Frame{Method: 1}

func newGate() *gate { return &gate{opened: make(chan struct{})} }

func (g *gate) handle(ctx context.Context, _ wire.Caller, request wire.Frame) wire.Frame {
	if request.Method == held.Method {
		g.entered.Add(1)
		select {
		case <-g.opened:
		case <-ctx.Done():
			g.cancelled.Add(1)
		}
	}
	return wire.Frame{}
}

func (g *gate) await(t testing.TB, requests int64) {
	t.Helper()
	waitFor(t, "requests to arrive", func() bool { return g.entered.Load() >= requests })
}

func callInBackground(from, to *Host, request wire.Frame) <-chan error {
	result := make(chan error, 1)
	go func() {
		_, err := from.Call(context.Background(), to.id(), request, patient)
		result <- err
	}()
	return result
}

// relay stands between a guest and a node, and can act as a dead network.
type relay struct {
	net.Listener
	accepted atomic.Int64
	// Connections numbered up to frozen neither pass bytes nor close.
	frozen atomic.Int64
	over   <-chan struct{}
}

func newRelay(t testing.TB, target string) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	r := &relay{Listener: listener, over: t.Context().Done()}
	t.Cleanup(func() { listener.Close() })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			number := r.accepted.Add(1)
			far, err := net.Dial("tcp", target)
			if err != nil {
				near.Close()
				continue
			}
			go r.pass(number, near, far)
			go r.pass(number, far, near)
		}
	}()
	return r
}

func (r *relay) pass(number int64, to io.WriteCloser, from io.Reader) {
	defer to.Close()
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if number <= r.frozen.Load() {
			<-r.over
			return
		}
		if _, writeErr := to.Write(buffer[:n]); err != nil || writeErr != nil {
			return
		}
	}
}

func (r *testRing) guestBehindRelay(node *Host) (*Host, *relay) {
	relay := newRelay(r.t, node.Addresses()[0])
	guest := r.guest(accessKey, nil)
	guest.SetAddresses(node.id(), []string{relay.Addr().String()})
	return guest, relay
}
