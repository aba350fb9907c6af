package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/storage"
)

func TestTwoPlusOneTakesWritesWithANodeDownAndCodesThemLater(t *testing.T) {
	play(t, 3, twoPlusOne, func(s *scene) {
		s.crash(s.nodes[0])
		check := s.fill("b")
		s.start(s.nodes[0])
		s.self.sleep(2 * time.Minute)
		objects, err := s.audit()
		s.expect(err == nil && objects == 16, "unasked: %d objects, %v", objects, err)
		check()
	})
}

func TestRecordsAndChunksKeepToTheirPools(t *testing.T) {
	play(t, 6, cloned, func(s *scene) {
		for i, n := range s.nodes {
			s.must(s.setTraits(n, func(t *ringstate.Traits) { t.Labels = []string{[]string{"media=ssd", "media=hdd"}[i/3]} }))
		}
		policy := ringstate.Policy{RecordPool: []string{"media=ssd"}, Redundancy: ringstate.Redundancy{Data: 4, Parity: 1, Pool: []string{"media=hdd"}}}
		s.fails(errOf(s.session.Change(ctx, api.Change{CreateBucket: &api.BucketPolicy{Name: "p", Policy: policy}})), wire.Conflict, "4+1 in a pool of three")
		policy.Data = 2
		s.bucket("p", policy)
		check := s.fill("p")
		s.rest(16)
		for i, n := range s.nodes {
			keys := n.disk.count()
			s.expect((keys['O'] > 0) == (i < 3) && (keys['Z'] > 0) == (i >= 3), "%s has %d records and %d pieces", n.id, keys['O'], keys['Z'])
		}
		check()
	})
}

func TestOldDataMovesToTheColdFormAndTheOldFormIsRetired(t *testing.T) {
	play(t, 4, ringstate.Policy{ColdAfter: time.Minute, Cold: twoPlusOne.Redundancy}, func(s *scene) {
		made, b := s.put("k", text("k", 4)), s.latest.Buckets[0]
		form := func() ringstate.FormID {
			v, err := s.session.Stat(ctx, at("k"), session.ReadOptions{})
			s.expect(err == nil && v.Revision == made.Revision, "the object is at %+v, %v", v, err)
			return v.Content.Form
		}
		s.self.sleep(50 * time.Second)
		s.expect(form() == b.Form, "it moved early")
		s.self.sleep(time.Minute)
		s.expect(form() == b.ColdForm, "it has not moved")
		s.edit(api.Change{SetBucket: &api.BucketPolicy{Name: "b"}})
		s.await("the cold form to go", func() bool { return len(s.latest.Forms) == 1 })
		s.holds("k", text("k", 4))
	})
}

func TestLoweringAClearanceMovesTheDataOff(t *testing.T) {
	play(t, 5, cloned, func(s *scene) {
		clear := func(n *node, classes ...string) error {
			return s.setTraits(n, func(t *ringstate.Traits) { t.Clearance = classes })
		}
		has := func(n *node) bool {
			classes, _ := n.disk.Classes()
			return slices.Contains(classes, 1)
		}
		for _, n := range s.nodes[:4] {
			s.must(clear(n, "secret"))
		}
		s.bucket("s", ringstate.Policy{Class: "secret"})
		check := s.fill("s")
		s.session = s.as(adminKey, s.nodes[4])
		for range 4 {
			check()
		}
		classes, _ := s.nodes[4].disk.Classes()
		s.expect(has(s.nodes[0]) && len(classes) == 1, "a node with no clearance has the classes %v", classes)
		s.must(clear(s.nodes[0]))
		s.fails(clear(s.nodes[1]), wire.Conflict, "leaving too few cleared nodes")
		s.await("the data to go", func() bool { return !has(s.nodes[0]) && slices.Contains(s.nodes[0].disk.erased, 1) })
		check()
	})
}

