package session

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"reflect"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

// Versions yields an object's revisions and deletions, newest first and without their data, a page
// at a time. A name that has none yields nothing.
func (s *Session) Versions(ctx context.Context, address api.Address) iter.Seq2[*record.Version, error] {
	return func(yield func(*record.Version, error) bool) {
		for before, more := uint64(0), true; more; more = before != 0 {
			object, err := s.read(ctx, api.Read{Address: address, History: true, Before: before})
			if err != nil {
				if !errors.Is(err, wire.NotFound) {
					yield(nil, err)
				}
				return
			}
			for i := range object.Versions {
				if !yield(&object.Versions[i], nil) {
					return
				}
			}
			before = object.Next
		}
	}
}

// ImportDeletion adds a delete marker from another store to the object's history.
func (s *Session) ImportDeletion(ctx context.Context, address api.Address, from api.Import) (*record.Version, error) {
	return s.revise(ctx, api.Write{Address: address, Delete: &api.Delete{Mark: true}, Import: &from})
}

// SameData reports whether two revisions of an object surely have the same bytes. It goes by
// hashes that the ring has checked, since an ETag is only its writer's word.
func (s *Session) SameData(ctx context.Context, address api.Address, a, b *record.Version) (bool, error) {
	switch {
	case a.Size != b.Size || a.Map != b.Map || (a.Content == nil) != (b.Content == nil) || !reflect.DeepEqual(a.Seal, b.Seal):
		return false, nil
	case a.Content != nil:
		return slices.EqualFunc(a.Content.Extents, b.Content.Extents, func(x, y record.Extent) bool {
			return x.Size == y.Size && x.Level == y.Level && x.Hash == y.Hash && x.Hole() == y.Hole()
		}), nil
	}
	var inline [2][]byte
	for i, v := range [...]*record.Version{a, b} {
		object, err := s.read(ctx, api.Read{Address: address, Revision: v.ID(), Data: true, Opens: true})
		if err != nil {
			return false, err
		}
		inline[i] = object.Versions[0].Inline
	}
	return bytes.Equal(inline[0], inline[1]), nil
}
