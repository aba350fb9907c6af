package node_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/node"
	"github.com/ringstore/ringstore/ring"
)

func TestAFounderServesAndResumes(t *testing.T) {
	t.Parallel()
	_, machines := newRing(t)
	m := machines[0]
	for path, want := range map[string]int{"/healthz": 200, "/readyz": 200, "/a/../readyz": 404, "//readyz": 400} {
		if got := probe(t, m.HTTPAddress(), path); got != want {
			t.Errorf("%s: status %d, want %d", path, got, want)
		}
	}
	wantError(t, m.tryStart(), "in use")
	// A process that is only ending is waited for.
	time.AfterFunc(50*time.Millisecond, func() { _ = m.Close() })
	m.check()

	for _, address := range []string{m.Address(), m.HTTPAddress()} {
		squatter, err := net.Listen("tcp", address)
		must(t, err)
		wantError(t, m.tryStart(), address, "already in use")
		must(t, squatter.Close())
	}
	verify(t, m.start().connect(), nil)
}

func TestALoneFounderNeverStartsOver(t *testing.T) {
	t.Parallel()
	m := setUp(t, newConfig(t))
	wantError(t, node.ResetStore(m.config(), nil), "only copy")
	must(t, os.Remove(m.path("store.pool")))
	wantError(t, m.tryStart(), "only member")
	if m.has("store.pool") {
		t.Error("a new store is where the backup would go")
	}
	must(t, os.Remove(m.path("members.yaml")))
	wantError(t, m.tryStart(), "has no ring")
}

func TestAJoinerSaysWhyItCannotJoin(t *testing.T) {
	t.Parallel()
	founder := setUp(t, newConfig(t)).start()
	c := founder.connect()
	m := joiner(t, c, node.Pool)
	wrong := m.config()
	token, err := profile.ParseToken(wrong.Join)
	must(t, err)
	token.Secret += "x"
	wrong.Join = token.String()
	err = m.try(t.Context(), wrong, false)
	if wantError(t, err, "does not know this token"); !errors.Is(err, client.ErrDenied) {
		t.Errorf("%v is no denial", err)
	}

	expired := m.config()
	expired.Join, err = c.Invite(t.Context(), &client.InviteOptions{TTL: time.Nanosecond})
	must(t, err)
	wantError(t, m.try(t.Context(), expired, false), "expired")

	founder.stop()
	wantError(t, m.tryStart(), "within reach")
	founder.start()
	m.start()
}

func TestAnAdmittedJoinerResumesWithoutItsInvitation(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool, node.Pool)
	m := joiner(t, c, node.Pool)
	// This is the folder of a node that was killed before it heard that it was admitted.
	empty := m.read("store.pool")
	must(t, m.tryStart())
	m.stop()
	m.write("store.pool", empty)
	must(t, os.Remove(m.path("members.yaml")))

	config := m.config()
	token, err := profile.ParseToken(config.Join)
	must(t, err)
	token.ID = "forgotten"
	config.Join = token.String()
	must(t, m.try(t.Context(), config, false))
	must(t, m.WaitReady(t.Context()))
	machines[0].stop()
	verify(t, c, nil)
}

func TestADeletedStoreIsRebuilt(t *testing.T) {
	t.Parallel()
	for i, store := range []string{"store.pool", "store.badger"} {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			c, machines := newRing(t, node.Badger, node.Pool)
			m := machines[i]
			m.stop()
			must(t, os.RemoveAll(m.path(store)))
			verifyAlone(t, c, m.start(), machines)
		})
	}
}

