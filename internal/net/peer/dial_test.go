package peer

import (
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

func TestListenErrors(t *testing.T) {
	r := newRing(t)
	taken := r.node(echo).Addresses()[0]
	_, err := Listen(r.config(NewIdentity(), taken, echo))
	wantError(t, err, syscall.EADDRINUSE, taken)
	for _, bad := range []string{"", "127.0.0.1", "127.0.0.1:65536", "127.0.0.1:http", "/ip4/127.0.0.1/tcp/0"} {
		if _, err := Listen(r.config(NewIdentity(), bad, echo)); err == nil || !strings.Contains(err.Error(), "cannot listen on "+bad) {
			t.Errorf("listening on %q: %v", bad, err)
		}
	}
	if _, err := Listen(r.config(Identity{}, "127.0.0.1:0", echo)); err == nil {
		t.Error("a host started without an identity")
	}
}

func TestHostNames(t *testing.T) {
	r := newRing(t)
	server := r.start(NewIdentity(), "localhost:0", echo)
	if got := server.Addresses(); len(got) != 1 || !strings.HasPrefix(got[0], "localhost:") {
		t.Fatalf("the addresses are %v", got)
	}
	must(t, ping(r.guest(accessKey, nil, server), server))
}

func TestUnspecifiedHostExpands(t *testing.T) {
	interfaces := ips("127.0.0.1", "::1", "2001:db8::7", "192.0.2.7", "169.254.1.1", "fe80::1")
	for bound, want := range map[string][]string{
		"0.0.0.0:7": {"192.0.2.7:7", "127.0.0.1:7"},
		"[::]:7":    {"192.0.2.7:7", "[2001:db8::7]:7", "127.0.0.1:7", "[::1]:7"},
	} {
		if got := expandUnspecified(netip.MustParseAddrPort(bound), interfaces); !slices.Equal(got, want) {
			t.Errorf("%s expands to %v, want %v", bound, got, want)
		}
	}
}

func TestDialErrorsSayWhy(t *testing.T) {
	r := newRing(t)
	server, other := r.node(echo), r.node(echo)
	guest := r.guest(accessKey, nil)
	wantError(t, ping(guest, server), wire.ErrNotSent, "no address is known")
	guest.SetAddresses(server.id(), []string{"no port"})
	wantError(t, ping(guest, server), wire.ErrNotSent, "not HOST:PORT")
	guest.SetAddresses(server.id(), other.Addresses())
	wantError(t, ping(guest, server), wire.ErrNotSent, "a different node, "+string(other.id()))
	_, err := guest.Call(t.Context(), ring.NodeID("rubbish"), wire.Frame{}, patient)
	wantError(t, err, wire.ErrNotSent, "not a node's ID")
	wantError(t, ping(server, server), wire.ErrNotSent, "itself")

	guest.SetAddresses(server.id(), append(other.Addresses(), server.Addresses()...))
	must(t, ping(guest, server))
}

// restartable listens on a loopback address that other tests do not use, where
// the system allows, so that none of them takes the port while it is closed.
func (r *testRing) restartable() *Host {
	listen := "127.0.77.1:0"
	if probe, err := net.Listen("tcp", listen); err != nil {
		listen = "127.0.0.1:0"
	} else {
		probe.Close()
	}
	return r.start(NewIdentity(), listen, echo)
}

func TestARestartedNodeIsDialledAgain(t *testing.T) {
	r := newRing(t)
	server := r.restartable()
	client := r.node(echo, server)
	must(t, ping(client, server))
	must(t, server.Close())
	waitFor(t, "the port to be closed", func() bool {
		err := ping(client, server)
		return errors.Is(err, wire.ErrNotSent) && strings.Contains(err.Error(), "connection refused")
	})
	server = r.start(server.config.Identity, server.Addresses()[0], echo)
	time.Sleep(wire.RedialPause)
	must(t, ping(client, server))
}

func TestFailingCallsShareTheirDials(t *testing.T) {
	r := newRing(t)
	server := r.node(echo)
	relay, guest := newRelay(t, r.node(echo).Addresses()[0]), r.guest(accessKey, nil)
	guest.SetAddresses(server.id(), []string{relay.Addr().String()})
	start := time.Now()
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			for range 100 {
				if err := ping(guest, server); !errors.Is(err, wire.ErrNotSent) {
					t.Errorf("a call to the wrong node: %v", err)
				}
			}
		})
	}
	callers.Wait()
	if dials, allowed := relay.accepted.Load(), 1+int64(time.Since(start)/wire.RedialPause); dials > allowed {
		t.Fatalf("%d dials, want at most %d", dials, allowed)
	}
}

