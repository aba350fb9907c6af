package session

import (
	"cmp"
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	// chunksInFlight is how many chunks one transfer has on their way. With the size
	// of a chunk, it bounds the transfer's memory.
	chunksInFlight = 8
	// linksInFlight is the same for chunks that are only referred to.
	linksInFlight = 32
)

// uploader stores the chunks of one upload, several at a time.
type uploader struct {
	*Session
	ctx     context.Context
	address api.Address
	upload  *api.Upload
	tree    *manifest.Builder
	puts    *sched.Group
	// lenient passes over sources that are gone, in an upload that will not commit.
	lenient bool
	// base, if set, has chunks that need not be sent. sending is as in PutOptions.
	base    *base
	sending func(bytes int) error
}

// upload begins an upload, lets fill store its chunks, a window at a time, and has
// finish end it. If anything fails, the chunks are given up.
func (s *Session) upload(ctx context.Context, begin api.Write, window int, fill func(*uploader) error, finish func(*api.Staged) (*record.Version, error)) (*record.Version, error) {
	begun, err := s.write(ctx, begin)
	if err != nil {
		return nil, err
	}
	if begun.Upload == nil {
		return nil, errNoUpload
	}
	u := &uploader{Session: s, ctx: ctx, address: begin.Address, upload: begun.Upload, puts: sched.NewGroup(s.rt, window)}
	u.tree = manifest.NewBuilder(s.options.Shape, u.save)
	id := u.upload.Content.Origin
	defer s.keepHolding(ctx, api.Hold{Address: u.address, Content: u.upload.Content})()

	var root []record.Extent
	if err = fill(u); err == nil {
		root, err = u.tree.Root()
	}
	var version *record.Version
	if err = cmp.Or(err, u.puts.Wait()); err == nil {
		version, err = finish(&api.Staged{Upload: id, Size: u.tree.Size(), Extents: root})
	}
	if err != nil && (wire.CodeOf(err) != wire.Unavailable || ctx.Err() != nil) {
		// This only hastens what a sweep would do, and cannot undo a commit.
		_, _ = s.hasty().write(s.ep.Life(), api.Write{Address: u.address, Abandon: &api.Abandon{Upload: id}})
	}
	return version, err
}

// hasty is the session for a courtesy that is worth one try.
func (s *Session) hasty() *Session {
	hasty := *s
	hasty.options.Patience = roundBackoff.Max
	return &hasty
}

// keepHolding renews a hold until the returned function is called.
func (s *Session) keepHolding(ctx context.Context, hold api.Hold) (stop func()) {
	return sched.Every(ctx, s.rt, api.RenewEvery, func() { s.hold(ctx, hold) })
}

// hold has no error to give: a hold that lapses shows when it matters.
func (s *Session) hold(ctx context.Context, hold api.Hold) {
	_, _ = ask(ctx, s.hasty(), api.HoldMethod, s.toRecord(hold.Address), hold, nil)
}

// addAll stores the cutter's chunk, and those that it has after it.
func (u *uploader) addAll(c *cutter) error {
	for len(c.chunk) > 0 {
		err := u.add(c.stored(), c.done)
		if err == nil {
			err = c.next()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (u *uploader) add(data []byte, done func()) error {
	if len(data) == 0 {
		done()
		return nil
	}
	leaf, err := u.store(data, u.tree.Size(), done)
	if err != nil {
		return err
	}
	return u.tree.Add(leaf)
}

func (u *uploader) save(data []byte, offset int64) (record.Extent, error) {
	return u.store(data, offset, func() {})
}

// store calls done once it has no more use for the data.
func (u *uploader) store(data []byte, offset int64, done func()) (record.Extent, error) {
	e := record.Extent{Size: int64(len(data)), Hash: storage.Sum(u.upload.Hash, data), Write: u.upload.Content.Origin}
	return e, u.send(api.PutChunk{Ref: u.upload.Content.Ref(u.upload.Owner, e, offset), Bulk: wire.Bulk{Data: data}}, done)
}

// link makes the next leaf a hole, or the chunk of another reference.
func (u *uploader) link(leaf record.Extent, source record.Ref, name string) error {
	if !leaf.Hole() {
		leaf.Write = u.upload.Content.Origin
		if err := u.send(api.PutChunk{Ref: u.upload.Content.Ref(u.upload.Owner, leaf, u.tree.Size()), Source: &source, SourceName: name}, func() {}); err != nil {
			return err
		}
	}
	return u.tree.Add(leaf)
}

func (u *uploader) send(put api.PutChunk, done func()) error {
	put.Name = u.address.Name
	link := u.base.linkFor(put)
	// Waiting here, and not in the task, keeps the source from being read far ahead.
	u.puts.MakeRoom()
	leave, err := u.admit(u.ctx, u.ep.Uploads, int64(len(put.Data)))
	if err != nil {
		done()
		return err
	}
	return u.puts.Go(func() error {
		defer done()
		err := u.deliver(put, link)
		if leave(err == nil); u.lenient && errors.Is(err, wire.Gone) {
			return nil
		}
		return err
	})
}

// admit waits for a chunk's turn on the links. A small one goes ahead of those that wait.
func (s *Session) admit(ctx context.Context, throttle *sched.Throttle, bytes int64) (leave func(moved bool), err error) {
	if bytes < int64(s.options.Shape.ChunkBytes/4) {
		return func(bool) {}, nil
	}
	return throttle.Enter(ctx)
}

// toChunk is the route of a command on a chunk. A holder saves one transfer.
func (s *Session) toChunk(chunk record.Chunk) router {
	return func(state *ringstate.State) []ring.NodeID {
		if s.guest == nil {
			return s.anyNode(state)
		}
		return s.ep.NearestFirst(chunk.Holding(state).Old)
	}
}
