package multipart

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// maxRestarts bounds how often a completion begins again because a part's chunks moved.
const maxRestarts = 4

// Errors in the choice of parts.
var (
	ErrNoPart    = errors.New("was not uploaded, or has another ETag")
	ErrSmallPart = errors.New("is too small for a part that is not the last")
)

// Choice names a part that the object is to have.
type Choice struct {
	Number int
	ETag   string
}

// Completion is how an upload is to end.
type Completion struct {
	Parts []Choice
	// LeastPart is the size that each part but the last must have.
	LeastPart int64
	If        record.Condition
	// Key is that of an encrypted upload. Without it, no part's data or checksum can be read.
	Key *seal.DataKey
	// Finish, if set, has the last word on the object's attributes, which have its parts. It can
	// refuse a repetition too, but changes nothing then.
	Finish func(*record.Attributes, []Piece) error
}

// Piece is the data of a chosen part.
type Piece struct {
	// Checksum is the one that the part was stored with, if any.
	Checksum record.Checksum
	Read     func(io.Writer) error
}

// reader reads a span of a revision, and fails with the given error if that is gone.
func (c *Completion) reader(ctx context.Context, s *session.Session, at api.Address, v *record.Version, offset, length int64, gone error) func(io.Writer) error {
	return func(w io.Writer) error {
		options := session.ReadOptions{Revision: v.Revision, Unseal: func(*record.Version) (*seal.DataKey, error) { return c.Key, nil }}
		err := s.Get(ctx, at, options, session.Range(offset, length), func(*record.Version, session.Span) (io.Writer, error) { return w, nil })
		if errors.Is(err, wire.NotFound) {
			return gone
		}
		return err
	}
}

var errPartReplaced = wire.Errorf(wire.Gone, "a part was replaced while it was being checked")

func (c *Completion) etag() string {
	sum := md5.New()
	for _, part := range c.Parts {
		digest, _ := hex.DecodeString(part.ETag) // a malformed ETag is no part's
		sum.Write(digest)
	}
	return fmt.Sprintf("%x-%d", sum.Sum(nil), len(c.Parts))
}

// Complete makes the object. A repetition gives the same revision while that is kept.
func (u Upload) Complete(ctx context.Context, s *session.Session, c Completion) (v *record.Version, err error) {
	for range maxRestarts {
		if v, err = u.complete(ctx, s, &c); !errors.Is(err, wire.Gone) {
			break
		}
	}
	if err == nil {
		u.dropParts(ctx, s)
		return v, nil
	}
	// Whatever went wrong may be because another completion, or an abort, came first.
	if wire.CodeOf(err) != wire.Unavailable && !errors.Is(err, ErrNoUpload) {
		err = cmp.Or(u.Check(ctx, s), err)
	}
	if !errors.Is(err, ErrNoUpload) {
		return nil, err
	}
	history, err := s.HistoryBefore(ctx, u.Address, 0, 1)
	for i := range history {
		if v = &history[i]; v.Upload == u.ID && v.ETag == c.etag() && len(v.Parts) == len(c.Parts) {
			return v, u.recheck(ctx, s, &c, v)
		}
	}
	if err != nil {
		return nil, orNoUpload(err)
	}
	return nil, ErrNoUpload
}

// recheck holds a repetition against the object that the first completion made.
func (u Upload) recheck(ctx context.Context, s *session.Session, c *Completion, v *record.Version) error {
	if v.Seal != nil && v.Seal.Kind == ringstate.CustomerKey {
		// The upload's key has gone with its plan.
		v.Checksum = record.Checksum{}
		return nil
	}
	if c.Finish == nil {
		return nil
	}
	var pieces []Piece
	var offset int64
	for _, part := range v.Parts {
		checksum := record.Checksum{Algorithm: v.Checksum.Algorithm, Sum: part.Sum}
		pieces = append(pieces, Piece{checksum, c.reader(ctx, s, u.Address, v, offset, part.Size, ErrNoUpload)})
		offset += part.Size
	}
	attributes := v.Attributes
	attributes.Parts = slices.Clone(v.Parts)
	return c.Finish(&attributes, pieces)
}

func (u Upload) complete(ctx context.Context, s *session.Session, c *Completion) (*record.Version, error) {
	plan, err := u.Plan(ctx, s)
	if err != nil {
		return nil, err
	}
	sources, err := u.sources(ctx, s, c)
	if err != nil {
		return nil, err
	}
	put := plan.Put
	put.ETag, put.Upload, put.Parts = c.etag(), u.ID, make([]record.Part, len(sources))
	pieces := make([]Piece, len(sources))
	var streams []record.Stream
	for i, source := range sources {
		if put.Parts[i].Size = source.Size; source.Seal != nil {
			streams = append(streams, source.Seal.Streams...)
		}
		pieces[i] = Piece{ChecksumOf(source.Version, c.Key), c.reader(ctx, s, u.PartAddress(c.Parts[i].Number), source.Version, 0, source.Size, errPartReplaced)}
	}
	if c.Finish != nil {
		if err := c.Finish(&put.Attributes, pieces); err != nil {
			return nil, err
		}
	}
	if s.ByPath(ctx, u.Address) {
		return u.completeFile(ctx, s, c.If, put, pieces)
	}
	shown := put.Attributes
	if put.Seal != nil {
		put.Seal = (&seal.DataKey{Seal: *put.Seal}).Over(streams...)
	}
	if c.Key != nil {
		put.Attributes = c.Key.Mask(put.Attributes, streams)
	}
	return s.Concatenate(ctx, u.Address, sources, func(staged *api.Staged) (*record.Version, error) {
		committed, err := s.Commit(ctx, api.Txn{Steps: []api.Step{
			{Address: u.Address, If: c.If, Put: &put, Staged: staged},
			{Address: u.under(uploadPrefix), If: record.Condition{Exists: true}, Delete: true},
		}})
		if err != nil {
			return nil, err
		}
		// Only the record knows whether the bucket kept versions at that moment.
		if v, err := s.Stat(ctx, u.Address, session.ReadOptions{Revision: committed.Stamps[0]}); err == nil {
			v.Attributes = shown
			return v, nil
		}
		size, err := put.Seal.PlainSize(staged.Size)
		return &record.Version{Revision: committed.Stamps[0], Size: size, Attributes: shown, Seal: put.Seal}, err
	})
}

// ChecksumOf is a part's checksum, unless a customer's key hides it and is not at hand.
func ChecksumOf(part *record.Version, key *seal.DataKey) record.Checksum {
	switch {
	case part.Seal == nil || part.Seal.Kind != ringstate.CustomerKey:
		return part.Checksum
	case key == nil:
		return record.Checksum{}
	}
	return key.Mask(part.Attributes, part.Seal.Streams).Checksum
}

func (u Upload) sources(ctx context.Context, s *session.Session, c *Completion) ([]session.Source, error) {
	sources, reads := make([]session.Source, len(c.Parts)), sched.NewGroup(s.Runtime(), partsAtOnce)
	for i, choice := range c.Parts {
		if reads.Go(func() error {
			source, err := s.Source(ctx, u.PartAddress(choice.Number))
			switch {
			case errors.Is(err, wire.NotFound) || err == nil && source.ETag != choice.ETag:
				return fmt.Errorf("part %d %w", choice.Number, ErrNoPart)
			case err == nil && source.Size < c.LeastPart && i < len(c.Parts)-1:
				return fmt.Errorf("part %d %w", choice.Number, ErrSmallPart)
			}
			sources[i] = source
			return err
		}) != nil {
			break
		}
	}
	return sources, reads.Wait()
}
