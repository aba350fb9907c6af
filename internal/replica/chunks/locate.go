package chunks

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
)

// Holder is what one of a chunk's holders says that it has.
type Holder struct {
	Node          ring.NodeID
	Reached, Held bool
	Index         erasure.Index
}

// Locate asks a chunk's holders for their pieces, and says whether those are enough to
// read it. It reads no data, so it does not find damage.
func (c *Chunks) Locate(ctx context.Context, chunk record.Chunk) (holders []Holder, enough bool, err error) {
	err = c.catalog.Persist(ctx, func(state *ringstate.State) error {
		form, err := formOf(state, chunk.Form)
		if err != nil {
			return err
		}
		s, err := c.survey(ctx, state, chunk)
		if err != nil {
			return err
		}
		distinct := map[erasure.Index]bool{}
		for _, node := range s.holding.Nodes() {
			index, held := s.pieces[node]
			if held {
				distinct[index] = true
			}
			// A future holder lacks nothing yet.
			if held || slices.Contains(s.holding.Old, node) {
				holders = append(holders, Holder{Node: node, Reached: !s.silent(node), Held: held, Index: index})
			}
		}
		enough = distinct[erasure.Whole] || len(distinct) >= max(1, form.Data)
		return nil
	})
	return holders, enough, err
}
