package filesystem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// defaultPatience is how long a call waits for a ring that has no quorum.
	defaultPatience = 60 * time.Second
	// DefaultCacheBytes bounds the data and the metadata that are kept in memory.
	DefaultCacheBytes = 96 << 20
	// attrAge is how old the attributes may be that Stat gives, or that a read goes by.
	attrAge = 500 * time.Millisecond
	// anyAge takes whatever the cache has, and fresh only what a lease vouches for.
	anyAge, fresh time.Duration = math.MaxInt64, -1
)

var retryBackoff = sched.Backoff{First: 20 * time.Millisecond, Max: 500 * time.Millisecond}

// Options are the choices for Open.
type Options struct {
	// ReadOnly needs no right to write. Such a volume has no session, and so keeps no file from being freed.
	ReadOnly bool
	// Leases lets changes be written back. Without them, each is durable when its call returns.
	Leases bool
	// Host and Label tell people whose session it is.
	Host, Label string
	// Patience and CacheBytes have defaults.
	Patience   time.Duration
	CacheBytes int64
	// Disk, if set, keeps slices that the memory has no room for.
	Disk DiskCache
	// Lost, if set, is told when the session is lost, and whether changes went with it.
	Lost func(cause error, changes bool)
	// NodeBytes is for simulations, which want a table of many nodes.
	NodeBytes int64
}

// Volume is one user of a file system, such as a mount. It is safe for concurrent use.
type Volume struct {
	*store
	options Options
	life    context.Context
	end     context.CancelFunc
	turns   *sched.Locks[turn]
	data    *sliceCache

	mu sync.Mutex
	// member is nil while there is no session. Those in abandoned are this volume's, and are yet to be ended.
	member    *member
	abandoned []sessionID
	cache     inodeCache
	leases    leaseMemory
	files     map[Ino]*openFile
	// dirtyBytes counts what has been written to files and is in no slice yet.
	dirtyBytes int
	// stuck counts the transactions that wait for a quorum.
	stuck   int
	losses  losses
	waiting []sched.Signal
}

// turn is something that one task does at a time.
type turn uint8

const (
	changing turn = iota
	beating
)

// Open finds the file system in a bucket. The context bounds only that.
func Open(ctx context.Context, s *session.Session, bucket string, options Options) (*Volume, error) {
	view, err := s.Hello(ctx, true)
	if err != nil {
		return nil, err
	}
	b, err := view.State.NamedBucket(bucket)
	switch {
	case err != nil && !view.Key.Admin:
		return nil, wire.Errorf(wire.Denied, "the key %q has no right in a bucket %q: an administrator can grant it with `ringstore key allow %[1]s %[2]s read,write`", view.Key.Name, bucket)
	case err != nil:
		return nil, err
	case !b.Settings.Filesystem:
		return nil, wire.Errorf(wire.Conflict, "the bucket %q is not a file system: `ringstore bucket create NAME --filesystem` makes one", bucket)
	}
	options.Patience, options.CacheBytes = cmp.Or(options.Patience, defaultPatience), cmp.Or(options.CacheBytes, DefaultCacheBytes)
	v := &Volume{store: storeOf(s, b, options.NodeBytes), options: options, turns: sched.NewLocks[turn](s.Runtime()), files: map[Ino]*openFile{}}
	if err := v.prepare(ctx); err != nil {
		return nil, err
	}
	v.cache, v.leases = newInodeCache(options.CacheBytes/4), newLeaseMemory()
	v.data = newSliceCache(v.store, options.CacheBytes-options.CacheBytes/4, options.Disk)
	v.life, v.end = context.WithCancel(context.WithoutCancel(ctx))
	return v, nil
}

// Close writes everything back, and ends the session. Its error says that changes were lost.
func (v *Volume) Close(ctx context.Context) error {
	root := v.OpenDir(Root)
	err := v.writeBackAll(ctx, func(*openFile) bool { return true })
	// Once the ring has been waited for in vain, the rest is only counted.
	if !unanswered(err) {
		v.dropLog(0)
		err = cmp.Or(err, root.Sync(ctx))
	}
	v.mu.Lock()
	m := v.member
	v.mu.Unlock()
	if m != nil {
		v.lose(m, errClosed)
	}
	if v.end(); m != nil {
		_ = v.endSession(ctx, m.id) // the ring ends one that has gone silent
	}
	// A mount that has been detached may have taken changes meanwhile.
	return v.sync(ctx, &root.listener, err)
}

