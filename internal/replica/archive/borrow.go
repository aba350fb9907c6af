package archive

import (
	"cmp"
	"context"
	"errors"
	"slices"

	lru "github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

const (
	linksAtOnce = 32
	// rememberedLeaves spares a second link to a chunk that neighbouring revisions share.
	rememberedLeaves = 4096
)

// Borrow gives one record references of its own to the chunks of another's revisions, and
// returns the revisions as they would be there. No data moves, unless the form has changed.
// The references belong to an upload, which the caller adopts or abandons. It is zero if
// there are no chunks.
func (a *Archive) Borrow(ctx context.Context, from, to record.Place, versions []record.Version) (_ []record.Version, upload record.OpID, err error) {
	if !slices.ContainsFunc(versions, func(v record.Version) bool { return v.Content != nil }) {
		return versions, upload, nil
	}
	bucket, err := own(to).Bucket(a.Catalog.State())
	if err != nil {
		return nil, upload, err
	}
	upload, form := a.newOp(), bucket.ColdForm
	if slices.ContainsFunc(versions, func(v record.Version) bool { return v.Content != nil && v.Content.Form != form }) {
		form = bucket.Form
	}
	_, err = a.Registers.Write(ctx, own(to), registers.Change{ID: upload, Apply: func(rec *record.Record, _ record.Edit) error {
		return rec.Begin(record.Upload{ID: upload, Form: form})
	}})
	if err != nil {
		return nil, upload, err
	}
	renew := func() { a.Renew(ctx, bucket, to.Name, upload) }
	renew()
	defer sched.Every(ctx, a.Endpoint.Runtime, api.RenewEvery, renew)()

	leaves, _ := lru.NewLRU[record.Ref, bool](rememberedLeaves, nil) // fails only on a size below one
	content := record.Content{Origin: upload, Form: form}
	b := &borrowing{
		ctx: ctx, chunks: a.Chunks, from: record.OwnerOf(from.Bucket, from.Name), to: to, content: content,
		save: a.Chunks.Saver(ctx, bucket, to.Name, content, upload), links: sched.NewGroup(a.Endpoint.Runtime, linksAtOnce),
		manifests: map[record.Ref]record.Extent{}, leaves: leaves,
	}
	borrowed := slices.Clone(versions)
	for i := 0; i < len(borrowed) && err == nil; i++ {
		if source := borrowed[i].Content; source != nil {
			copied := content
			copied.Extents, err = b.tree(*source, source.Extents, 0)
			borrowed[i].Content = &copied
		}
	}
	if err = cmp.Or(b.links.Wait(), err); err != nil {
		a.Abandon(ctx, to, upload)
		return nil, upload, a.explain(ctx, from, versions, err)
	}
	return borrowed, upload, nil
}

// explain tells chunks that are lost from those of a revision that has just gone.
func (a *Archive) explain(ctx context.Context, from record.Place, versions []record.Version, failure error) error {
	if errors.Is(failure, chunks.ErrFormGone) {
		return wire.Errorf(wire.StaleOp, "%v", failure)
	}
	if !chunks.Unrecoverable(failure) {
		return failure
	}
	rec, err := a.read(ctx, from)
	if err != nil {
		return err
	}
	for _, v := range versions {
		if now := rec.Version(v.Revision); now == nil || v.Content != nil && !v.Content.Same(*now.Content) {
			return wire.Errorf(wire.StaleOp, "revision %s has just changed", record.FormatRevision(v.Revision))
		}
	}
	return wire.Errorf(wire.Damaged, "one of the revisions from %s to %s cannot be read, and has to be removed: %v",
		record.FormatRevision(versions[len(versions)-1].Revision), record.FormatRevision(versions[0].Revision), failure)
}

// Abandon hastens the release of what Borrow has made, unless that is in use. A sweep makes up for a failure.
func (a *Archive) Abandon(ctx context.Context, at record.Place, upload record.OpID) {
	if upload != (record.OpID{}) {
		_ = a.tidy(ctx, at, func(rec *record.Record, e record.Edit) bool { return rec.Abort(upload, e.Stamp) })
	}
}

// borrowing rebuilds trees under one new origin. What they shared, they still share.
type borrowing struct {
	ctx     context.Context
	chunks  *chunks.Chunks
	from    record.Owner
	to      record.Place
	content record.Content
	save    manifest.Save
	links   *sched.Group

	manifests map[record.Ref]record.Extent
	leaves    *lru.LRU[record.Ref, bool]
}

func (b *borrowing) tree(source record.Content, list []record.Extent, offset int64) (_ []record.Extent, err error) {
	list = slices.Clone(list)
	for i, e := range list {
		if ref := source.Ref(b.from, e, offset); e.Level > 0 {
			list[i], err = b.manifest(source, e, ref)
		} else if !e.Hole() {
			list[i].Write = b.content.Origin
			err = b.link(list[i], ref)
		}
		if offset += e.Size; err != nil {
			return nil, err
		}
	}
	return list, nil
}

func (b *borrowing) link(leaf record.Extent, source record.Ref) error {
	ref := b.content.Ref(record.OwnerOf(b.to.Bucket, b.to.Name), leaf, source.Offset)
	if _, linked := b.leaves.Get(ref); linked {
		return nil
	}
	b.leaves.Add(ref, true)
	return b.links.Go(func() error { return b.chunks.Link(b.ctx, source, local.Use{Ref: ref, Name: b.to.Name}, false) })
}

func (b *borrowing) manifest(source record.Content, e record.Extent, ref record.Ref) (record.Extent, error) {
	if made, ok := b.manifests[ref]; ok {
		return made, nil
	}
	children, err := b.chunks.Loader(b.ctx, b.from, source)(e, ref.Offset)
	if err == nil {
		children, err = b.tree(source, children, ref.Offset)
	}
	if err == nil {
		e, err = manifest.Parent(children, ref.Offset, e.Level, b.save)
	}
	b.manifests[ref] = e
	return e, err
}
