package dashboard

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/ring"
)

// These bound the cost of a look at one object, whatever its size.
const (
	inspectedBytes  = 8 << 20
	inspectedChunks = 64
	inspectPatience = 12 * time.Second
)

type placedClone struct {
	client.Clone
	Position float64 `json:"position"`
}

type located struct {
	ID     ring.ID       `json:"id"`
	Clones []placedClone `json:"clones"`
}

func lookUp(c *call) (located, error) {
	at := c.address()
	location, err := c.client.Lookup(c.ctx, at.Bucket, at.Name)
	reply := located{ID: location.ID, Clones: []placedClone{}}
	for _, clone := range location.Clones {
		reply.Clones = append(reply.Clones, placedClone{clone, position(clone.ID)})
	}
	return reply, err
}

// inspection is what came of trying to read an object.
type inspection struct {
	Absent bool `json:"absent"`
	// Problem is why it cannot be read. Otherwise Read is how much of its Size has been.
	Problem  string          `json:"problem,omitempty"`
	Revision client.Revision `json:"revision,omitzero"`
	Size     int64           `json:"size"`
	Read     int64           `json:"read"`
	// Chunks are its first, and More says that others follow.
	Chunks []placedChunk `json:"chunks"`
	More   bool          `json:"more"`
}

type placedChunk struct {
	Offset int64         `json:"offset"`
	Enough bool          `json:"enough"`
	Pieces []placedPiece `json:"pieces"`
}

// placedPiece is what one holder says. Shard counts from 1, and is zero for a whole copy.
type placedPiece struct {
	Node    string `json:"node"`
	Reached bool   `json:"reached"`
	Held    bool   `json:"held"`
	Shard   int    `json:"shard,omitempty"`
}

// inspect reads the object's start as any client would, and asks the holders of its first chunks what they have.
func (s *Server) inspect(c *call) (inspection, error) {
	ctx, cancel := context.WithTimeout(c.ctx, inspectPatience)
	defer cancel()
	var found inspection
	var surveyErr error
	var surveying sync.WaitGroup
	surveying.Go(func() { found.Chunks, found.More, surveyErr = s.placeChunks(ctx, c) })
	at := c.address()
	_, err := c.client.Get(ctx, at.Bucket, at.Name, io.Discard, &client.GetOptions{
		Range: &client.Range{Length: inspectedBytes},
		Begin: func(object client.Object, length int64) error {
			found.Revision, found.Size, found.Read = object.Revision, object.Size, length
			return nil
		},
	})
	surveying.Wait()
	if err == nil && found.Read < found.Size {
		if err = surveyErr; slices.ContainsFunc(found.Chunks, func(chunk placedChunk) bool { return !chunk.Enough }) {
			err = errors.New("too few pieces of some of its chunks are within reach")
		}
	}
	switch code := wire.CodeOf(err); {
	case err == nil:
	case code == wire.Denied || code == wire.NoBucket || code == wire.Invalid:
		return found, err
	case code == wire.NotFound:
		found.Absent = true
	case errors.Is(err, context.DeadlineExceeded):
		found.Read, found.Problem = 0, "its holders do not answer in time"
	default:
		found.Read, found.Problem = 0, forPage(err.Error())
	}
	return found, nil
}

func (s *Server) placeChunks(ctx context.Context, c *call) (_ []placedChunk, more bool, err error) {
	refs, more, err := c.session.ChunksOf(ctx, c.address(), inspectedChunks)
	type outcome struct {
		chunk placedChunk
		err   error
	}
	placed := []placedChunk{}
	for _, o := range sched.Map(c.session.Runtime(), inspectedChunks, refs, func(ref record.Ref) outcome {
		holders, enough, err := s.options.Chunks.Locate(ctx, ref.Chunk)
		chunk := placedChunk{Offset: ref.Offset, Enough: enough, Pieces: []placedPiece{}}
		for _, holder := range holders {
			piece := placedPiece{Node: c.session.State().NameOf(holder.Node), Reached: holder.Reached, Held: holder.Held}
			if holder.Held && holder.Index != erasure.Whole {
				piece.Shard = int(holder.Index) + 1
			}
			chunk.Pieces = append(chunk.Pieces, piece)
		}
		return outcome{chunk, err}
	}) {
		if err = cmp.Or(err, o.err); o.err == nil {
			placed = append(placed, o.chunk)
		}
	}
	return placed, more, err
}