func TestAHangingDialDoesNotHoldCalls(t *testing.T) {
	r := newRing(t)
	server := r.node(echo)
	guest, relay := r.guestBehindRelay(server)
	relay.frozen.Store(math.MaxInt64)
	_, err := guest.Call(t.Context(), server.id(), wire.Frame{}, 20*time.Millisecond)
	wantError(t, err, wire.ErrTimeout, "")
	wantError(t, err, wire.ErrNotSent, "")
	waiting := callInBackground(guest, server, wire.Frame{})
	introduce(guest, server)
	must(t, <-waiting)
}

func TestASilentConnectionIsReplaced(t *testing.T) {
	t.Parallel()
	r, g, slow := newRing(t), newGate(), newGate()
	server := r.node(g.handle)
	guest, relay := r.guestBehindRelay(server)

	// A slow handler on a sound connection is no reason to close it.
	slowServer := r.node(slow.handle)
	patientCall := callInBackground(r.guest(accessKey, nil, slowServer), slowServer, held)
	slow.await(t, 1)

	stuck := callInBackground(guest, server, held)
	g.await(t, 1)
	relay.frozen.Store(1)
	for range 40 {
		_, err := guest.Call(t.Context(), server.id(), wire.Frame{Body: make([]byte, maxSmallBytes)}, time.Millisecond)
		wantError(t, err, wire.ErrTimeout, "")
	}
	l, err := guest.remotes[server.id()].lane(t.Context(), nil, laneKind{})
	must(t, err)
	l.sender.mu.Lock()
	l.mu.Lock()
	if queued, waiting := l.sender.queue.Len(), len(l.waiting); queued > 1 || waiting != 1 {
		t.Errorf("abandoned calls have left %d frames and %d waiters", queued, waiting)
	}
	l.mu.Unlock()
	l.sender.mu.Unlock()

	wantError(t, <-stuck, errLaneDied, "silent")
	must(t, ping(guest, server))
	waitFor(t, "the node to notice too", func() bool { return g.cancelled.Load() == 1 })
	close(slow.opened)
	must(t, <-patientCall)
}

// libp2p panics if its swarm closes while it sorts the addresses for a forced dial. Many
// addresses make that take long enough.
func TestClosingAsADialBegins(t *testing.T) {
	r := newRing(t)
	server := r.restartable()
	if strings.HasPrefix(server.Addresses()[0], "127.0.0.1:") {
		t.Skip("this needs more than one loopback address")
	}
	_, port, err := net.SplitHostPort(server.Addresses()[0])
	must(t, err)
	var addresses []string
	for i := range 200 {
		addresses = append(addresses, fmt.Sprintf("127.0.78.%d:%s", 1+i, port))
	}
	for round := range 100 {
		guest, result := r.guest(accessKey, nil), make(chan error, 1)
		guest.SetAddresses(server.id(), addresses)
		go func() {
			if round%4 == 0 {
				result <- guest.dialDirect(guest.life, server.swarm.LocalPeer())
			} else {
				result <- ping(guest, server)
			}
		}()
		for began := time.Now(); time.Since(began) < time.Duration(round)*10*time.Microsecond; {
			runtime.Gosched()
		}
		must(t, guest.Close())
		if <-result == nil {
			t.Fatal("a node was reached where none listens")
		}
	}
}
