package pool

import (
	"errors"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/memtable"
)

// progress is how far a rollup has come: first through the deleted spans, then
// through the entries.
type progress struct {
	at        memtable.Position
	spansDone bool
	done      bool
}

// rollup merges everything committed so far into the trees. With dropTail it
// also frees the open segment. The caller holds upkeepMu.
func (p *Pool) rollup(dropTail bool) error {
	if err := p.finishRollup(); err != nil {
		return err
	}
	if err := p.freeze(dropTail); err != nil {
		return err
	}
	return p.finishRollup()
}

// flush is rollup for a caller that holds no lock.
func (p *Pool) flush(dropTail bool) error {
	p.upkeepMu.Lock()
	defer p.upkeepMu.Unlock()
	return p.rollup(dropTail)
}

// catchUp rolls up only what is frozen or due. The caller holds upkeepMu.
func (p *Pool) catchUp() error {
	if err := p.finishRollup(); err != nil || p.pressure.Load() < due {
		return err
	}
	return p.rollup(false)
}

// freeze starts a new generation, unless the active one is empty. None may be
// frozen already.
func (p *Pool) freeze(dropTail bool) error {
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	if dropTail && p.tail != nil {
		p.segmentSize = firstSegmentSlots
		if err := p.replaceTail(nil); err != nil {
			return err
		}
	}
	if p.splitTail(); len(p.active.segments) > 0 {
		p.frozen, p.active = p.active, &generation{table: p.active.table.Successor()}
		p.publish(*p.view.Load())
		p.gauge()
	}
	return nil
}

// finishRollup merges the frozen generation, in as many checkpoints as it takes.
// Until the last, the whole generation stays in the log and over the trees.
func (p *Pool) finishRollup() error {
	for p.frozen != nil {
		g := p.frozen
		var reached progress
		err := p.checkpoint(func(c *checkpoint, limit int) (err error) {
			reached, err = c.rollUp(g, limit)
			return err
		})
		if errors.Is(err, storage.ErrCorrupt) {
			p.stuck.Store(&err)
		}
		if err != nil {
			return err
		}
		p.stuck.Store(nil)
		g.merged = reached
	}
	return nil
}

// changes gathers one checkpoint's operations.
type changes struct {
	byClass map[block.Class][]btree.Op
	room    int
}

func (ch *changes) add(class block.Class, key btree.Key, value []byte) {
	ch.byClass[class] = append(ch.byClass[class], putOrDelete(key, value))
	ch.room--
}

func (c *checkpoint) rollUp(g *generation, limit int) (reached progress, err error) {
	ch := changes{map[block.Class][]btree.Op{}, limit}
	if reached = g.merged; !reached.spansDone {
		if reached, err = c.expandSpans(g.table, reached.at, &ch); err != nil {
			return reached, err
		}
	}
	if reached.spansDone {
		reached.done = true
		g.table.Ascend(reached.at, func(e memtable.Entry) bool {
			if ch.room == 0 {
				reached.at, reached.done = e.Position, false
				return false
			}
			ch.add(e.Class, e.Key, e.Value)
			return true
		})
	}
	for _, class := range slices.Sorted(maps.Keys(ch.byClass)) {
		r := c.roots(class)
		r.duplicates = g.table.HasDuplicates(class)
		c.changed[class] = r
		if err := c.merge(class, sortOps(ch.byClass[class])); err != nil {
			return reached, err
		}
	}
	c.endsRollup = reached.done
	return reached, nil
}

// expandSpans deletes the keys of the trees that lie in deleted spans. It leaves
// those that the table sets again, since they may be merged already.
func (c *checkpoint) expandSpans(table *memtable.Table, at memtable.Position, ch *changes) (progress, error) {
	for span, ok := table.NextSpan(at); ok; span, ok = table.NextSpan(span.To) {
		if at.Compare(span.From) < 0 {
			at = span.From
		}
		cursor := c.pool.tree(at.Class, c.roots(at.Class).data).Cursor()
		for more := cursor.Seek(at.Key); more; more = cursor.Next() {
			here := memtable.Position{Class: at.Class}
			if here.Key, _ = cursor.Entry(); here.Compare(span.To) >= 0 {
				break
			}
			if ch.room == 0 {
				return progress{at: here}, nil
			}
			if e, ok := table.Ceiling(here); !ok || e.Compare(here) != 0 {
				ch.add(here.Class, here.Key, nil)
			}
		}
		if err := cursor.Err(); err != nil {
			return progress{}, err
		}
	}
	return progress{spansDone: true}, nil
}
