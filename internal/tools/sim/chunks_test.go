package sim

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/storage"
)

var fourPlusTwo = ringstate.Policy{Redundancy: ringstate.Redundancy{Data: 4, Parity: 2}}

// send makes a write that no session would.
func (s *scene) send(write api.Write) (*api.Written, error) {
	write.Address, write.Op = at("k"), record.OpID{Time: s.nodes[0].core.Endpoint.Clock.Next(), Nonce: s.random.Uint64()}
	return session.AskNode(ctx, s.session, api.WriteMethod, s.nodes[0].id, write)
}

func TestAnObjectWithAShardsBytesDoesNotShareItsFate(t *testing.T) {
	play(t, 3, twoPlusOne, func(s *scene) {
		data := strings.Repeat("v", shape.ChunkBytes)
		s.put("victim", data)
		s.bucket("other", cloned)
		shards, err := erasure.Split(s.latest.Form(s.latest.Buckets[0].Form), storage.Sum(storage.BLAKE3, []byte(data)), []byte(data))
		s.must(err)
		for _, shard := range shards {
			write := api.Write{Address: at("other:k"), Op: record.OpID{Time: s.nodes[0].core.Endpoint.Clock.Next()}, Put: &api.Put{}, Bulk: wire.Bulk{Data: shard}}
			s.must(errOf(session.AskNode(ctx, s.session, api.WriteMethod, s.nodes[0].id, write)))
		}
		s.remove("other:k")
		s.rest(1)
		s.holds("victim", data)
	})
}

func TestSizesThatWouldOverflowAreRefused(t *testing.T) {
	play(t, 1, cloned, func(s *scene) {
		s.fails(errOf(s.send(api.Write{Patch: &api.Patch{Offset: 5, Staged: &api.Staged{Size: -5}}})), wire.Invalid, "a negative size")
		begun, err := s.send(api.Write{Begin: &api.Begin{}})
		s.must(err)
		staged := api.Staged{Upload: begun.Upload.Content.Origin, Size: math.MaxInt64, Extents: []record.Extent{{Size: math.MaxInt64}}}
		s.fails(errOf(s.send(api.Write{Commit: &api.Commit{Staged: staged}})), wire.OverLimit, "the largest size")
	})
}

func TestNewcomersThatCannotHearEveryHolderKeepTheRedundancy(t *testing.T) {
	play(t, 6, twoPlusOne, func(s *scene) {
		check := s.fill("b")
		s.rest(16)
		s.cut[link{"n3", "n0"}], s.cut[link{"n4", "n1"}] = true, true
		for _, leaver := range []string{"n0", "n1", "n2"} {
			s.edit(api.Change{Leave: leaver})
		}
		s.after(20*time.Second, func() { clear(s.cut) })
		s.await("the handover", func() bool { return len(s.latest.Members) == 3 })
		s.crash(s.nodes[5])
		check()
	})
}

func TestARemovalThatMayLeaveTooFewShardsNeedsForceAndTheLossIsReported(t *testing.T) {
	play(t, 6, fourPlusTwo, func(s *scene) {
		s.crash(s.nodes[5])
		s.put("k", text("k", 4))
		s.retire(s.nodes[0])
		s.retire(s.nodes[1])
		s.start(s.nodes[5])
		s.start(s.addNode())
		s.start(s.addNode())
		s.await("the admissions", func() bool { return len(s.latest.Members) == 8 })
		s.edit(api.Change{Remove: "n0"})
		s.fails(errOf(s.session.Change(ctx, api.Change{Remove: "n1"})), wire.Conflict, "the second removal")
		s.edit(api.Change{Remove: "n1", Force: true})
		s.fails(errOf(s.session.WaitHealthy(ctx, s.whileWaiting)), wire.Damaged, "waiting for health")
	})
}

func TestAReleaseMissedUntilAfterThePurgeIsMadeUpFor(t *testing.T) {
	play(t, 6, fourPlusTwo, func(s *scene) {
		s.fill("b")
		s.rest(16)
		s.crash(s.nodes[5])
		for i := range 16 {
			s.remove(fmt.Sprint("o", i))
		}
		s.self.sleep(2 * time.Minute)
		s.start(s.nodes[5])
		s.rest(0)
	})
}

func TestAStalledReadDoesNotGrowAPatchedRecordWithoutBound(t *testing.T) {
	play(t, 1, cloned, func(s *scene) {
		s.put("k", text("k", 12))
		err := s.session.Get(ctx, at("k"), session.ReadOptions{}, session.Range(0, -1), func(*record.Version, session.Span) (io.Writer, error) {
			for i := range 150 {
				s.must(errOf(s.session.WriteAt(ctx, at("k"), int64(i%12*shape.ChunkBytes), strings.NewReader(fmt.Sprint(i)), session.PutOptions{})))
			}
			return io.Discard, nil
		})
		s.fails(err, wire.Gone, "the read that 150 patches overtook")
	})
}

