package peer

import (
	"errors"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// speaking starts a node, and a member and a guest that call it.
func (r *testRing) speaking(nodes, callers versions) (node *Host, callersOf []*Host) {
	start := func(v versions) *Host {
		config := r.config(NewIdentity(), "127.0.0.1:0", echo)
		config.versions = v
		return r.listen(config)
	}
	node = start(nodes)
	guest := r.guest(accessKey, nil, node)
	guest.config.versions = callers
	return node, []*Host{introduce(start(callers), node), guest}
}

func (h *Host) laneTo(t testing.TB, other *Host) *callLane {
	t.Helper()
	r, err := h.remote(other.id())
	must(t, err)
	l, err := r.lane(t.Context(), nil, laneKind{})
	must(t, err)
	return l
}

func TestReleasesSettleOnTheHighestCommonVersion(t *testing.T) {
	for _, c := range []struct {
		node, caller versions
		want         uint8
	}{
		{versions{1, 1}, versions{1, 2}, 1},
		{versions{1, 3}, versions{2, 5}, 3},
		{versions{2, 5}, versions{1, 3}, 3},
		{versions{1, 9}, versions{4, 6}, 6},
		{versions{2, 3}, versions{1, 2}, 2},
	} {
		node, callers := newRing(t).speaking(c.node, c.caller)
		for _, caller := range callers {
			// Each end checks the version of the other's frames.
			must(t, ping(caller, node))
			if got := caller.laneTo(t, node).version; got != c.want {
				t.Errorf("%v and %v settled on %d, want %d", c.node, c.caller, got, c.want)
			}
		}
	}
}

func TestReleasesWithNoCommonVersionSayWhatToUpgrade(t *testing.T) {
	for _, c := range []struct {
		node, caller versions
		want         string
	}{
		{versions{3, 4}, versions{1, 2}, "this program speaks versions 1 to 2 and that node versions 3 to 4: upgrade this program"},
		{versions{1, 1}, versions{2, 3}, "this program speaks versions 2 to 3 and that node version 1: upgrade that node"},
	} {
		node, callers := newRing(t).speaking(c.node, c.caller)
		for _, caller := range callers {
			err := ping(caller, node)
			wantError(t, err, wire.ErrNotSent, c.want)
			if errors.Is(err, wire.ErrRefused) {
				t.Errorf("%v passes for a refusal, after which a node gives up its ring", err)
			}
		}
	}
}
