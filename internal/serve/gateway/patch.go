package gateway

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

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
	// linksAtOnce bounds the staged chunks that a patch refers to at once.
	linksAtOnce = 32
	// maxPatchLeaves bounds the chunks of one patch, which are listed in memory.
	maxPatchLeaves = 1 << 17
)

// errBaseMoved sends the client round again, under a new operation ID.
var errBaseMoved = wire.Errorf(wire.StaleOp, "the object changed while the patch was being made")

var errLongPatch = wire.Errorf(wire.OverLimit, "one write into an object has at most %d bytes: make it in several", int64(api.MaxPatchBytes))

// patch builds the next revision from the present one, and commits it if that is
// still the present one.
func (w *writing) patch(ctx context.Context) (*api.Written, error) {
	if err := w.checkPatch(); err != nil {
		return nil, err
	}
	if err := w.Patching.LockOldestFirst(ctx, w.owner(), w.Op.Time); err != nil {
		return nil, err
	}
	defer w.Patching.Unlock(w.owner())
	rec, err := w.Transactions.Read(ctx, w.place(), w.Target)
	if err != nil {
		return nil, err
	}
	base := rec.Live(w.Endpoint.Time.Read().Passed)

	// Whatever goes wrong in building is reported through the record, which may
	// know that an earlier attempt has succeeded.
	var built record.Version
	failure := w.If.Check(base)
	if _, ended := rec.Outcome(w.Op); ended {
		failure = errBaseMoved
	}
	if failure == nil {
		stop := sched.Every(ctx, w.Endpoint.Runtime, api.RenewEvery, func() { w.Collector.Renew(ctx, w.bucket, w.name(), w.Op) })
		built, failure = w.build(ctx, rec, base)
		stop()
	}
	if wire.CodeOf(failure) == wire.Unavailable {
		return nil, failure
	}
	return w.revise(ctx, registers.Change{Conditional: failure != nil}, func(rec *record.Record, head *record.Version, e record.Edit) (record.Version, error) {
		if !sameContent(head, base) {
			return record.Version{}, errBaseMoved
		}
		if failure != nil {
			return record.Version{}, failure
		}
		if staged := w.Patch.Staged; staged != nil {
			if _, err := rec.Upload(staged.Upload); err != nil {
				return record.Version{}, err
			}
			rec.Abort(staged.Upload, e.Stamp)
		}
		rec.ForgetOutcomes(w.Receipts)
		return w.patched(built, head, e), nil
	})
}

// patched gives what was built the attributes of the patch, or else of the base.
func (w *writing) patched(built record.Version, base *record.Version, e record.Edit) record.Version {
	v := fresh(w.Patch.Put, built.Size, e)
	v.ETag, v.Inline, v.Content = built.ETag, built.Inline, built.Content
	v.Checksum, v.Parts, v.Upload, v.Seal = record.Checksum{}, nil, "", nil
	if base == nil {
		return v
	}
	if v.Headers, v.Tags, v.ACL, v.StorageClass = base.Headers, base.Tags, base.ACL, base.StorageClass; v.Metadata == nil {
		v.Metadata = base.MetadataAfterWrite(e.Now)
	}
	if w.Patch.TTL == 0 {
		v.Expires = base.Expires
	}
	return v
}

func (w *writing) checkPatch() error {
	p := w.Patch
	switch {
	case p.Offset < 0 || p.Offset > maxObjectBytes:
		return wire.Errorf(wire.Invalid, "an offset or size is from 0 to %d, not %d", int64(maxObjectBytes), p.Offset)
	case p.Truncate && (p.Append || p.Staged != nil || len(w.Data) > 0), p.Staged != nil && len(w.Data) > 0, p.Append && p.Offset != 0:
		return wire.Errorf(wire.Invalid, "a patch is one of a write at an offset, an append and a truncation")
	case len(w.Receipts) > api.MaxReceipts:
		return wire.Errorf(wire.Invalid, "a write has at most %d receipts", api.MaxReceipts)
	case p.Staged != nil && p.Staged.Size < 0:
		return wire.Errorf(wire.Invalid, "an upload cannot have %d bytes", p.Staged.Size)
	case p.Staged != nil && p.Staged.Size > api.MaxPatchBytes:
		return errLongPatch
	}
	return w.checkPut(p.Put)
}

func sameContent(a, b *record.Version) bool {
	if a == nil || b == nil {
		return a == b
	}
	return a.Revision == b.Revision && (a.Content == nil || a.Content.Origin == b.Content.Origin)
}

