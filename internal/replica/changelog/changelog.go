// Package changelog remembers the latest changes that one node has made, for clients
// that watch. It is in memory and bounded, and says so when it has dropped any.
package changelog

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const (
	// capacity is how far a watcher may fall behind.
	capacity = 4096
	// callPatience is how long a call whose turn has come waits for a change.
	callPatience = 2 * time.Second
	// maxWindow is how many calls of a stream wait, and so how many times the node can send changes
	// before it must hear from the watcher again. All streams share maxSpare beyond their first,
	// since a waiting call takes one of the places that the transport has for clients' commands.
	maxWindow, maxSpare = 8, 128
	// maxStreams bounds the streams whose position is kept. One that is forgotten may hear of a change twice.
	maxStreams = 16384
)

type entry struct {
	bucket ringstate.BucketID
	event  api.Event
}

// topic is the names that a watcher wants to hear of.
type topic struct {
	bucket ringstate.BucketID
	prefix string
}

type stream struct {
	topic
	key string
	id  uint64
}

type waiter struct {
	topic
	signal sched.Signal
	// woken is the position before the first change that concerns it.
	woken api.Position
}

// Feed is one run of a node's changes.
type Feed struct {
	rt      sched.Runtime
	run     uint64
	turns   *sched.Locks[stream]
	cursors *lru.Cache[stream, api.Position]

	mu      sync.Mutex
	entries []entry // a ring, indexed by serial
	serial  uint64
	waiting map[ringstate.BucketID][]*waiter
	// calls counts those of each stream that are at the node.
	calls    map[stream]int
	allCalls int
}

// New makes an empty feed.
func New(rt sched.Runtime) *Feed {
	cursors, _ := lru.New[stream, api.Position](maxStreams) // fails only on a size below one
	return &Feed{
		rt: rt, run: rt.Random() | 1, turns: sched.NewLocks[stream](rt), cursors: cursors,
		waiting: map[ringstate.BucketID][]*waiter{}, calls: map[stream]int{},
	}
}

// Publish adds a change, and wakes the watchers that it concerns.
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
	for _, w := range f.waiting[bucket] {
		if w.woken.Run == 0 && covers(w.prefix, event.Name) {
			w.woken = api.Position{Run: f.run, Serial: f.serial}
			w.signal.Notify()
		}
	}
	f.serial++
}

// Next answers a watcher's call. The calls of one stream take turns, so that one is
// waiting already when the one before it leaves with a change.
func (f *Feed) Next(ctx context.Context, bucket ringstate.BucketID, call *api.Watch) *api.Events {
	s := stream{topic{bucket, call.Name}, call.As, call.Stream}
	if call.Stream == 0 {
		return f.await(ctx, s.topic, call.After)
	}
	if !f.enter(s) {
		return &api.Events{}
	}
	defer f.leave(s)
	if f.turns.Lock(ctx, s) != nil {
		return &api.Events{Next: call.After}
	}
	defer f.turns.Unlock(s)
	after, known := f.cursors.Get(s)
	if !known {
		after = call.After
	}
	reply := f.await(ctx, s.topic, after)
	f.cursors.Add(s, reply.Next)
	f.mu.Lock()
	defer f.mu.Unlock()
	reply.Window = min(maxWindow, 1+maxSpare/len(f.calls))
	return reply
}

// enter counts a call, unless its stream has one already and there is no room for a spare.
func (f *Feed) enter(s stream) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.calls[s] > 0 && f.allCalls-len(f.calls) >= maxSpare {
		return false
	}
	f.calls[s]++
	f.allCalls++
	return true
}

func (f *Feed) leave(s stream) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.allCalls--
	if f.calls[s]--; f.calls[s] == 0 {
		delete(f.calls, s)
	}
}

// await returns the topic's changes after a position, and waits a little if there are none.
func (f *Feed) await(ctx context.Context, t topic, after api.Position) *api.Events {
	f.mu.Lock()
	reply := f.collect(t, after)
	if len(reply.Events) > 0 || after.Run == 0 {
		f.mu.Unlock()
		return reply
	}
	w := &waiter{topic: t, signal: f.rt.NewSignal()}
	f.waiting[t.bucket] = append(f.waiting[t.bucket], w)
	f.mu.Unlock()

	w.signal.Wait(ctx, callPatience)

	f.mu.Lock()
	defer f.mu.Unlock()
	others := slices.DeleteFunc(f.waiting[t.bucket], func(other *waiter) bool { return other == w })
	if f.waiting[t.bucket] = others; len(others) == 0 {
		delete(f.waiting, t.bucket)
	}
	// What has passed while it slept did not concern it, however much that was.
	return f.collect(t, cmp.Or(w.woken, api.Position{Run: f.run, Serial: f.serial}))
}

func (f *Feed) collect(t topic, after api.Position) *api.Events {
	reply := &api.Events{Next: api.Position{Run: f.run, Serial: f.serial}}
	if after.Run == 0 {
		return reply
	}
	from, oldest := after.Serial, f.serial-uint64(len(f.entries))
	if after.Run != f.run || from < oldest {
		reply.Events, from = []api.Event{{Missed: true}}, oldest
	}
	for ; from < f.serial; from++ {
		if e := f.entries[from%capacity]; e.bucket == t.bucket && covers(t.prefix, e.event.Name) {
			reply.Events = append(reply.Events, e.event)
		}
	}
	return reply
}

// covers keeps the ring's own names from a watcher of all names.
func covers(prefix, name string) bool {
	return strings.HasPrefix(name, prefix) && (prefix != "" || !strings.HasPrefix(name, record.Hidden))
}
