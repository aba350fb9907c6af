// Package badger is a storage.Engine on Badger, the alternative to the pool.
//
// Badger runs in its managed mode, so that this package numbers the commits.
// Readers use the last number that is on stable storage, and so never wait for
// a sync or see part of a batch. After a failed write the engine only reads
// until it is opened again. docs/storage.md has the format and the limits.
package badger

import (
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"
	"github.com/gofrs/flock"

	"github.com/ringstore/ringstore/storage"
)

const (
	defaultCacheBytes = 16 << 20
	minStoreBytes     = 16 << 20
	memTableBytes     = 8 << 20

	// logThreshold is the size from which a value goes to the value log.
	logThreshold = 4 << 10
	// A value-log file must be larger than any one commit: Badger would
	// otherwise remap it under its readers.
	minLogFileBytes = storage.MaxBatchBytes + 2<<20
	maxLogFileBytes = 32 << 20
)

// Options configure an engine. The zero value is usable.
type Options struct {
	// MaxBytes bounds the store's files; it is at least 16 MiB. Zero means
	// whatever the file system has.
	MaxBytes int64
	// CacheBytes bounds the block cache. Zero means 16 MiB.
	CacheBytes int64
	// Logger receives Badger's warnings. Nil discards them.
	Logger *slog.Logger
}

// Engine is an open store.
type Engine struct {
	db     *badger.DB
	lock   *flock.Flock
	logger *slog.Logger

	// life is held for reading by every use of db, and for writing by Close.
	life     sync.RWMutex
	closed   bool
	released bool

	versions versions
	space    space
	queue    commitQueue
	failure  atomic.Pointer[error]

	collecting sync.Mutex
	collector  collector
	wake       chan struct{}
	stop       chan struct{}
	stopOnce   sync.Once
	background sync.WaitGroup
}

var _ storage.Engine = (*Engine)(nil)

// Open opens the store in dir, and creates it if dir is absent or empty.
//
// On macOS a store is not safe from power cuts, and Open logs a warning: Badger syncs
// its logs with msync, which leaves the data in the drive's cache there.
func Open(dir string, opts Options) (*Engine, error) {
	e, err := open(dir, opts, runtime.GOOS)
	if err != nil {
		return nil, fmt.Errorf("open the Badger store in %s: %w", dir, err)
	}
	return e, nil
}

func open(dir string, opts Options, system string) (*Engine, error) {
	if opts.MaxBytes != 0 && opts.MaxBytes < minStoreBytes {
		return nil, fmt.Errorf("a size of %d bytes is too small: the least is %d MiB", opts.MaxBytes, minStoreBytes>>20)
	}
	if opts.CacheBytes < 0 {
		return nil, fmt.Errorf("the cache size %d is negative", opts.CacheBytes)
	}
	if opts.CacheBytes == 0 {
		opts.CacheBytes = defaultCacheBytes
	}
	if opts.Logger == nil {
		opts.Logger = slog.New(slog.DiscardHandler)
	}
	lock, err := claimDirectory(dir)
	if err != nil {
		return nil, err
	}
	e := &Engine{
		lock:   lock,
		logger: opts.Logger,
		space:  space{dir: dir, maxBytes: opts.MaxBytes},
		queue:  commitQueue{turn: make(chan struct{}, 1)},
		wake:   make(chan struct{}, 1),
		stop:   make(chan struct{}),
	}
	if err := e.start(opts.CacheBytes); err != nil {
		if e.db != nil {
			err = errors.Join(err, e.db.Close())
		}
		return nil, errors.Join(err, lock.Close())
	}
	if system == "darwin" {
		e.logger.Warn("on macOS, Badger does not flush the drive's cache (F_FULLFSYNC), so a power cut can lose acknowledged writes or damage the store: use the pool engine")
	}
	e.background.Go(e.collectUnasked)
	return e, nil
}

func (e *Engine) start(cacheBytes int64) error {
	if err := e.space.measure(); err != nil {
		return err
	}
	if err := e.space.requireDisk(recoveryBytes); err != nil {
		return err
	}
	db, err := badger.OpenManaged(badger.DefaultOptions(e.space.dir).
		WithSyncWrites(true).
		WithDetectConflicts(false).
		WithMetricsEnabled(false).
		WithLogger(badgerLog{e}).
		WithMemTableSize(memTableBytes).
		WithNumMemtables(1).
		WithNumCompactors(2).
		WithNumLevelZeroTables(3).
		WithNumLevelZeroTablesStall(6).
		WithBlockCacheSize(cacheBytes).
		WithCompression(options.None).
		WithValueThreshold(logThreshold).
		WithValueLogFileSize(e.space.logFileBytes()).
		// Badger takes a block that fails a check on reading for the end of
		// its table, and a bad log entry for an empty value. So tables are
		// checked as they open, and values by a checksum of our own.
		WithChecksumVerificationMode(options.OnTableRead))
	if err != nil {
		// Badger flattens the errors that it wraps into text.
		if strings.Contains(strings.ToLower(err.Error()), "checksum") {
			return fmt.Errorf("%w: %w", storage.ErrCorrupt, err)
		}
		return err
	}
	e.db = db
	e.versions.start(db)
	if err := e.recoverWork(); err != nil {
		return err
	}
	return e.space.measure()
}

// enter admits one use of the database, which ends with leave.
func (e *Engine) enter() error {
	e.life.RLock()
	if e.closed {
		e.life.RUnlock()
		return storage.ErrClosed
	}
	return nil
}

func (e *Engine) leave() { e.life.RUnlock() }

// fail stops all further writes: what reached the disk is no longer known.
func (e *Engine) fail(cause error) {
	err := fmt.Errorf("the store takes no writes until it is opened again: %w", cause)
	e.failure.CompareAndSwap(nil, &err)
}

func (e *Engine) failed() error {
	if err := e.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Close waits for calls in progress. Open cursors and snapshots then fail with
// storage.ErrClosed.
//
// If other programs have left Badger no room to flush, Close returns
// storage.ErrNoSpace. Nothing is lost, but the store stays locked until Close
// succeeds or the process ends.
func (e *Engine) Close() error {
	e.stopOnce.Do(func() { close(e.stop) })
	e.background.Wait()
	e.life.Lock()
	defer e.life.Unlock()
	if e.released {
		return storage.ErrClosed
	}
	e.closed = true
	if err := e.space.requireDisk(recoveryBytes); errors.Is(err, storage.ErrNoSpace) {
		return err
	}
	e.released = true
	return errors.Join(e.db.Close(), e.lock.Close())
}

// badgerLog passes on Badger's complaints.
type badgerLog struct{ engine *Engine }

func (l badgerLog) Errorf(format string, args ...any) {
	message := strings.TrimSpace(fmt.Sprintf(format, args...))
	// Badger only logs a failed sync of its value log, and goes on to commit.
	if strings.Contains(format, "curlf sync") {
		l.engine.fail(errors.New(message))
	}
	l.engine.logger.Error("badger: " + message)
}

func (l badgerLog) Warningf(format string, args ...any) {
	l.engine.logger.Warn("badger: " + strings.TrimSpace(fmt.Sprintf(format, args...)))
}

func (badgerLog) Infof(string, ...any)  {}
func (badgerLog) Debugf(string, ...any) {}
