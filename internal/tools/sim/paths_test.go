package sim

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/paths"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// byPath makes the file system "files", and has the scene's session use it by path.
func (s *scene) byPath() {
	s.edit(api.Change{
		CreateBucket: &api.BucketPolicy{Name: "files", Policy: cloned},
		Configure:    &api.Configure{Bucket: "files", Aspects: []ringstate.Aspect{ringstate.SetFilesystem}},
	})
	s.session = s.connect(s.self, session.Options{Paths: paths.ForClient(s.self)})
}

func TestFilesByPathOutliveANodeAndAreNeverGuessedAt(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		s.put("files:dir/before", text("before", 3))
		s.crash(s.nodes[0])
		s.put("files:dir/after", "after")
		s.holds("files:dir/before", text("before", 3))

		s.crash(s.nodes[1])
		s.fails(s.tryGet("files:dir/before"), wire.Unavailable, "a get without a quorum")
		s.fails(s.tryGet("files:dir/absent"), wire.Unavailable, "a get of an absent file without a quorum")
		s.fails(errOf(s.session.List(ctx, api.List{Address: at("files:")})), wire.Unavailable, "a listing without a quorum")
		s.fails(errOf(s.tryPut("files:dir/lost", "", session.PutOptions{})), wire.Unavailable, "a put without a quorum")

		s.start(s.nodes[0])
		s.start(s.nodes[1])
		s.await("a put", func() bool { return errOf(s.tryPut("files:dir/again", "", session.PutOptions{})) == nil })
		s.holds("files:dir/after", "after")
	})
}

func TestAListingByPathCostsWhatItShows(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		v, err := filesystem.Open(ctx, s.session, "files", filesystem.Options{Leases: true})
		s.must(err)
		for _, name := range []string{"a", "b"} {
			dir, err := v.Create(ctx, filesystem.Root, name, filesystem.New{Mode: filesystem.Directory})
			s.must(err)
			for i := range 400 {
				s.must(errOf(v.Create(ctx, dir.Ino, fmt.Sprintf("%03d", i)+strings.Repeat("n", 200), filesystem.New{Mode: filesystem.Regular})))
			}
		}
		s.must(v.Close(ctx))
		s.must(s.settle())
		for _, request := range []api.List{{Delimiter: "/"}, {Start: "b/300", Limit: 2}, {Start: "a/399", Limit: 2}} {
			request.Bucket = "files"
			before := s.sent[api.ReadMethod.ID]
			page, err := s.session.List(ctx, request)
			s.must(err)
			// A read is a request and a reply.
			reads := (s.sent[api.ReadMethod.ID] - before) / 2
			s.expect(len(page.Entries) == 2 && reads <= 30, "%+v took %d reads for %d entries", request, reads, len(page.Entries))
		}
	})
}