func TestAWipedNodeWaitsForTheOthers(t *testing.T) {
	t.Parallel()
	_, machines := newRing(t, node.Pool, node.Pool)
	for _, m := range machines {
		m.stop()
	}
	wiped, config := machines[0], machines[0].config()
	must(t, os.Remove(wiped.path("store.pool")))
	started := make(chan error, 1)
	go func() { started <- wiped.try(t.Context(), config, false) }()
	for !wiped.has("store.pool") {
		time.Sleep(10 * time.Millisecond)
	}
	if healthy, ready := probe(t, config.HTTP, "/healthz"), probe(t, config.HTTP, "/readyz"); healthy != http.StatusOK || ready != http.StatusServiceUnavailable {
		t.Errorf("while it waits, /healthz is %d and /readyz is %d", healthy, ready)
	}
	machines[1].start()
	machines[2].start()
	must(t, <-started)
	must(t, wiped.WaitReady(t.Context()))
	verifyAlone(t, wiped.connect(), wiped, machines)
}

func TestAMovedNodeIsFoundAgain(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool)
	founder, mover := machines[0], machines[1]
	mover.stop()
	config := mover.config()
	config.Listen = "127.0.0.1:0"
	must(t, mover.try(t.Context(), config, false))
	// In a ring of two, every read needs both.
	verify(t, c, nil)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for !strings.Contains(founder.read("members.yaml"), mover.Address()) || !strings.Contains(founder.read("client.yaml"), mover.Address()) {
		must(t, ctx.Err())
		time.Sleep(10 * time.Millisecond)
	}
}

func TestANewTokenLeadsBackANodeWhoseFellowsWereAllReplaced(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool, node.Pool)
	away := machines[2]
	// A node that holds every sector has none to take, so no handover waits for it.
	// Weight gives it a third of the ring, and ID zero the odd sector at the end.
	everything := client.Traits{Name: away.Name(), Weight: 1 << 40, IDs: []ring.ID{{}}}
	_, err := c.SetTraits(t.Context(), away.Name(), everything, nil)
	must(t, err)
	_, err = c.WaitHealthy(t.Context(), nil)
	must(t, err)
	away.stop()
	var last *machine
	for _, old := range machines[:2] {
		last = joiner(t, c, node.Pool).start()
		change, err := c.Leave(t.Context(), old.Name(), nil)
		must(t, err)
		for _, move := range change.Moves {
			if move.Node == away.Name() && move.Share < 1 {
				t.Fatalf("the handover needs the node that is away: %+v", move)
			}
		}
		if err := old.Wait(t.Context()); !errors.Is(err, node.ErrLeft) {
			t.Fatalf("it ended with %v", err)
		}
		old.stop()
	}
	config := away.config()
	config.Join = invite(t, c)
	must(t, away.try(t.Context(), config, false))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	_, err = c.WaitHealthy(ctx, nil)
	must(t, err)
	// Two of three are a quorum only if the one that was away is one of them.
	last.stop()
	verify(t, c, nil)
}

func TestANodeLearnsThatItHasLeft(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool)
	founder := machines[0]
	_, err := c.Leave(t.Context(), founder.Name(), &client.ChangeOptions{Force: true})
	must(t, err)
	if err := founder.Wait(t.Context()); !errors.Is(err, node.ErrLeft) {
		t.Fatalf("it ended with %v", err)
	}
	founder.stop()
	if err := founder.tryStart(); !errors.Is(err, node.ErrLeft) {
		t.Errorf("its next start ended with %v", err)
	}
	verify(t, founder.connect(), nil)
}

func TestANodeLearnsThatItWasRemoved(t *testing.T) {
	t.Parallel()
	for _, wiped := range []bool{false, true} {
		t.Run(map[bool]string{false: "with its store", true: "wiped"}[wiped], func(t *testing.T) {
			t.Parallel()
			c, machines := newRing(t, node.Pool, node.Pool)
			m := machines[2]
			m.stop()
			_, err := c.Remove(t.Context(), m.Name(), &client.ChangeOptions{Force: true})
			must(t, err)
			if wiped {
				must(t, os.Remove(m.path("store.pool")))
			}
			if err = m.tryStart(); err == nil {
				err = m.Wait(t.Context())
			}
			if !errors.Is(err, node.ErrRemoved) {
				t.Errorf("it ended with %v", err)
			}
		})
	}
}