func TestAPopularChunkIsCachedAndStillNeedsARight(t *testing.T) {
	play(t, 5, ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}, func(s *scene) {
		data := strings.Repeat("p", shape.ChunkBytes)
		s.put("k", data)
		v, err := s.session.Stat(ctx, at("k"), session.ReadOptions{})
		s.must(err)
		ref := v.Content.Ref(record.OwnerOf(s.latest.Buckets[0].ID, "k"), v.Content.Extents[0], 0)
		edge := s.nodes[slices.IndexFunc(s.nodes, func(n *node) bool { return n.id != ref.Chunk.Holding(s.latest).Old[0] })]
		s.session = s.as(adminKey, edge)
		clear(s.sent)
		for range 10 {
			s.holds("k", data)
			s.self.sleep(200 * time.Millisecond)
		}
		s.expect(s.sent[piece] == 2*3, "ten reads made %d fetches, not three", s.sent[piece]/2)

		// The same hash, claimed for an object of the key's own bucket.
		s.bucket("own", s.latest.Buckets[0].Policy)
		s.edit(api.Change{CreateKey: &ringstate.Key{ID: "u", Name: "u", Secret: secret}})
		s.edit(api.Change{Allow: &api.Allow{Key: "u", Bucket: "own", Rights: ringstate.Read | ringstate.Write}})
		user, own := s.as("u", nil), s.latest.Buckets[1].ID
		forged := ref
		forged.Owner = record.OwnerOf(own, "k")
		s.fails(errOf(session.AskNode(ctx, user, api.GetChunkMethod, edge.id, api.GetChunk{Ref: ref})), wire.Denied, "the other bucket's reference")
		s.fails(errOf(session.AskNode(ctx, user, api.GetChunkMethod, edge.id, api.GetChunk{Ref: forged})), wire.Gone, "a made-up reference")
		s.fails(errOf(session.AskNode(ctx, user, api.PutChunkMethod, edge.id, api.PutChunk{Name: "k", Ref: forged, Source: &forged})), wire.Gone, "a link from a made-up reference")
		s.fails(user.GetBlob(ctx, "own", storage.Sum(storage.BLAKE3, []byte(data)), &strings.Builder{}), wire.NotFound, "the hash as a blob")
	})
}

func TestARevokedKeyIsRefusedEvenByANodeThatMissedTheNews(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.put("k", "secret")
		s.edit(api.Change{CreateKey: &ringstate.Key{ID: "u", Name: "u", Secret: secret}})
		s.edit(api.Change{Allow: &api.Allow{Key: "u", Bucket: "b", Rights: ringstate.Read}})
		stale := s.nodes[0]
		user := s.as("u", stale)
		s.must(errOf(read(user, "k", session.ReadOptions{})))
		s.fails(errOf(user.Delete(ctx, at("k"), record.Condition{})), wire.Denied, "a delete with the right to read")
		s.fails(errOf(user.Status(ctx)), wire.Denied, "the status without an administrator's key")
		s.crash(stale)
		s.edit(api.Change{DeleteKey: "u"})
		s.start(stale)
		s.fails(errOf(read(user, "k", session.ReadOptions{})), wire.Denied, "a read with the revoked key")
	})
}

func TestDeletingABucketNeverTakesAnAcknowledgedWrite(t *testing.T) {
	for delay := range 12 {
		play(t, 3, cloned, func(s *scene) {
			var putErr error
			writer, ended := s.as(adminKey, nil), false
			s.self.Go(func() {
				s.self.sleep(time.Duration(delay) * time.Millisecond)
				_, putErr = writer.Put(ctx, at("k"), strings.NewReader("v"), session.PutOptions{})
				ended = true
			})
			_, err := s.session.Change(ctx, api.Change{DeleteBucket: "b"})
			s.await("the write", func() bool { return ended })
			s.expect((err == nil) != (putErr == nil), "the deletion gave %v, and the write %v", err, putErr)
		})
	}
}

func TestAForcedDeletionFreesAllButWhatOtherBucketsShare(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.fill("b")
		s.bucket("kept", cloned)
		s.must(errOf(s.session.Copy(ctx, at("o1"), at("kept:k"), session.CopyOptions{})))
		s.expect(s.sent[piece] == 0, "a copy within a policy fetched chunks")
		s.fails(errOf(s.session.Change(ctx, api.Change{DeleteBucket: "b"})), wire.NotEmpty, "deleting a bucket in use")
		s.edit(api.Change{DeleteBucket: "b", Force: true})
		s.rest(1)
		s.holds("kept:k", text("b1", 1))
	})
}

func TestANodeFarFromTheHoldersReadsItsNeighboursCache(t *testing.T) {
	const cached = 35
	play(t, 5, ringstate.Policy{Redundancy: ringstate.Redundancy{Clones: 1}}, func(s *scene) {
		data := strings.Repeat("p", shape.ChunkBytes)
		s.put("k", data)
		v, err := s.session.Stat(ctx, at("k"), session.ReadOptions{})
		s.must(err)
		holder := v.Content.Ref(record.Owner{}, v.Content.Extents[0], 0).Chunk.Holding(s.latest).Old[0]
		edges := slices.DeleteFunc(slices.Clone(s.nodes), func(n *node) bool { return n.id == holder })
		s.crash(edges[1])
		s.distance = map[link]time.Duration{{edges[1].id, holder}: 40 * time.Millisecond}
		s.start(edges[1])
		for _, edge := range edges[:2] {
			s.session = s.as(adminKey, edge)
			for range 4 {
				s.self.sleep(300 * time.Millisecond)
				s.holds("k", data)
			}
			s.expect((s.sent[cached] > 0) == (edge == edges[1]), "after the reads through %s, caches were asked %d times", edge.id, s.sent[cached]/2)
		}
	})
}
