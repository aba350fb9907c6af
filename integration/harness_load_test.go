package integration

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// load is clients that keep writing, reading back and deleting keys of their own.
// Any error fails the test.
type load struct {
	t       testing.TB
	client  *client.Client
	bucket  string
	stop    context.CancelFunc
	workers sync.WaitGroup
	calls   atomic.Int64

	mu sync.Mutex
	// acknowledged has each key's latest data, which is empty after a deletion.
	acknowledged map[string]string
	worst        time.Duration
}

// startLoad makes at most maxCalls calls in all, of which some store objects of size large.
func (u user) startLoad(bucket string, large int64) *load {
	const workers, keysEach, maxCalls = 3, 25, 100_000
	ctx, stop := context.WithCancel(u.t.Context())
	l := &load{t: u.t, client: u.connect(), bucket: bucket, stop: stop, acknowledged: map[string]string{}}
	u.t.Cleanup(l.end)
	for worker := range workers {
		l.workers.Go(func() {
			for turn := 0; ctx.Err() == nil && l.calls.Load() < maxCalls && !u.t.Failed(); turn++ {
				size := []int64{100, 3000, 40_000, 200, large, 0, 70}[turn%7]
				l.change(fmt.Sprintf("load/%d/%d", worker, turn%keysEach), size, turn)
				time.Sleep(15 * time.Millisecond)
			}
		})
	}
	return l
}

// change stores data of the size, or with none deletes the key, and reads it back.
func (l *load) change(name string, size int64, turn int) {
	ctx, data := context.Background(), ""
	if size > 0 {
		data = fmt.Sprint(name, turn) + noiseText(byte(turn), size)
	}
	l.timed("write "+name, func() (err error) {
		if size > 0 {
			_, err = l.client.Put(ctx, l.bucket, name, strings.NewReader(data), nil)
		} else if _, err = l.client.Delete(ctx, l.bucket, name, nil); errors.Is(err, client.ErrNotFound) {
			err = nil
		}
		return err
	})
	l.mu.Lock()
	l.acknowledged[name] = data
	l.mu.Unlock()
	l.timed("read "+name, func() error { return l.check(name, data) })
}

func (l *load) check(name, want string) error {
	var got strings.Builder
	_, err := l.client.Get(context.Background(), l.bucket, name, &got, nil)
	if want == "" && errors.Is(err, client.ErrNotFound) {
		return nil
	}
	if err == nil && got.String() != want {
		err = fmt.Errorf("it holds %.24q, want %.24q", &got, want)
	}
	return err
}

func (l *load) timed(what string, call func() error) {
	began := time.Now()
	if err := call(); err != nil {
		l.t.Errorf("%s: %v", what, err)
	}
	l.calls.Add(1)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.worst = max(l.worst, time.Since(began))
}

// goesOn waits for some more calls to end.
func (l *load) goesOn() {
	l.t.Helper()
	before := l.calls.Load()
	eventually(l.t, "the load to go on", func() bool { return l.calls.Load() >= before+30 || l.t.Failed() })
}

// longestCall is the longest since it was last asked for.
func (l *load) longestCall() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	worst := l.worst
	l.worst = 0
	return worst
}

func (l *load) end() {
	l.stop()
	l.workers.Wait()
}

// verify ends the load, and insists that all that was acknowledged holds.
func (l *load) verify() {
	l.t.Helper()
	l.end()
	for name, want := range l.acknowledged {
		if err := l.check(name, want); err != nil {
			l.t.Errorf("in the end, %s: %v", name, err)
		}
	}
}

// onDisk is the space that the nodes' folders take, as du counts it.
func onDisk(nodes ...*testNode) (bytes int64) {
	for _, n := range nodes {
		_ = filepath.WalkDir(n.dir, func(_ string, entry fs.DirEntry, err error) error {
			if err != nil {
				return nil // a temporary file has gone meanwhile
			}
			if info, err := entry.Info(); err == nil {
				bytes += info.Sys().(*syscall.Stat_t).Blocks * 512
			}
			return nil
		})
	}
	return bytes
}

// size picks the size for an ordinary run, or for one with -full.
func size(quick, whole int64) int64 {
	if *full {
		return whole
	}
	return quick
}

// needsPool skips a test of what only the pool engine does.
func needsPool(t *testing.T) {
	if *engine != "pool" {
		t.Skip("this concerns the pool engine's files")
	}
}
