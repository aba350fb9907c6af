package chunks

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	// slowHolder is how long a read waits before it also asks another holder, unless
	// one that it waits for is suspect, which it checks each lookEvery.
	slowHolder = 500 * time.Millisecond
	lookEvery  = 50 * time.Millisecond
	// suspectPatience is how long it waits when none but suspects are left.
	suspectPatience = 2 * time.Second
)

// Get fetches and checks a chunk. The error is of the kind Gone if the reference
// has been released, or never was.
func (c *Chunks) Get(ctx context.Context, ref record.Ref) (data []byte, err error) {
	err = c.catalog.Persist(ctx, func(state *ringstate.State) error {
		data, err = c.fetch(ctx, state, pieceRequest{Ref: ref}, ref.Chunk.Holding(state).Nodes(), false)
		return err
	})
	return data, err
}

// fetch hashes the chunk only once, here, unless that shows damage. The holders then check
// their own pieces, which tells each of them whether it has to mend one. With callerHashes,
// a whole copy is not hashed here either.
func (c *Chunks) fetch(ctx context.Context, state *ringstate.State, request pieceRequest, nodes []ring.NodeID, callerHashes bool) ([]byte, error) {
	form, err := formOf(state, request.Ref.Chunk.Form)
	if err != nil {
		return nil, err
	}
	if state.Level() >= 2 && !request.Any {
		quick, g := request, newGathering(form, request.Ref.Chunk)
		quick.Hashes, g.callerHashes = true, callerHashes
		if data, err := c.gather(ctx, state, &quick, nodes, g); len(g.damaged) == 0 {
			return data, err
		}
	}
	return c.gather(ctx, state, &request, nodes, newGathering(form, request.Ref.Chunk))
}

// gather asks as few of the nodes as it can, and more as those fail or are slow.
func (c *Chunks) gather(ctx context.Context, state *ringstate.State, request *pieceRequest, nodes []ring.NodeID, g *gathering) ([]byte, error) {
	// The first holders normally have the data shards, which need no decoding.
	queue := c.ep.LiveFirst(nodes)
	if !g.form.Coded() {
		queue = c.ep.NearestFirst(nodes)
	}
	arrived := sched.NewMailbox[rpc.Answer[pieceReply]](c.ep.Runtime)
	var pending []ring.NodeID
	for waited := time.Duration(0); ; {
		awaited := func() int { return len(slices.DeleteFunc(slices.Clone(pending), c.ep.Suspect)) }
		for len(queue) > 0 && awaited() < g.wanted()+int(waited/slowHolder) {
			node := queue[0]
			queue, pending = queue[1:], append(pending, node)
			c.ep.Runtime.Go(func() {
				reply, err := rpc.Call(c.ep.Detach(ctx), c.ep, pieceMethod, node, state.Version, request)
				arrived.Send(rpc.Answer[pieceReply]{From: node, Reply: reply, Err: err})
			})
		}
		if len(pending) == 0 {
			return nil, g.failure(state, request.Any)
		}
		answer, ok := arrived.Receive(ctx, lookEvery)
		if !ok {
			// A piece that is on its way would only be held up by a second one.
			if !slices.ContainsFunc(pending, func(node ring.NodeID) bool { return c.ep.Strained(node) && !c.ep.Suspect(node) }) {
				waited += lookEvery
			}
			if hopeful := slices.DeleteFunc(slices.Clone(pending), c.ep.Watch); ctx.Err() != nil || len(hopeful) == 0 && waited > suspectPatience {
				g.silent = append(g.silent, pending...)
				return nil, g.failure(state, request.Any)
			}
			continue
		}
		pending = slices.DeleteFunc(pending, func(node ring.NodeID) bool { return node == answer.From })
		if wire.CodeOf(answer.Err) == wire.StaleRing {
			return nil, answer.Err
		}
		if data := g.hear(answer, answer.From == c.ep.Self && !request.Hashes); data != nil {
			for _, node := range g.lacking {
				c.missed(node, local.SlotOf(state, g.chunk).Sector)
			}
			return data, nil
		}
	}
}

// gathering is the state machine of one chunk's read. It does no I/O.
type gathering struct {
	form     *ringstate.Form
	chunk    record.Chunk
	shards   [][]byte
	distinct int
	// callerHashes spares a whole copy its check.
	callerHashes bool
	// The holders that did not answer, had no piece, and had a bad one.
	silent, lacking, damaged []ring.NodeID
}

func newGathering(form *ringstate.Form, chunk record.Chunk) *gathering {
	return &gathering{form: form, chunk: chunk, shards: make([][]byte, form.Spread.Holders)}
}

// wanted is how many more pieces could be enough.
func (g *gathering) wanted() int { return max(1, g.form.Data-g.distinct) }

// hear takes a holder's answer, and returns the chunk once it has it. A piece
// from this node's own store may have been checked as it was read.
func (g *gathering) hear(answer rpc.Answer[pieceReply], checked bool) []byte {
	switch piece := answer.Reply; {
	case wire.CodeOf(answer.Err) == wire.Damaged:
		g.damaged = append(g.damaged, answer.From)
	case answer.Err != nil:
		g.silent = append(g.silent, answer.From)
	case !piece.Held:
		g.lacking = append(g.lacking, answer.From)
	case piece.Index == erasure.Whole:
		if checked || g.callerHashes || storage.Sum(g.chunk.Hash.Algorithm, piece.Data) == g.chunk.Hash {
			return piece.Data
		}
		g.damaged = append(g.damaged, answer.From)
	default:
		return g.addShard(answer.From, piece.Data)
	}
	return nil
}

func (g *gathering) addShard(from ring.NodeID, shard []byte) []byte {
	index, err := erasure.Inspect(g.form, g.chunk, shard)
	if err == nil && g.shards[index] == nil {
		g.shards[index] = shard
		if g.distinct++; g.distinct >= g.form.Data {
			var data []byte
			if data, err = erasure.Join(g.form, g.chunk.Hash, g.shards); err == nil {
				for _, spent := range g.shards {
					buffers.Put(spent)
				}
				return data
			}
		}
	}
	if err != nil {
		g.damaged = append(g.damaged, from)
	}
	return nil
}

// failure says why all answers together were not enough. A repair asks only
// some of the holders, and concludes nothing while one of those is silent.
func (g *gathering) failure(state *ringstate.State, repair bool) error {
	// A stored chunk has reached this many holders, so if so few could have it,
	// a release has begun.
	written := min(g.form.Threshold, g.form.WholeCopies(), len(g.silent)+len(g.lacking)+len(g.damaged)+g.distinct)
	switch {
	case len(g.damaged) == 0 && (len(g.silent) == 0 || !repair && len(g.silent)+g.distinct < written):
		return wire.Errorf(wire.Gone, "the chunk %s is gone: its object has been replaced or deleted", g.chunk.Hash)
	case len(g.silent) > 0:
		return wire.Errorf(wire.Unavailable, "the chunk %s is out of reach: no answer from %s", g.chunk.Hash, state.NamesOf(g.silent))
	}
	return wire.Errorf(wire.Damaged, "the chunk %s is damaged on %s, and too little of it is left elsewhere", g.chunk.Hash, state.NamesOf(g.damaged))
}

// Unrecoverable reports whether a fetch heard from the holders that matter, and
// they do not have the chunk. Damage to this node's own store is not that.
func Unrecoverable(err error) bool {
	var verdict *wire.Error
	return errors.As(err, &verdict) && (verdict.Code == wire.Gone || verdict.Code == wire.Damaged)
}