func TestAnObjectThatKeepsBeingPatchedIsRecoded(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		want := text("k", 20)
		s.put("k", want)
		s.edit(api.Change{SetBucket: &api.BucketPolicy{Name: "b", Policy: twoPlusOne}})
		for appends := 0; ; appends++ {
			s.must(errOf(s.session.Append(ctx, at("k"), strings.NewReader("+"), session.PutOptions{})))
			want += "+"
			v, err := s.session.Stat(ctx, at("k"), session.ReadOptions{})
			if s.expect(err == nil && appends < 100, "after %d appends it has not been recoded: %v", appends, err); v.Content.Form == s.latest.Buckets[0].Form {
				break
			}
		}
		s.holds("k", want)
	})
}

func TestADamagedRecordIsMendedInARingOfTwoAndPassedOverInARingOfOne(t *testing.T) {
	rot := func(s *scene) {
		s.put("sound", "1")
		s.put("rotten", "2")
		s.nodes[0].disk.rot(func(key string, _ []byte) bool { return local.IsValue([]byte(key)) && strings.Contains(key, "rotten") })
	}
	play(t, 2, cloned, func(s *scene) {
		rot(s)
		s.holds("rotten", "2")
		s.must(errOf(s.session.Run(ctx, background.Scrub, nil)))
		s.rest(2)
	})
	play(t, 1, cloned, func(s *scene) {
		rot(s)
		s.fails(s.tryGet("rotten"), wire.Damaged, "the only copy, damaged")
		s.start(s.addNode())
		s.await("the join", func() bool { return slices.Contains(s.latest.Voters().Nodes, "n1") })
		s.holds("sound", "1")
	})
}

func TestAnIdleClientWritesAfterAClockHasJumpedByDays(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.nodes[0].process.skew = 72 * time.Hour
		s.self.sleep(15 * time.Second)
		s.crash(s.nodes[0])
		s.start(s.nodes[0])
		s.put("k", "before")
		s.self.sleep(5 * time.Minute)
		s.put("k", "after")
	})
}

func TestSpaceComesBackUnaskedAfterARestartWithEveryClockSetBack(t *testing.T) {
	for objects, write := range []func(*scene){
		func(s *scene) {
			s.put("k", "small")
			s.remove("k")
		},
		func(s *scene) { s.put("k", text("unconfirmed", 3)) },
	} {
		play(t, 3, cloned, func(s *scene) {
			s.nodes[0].process.skew = 5 * time.Hour
			s.self.sleep(15 * time.Second)
			s.must(errOf(s.session.Status(ctx)))
			write(s)
			s.self.sleep(time.Second)
			for _, step := range []func(*node){s.crash, s.start} {
				for _, n := range s.nodes {
					step(n)
				}
			}
			s.self.sleep(2 * time.Minute)
			for _, n := range s.nodes {
				uses, _, err := n.core.Store.Shelf(0).Unconfirmed(local.Position{})
				s.expect(err == nil && len(uses) == 0, "%s has %d references that were never checked: %v", n.id, len(uses), err)
			}
			found, err := s.audit()
			s.expect(err == nil && found == objects, "%d objects, want %d: %v", found, objects, err)
		})
	}
}

func TestAClientGetsPastACopyThatOnlyItsHashShowsToBeWrong(t *testing.T) {
	data, wrong := bytes.Repeat([]byte("r"), shape.ChunkBytes), bytes.Repeat([]byte("w"), shape.ChunkBytes)
	forge := func(s *scene, nodes []*node) {
		for _, n := range nodes {
			forged := 0
			n.disk.items.Clone().Ascend(func(it item) bool {
				if bytes.Equal(it.value, data) {
					it.value, forged = wrong, forged+1
					n.disk.items.ReplaceOrInsert(it)
				}
				return true
			})
			s.expect(forged == 1, "%s had %d copies", n.id, forged)
		}
	}
	play(t, 3, cloned, func(s *scene) {
		s.put("k", string(data))
		s.self.sleep(time.Second)
		forge(s, s.nodes[:2])
		for _, via := range s.nodes {
			got, err := read(s.connect(s.self, session.Options{Via: via.id}), "k", session.ReadOptions{})
			s.expect(err == nil && got == string(data), "through %s came %q: %v", via.id, got, err)
		}
		s.scrub()
		forge(s, s.nodes)
		s.fails(s.tryGet("k"), wire.Damaged, "three wrong copies")
		s.remove("k")
	})
}
