package chunks

import (
	"context"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/erasure"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

const (
	// offerAbove is the size from which it pays to ask before sending.
	offerAbove = 64 << 10
	// stragglerPatience is how long a durable write waits for its other holders, or as long
	// again as it has taken. That paces a stream to the slowest one that is still healthy, which would
	// otherwise fall ever further behind.
	stragglerPatience = 400 * time.Millisecond
)

// Put stores a chunk, whose hash the caller has checked, at its write threshold.
func (c *Chunks) Put(ctx context.Context, use local.Use, data []byte) error {
	return c.spread(ctx, &upload{use: use, data: data})
}

// Consume is Put for data that the caller owns, and has no more use for.
func (c *Chunks) Consume(ctx context.Context, use local.Use, data []byte) error {
	return c.spread(ctx, &upload{use: use, data: data, owned: true})
}

// Link adds a reference to the chunk of another one. Data moves only to holders
// that lack it, as all do at first if the forms differ. Unless the caller is
// trusted to name only references that exist, the source is checked.
func (c *Chunks) Link(ctx context.Context, source record.Ref, use local.Use, trusted bool) error {
	u := &upload{use: use, source: &source, trusted: trusted}
	if source.Chunk != use.Ref.Chunk && !trusted {
		if err := c.load(ctx, u); err != nil {
			return err
		}
	}
	return c.spread(ctx, u)
}

// upload is a chunk on its way to its holders.
type upload struct {
	use local.Use
	// source is where to get the data while that is nil.
	source  *record.Ref
	data    []byte
	shards  [][]byte
	trusted bool
	// owned says that nobody else has the data. users counts the tasks that may read it or the shards.
	owned bool
	users atomic.Int32
}

func (u *upload) letGo() {
	if u.users.Add(-1) > 0 {
		return
	}
	for _, shard := range u.shards {
		buffers.Put(shard)
	}
	if u.owned {
		buffers.Put(u.data)
	}
}

func (c *Chunks) load(ctx context.Context, u *upload) (err error) {
	if u.data == nil {
		u.data, err = c.Get(ctx, *u.source)
	}
	return err
}

func (c *Chunks) spread(ctx context.Context, u *upload) error {
	u.users.Add(1)
	defer u.letGo()
	return c.catalog.Persist(ctx, func(state *ringstate.State) error {
		form, err := formOf(state, u.use.Ref.Chunk.Form)
		if err != nil || form.Closed {
			return ErrFormGone
		}
		holding := u.use.Ref.Chunk.Holding(state)
		w := &writer{Chunks: c, upload: u, spreading: spreading{
			state: state, form: form, sets: holding.Sets(), held: erasure.Pieces{}, failed: map[ring.NodeID]bool{},
		}}
		return w.run(ctx, holding.Nodes())
	})
}

// writer drives a spreading.
type writer struct {
	*Chunks
	*upload
	spreading
	failures catalog.Failures
	// underway are the holders whose pieces were still on their way when the write went on.
	underway []ring.NodeID
}

func (w *writer) run(ctx context.Context, nodes []ring.NodeID) error {
	if w.form.Coded() || w.data == nil || len(w.data) > offerAbove {
		w.offer(ctx, nodes)
	}
	pieces := w.first()
	if w.data == nil && w.durable() {
		// Fetching the chunk is not worth it for holders that did not answer.
		maps.DeleteFunc(pieces, func(node ring.NodeID, _ erasure.Index) bool { return w.failed[node] })
	}
	err := w.send(ctx, pieces)
	for err == nil && !w.durable() {
		if pieces = w.fallback(); len(pieces) == 0 || w.catalog.State() != w.state {
			return w.failures.Explain(w.state, slices.DeleteFunc(slices.Clone(nodes), w.has))
		}
		err = w.send(ctx, pieces)
	}
	if err != nil {
		return err
	}
	for _, node := range nodes {
		// A note would have the holder fetch what it is about to be given.
		if !w.has(node) && (!slices.Contains(w.underway, node) || w.ep.Suspect(node) && !w.ep.Strained(node)) {
			w.note(node)
		}
	}
	return nil
}

func (w *writer) note(node ring.NodeID) {
	w.missed(node, local.SlotOf(w.state, w.use.Ref.Chunk).Sector)
}

func (w *writer) has(node ring.NodeID) bool {
	_, has := w.held[node]
	return has
}

func (w *writer) offer(ctx context.Context, nodes []ring.NodeID) {
	request := &addRequest{Use: w.use}
	if w.data == nil && !w.trusted {
		request.Proof = w.source
	}
	answers := rpc.Broadcast(ctx, w.ep, addMethod, nodes, w.state.Version, request)
	for w.hear(answers.Linger(ctx, sched.Forever)) {
	}
	for _, node := range answers.Pending() {
		w.failed[node] = true
	}
}

func (w *writer) hear(answer rpc.Answer[pieceReply], ok bool) bool {
	if !ok {
		return false
	}
	w.failed[answer.From] = !w.failures.Add(answer.From, answer.Err)
	if answer.Err == nil && answer.Reply.Held {
		w.held[answer.From] = answer.Reply.Index
	}
	return true
}

func (w *writer) send(ctx context.Context, pieces erasure.Pieces) error {
	if len(pieces) == 0 {
		return nil
	}
	if err := w.load(ctx, w.upload); err != nil {
		return err
	}
	// Shards that were placed without hearing from everyone may be doubled, and
	// so may those placed for a handover that is then changed.
	doubtful := len(w.sets) > 1 || slices.Contains(slices.Collect(maps.Values(w.failed)), true)
	requests := map[ring.NodeID]*addRequest{}
	for node, index := range pieces {
		request, err := w.request(index)
		if err != nil {
			return err
		}
		request.Doubtful = w.form.Coded() && (doubtful || index == erasure.Whole)
		requests[node] = request
	}
	version, began := w.state.Version, w.ep.Runtime.Now()
	w.users.Add(int32(len(pieces)))
	answers := rpc.Fanout(ctx, w.ep, slices.Sorted(maps.Keys(pieces)), func(ctx context.Context, node ring.NodeID) (*pieceReply, error) {
		reply, err := rpc.Call(ctx, w.ep, addMethod, node, version, requests[node])
		if w.letGo(); err != nil {
			w.note(node)
		}
		return reply, err
	})
	for more := true; more; {
		switch {
		case w.durable():
			more = w.hear(answers.Linger(ctx, max(stragglerPatience, w.ep.Runtime.Now().Sub(began))))
		case w.form.Coded():
			// Whole copies can stand in for a frozen holder, so it is not awaited.
			more = w.hear(answers.Next(ctx, sched.Forever))
		default:
			more = w.hear(catalog.Await(ctx, w.catalog, w.state, answers))
		}
	}
	for _, node := range answers.Pending() {
		w.failed[node], w.underway = true, append(w.underway, node)
	}
	return ctx.Err()
}

func (w *writer) request(index erasure.Index) (request *addRequest, err error) {
	hash := w.use.Ref.Chunk.Hash
	request = &addRequest{Use: w.use, Index: index, Bulk: wire.Bulk{Data: w.data}}
	if index == erasure.Whole {
		return request, nil
	}
	if w.shards == nil {
		if w.shards, err = erasure.Split(w.form, hash, w.data); err != nil {
			return nil, err
		}
	}
	request.Data = w.shards[index]
	return request, nil
}
