package session

import (
	"cmp"
	"context"
	"errors"
	"io"
	"math"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/storage"
)

// maxRestarts bounds how often a read starts again because its object was
// replaced before any of it had been handed on.
const maxRestarts = 32

// ReadOptions say which revision to read.
type ReadOptions struct {
	// Revision is zero for the present one.
	Revision uint64
	// Stale accepts, when there is no quorum, the newest copy within reach.
	Stale bool
	// Deletions is as in api.Read.
	Deletions bool
	// Unseal, if set, may give the key to an encrypted revision that the ring cannot open.
	Unseal func(*record.Version) (*seal.DataKey, error)
}

func (o ReadOptions) request(address api.Address) api.Read {
	return api.Read{Address: address, Revision: o.Revision, Stale: o.Stale, Deletions: o.Deletions, Opens: true}
}

// Stat describes the object.
func (s *Session) Stat(ctx context.Context, address api.Address, o ReadOptions) (*record.Version, error) {
	if s.ByPath(ctx, address) {
		return s.options.Paths.Stat(ctx, s, address, o.Revision)
	}
	object, err := s.read(ctx, o.request(address))
	if err != nil {
		return nil, err
	}
	return &object.Versions[0], nil
}

// History lists all of the object's revisions and deletions, newest first.
func (s *Session) History(ctx context.Context, address api.Address) ([]record.Version, error) {
	return s.HistoryBefore(ctx, address, 0, math.MaxInt)
}

// HistoryBefore is History for those whose ID is lower than before, unless that is zero.
// It may stop once it has enough of them.
func (s *Session) HistoryBefore(ctx context.Context, address api.Address, before uint64, enough int) (versions []record.Version, err error) {
	if s.ByPath(ctx, address) {
		v, err := s.Stat(ctx, address, ReadOptions{})
		if err != nil || before != 0 && v.ID() >= before {
			return nil, err
		}
		return []record.Version{*v}, nil
	}
	for more := true; more && len(versions) < enough; more = before != 0 {
		object, err := s.read(ctx, api.Read{Address: address, History: true, Before: before})
		if err != nil {
			return nil, err
		}
		// A node of the first release sends them all.
		later := func(v record.Version) bool { return before != 0 && v.ID() >= before }
		versions, before = append(versions, slices.DeleteFunc(object.Versions, later)...), object.Next
	}
	return versions, nil
}

func (s *Session) read(ctx context.Context, request api.Read) (*api.Object, error) {
	if err := record.CheckName(request.Name); err != nil {
		return nil, err
	}
	object, err := ask(ctx, s, api.ReadMethod, s.toRecord(request.Address), request, nil)
	if err == nil && len(object.Versions) == 0 && request.Before == 0 {
		err = wire.Errorf(wire.Invalid, "a node described no revision")
	}
	return object, err
}

// Span is the part of an object from From up to To.
type Span struct{ From, To int64 }

// Range returns the function that picks length bytes from an offset, or all the
// rest if length is negative. A range that begins past the end is an error; one
// that only ends there is cut short.
func Range(offset, length int64) func(*record.Version) (Span, error) {
	return func(v *record.Version) (Span, error) {
		if offset < 0 || offset > v.Size {
			return Span{}, wire.Errorf(wire.OutOfRange, "the offset %d is outside the object, which has %d bytes", offset, v.Size)
		}
		if length < 0 || length > v.Size-offset {
			return Span{offset, v.Size}, nil
		}
		return Span{offset, offset + length}, nil
	}
}

// Get writes one revision's span, as pick chooses it, to the writer that open
// returns. It may call pick several times, as the object is replaced, but calls
// open once, when the first bytes are at hand.
func (s *Session) Get(ctx context.Context, address api.Address, o ReadOptions, pick func(*record.Version) (Span, error), open func(*record.Version, Span) (io.Writer, error)) error {
	if s.ByPath(ctx, address) {
		return s.options.Paths.Get(ctx, s, address, o.Revision, pick, open)
	}
	return s.withRevision(ctx, address, o, func(r *reading) (started bool, err error) {
		span, err := pick(r.version)
		if err != nil {
			return false, err
		}
		var out io.Writer
		version := r.version
		write := func(data []byte) (err error) {
			if !started {
				started = true
				if out, err = open(version, span); err != nil {
					return err
				}
			}
			if len(data) > 0 {
				_, err = out.Write(data)
			}
			return err
		}
		stored, decode, err := r.decoder(span, write)
		if err == nil && r.needsPin(stored) {
			err = r.pin()
		}
		if err != nil {
			return false, err
		}
		if err = r.copy(stored, decode); err == nil {
			err = write(nil)
		}
		return started, err
	})
}

// reading is a read of one revision.
type reading struct {
	*Session
	ctx     context.Context
	request api.Read
	owner   record.Owner
	// page is as in api.Object.
	page    string
	version *record.Version
	unpin   func()
	// key and locked are as in api.Object, and unseal as in ReadOptions.
	key    *seal.Key
	locked string
	unseal func(*record.Version) (*seal.DataKey, error)
	// insist goes on with a revision that was replaced before it was pinned.
	insist bool
}

// ownerName names the record that has the revision.
func (r *reading) ownerName() string { return cmp.Or(r.page, r.request.Name) }

