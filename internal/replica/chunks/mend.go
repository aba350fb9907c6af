package chunks

import (
	"context"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// survey is what a chunk's holders, present and future, say that they have.
type survey struct {
	holding ringstate.Holding
	pieces  erasure.Pieces
	// refs has an entry for each holder that answered: its references' digest.
	refs map[ring.NodeID]uint64
}

func (c *Chunks) survey(ctx context.Context, state *ringstate.State, chunk record.Chunk) (*survey, error) {
	s := &survey{holding: chunk.Holding(state), pieces: erasure.Pieces{}, refs: map[ring.NodeID]uint64{}}
	nodes := slices.Concat(s.leaving(), s.holding.New)
	for _, answer := range rpc.Broadcast(ctx, c.ep, surveyMethod, nodes, state.Version, &surveyRequest{Chunk: chunk}).All(ctx) {
		if wire.CodeOf(answer.Err) == wire.StaleRing {
			return nil, answer.Err
		}
		if answer.Err == nil {
			s.refs[answer.From] = answer.Reply.Refs
			if answer.Reply.Held {
				s.pieces[answer.From] = answer.Reply.Index
			}
		}
	}
	return s, nil
}

func (s *survey) leaving() []ring.NodeID {
	return slices.DeleteFunc(slices.Clone(s.holding.Old), func(node ring.NodeID) bool { return slices.Contains(s.holding.New, node) })
}

func (s *survey) silent(node ring.NodeID) bool {
	_, answered := s.refs[node]
	return !answered
}

// doubled reports whether another future holder has the same shard as the node.
func (s *survey) doubled(node ring.NodeID) bool {
	return slices.ContainsFunc(s.holding.New, func(other ring.NodeID) bool {
		index, has := s.pieces[other]
		return other != node && has && index == s.pieces[node]
	})
}

// assigned is the shard that each future holder should have. What a newcomer has
// already may be left from an earlier plan, and does not count.
func (s *survey) assigned(form *ringstate.Form) erasure.Pieces {
	settled := maps.Clone(s.pieces)
	maps.DeleteFunc(settled, func(node ring.NodeID, _ erasure.Index) bool { return s.holding.Newcomer(node) })
	return erasure.Assign(form.Spread.Holders, s.holding.New, s.leaving(), settled, func(node ring.NodeID) bool {
		return s.silent(node) && !s.holding.Newcomer(node)
	})
}

// indexFor chooses the piece for a holder that has none, or is a newcomer. It is
// the whole chunk where the holders will be too few for the code, where the node
// may be taking the place of a whole copy, and where newcomers may not all know
// the same of who has what.
func (s *survey) indexFor(form *ringstate.Form, node ring.NodeID) erasure.Index {
	index, placed := s.assigned(form)[node]
	others := slices.DeleteFunc(slices.Clone(s.holding.Old), func(other ring.NodeID) bool { return other == node })
	_, whole := s.pieces.Count(others)
	// A holder that has no piece may be about to get any from a write that is under way.
	unsure := whole > 0 || slices.ContainsFunc(others, func(other ring.NodeID) bool {
		_, has := s.pieces[other]
		return !has && !s.holding.Newcomer(other)
	})
	if !placed || unsure && s.holding.Newcomer(node) || len(s.holding.New) < form.Threshold {
		return erasure.Whole
	}
	return index
}

// Refit makes a shard that this node already has fit the present handover: one that
// it fetched under an earlier plan, one that another future holder has too, or one
// of a code that will have too few holders. It returns the bytes that it fetched.
func (c *Chunks) Refit(ctx context.Context, state *ringstate.State, chunk record.Chunk) (fetched int, err error) {
	form, holding := state.Form(chunk.Form), chunk.Holding(state)
	if form == nil || !form.Coded() || !holding.Merges(c.ep.Self) || !holding.Newcomer(c.ep.Self) && len(holding.New) >= form.Threshold {
		return 0, nil
	}
	piece, err := c.store.Shelf(form.Class).StatPiece(local.SlotOf(state, chunk))
	if piece == nil || piece.Index == erasure.Whole {
		return 0, err
	}
	s, err := c.survey(ctx, state, chunk)
	if err != nil {
		return 0, err
	}
	index := s.indexFor(form, c.ep.Self)
	if state.Phase == ringstate.Joint && len(holding.New) >= form.Threshold {
		// Writes count on this shard now, so it gives way only to the whole chunk.
		if index = piece.Index; s.doubled(c.ep.Self) {
			index = erasure.Whole
		}
	}
	if index != piece.Index {
		if piece, fetched, err = c.makePiece(ctx, state, chunk, index, s); err == nil {
			_, err = c.addHere(ctx, state, chunk, local.Addition{Piece: piece, Overrule: true, Doubtful: true})
		}
	}
	return fetched, err
}

// Obtain gives this node, a present or future holder, the reference and a piece
// to go with it. It returns the bytes that it fetched.
func (c *Chunks) Obtain(ctx context.Context, state *ringstate.State, use local.Use) (fetched int, err error) {
	chunk := use.Ref.Chunk
	form, err := formOf(state, chunk.Form)
	if err != nil {
		return 0, err
	}
	if held, err := c.addHere(ctx, state, chunk, local.Addition{Use: &use}); held || err != nil {
		return 0, err
	}
	var s *survey
	index := erasure.Whole
	if form.Coded() {
		if s, err = c.survey(ctx, state, chunk); err != nil {
			return 0, err
		}
		index = s.indexFor(form, c.ep.Self)
	}
	piece, fetched, err := c.makePiece(ctx, state, chunk, index, s)
	if err != nil {
		return 0, err
	}
	_, err = c.addHere(ctx, state, chunk, local.Addition{Use: &use, Piece: piece, Doubtful: form.Coded()})
	return fetched, err
}

func (c *Chunks) addHere(ctx context.Context, state *ringstate.State, chunk record.Chunk, add local.Addition) (held bool, err error) {
	if state, err = c.catalog.EnterPlan(ctx, state); err != nil {
		return false, err
	}
	defer c.catalog.Leave()
	if state.Form(chunk.Form) == nil || add.Use != nil && state.Bucket(add.Use.Ref.Owner.Bucket) == nil {
		return false, ErrFormGone
	}
	_, held, err = c.store.Shelf(state.Form(chunk.Form).Class).AddToChunk(ctx, local.SlotOf(state, chunk), add)
	return held, err
}

// makePiece copies the piece from a holder that has it, or else makes it from
// the chunk. The survey, if there is one, says who that holder might be.
func (c *Chunks) makePiece(ctx context.Context, state *ringstate.State, chunk record.Chunk, index erasure.Index, s *survey) (piece *local.Piece, fetched int, err error) {
	form, request := state.Form(chunk.Form), &pieceRequest{Ref: record.Ref{Chunk: chunk}, Any: true}
	shard := func(data []byte) *local.Piece {
		return &local.Piece{Index: index, Address: storage.Sum(chunk.Hash.Algorithm, data), Data: data}
	}
	if index != erasure.Whole && s != nil {
		for _, node := range s.leaving() {
			if has, ok := s.pieces[node]; !ok || has != index {
				continue
			}
			reply, err := rpc.Try(ctx, c.ep, pieceMethod, node, state.Version, request)
			if err != nil {
				continue
			}
			if got, err := erasure.Inspect(form, chunk, reply.Data); err == nil && got == index {
				return shard(reply.Data), len(reply.Data), nil
			}
		}
	}
	// A node that has been removed will never answer, and is not waited for.
	sources := slices.DeleteFunc(slices.Clone(chunk.Holding(state).Nodes()), func(node ring.NodeID) bool {
		return !state.Member(node).Intact()
	})
	data, err := c.fetch(ctx, state, *request, sources, false)
	if err != nil {
		return nil, 0, err
	}
	if index == erasure.Whole {
		return &local.Piece{Index: index, Address: chunk.Hash, Data: data}, len(data), nil
	}
	shards, err := erasure.Split(form, chunk.Hash, data)
	if err != nil {
		return nil, 0, err
	}
	return shard(shards[index]), len(data), nil
}

// Mend deals with a doubt about this node's piece of a chunk. It replaces a piece
// that is damaged, and turns a whole copy or a doubled shard into the shard that
// is missing. It clears the doubt if all is well then, and returns the bytes fetched.
func (c *Chunks) Mend(ctx context.Context, state *ringstate.State, doubt local.Doubt) (fetched int, err error) {
	chunk := doubt.Chunk
	form, err := formOf(state, chunk.Form)
	if err != nil {
		return 0, err
	}
	shelf, slot, holders := c.store.Shelf(form.Class), local.SlotOf(state, chunk), chunk.Holding(state).Old
	piece, err := shelf.StatPiece(slot)
	switch {
	case err != nil:
	case piece == nil:
	case doubt.Damaged:
		if _, err = shelf.ReadPiece(ctx, slot); wire.CodeOf(err) == wire.Damaged {
			fetched, err = c.replace(ctx, state, chunk, piece.Index, 0)
		}
	case !slices.Contains(holders, c.ep.Self) || len(holders) < form.Threshold:
		// The doubt stays for when the handover is over, or the ring has grown.
		return 0, nil
	case state.Phase != ringstate.Stable || slices.ContainsFunc(holders, c.ep.Suspect):
		err = errNotYet
	default:
		fetched, err = c.converge(ctx, state, chunk)
	}
	if err != nil {
		return fetched, err
	}
	if doubt.Damaged {
		return fetched, shelf.SetDoubt(doubt, false)
	}
	return fetched, shelf.SettleDoubt(ctx, slot, piece != nil)
}

func (c *Chunks) replace(ctx context.Context, state *ringstate.State, chunk record.Chunk, index erasure.Index, refs uint64) (int, error) {
	piece, fetched, err := c.makePiece(ctx, state, chunk, index, nil)
	if err == nil {
		_, err = c.addHere(ctx, state, chunk, local.Addition{Piece: piece, Replaces: refs})
	}
	return fetched, err
}

var errNotYet = wire.Errorf(wire.Unavailable, "a chunk cannot be coded until all of its holders have caught up")

// converge gives this node its assigned shard, and prompts any other holder that
// lacks its own. A whole copy may be all that keeps some reference readable, so
// it goes only when every holder has every reference.
func (c *Chunks) converge(ctx context.Context, state *ringstate.State, chunk record.Chunk) (fetched int, err error) {
	s, err := c.survey(ctx, state, chunk)
	if err != nil {
		return 0, err
	}
	form, refs := state.Form(chunk.Form), s.refs[c.ep.Self]
	if slices.ContainsFunc(s.holding.Old, func(node ring.NodeID) bool { return s.silent(node) || s.refs[node] != refs }) {
		return 0, errNotYet
	}
	assigned := s.assigned(form)
	if index := assigned[c.ep.Self]; index != s.pieces[c.ep.Self] {
		if fetched, err = c.replace(ctx, state, chunk, index, refs); err != nil {
			return 0, err
		}
		// Others may have acted on another view meanwhile.
		if s, err = c.survey(ctx, state, chunk); err != nil {
			return fetched, err
		}
		if assigned = s.assigned(form); assigned[c.ep.Self] != s.pieces[c.ep.Self] || slices.ContainsFunc(s.holding.Old, s.silent) {
			return fetched, errNotYet
		}
	}
	for _, node := range s.holding.Old {
		if index, has := s.pieces[node]; has && index != assigned[node] && index != erasure.Whole {
			if _, err := rpc.Call(ctx, c.ep, surveyMethod, node, state.Version, &surveyRequest{Chunk: chunk, Doubt: true}); err != nil {
				return fetched, err
			}
			return fetched, errNotYet
		}
	}
	return fetched, nil
}
