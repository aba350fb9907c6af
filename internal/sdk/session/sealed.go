package session

import (
	"bytes"
	"cmp"
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/seal"
)

// DataKey fetches a new key for an object, under the encryption or else its bucket's. It is
// nil if there is neither.
func (s *Session) DataKey(ctx context.Context, address api.Address, e ringstate.Encryption) (*seal.DataKey, error) {
	return s.dataKey(ctx, api.GetDataKey{Address: address, Encryption: e})
}

// OpenSeal has the key of a multipart upload unwrapped. It is for a node's own session.
func (s *Session) OpenSeal(ctx context.Context, address api.Address, sealed *record.Seal) (*seal.DataKey, error) {
	return s.dataKey(ctx, api.GetDataKey{Address: address, Seal: sealed})
}

func (s *Session) dataKey(ctx context.Context, request api.GetDataKey) (*seal.DataKey, error) {
	reply, err := ask(ctx, s, api.DataKeyMethod, s.anyNode, request, nil)
	if err != nil {
		return nil, err
	}
	return reply.Key, nil
}

// decoder returns the stored bytes that have a span of the revision, and what makes the span of them.
func (r *reading) decoder(span Span, write func([]byte) error) (stored Span, decode func([]byte) error, err error) {
	sealed, key := r.version.Seal, r.key
	if sealed == nil {
		return span, write, nil
	}
	if r.unseal != nil {
		if given, err := r.unseal(r.version); err != nil {
			return stored, nil, err
		} else if given != nil {
			key = &given.Key
		}
	}
	if size, err := sealed.PlainSize(r.version.StoredSize()); err != nil || size != r.version.Size {
		return stored, nil, wire.Errorf(wire.Damaged, "the seal of %s does not fit its size", r.request.Address)
	}
	if key == nil {
		return stored, nil, wire.Errorf(wire.KeyUnusable, "%s cannot be read: %s", r.request.Address, cmp.Or(r.locked, "it is encrypted"))
	}
	opener := key.NewOpener(sealed.Streams, span.From, span.To)
	return Span{opener.From, opener.To}, func(data []byte) error { return opener.Open(data, write) }, nil
}

// copyPlain is copy for a span of the data as it was written.
func (r *reading) copyPlain(span Span, write func([]byte) error) error {
	stored, decode, err := r.decoder(span, write)
	if err != nil {
		return err
	}
	return r.copy(stored, decode)
}

// plainReader reads a revision, a few chunks at a time.
type plainReader struct {
	revision *reading
	offset   int64
	buffer   bytes.Buffer
}

func (p *plainReader) Read(into []byte) (int, error) {
	if size := p.revision.version.Size; p.buffer.Len() == 0 && p.offset < size {
		// A download may forget parts of its revision.
		r := *p.revision
		span := Span{p.offset, min(size, p.offset+int64(chunksInFlight*r.options.Shape.ChunkBytes))}
		if err := r.copyPlain(span, func(data []byte) error {
			_, err := p.buffer.Write(data)
			return err
		}); err != nil {
			return 0, err
		}
		p.offset = span.To
	}
	return p.buffer.Read(into)
}

// rewrite copies a revision by its data, since no two objects share encrypted chunks. Unless
// the target's bucket has a key of its own, the copy is encrypted as the source is.
func (r *reading) rewrite(to api.Address, put api.Put, condition record.Condition) (*record.Version, error) {
	if _, _, err := r.decoder(Span{}, nil); err != nil {
		return nil, err
	}
	key, err := r.DataKey(r.ctx, to, ringstate.Encryption{})
	if err == nil && key == nil && r.version.Seal != nil {
		key, err = r.DataKey(r.ctx, to, r.version.Seal.Encryption)
	}
	if err != nil {
		return nil, err
	}
	return r.Put(r.ctx, to, &plainReader{revision: r}, PutOptions{If: condition, Put: put, Key: key, Size: r.version.Size, Finish: func(a *record.Attributes) error {
		a.ETag = put.ETag
		return nil
	}})
}
