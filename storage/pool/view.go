package pool

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/memtable"
)

// view is the pool's contents at one moment. It never changes.
type view struct {
	tables  []*memtable.Table // the active one, then the frozen one if any
	catalog map[block.Class]roots
	system  block.Ref
	epoch   *epoch
}

func tablesOf(active *memtable.Table, frozen *generation) []*memtable.Table {
	if frozen == nil {
		return []*memtable.Table{active}
	}
	return []*memtable.Table{active, frozen.table}
}

// publish shows readers v's trees under the present tables. The caller holds
// commitMu.
func (p *Pool) publish(v view) {
	v.tables = tablesOf(p.active.table.Clone(), p.frozen)
	p.view.Store(&v)
}

func (p *Pool) tree(class block.Class, root block.Ref) btree.Tree {
	return btree.Tree{Store: p.store, Cache: p.cache, Class: class, Root: root}
}

// vitalTree is for the pool's own bookkeeping, which is small, and without which
// all the rest would be lost or stuck.
func (p *Pool) vitalTree(class block.Class, root block.Ref) btree.Tree {
	tree := p.tree(class, root)
	tree.Vital = true
	return tree
}

// epoch is the time between two checkpoints. Its readers pin all the space that
// later checkpoints free.
type epoch struct {
	number  uint64
	readers atomic.Int64
	over    atomic.Bool

	// These are set when it is over.
	freed []block.Extent
	ended time.Time
}

// retiredEpochs are over, but have space that is not yet free in memory.
type retiredEpochs struct {
	mu   sync.Mutex
	list []*epoch // the oldest first
}

// acquire pins the present view.
func (p *Pool) acquire() (*view, error) {
	for !p.closed.Load() {
		v := p.view.Load()
		// If the epoch is still current now, whoever ends it will see this reader.
		if v.epoch.readers.Add(1); p.view.Load().epoch == v.epoch {
			return v, nil
		}
		p.unpin(v)
	}
	return nil, storage.ErrClosed
}

func (p *Pool) unpin(v *view) {
	if v.epoch.readers.Add(-1) == 0 && v.epoch.over.Load() {
		p.nudge()
	}
}

// retire ends an epoch, once a later one is published.
func (p *Pool) retire(e *epoch, freed []block.Extent) {
	e.freed, e.ended = freed, time.Now()
	e.over.Store(true)
	p.retired.mu.Lock()
	defer p.retired.mu.Unlock()
	p.retired.list = append(p.retired.list, e)
}

// reclaim frees what no reader can reach. It returns the oldest epoch that a
// reader still pins, if any.
func (p *Pool) reclaim() *epoch {
	r := &p.retired
	r.mu.Lock()
	defer r.mu.Unlock()
	for ; len(r.list) > 0; r.list = r.list[1:] {
		if r.list[0].readers.Load() > 0 {
			return r.list[0]
		}
		p.store.Free(r.list[0].freed)
		r.list[0].freed = nil
	}
	return nil
}

// readerGrace is how long a reader may outlive its epoch and still be waited for.
const readerGrace = 500 * time.Millisecond

// awaitReaders gives passing readers time to finish, and reports whether all
// freed space is now free in memory. It does not wait for a lasting snapshot.
func (p *Pool) awaitReaders() bool {
	for {
		oldest := p.reclaim()
		if oldest == nil || p.env.manual || time.Since(oldest.ended) > readerGrace {
			return oldest == nil
		}
		time.Sleep(time.Millisecond)
	}
}

// readable reports why a view's class can no longer be read, if it cannot.
func (p *Pool) readable(v *view, class block.Class) error {
	if p.closed.Load() {
		return storage.ErrClosed
	}
	if erased := p.erased.Load(); erased != nil && (*erased)[class] > v.epoch.number {
		return ErrErased
	}
	return nil
}
