package pool

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/space"
)

const (
	// A step of a relocation may move moveBytes, and look at scanFactor entries,
	// for each change that its checkpoint allows.
	moveBytes  = 2 << 10
	scanFactor = 8
)

// relocation moves whatever is misplaced: on a device that is draining, lost or
// barred to its class, or in a group that compaction is emptying. It works in
// short checkpoints, between which rollups go on.
type relocation struct {
	pool *Pool
	ctx  context.Context
	// remirror also moves what lacks its mirror.
	remirror bool
	// damage is the first value that had to stay because it cannot be read.
	damage error
}

func (r *relocation) run() error {
	// The log is moved by rolling it up.
	if err := r.pool.flush(true); err != nil {
		return err
	}
	for _, class := range slices.Sorted(maps.Keys(r.pool.view.Load().catalog)) {
		for _, step := range []relocationStep{r.moveValues, r.moveDataPages, r.moveReversePages} {
			if err := r.repeat(class, step); err != nil {
				return err
			}
		}
	}
	return r.repeat(block.System, r.moveSystemPages)
}

// relocationStep works from a key on, and returns where to go on, or nil.
type relocationStep func(c *checkpoint, class block.Class, from btree.Key, limit int) (*btree.Key, error)

func (r *relocation) repeat(class block.Class, step relocationStep) (err error) {
	for next := &(btree.Key{}); next != nil && err == nil; {
		if err := r.pool.interrupted(r.ctx); err != nil {
			return err
		}
		from := *next
		r.pool.upkeepMu.Lock()
		// With nothing frozen, the log points at no value that the trees do.
		if err = r.pool.catchUp(); err == nil {
			err = r.pool.checkpoint(func(c *checkpoint, limit int) (err error) {
				next, err = step(c, class, from, limit)
				return err
			})
		}
		r.pool.upkeepMu.Unlock()
	}
	return err
}

func (r *relocation) misplaced(class block.Class, piece block.Piece) bool {
	store := r.pool.store
	return r.remirror && !piece.Mirrored() && store.Copies(class) == 2 ||
		slices.ContainsFunc(piece.Copies, func(c block.Copy) bool { return store.Misplaced(class, c.Extent) })
}

// touches lists the operations that rewrite a tree's misplaced pages.
func (r *relocation) touches(tree btree.Tree, from btree.Key, limit int) (ops []btree.Op, next *btree.Key, err error) {
	var malformed error
	seen := 0
	err = tree.Pages(from, func(ref block.Ref, low btree.Key) bool {
		if seen++; (len(ops) >= limit || seen > limit*scanFactor) && low.Compare(from) > 0 {
			next = &low
			return false
		}
		var pieces []block.Piece
		pieces, malformed = ref.Pieces()
		if slices.ContainsFunc(pieces, func(piece block.Piece) bool { return r.misplaced(tree.Class, piece) }) {
			ops = append(ops, btree.Op{Action: btree.Touch, Key: low})
		}
		return malformed == nil
	})
	return ops, next, errors.Join(err, malformed)
}

func (r *relocation) moveDataPages(c *checkpoint, class block.Class, from btree.Key, limit int) (*btree.Key, error) {
	ops, next, err := r.touches(r.pool.tree(class, c.roots(class).data), from, limit)
	if err != nil || len(ops) == 0 {
		return next, err
	}
	return next, c.merge(class, ops)
}

func (r *relocation) moveReversePages(c *checkpoint, class block.Class, from btree.Key, limit int) (*btree.Key, error) {
	ops, next, err := r.touches(r.pool.tree(class, c.roots(class).reverse), from, limit)
	if err != nil || len(ops) == 0 {
		return next, err
	}
	return next, c.mergeReverse(class, ops)
}

func (r *relocation) moveSystemPages(c *checkpoint, class block.Class, from btree.Key, limit int) (next *btree.Key, err error) {
	c.systemOps, next, err = r.touches(r.pool.tree(class, c.base.system), from, limit)
	return next, err
}

