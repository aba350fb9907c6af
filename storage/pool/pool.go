package pool

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"

	"github.com/zeebo/blake3"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/header"
	"github.com/ringstore/ringstore/storage/internal/journal"
	"github.com/ringstore/ringstore/storage/internal/keyring"
	"github.com/ringstore/ringstore/storage/internal/memtable"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// Pool is an open pool. It is safe for concurrent use.
type Pool struct {
	env     environment
	logger  *slog.Logger
	store   *block.Store
	cache   *btree.Cache
	log     journal.Log
	super   header.Super // the same on every device, but for its number
	memory  int64        // for the cache and the tables together
	keyFile string

	// The four locks are taken in this order. Readers take none of them.
	admin    chan struct{} // one long operation at a time
	gate     sync.RWMutex  // shared by the batches in flight
	upkeepMu sync.Mutex    // one checkpoint at a time
	// confinements counts the changes that Confine has made.
	confinements atomic.Uint64

	commitMu sync.Mutex // the log, the metablock and the fields below

	meta        header.Meta      // the last one written
	tail        *journal.Segment // the open segment, if any
	segmentSize int64            // of the next one, in slots
	nextDup     uint64
	together    block.Together // the values that a group writes
	active      *generation
	frozen      *generation // being rolled up; changing it also takes upkeepMu

	queue   commitQueue
	view    atomic.Pointer[view]
	retired retiredEpochs
	// erased has the first epoch after each class's erasure.
	erased atomic.Pointer[map[block.Class]uint64]

	// debt is the space promised to batches that rollups have yet to take.
	debt     atomic.Int64
	pressure atomic.Int32
	// traffic counts the bytes committed, by which upkeep tells a pause.
	traffic atomic.Int64

	failure atomic.Pointer[error]
	// stuck is the damage that stopped the last rollup, if any did.
	stuck      atomic.Pointer[error]
	closed     atomic.Bool
	closing    context.Context
	stop       context.CancelFunc
	wake       chan struct{}
	background sync.WaitGroup
}

var _ storage.Engine = (*Pool)(nil)

func newPool(o Options, env environment) *Pool {
	budget := cmp.Or(o.CacheBytes, defaultCacheBytes)
	p := &Pool{
		env:         env,
		keyFile:     o.KeyFile,
		logger:      cmp.Or(o.Logger, slog.New(slog.DiscardHandler)),
		store:       &block.Store{Serial: env.manual, PartBuffer: o.Buffer},
		memory:      budget,
		cache:       btree.NewCache(budget),
		admin:       make(chan struct{}, 1),
		segmentSize: firstSegmentSlots,
		active:      &generation{table: memtable.New(nil)},
		wake:        make(chan struct{}, 1),
	}
	p.log.Store, p.together.Store = p.store, p.store
	p.closing, p.stop = context.WithCancel(context.Background())
	return p
}

// unlock finds the key that signs metablocks and deltas. Without a key file it
// follows from the pool's identity.
func (p *Pool) unlock(keyFile string, create bool) (err error) {
	const purpose = "ringstore pool 1 signature"
	p.log.Signer = new(block.Signer)
	if keyFile == "" {
		blake3.DeriveKey(purpose, p.super.Pool[:], p.log.Signer.Key[:])
		return nil
	}
	if p.store.Keys, err = keyring.Open(p.env.fs, keyFile, p.super.Pool, create); err != nil {
		return err
	}
	if create {
		if err := errors.Join(p.store.Keys.Ensure(block.System), p.store.Keys.Ensure(block.Class(storage.DefaultClass))); err != nil {
			return err
		}
	}
	p.log.Signer.Key, err = p.store.Keys.Derive(block.System, purpose)
	return err
}

func (p *Pool) start() {
	if !p.env.manual {
		p.background.Go(p.runUpkeep)
		p.nudge()
	}
}

// Close waits for the batches in flight, and releases the devices. Snapshots and
// cursors that are still open fail from then on. Closing twice does nothing.
func (p *Pool) Close() error {
	if p.closed.Swap(true) {
		return nil
	}
	p.stop()
	p.background.Wait()
	p.admin <- struct{}{}
	defer p.endAdmin()
	p.gate.Lock()
	defer p.gate.Unlock()
	p.commitMu.Lock()
	defer p.commitMu.Unlock()

	// Counting the last deltas in a metablock keeps damage to them from ever
	// being taken for a torn write.
	var err error
	if p.failure.Load() == nil && p.tail != nil && p.tail.Used > 0 {
		err = p.writeMeta(p.nextMeta())
	}
	p.cache.Clear()
	return errors.Join(err, p.release())
}

// release closes the files.
func (p *Pool) release() (err error) {
	p.stop()
	for _, d := range p.store.Devices() {
		if d.File != nil {
			err = errors.Join(err, d.Named(d.File.Close()))
		}
	}
	if p.store.Keys != nil {
		err = errors.Join(err, p.store.Keys.Close())
	}
	return err
}

// Usage reports the space taken on all devices, mirrors included, and what the
// default class may still take. Deleted data counts until the next rollup.
func (p *Pool) Usage() storage.Usage {
	free := p.store.Room(block.Class(storage.DefaultClass), space.Ordinary) - p.debt.Load()
	return storage.Usage{Used: p.store.Used(), Free: max(free, 0)}
}

// Damage is the error of a rollup that cannot get past a damaged page, or nil. Such a
// pool takes writes only until its table in memory is full.
func (p *Pool) Damage() error {
	if stuck := p.stuck.Load(); stuck != nil {
		return *stuck
	}
	return nil
}

// writable reports why the pool takes no writes, if it does not.
func (p *Pool) writable() error {
	if p.closed.Load() {
		return storage.ErrClosed
	}
	if err := p.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// fail stops all writing, because it is unknown what the devices hold. The
// cause is not wrapped: an ErrNoSpace would promise that a retry may work.
func (p *Pool) fail(cause error) error {
	err := fmt.Errorf("%w: %s", ErrFailed, cause.Error())
	p.failure.CompareAndSwap(nil, &err)
	return err
}

// beginAdmin waits for its turn to run a long operation.
func (p *Pool) beginAdmin(ctx context.Context) error {
	select {
	case p.admin <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	if err := p.interrupted(ctx); err != nil {
		p.endAdmin()
		return err
	}
	return nil
}

func (p *Pool) endAdmin() { <-p.admin }

// interrupted reports why a long operation must stop, if it must.
func (p *Pool) interrupted(ctx context.Context) error {
	if p.closed.Load() {
		return storage.ErrClosed
	}
	return ctx.Err()
}
