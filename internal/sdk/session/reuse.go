package session

import (
	"context"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/storage"
)

// baseWindow is how many of a base's chunks are known at a time.
const baseWindow = 8192

// base is the revision that an upload replaces, as a store of chunks that the ring has already.
// It only ever saves work: where it fails, the data is sent.
type base struct {
	*reading
	// chunks are those near the place that the upload has come to. From until on they are read anew.
	chunks map[storage.Hash]record.Ref
	until  int64
}

// baseOf is nil if the object has no chunks that another revision could use.
func (s *Session) baseOf(ctx context.Context, address api.Address) *base {
	request := ReadOptions{}.request(address)
	object, err := s.read(ctx, request)
	if err != nil || object.Versions[0].Content == nil || object.Versions[0].Seal != nil {
		return nil
	}
	return &base{reading: &reading{Session: s, ctx: ctx, request: request, owner: object.Owner, version: &object.Versions[0]}}
}

// linkFor returns the request that stores a chunk by reference, or nil if the base lacks the chunk.
func (b *base) linkFor(put api.PutChunk) *api.PutChunk {
	if b == nil {
		return nil
	}
	if at, reach := put.Ref.Offset, int64(baseWindow/2)*int64(b.options.Shape.ChunkBytes); at >= b.until {
		b.chunks, b.until = map[storage.Hash]record.Ref{}, at+reach/2
		_ = b.leaves(Span{max(0, at-reach), at + reach}, func(leaf record.Extent, offset int64) error {
			if !leaf.Hole() && len(b.chunks) < baseWindow {
				b.chunks[leaf.Hash] = b.version.Content.Ref(b.owner, leaf, offset)
			}
			return nil
		}) // what is not known is sent
	}
	source, known := b.chunks[put.Ref.Chunk.Hash]
	if !known {
		return nil
	}
	return &api.PutChunk{Name: put.Name, Ref: put.Ref, Source: &source, SourceName: b.ownerName()}
}

// deliver stores a chunk by the link, if there is one and its source is still there, and otherwise as put says.
func (u *uploader) deliver(put api.PutChunk, link *api.PutChunk) error {
	route := u.toChunk(put.Ref.Chunk)
	if link != nil {
		if _, err := ask(u.ctx, u.Session, api.PutChunkMethod, route, *link, nil); err == nil {
			return nil
		}
	}
	if u.sending != nil {
		if err := u.sending(len(put.Data)); err != nil {
			return err
		}
	}
	_, err := ask(u.ctx, u.Session, api.PutChunkMethod, route, put, nil)
	return err
}
