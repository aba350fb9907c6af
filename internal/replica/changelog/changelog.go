// Package changelog remembers the latest changes that one node has made, for clients
// that watch. It is in memory and bounded, and says so when it has dropped any.
package changelog

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const (
	// capacity is how far a watcher may fall behind.
	capacity = 4096
	// pollPatience is how long a poll waits for a change.
	pollPatience = 2 * time.Second
)

type entry struct {
	bucket ringstate.BucketID
	event  api.Event
}

// Feed is one run of a node's changes.
type Feed struct {
	rt  sched.Runtime
	run uint64

	mu      sync.Mutex
	entries []entry // a ring, indexed by serial
	serial  uint64
	waiting []sched.Signal
}

// New makes an empty feed.
func New(rt sched.Runtime) *Feed { return &Feed{rt: rt, run: rt.Random() | 1} }

// Publish adds a change.
func (f *Feed) Publish(bucket ringstate.BucketID, event api.Event) {
	if strings.HasPrefix(event.Name, record.Hidden) && !strings.HasPrefix(event.Name, record.RecallPrefix) {
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if len(f.entries) < capacity {
		f.entries = append(f.entries, entry{})
	}
	f.entries[f.serial%capacity] = entry{bucket: bucket, event: event}
	f.serial++
	for _, signal := range f.waiting {
		signal.Notify()
	}
	f.waiting = nil
}

// Poll returns the bucket's changes after a position, to names with the prefix.
func (f *Feed) Poll(ctx context.Context, bucket ringstate.BucketID, prefix string, after api.Position) *api.Events {
	deadline := f.rt.Now().Add(pollPatience)
	for {
		signal := f.rt.NewSignal()
		reply := f.collect(bucket, prefix, after, signal)
		left := deadline.Sub(f.rt.Now())
		if len(reply.Events) > 0 || after.Run == 0 || left <= 0 || !signal.Wait(ctx, left) {
			f.mu.Lock()
			f.waiting = slices.DeleteFunc(f.waiting, func(other sched.Signal) bool { return other == signal })
			f.mu.Unlock()
			return reply
		}
		after = reply.Next
	}
}

func (f *Feed) collect(bucket ringstate.BucketID, prefix string, after api.Position, signal sched.Signal) *api.Events {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.waiting = append(f.waiting, signal)
	reply := &api.Events{Next: api.Position{Run: f.run, Serial: f.serial}}
	if after.Run == 0 {
		return reply
	}
	from, oldest := after.Serial, f.serial-uint64(len(f.entries))
	if after.Run != f.run || from < oldest {
		reply.Events, from = []api.Event{{Missed: true}}, oldest
	}
	for ; from < f.serial; from++ {
		if e := f.entries[from%capacity]; e.bucket == bucket && covers(prefix, e.event.Name) {
			reply.Events = append(reply.Events, e.event)
		}
	}
	return reply
}

// covers keeps the ring's own names from a watcher of all names.
func covers(prefix, name string) bool {
	return strings.HasPrefix(name, prefix) && (prefix != "" || !strings.HasPrefix(name, record.Hidden))
}
