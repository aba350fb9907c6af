package sim

import (
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/ring"
)

// purgeCall is the number of the call that has holders forget tombstones.
const purgeCall = 26

// whenSent calls act just before each request or reply of the method is sent, until stop.
func (s *scene) whenSent(method uint16, act func(from ring.NodeID)) (stop func()) {
	tap := s.options.Tap
	s.options.Tap = func(at time.Duration, from ring.NodeID, frame wire.Frame) {
		if tap(at, from, frame); frame.Method == method {
			act(from)
		}
	}
	return func() { s.options.Tap = tap }
}

// holdUp delays what the node sends at this instant.
func (s *scene) holdUp(from ring.NodeID, delay time.Duration) {
	s.distance = map[link]time.Duration{}
	for _, to := range s.nodeIDs() {
		s.distance[link{from, to}] = delay
	}
	s.after(0, func() { s.distance = nil })
}

// proposerBeside makes Paxos rounds in the node's name, as its healing would.
func (s *scene) proposerBeside(n *node) *registers.Registers {
	ep := rpc.New(ctx, s.self, "", port{s.world, s.self, wire.Caller{Node: n.id}})
	ep.Versions = n.core.Catalog
	return registers.New(ep, n.core.Catalog, n.core.Store, func(ring.NodeID, ring.Sector) {})
}

func TestACollectionPurgesATombstoneThatARepairKeptAlive(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("k", "small")
		s.remove("k")
		repairer, target := s.proposerBeside(s.nodes[0]), registers.Own(s.latest.Buckets[0].ID, "k")
		var repaired time.Duration
		stop := s.whenSent(purgeCall, func(from ring.NodeID) {
			if s.holdUp(from, 100*time.Millisecond); s.now > repaired {
				repaired = s.now + 50*time.Millisecond
				s.self.Go(func() {
					s.self.sleep(40 * time.Millisecond)
					_, _ = repairer.Repair(ctx, target, true)
				})
			}
		})
		_, err := s.session.Collect(ctx, func(kind background.Kind, state api.TaskState) {
			if kind == background.SweepAll && state.Finished {
				stop()
			}
		})
		s.must(err)
		s.expect(repaired > 0, "nothing was purged")
		found, err := s.audit()
		s.expect(err == nil && found == 0, "the collection left %d records: %v", found, err)
	})
}
