package mirror

import (
	"cmp"
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/ringstore/ringstore/internal/model/api"
)

const (
	// settleTime lets a burst of changes end before a pass begins.
	settleTime = 250 * time.Millisecond
	// pollEvery is the pause between passes over a source that cannot tell of its changes, or after a failure.
	pollEvery = 5 * time.Second
	// recheckEvery is the pause otherwise, since the target may change too.
	recheckEvery = 5 * time.Minute
)

// Watch makes a pass whenever the source changes, until the context ends, and tells report of each.
// Only a failure of the first pass ends it.
func (s *Sync) Watch(ctx context.Context, report func(Summary, error) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	n := &news{changed: make(chan struct{}, 1)}
	switch source := s.source.(type) {
	case *disk:
		n.ofDisk(ctx, source)
	case *ringStore:
		go n.ofRing(ctx, source)
	default:
		n.deaf.Store(true)
	}
	for first := true; ; first = false {
		began := time.Now()
		summary, err := s.run(ctx, first)
		if ctx.Err() != nil || first && err != nil && !errors.As(err, new(*IncompleteError)) {
			return cmp.Or(ctx.Err(), err)
		}
		if err := report(summary, err); err != nil {
			return err
		}
		took, pause := time.Since(began), recheckEvery
		if err != nil || n.deaf.Load() {
			pause = pollEvery
		}
		select {
		case <-n.changed:
		case <-time.After(pause):
		case <-ctx.Done():
		}
		select {
		case <-time.After(max(settleTime, min(took, pollEvery))):
		case <-ctx.Done():
			return ctx.Err()
		}
		// The coming pass covers all that has changed so far.
		select {
		case <-n.changed:
		default:
		}
	}
}

// news is word that the source may have changed.
type news struct {
	changed chan struct{}
	// deaf says that changes may go untold.
	deaf atomic.Bool
}

func (n *news) tell() {
	select {
	case n.changed <- struct{}{}:
	default:
	}
}

// ofDisk has each pass watch the folders that it reads.
func (n *news) ofDisk(ctx context.Context, d *disk) {
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		n.deaf.Store(true)
		return
	}
	d.entering = func(dir string) {
		if watcher.Add(dir) != nil {
			n.deaf.Store(true)
		}
	}
	go func() {
		defer watcher.Close()
		for {
			select {
			case <-watcher.Events:
			case err := <-watcher.Errors:
				// Events that were lost are made up for by the pass that follows.
				if !errors.Is(err, fsnotify.ErrEventOverflow) {
					n.deaf.Store(true)
				}
			case <-ctx.Done():
				return
			}
			n.tell()
		}
	}()
}

func (n *news) ofRing(ctx context.Context, r *ringStore) {
	_ = r.session.Watch(ctx, r.address(""), n.tell, func(api.Event) error {
		n.tell()
		return nil
	}) // The passes report whatever is wrong.
	n.deaf.Store(true)
	n.tell()
}