// build stores the chunks of the patched object, and returns its size, ETag and data.
func (w *writing) build(ctx context.Context, rec *record.Record, base *record.Version) (record.Version, error) {
	p := w.Patch
	if base == nil {
		if p.Truncate {
			return record.Version{}, errNoObject
		}
		base = &record.Version{}
	}
	if base.Map {
		return record.Version{}, wire.Errorf(wire.Conflict, "%s is a map, which changes only by its entries", w.Address)
	}
	if base.Seal != nil || p.Seal != nil || w.mustSeal(&w.bucket.Settings) {
		return record.Version{}, wire.Errorf(wire.Conflict, "an encrypted object is written whole, so %s takes no append, truncation or write at an offset", w.Address)
	}
	offset, length := p.Offset, int64(len(w.Data))
	if p.Append {
		offset = base.Size
	}
	if p.Staged != nil {
		length = p.Staged.Size
	}
	v := record.Version{Size: max(base.Size, offset+length)}
	if p.Truncate {
		v.Size = offset
	}
	if err := checkSize(w.bucket.Policy, v.Size); err != nil {
		return v, err
	}
	if v.Size == 0 || base.Content == nil && p.Staged == nil && v.Size <= int64(w.inlineLimit()) {
		v.Inline = make([]byte, v.Size)
		copy(v.Inline, base.Inline)
		copy(v.Inline[offset:], w.Data)
		sum := md5.Sum(v.Inline)
		v.ETag = hex.EncodeToString(sum[:])
		return v, nil
	}
	var err error
	v.ETag = patchedETag(base.ETag, p, offset)
	v.Content, err = w.edit(ctx, rec, base, offset)
	if errors.Is(err, chunks.ErrFormGone) {
		err = wire.Errorf(wire.Unavailable, "%v", err)
	} else if errors.Is(err, wire.Gone) {
		// If the base has not moved after all, this is what the client is told.
		err = wire.Errorf(wire.Damaged, "%v", err)
	}
	return v, err
}

// patchedETag follows the form of a multipart ETag, so that no client takes it
// for the MD5 of the whole.
func patchedETag(old string, p *api.Patch, offset int64) string {
	_, suffix, _ := strings.Cut(old, "-")
	parts, _ := strconv.Atoi(suffix)
	return fmt.Sprintf("%x-%d", md5.Sum(fmt.Appendf(nil, "%s %s %d %t", old, p.ETag, offset, p.Truncate)), max(parts, 1)+1)
}

func (w *writing) edit(ctx context.Context, rec *record.Record, base *record.Version, offset int64) (_ *record.Content, err error) {
	content := record.Content{Origin: w.Op, Form: w.bucket.Form}
	if base.Content != nil {
		content = *base.Content
	}
	editor := manifest.Editor{
		Shape: w.Shape, Load: w.Chunks.Loader(ctx, w.owner(), content), Save: w.Chunks.Saver(ctx, w.bucket, w.name(), content, w.Op),
		Read: func(leaf record.Extent, offset int64) ([]byte, error) {
			data, err := w.Chunks.Get(ctx, content.Ref(w.owner(), leaf, offset))
			if err == nil && int64(len(data)) != leaf.Size {
				err = wire.Errorf(wire.Damaged, "the chunk at %d has %d bytes, not %d", offset, len(data), leaf.Size)
			}
			return data, err
		},
	}
	root := content.Extents
	if len(base.Inline) > 0 {
		if root, err = editor.Write(nil, 0, manifest.Source{Bytes: base.Inline}); err != nil {
			return nil, err
		}
	}
	source := manifest.Source{Bytes: w.Data}
	if w.Patch.Staged != nil {
		if source.Leaves, err = w.linkStaged(ctx, rec, content, offset); err != nil {
			return nil, err
		}
	}
	if w.Patch.Truncate {
		content.Extents, err = editor.Truncate(root, offset)
	} else {
		content.Extents, err = editor.Write(root, offset, source)
	}
	return &content, err
}

// linkStaged refers to a staged upload's chunks from their places in the object,
// which an append cannot know until now. No data moves.
func (w *writing) linkStaged(ctx context.Context, rec *record.Record, content record.Content, offset int64) (leaves []record.Extent, err error) {
	staged, err := stagedContent(rec, *w.Patch.Staged)
	if err != nil {
		return nil, err
	}
	owner, links := w.owner(), sched.NewGroup(w.Endpoint.Runtime, linksAtOnce)
	err = manifest.Leaves(staged.Extents, 0, w.Patch.Staged.Size, w.Chunks.Loader(ctx, owner, *staged), func(leaf record.Extent, at int64) error {
		if len(leaves) == maxPatchLeaves {
			return wire.Errorf(wire.OverLimit, "one write into an object has at most %d chunks", maxPatchLeaves)
		}
		if leaf.Hole() {
			leaves = append(leaves, leaf)
			return nil
		}
		source := staged.Ref(owner, leaf, at)
		leaf.Write = w.Op
		leaves = append(leaves, leaf)
		return links.Go(func() error {
			return w.Chunks.Link(ctx, source, local.Use{Ref: content.Ref(owner, leaf, offset+at), Name: w.name()}, false)
		})
	})
	return leaves, cmp.Or(links.Wait(), err)
}