var errReplaced = wire.Errorf(wire.Gone, "the object was replaced")

// withRevision calls use with the object's revision, and again with a newer one
// whenever the chunks of the last have gone before use had started on its output.
func (s *Session) withRevision(ctx context.Context, address api.Address, o ReadOptions, use func(*reading) (started bool, err error)) error {
	request := o.request(address)
	request.Data = true
	var last *record.Content
	var gone error
	for restarts := range maxRestarts {
		object, err := s.read(ctx, request)
		if err != nil {
			return err
		}
		r := &reading{Session: s, ctx: ctx, request: request, owner: object.Owner, page: object.Page, version: &object.Versions[0], unpin: func() {}, insist: restarts >= maxRestarts/2}
		r.key, r.locked, r.unseal = object.Key, object.Locked, o.Unseal
		if content := r.version.Content; last != nil && content != nil && content.Same(*last) && !errors.Is(gone, errReplaced) {
			return wire.Errorf(wire.Damaged, "%s cannot be read: %v, though its record still names it", address, gone)
		}
		started, err := use(r)
		r.unpin()
		if !errors.Is(err, wire.Gone) {
			return err
		}
		if started {
			return wire.Errorf(wire.Gone, "%s was replaced or deleted, and its old data freed, during the read: read it again", address)
		}
		last, gone = r.version.Content, err
	}
	return wire.Errorf(wire.Unavailable, "%s is being replaced faster than it can be read", address)
}

// needsPin reports whether the span takes more than one fetch.
func (r *reading) needsPin(span Span) bool {
	if r.version.Content == nil || span.From == span.To {
		return false
	}
	var start int64
	for _, e := range r.version.Content.Extents {
		if span.From >= start && span.To <= start+e.Size {
			return e.Level > 0 && span.To-span.From > 1
		}
		start += e.Size
	}
	return true
}

// pin keeps the revision's chunks while they are read. The record is read again
// to be sure that the pin came before any release.
func (r *reading) pin() error {
	hold := api.Hold{Address: r.request.Address, Content: *r.version.Content, Token: r.rt.Random() | 1}
	hold.Name = r.ownerName()
	r.hold(r.ctx, hold)
	stop := r.keepHolding(r.ctx, hold)
	r.unpin = func() {
		stop()
		lift := hold
		lift.Lift = true
		r.hold(r.ep.Life(), lift)
	}
	again := r.request
	again.Data = false
	object, err := r.read(r.ctx, again)
	if err != nil {
		return err
	}
	if now := object.Versions[0].Content; !r.insist && (now == nil || !now.Same(hold.Content)) {
		return errReplaced
	}
	return nil
}

// fetch hashes a chunk once, where it arrives. Only if that shows damage does the node look for a sound copy.
func (r *reading) fetch(e record.Extent, offset int64) ([]byte, error) {
	request := api.GetChunk{Ref: r.version.Content.Ref(r.owner, e, offset), Name: r.ownerName(), Hashes: r.guest != nil}
	for ; ; request.Hashes = false {
		reply, err := ask(r.ctx, r.Session, api.GetChunkMethod, r.toChunk(request.Ref.Chunk), request, nil)
		if err != nil {
			return nil, err
		}
		// A node's own session gets chunks that it has just checked.
		checked := r.guest == nil || storage.Sum(e.Hash.Algorithm, reply.Data) == e.Hash
		if checked && (e.Level > 0 || int64(len(reply.Data)) == e.Size) {
			return reply.Data, nil
		}
		if !request.Hashes {
			return nil, wire.Errorf(wire.Damaged, "the chunk at offset %d of %s is not what its manifest says", offset, r.request.Address)
		}
	}
}

// fetchPart is fetch for the bytes of a leaf from one offset in it up to another. Where
// that is most of the chunk, it fetches all, which the hash then vouches for.
func (r *reading) fetchPart(leaf record.Extent, offset, from, to int64) ([]byte, error) {
	if state := r.view(); to-from > leaf.Size/2 || state == nil || state.Level() < 2 {
		data, err := r.fetch(leaf, offset)
		if err != nil {
			return nil, err
		}
		return data[from:to], nil
	}
	request := api.GetChunk{Name: r.ownerName(), Ref: r.version.Content.Ref(r.owner, leaf, offset), Part: &api.ChunkPart{Size: int(leaf.Size), From: int(from), To: int(to)}}
	reply, err := ask(r.ctx, r.Session, api.GetChunkMethod, r.toChunk(request.Ref.Chunk), request, nil)
	if err != nil {
		return nil, err
	}
	if int64(len(reply.Data)) != to-from {
		return nil, wire.Errorf(wire.Invalid, "a node sent %d bytes of a chunk, not %d", len(reply.Data), to-from)
	}
	return reply.Data, nil
}

func (r *reading) leaves(span Span, visit func(record.Extent, int64) error) error {
	if err := manifest.CheckRoot(r.version.Content.Extents, r.version.StoredSize()); err != nil {
		return err
	}
	return manifest.Leaves(r.version.Content.Extents, span.From, span.To, func(e record.Extent, offset int64) ([]record.Extent, error) {
		data, err := r.fetch(e, offset)
		if err != nil {
			return nil, err
		}
		return manifest.Decode(e, data)
	}, visit)
}