var errClosed = fmt.Errorf("the file system has been closed: %w", syscall.EIO)

// passing reports whether the same request may succeed later.
func passing(err error) bool {
	code := wire.CodeOf(err)
	return code == wire.Unavailable || code == wire.Unknown || code == wire.StaleOp || code == wire.StaleRing
}

// patiently repeats an attempt while the ring has no quorum, and after it has had another's lease given up.
// With a session, it first makes sure that there is one.
func (v *Volume) patiently(ctx context.Context, withSession bool, attempt func() error) error {
	var failing time.Time
	for round := 0; ; {
		began := v.rt.Now()
		err := v.confirm(ctx, withSession)
		if err == nil {
			err = attempt()
		}
		if leased, is := errors.AsType[*leasedError](err); is {
			if err = v.recall(ctx, leased); err == nil {
				continue
			}
		}
		if failing.IsZero() {
			failing = began
		}
		if !passing(err) || v.rt.Now().Sub(failing) >= v.options.Patience || !retryBackoff.Sleep(ctx, v.rt, round) {
			return err
		}
		round++
	}
}

var errStuck = fmt.Errorf("too few of the ring's nodes answer: %w", syscall.EIO)

// unanswered reports whether a call has failed only since the ring did not answer in time.
func unanswered(err error) bool { return passing(err) || errors.Is(err, errStuck) }

// outwaited reports whether a call that began to wait at a time is to fail. It goes on for as
// long as the ring is only slow. The caller has the mutex.
func (v *Volume) outwaited(ctx context.Context, began time.Time) error {
	switch {
	case v.life.Err() != nil:
		return errClosed
	case v.stuck > 0 && v.rt.Now().Sub(began) >= v.options.Patience:
		return errStuck
	}
	return ctx.Err()
}

const lookEvery = time.Second

// await waits for a condition, which it checks with the mutex held.
func (v *Volume) await(ctx context.Context, holds func() bool) error {
	var signal sched.Signal
	for began := v.rt.Now(); ; signal.Wait(ctx, lookEvery) {
		v.mu.Lock()
		v.waiting = slices.DeleteFunc(v.waiting, func(other sched.Signal) bool { return other == signal })
		if holds() {
			v.mu.Unlock()
			return nil
		}
		if err := v.outwaited(ctx, began); err != nil {
			v.mu.Unlock()
			return err
		}
		signal = v.rt.NewSignal()
		v.waiting = append(v.waiting, signal)
		v.mu.Unlock()
	}
}

// wake has all that await look again. The caller has the mutex.
func (v *Volume) wake() {
	for _, signal := range v.waiting {
		signal.Notify()
	}
	v.waiting = nil
}

// takeTurn waits for the right to change the file system.
func (v *Volume) takeTurn(ctx context.Context) error {
	for began := v.rt.Now(); !v.turns.LockWithin(ctx, changing, lookEvery); {
		v.mu.Lock()
		err := v.outwaited(ctx, began)
		v.mu.Unlock()
		if err != nil {
			return err
		}
	}
	return nil
}

// Room says how much the file system holds, and how much more it can.
func (v *Volume) Room(ctx context.Context) (room *api.Room, err error) {
	err = v.patiently(ctx, false, func() (err error) {
		room, err = v.session.Room(ctx, v.bucket)
		return err
	})
	return room, err
}

// Errno is what a system call makes of an error.
func Errno(err error) syscall.Errno {
	if errno, is := errors.AsType[syscall.Errno](err); is || err == nil {
		return errno
	}
	switch code := wire.CodeOf(err); {
	case code == wire.NoSpace:
		return syscall.ENOSPC
	case code == wire.OverLimit:
		return syscall.EDQUOT
	case code == wire.Denied:
		return syscall.EACCES
	case code == wire.NoBucket || code == wire.NotFound:
		return syscall.ESTALE
	case errors.Is(err, context.Canceled):
		return syscall.EINTR
	}
	return syscall.EIO
}
