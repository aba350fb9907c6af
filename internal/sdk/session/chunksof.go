package session

import (
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

var errEnough = errors.New("enough chunks are listed")

// ChunksOf lists up to limit chunks from the start of the object's present revision, and says
// whether more follow. An object whose data is in its record has none, and nor has a file.
func (s *Session) ChunksOf(ctx context.Context, address api.Address, limit int) (refs []record.Ref, more bool, err error) {
	if s.ByPath(ctx, address) {
		return nil, false, nil
	}
	err = s.withRevision(ctx, address, ReadOptions{}, func(r *reading) (started bool, err error) {
		if refs = nil; r.version.Content == nil {
			return false, nil
		}
		return false, r.leaves(Span{0, r.version.StoredSize()}, func(leaf record.Extent, offset int64) error {
			if leaf.Hole() {
				return nil
			}
			if len(refs) == limit {
				return errEnough
			}
			refs = append(refs, r.version.Content.Ref(r.owner, leaf, offset))
			return nil
		})
	})
	if errors.Is(err, errEnough) {
		return refs, true, nil
	}
	return refs, false, err
}
