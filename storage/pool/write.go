package pool

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/memtable"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// maxAttempts bounds how often a batch waits for a rollup to make room, while
// other writers keep taking it.
const maxAttempts = 8

// Write is Apply for the pool's own kind of batch.
func (p *Pool) Write(batch *Batch) error {
	if batch.err != nil {
		return batch.err
	}
	p.gate.RLock()
	defer p.gate.RUnlock()
	if err := p.writable(); err != nil || len(batch.ops) == 0 {
		return err
	}
	if err := p.relieve(); err != nil {
		return err
	}
	for attempt := 1; ; attempt++ {
		err := p.attempt(batch)
		if !errors.Is(err, storage.ErrNoSpace) || attempt == maxAttempts || attempt > 1 && p.debt.Load() == 0 {
			return err
		}
		if stuck := p.makeRoom(); stuck != nil {
			return stuck
		}
	}
}

func (p *Pool) attempt(batch *Batch) error {
	promised, err := p.admit(batch)
	if err != nil {
		return err
	}
	defer p.debt.Add(-promised)
	req := &request{ops: make([]memtable.Op, len(batch.ops))}
	var written []block.Ref
	for i, op := range batch.ops {
		var ref block.Ref
		if op.Kind == memtable.Put && !fitsInline(op.Key.Bytes, op.Value) {
			if len(op.Value) <= togetherBytes && req.bytes < maxDeltaBytes {
				req.ops[i], req.unwritten = op, append(req.unwritten, i)
				req.bytes, req.outside = req.bytes+len(op.Key.Bytes)+len(op.Value), req.outside+int64(len(op.Value))
				continue
			}
			if ref, err = p.store.WriteInParts(op.Class, op.Value); err != nil {
				p.store.Discard(written...)
				return err
			}
			written, req.outside = append(written, ref), req.outside+int64(len(op.Value))
		}
		req.ops[i] = storedForm(op, ref)
		req.bytes += len(op.Key.Bytes) + len(req.ops[i].Value)
	}
	if err = p.commit(req); err != nil && !errors.Is(err, ErrFailed) {
		p.store.Discard(written...)
	}
	return err
}

// storedForm copies an operation out of the caller's memory, in one allocation.
func storedForm(op memtable.Op, ref block.Ref) memtable.Op {
	kind, body, keyBytes := byte(valueInline), op.Value, len(op.Key.Bytes)
	if ref != nil {
		kind, body = valueOutside, ref
	}
	buf := append(make([]byte, 0, keyBytes+1+len(body)), op.Key.Bytes...)
	if op.Kind == memtable.Put {
		buf = append(buf, kind)
	}
	buf = append(buf, body...)
	op.Key.Bytes, op.Value = buf[:keyBytes:keyBytes], buf[keyBytes:]
	return op
}

// entryBytes is about what a key takes in the log or a page, beyond its bytes.
const entryBytes = 24

// growth bounds how much an entry adds to the trees, if its value lies outside
// in so many extents.
func growth(keyBytes, storedBytes, extents int) int64 {
	key := int64(keyBytes)
	leaf := key + int64(storedBytes) + entryBytes
	// The longer a key, the likelier it is to head a page. Then it recurs in the
	// branches, which like the reverse map are stored twice.
	branches := 4 * key * min(key, reverseKeyBytes) / reverseKeyBytes
	reverse := 2 * int64(extents) * (min(key, reverseKeyBytes) + entryBytes)
	return (leaf+reverse)*5/4 + branches
}

// opDebt is the growth for an operation in stored form.
func opDebt(op memtable.Op) int64 {
	if op.Kind != memtable.Put {
		return 0
	}
	extents, _ := block.Extents(outside(op.Value)) // a malformed pointer fails the rollup
	return growth(len(op.Key.Bytes), len(op.Value), len(extents))
}

// admit promises a batch the space that it needs now and at its rollup, so that
// a rollup never finds the pool too full to go on.
func (p *Pool) admit(batch *Batch) (promised int64, err error) {
	tier, classes := space.Deleting, make([]block.Class, 0, 4)
	promised = space.SlotBytes
	for _, op := range batch.ops {
		promised += int64(len(op.Key.Bytes) + len(op.Value) + entryBytes)
		switch {
		case op.Kind != memtable.Put:
		case fitsInline(op.Key.Bytes, op.Value):
			tier, promised = space.Ordinary, promised+growth(len(op.Key.Bytes), len(op.Value), 0)
		default:
			pieces := 1 + len(op.Value)/block.PieceBytes(len(op.Value))
			tier, promised = space.Ordinary, promised+growth(len(op.Key.Bytes), pieces*space.SlotBytes, 2*pieces)
		}
		if !slices.Contains(classes, op.Class) {
			classes = append(classes, op.Class)
		}
	}
	if batch.Reserved {
		tier = max(tier, space.Reserved)
	}
	owed := p.debt.Add(promised)
	for _, class := range classes {
		if room := p.store.Room(class, tier); owed > room {
			err = fmt.Errorf("%w: the batch needs %d bytes, and %d are left", storage.ErrNoSpace, promised, max(room-owed+promised, 0))
		} else if p.store.Keys != nil {
			err = p.store.Keys.Ensure(class)
		}
		if err != nil {
			p.debt.Add(-promised)
			return 0, err
		}
		p.store.Owe(class, owed)
	}
	return promised, nil
}

// makeRoom frees what deletes and overwrites have left behind.
func (p *Pool) makeRoom() error {
	p.upkeepMu.Lock()
	defer p.upkeepMu.Unlock()
	err := p.rollup(false)
	p.awaitReaders()
	if err != nil && !errors.Is(err, storage.ErrNoSpace) { // a delete may still fit
		return err
	}
	// What one file has to spare, another on its file system may need.
	return p.trim()
}

// relieve makes a writer wait for the rollup, or do it, once the changes in
// memory have passed their bound.
func (p *Pool) relieve() error {
	if p.pressure.Load() < overdue {
		return nil
	}
	p.upkeepMu.Lock()
	defer p.upkeepMu.Unlock()
	if p.pressure.Load() < overdue {
		return nil
	}
	// Upkeep tries again. If each writer did, they would queue for as many failed rollups.
	if err := p.Damage(); err != nil {
		return err
	}
	if err := p.finishRollup(); err != nil || p.pressure.Load() < due {
		return err
	}
	if err := p.freeze(false); err != nil {
		return err
	}
	if p.env.manual {
		return p.finishRollup()
	}
	p.nudge()
	return nil
}