func decodeOwner(address btree.Key, value []byte) (extent block.Extent, key btree.Key, err error) {
	r := codec.NewReader(value)
	extent.Slots, key.Dup, key.Bytes = int64(r.Uint(space.MaxRunSlots)), r.Uint(math.MaxInt64), r.Rest()
	if len(address.Bytes) != addressBytes {
		return extent, key, codec.ErrMalformed
	}
	if extent.Device, extent.Slot = decodeAddress(address.Bytes); extent.Slot < 0 || extent.Slot > space.MaxSlot {
		r.Fail()
	}
	return extent, key, r.Finish()
}

// valueMoves gathers the new pointers of one class's values.
type valueMoves struct {
	*relocation
	checkpoint *checkpoint
	data       btree.Tree
	ops        map[moveKey]btree.Op
	bytes      int
}

type moveKey struct {
	bytes string
	dup   uint64
}

// moveValues walks the reverse map.
func (r *relocation) moveValues(c *checkpoint, class block.Class, from btree.Key, limit int) (next *btree.Key, err error) {
	m := valueMoves{relocation: r, checkpoint: c, data: r.pool.tree(class, c.roots(class).data), ops: map[moveKey]btree.Op{}}
	cursor := r.pool.tree(class, c.roots(class).reverse).Cursor()
	for seen, more := 0, cursor.Seek(from); more; seen, more = seen+1, cursor.Next() {
		address, value := cursor.Entry()
		if len(m.ops) >= limit || m.bytes >= limit*moveBytes || seen >= limit*scanFactor {
			next = &address
			break
		}
		extent, key, err := decodeOwner(address, value)
		if err == nil && (r.remirror || r.pool.store.Misplaced(class, extent)) {
			err = m.moveOwned(extent, key)
		}
		if errors.Is(err, storage.ErrCorrupt) {
			r.damage = err
		} else if err != nil {
			return nil, err
		}
	}
	if err := cursor.Err(); err != nil || len(m.ops) == 0 {
		return next, err
	}
	return next, c.merge(class, sortOps(slices.Collect(maps.Values(m.ops))))
}

// moveOwned finds the value that has a piece at extent, and moves the piece. A
// key that the reverse map has cut short may be any of those that begin so.
func (m *valueMoves) moveOwned(extent block.Extent, owner btree.Key) error {
	cursor := m.data.Cursor()
	for more := cursor.Seek(owner); more; more = len(owner.Bytes) == reverseKeyBytes && cursor.Next() {
		key, value := cursor.Entry()
		if !bytes.HasPrefix(key.Bytes, owner.Bytes) {
			break
		}
		if op, ok := m.ops[moveKey{string(key.Bytes), key.Dup}]; ok {
			value = op.Value
		}
		pieces, err := outside(value).Pieces()
		if err != nil {
			return err
		}
		for i, piece := range pieces {
			if slices.ContainsFunc(piece.Copies, func(c block.Copy) bool { return c.Extent == extent }) {
				return m.movePiece(key, pieces, i)
			}
		}
	}
	return cursor.Err() // it has moved already, with its mirror
}

func (m *valueMoves) movePiece(key btree.Key, pieces []block.Piece, index int) error {
	store, class := m.pool.store, m.data.Class
	if !m.misplaced(class, pieces[index]) {
		return nil
	}
	data, err := store.Read(class, pieces[index].Append(nil))
	if err != nil {
		return err
	}
	moved, err := store.Write(class, data)
	if err != nil {
		return err
	}
	m.checkpoint.moved, m.bytes = append(m.checkpoint.moved, moved), m.bytes+len(data)
	value := []byte{valueOutside}
	for i, piece := range pieces {
		if i == index {
			value = append(value, moved...)
		} else {
			value = piece.Append(value)
		}
	}
	m.ops[moveKey{string(key.Bytes), key.Dup}] = putOrDelete(key, value)
	return nil
}
