// Package audit keeps the log of who did what.
//
// Each node gathers its entries into segments, which it stores in the ring's own bucket within a
// second, so the log outlives any node. Changes to the ring, changes of data, reads and refusals
// each have a share of the log's size, and none can push another out. What could not be kept is
// counted, and the count is logged. No entry has a secret, or any text that could be one.
package audit

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/serve/ownbucket"
)

const (
	format = 1
	prefix = "audit/"
	// span is the most time that lies between the entries of one segment.
	span = time.Minute
	// A node stores new entries after firstPause, and then rests for flushEvery.
	firstPause, flushEvery = 100 * time.Millisecond, 900 * time.Millisecond
	// maxBacklog bounds one stream's segments that wait for a ring which takes no writes.
	maxBacklog = 256
	// A node logs refusalBurst refusals at once, and then one for each refusalCost.
	refusalBurst, refusalCost = 200, 100 * time.Millisecond
	// maxTextBytes bounds each of an entry's texts.
	maxTextBytes   = record.MaxNameBytes
	segmentsAtOnce = 16
)

// Stream is a kind of entry.
type Stream uint8

// The streams.
const (
	Ring Stream = iota
	Data
	Reads
	Refusals
	streams
)

// segment is a run of one stream's entries, each behind its length.
type segment struct {
	name  string
	began int64
	data  []byte
	// stored is how much of the data the ring has.
	stored int
}

// segmentName sorts the newest first.
func segmentName(began int64, stream Stream, random uint64) string {
	return fmt.Sprintf("%s%016x/%d/%016x", prefix, ^uint64(began), stream, random)
}

func parseName(name string) (began int64, stream Stream) {
	var inverted uint64
	_, _ = fmt.Sscanf(name, prefix+"%x/%d/", &inverted, &stream) // only segmentName makes names here
	return int64(^inverted), min(stream, Refusals)
}

// Log is one node's part in the audit log.
type Log struct {
	bucket *ownbucket.Bucket
	ep     *rpc.Endpoint
	on     bool
	// capacity is the size of this node's store.
	capacity func() int64
	news     sched.Signal
	flushing *sched.Locks[bool]
	// unpruned counts the bytes that have been stored since the log was last cut to its size.
	unpruned atomic.Int64

	mu sync.Mutex
	// open has each stream's segments that are not stored whole, and its latest.
	open    [streams][]*segment
	dropped [streams]int
	// refusalsUntil is when the refusals that have been logged will have been paid for.
	refusalsUntil time.Time
}

var flushMethod = rpc.Method[wire.Empty, wire.Empty]{ID: 64}

// New serves the node's part. A log that is not on takes no entries.
func New(bucket *ownbucket.Bucket, on bool, capacity func() int64) *Log {
	rt := bucket.Endpoint.Runtime
	l := &Log{bucket: bucket, ep: bucket.Endpoint, on: on, capacity: capacity, news: rt.NewSignal(), flushing: sched.NewLocks[bool](rt)}
	rpc.Handle(l.ep, flushMethod, func(ctx context.Context, _ rpc.Origin, _ *wire.Empty) (*wire.Empty, error) {
		return &wire.Empty{}, l.Flush(ctx)
	})
	return l
}

// Takes reports whether the stream is being logged.
func (l *Log) Takes(stream Stream) bool {
	state := l.bucket.Catalog.State()
	return l.on && state != nil && state.Level() >= 2 && (stream != Reads || state.Security.AuditReads)
}

// Note adds an entry, and dates it. It does not wait.
func (l *Log) Note(stream Stream, e api.AuditEntry) {
	if !l.Takes(stream) {
		return
	}
	e.Time = l.ep.Time.Read().Now.UnixNano()
	if b, err := l.bucket.Catalog.State().NamedBucket(e.Bucket); err == nil && b.Policy.Class != "" && e.Name != "" {
		// The log lies on nodes and devices that the class is kept off. A refusal's text has the name too.
		if e.Name = digestOf(e.Name); stream == Refusals {
			e.Detail = ""
		}
	}
	e.Bucket, e.Name, e.Detail = bounded(e.Bucket), bounded(e.Name), bounded(e.Detail)
	encoded := wire.Encode(&e)
	l.mu.Lock()
	defer l.mu.Unlock()
	if stream == Refusals && !l.payForRefusal() || len(l.open[stream]) > maxBacklog {
		l.dropped[stream]++
	} else {
		l.add(stream, e.Time, encoded)
	}
	l.news.Notify()
}

func bounded(text string) string {
	return strings.ToValidUTF8(text[:min(len(text), maxTextBytes)], "?")
}

// digestOf stands for the name of an object in a bucket that has a class.
func digestOf(name string) string {
	sum := sha256.Sum256([]byte(name))
	return fmt.Sprintf("sha256:%x", sum[:16])
}

// Refuse notes a request that was refused.
func (l *Log) Refuse(e api.AuditEntry) {
	e.Outcome = api.Refused
	l.Note(Refusals, e)
}

func (l *Log) payForRefusal() bool {
	now := l.ep.Runtime.Now()
	if l.refusalsUntil.Before(now) {
		l.refusalsUntil = now
	}
	if l.refusalsUntil.Sub(now) >= refusalBurst*refusalCost {
		return false
	}
	l.refusalsUntil = l.refusalsUntil.Add(refusalCost)
	return true
}

func (l *Log) add(stream Stream, at int64, entry []byte) {
	var s *segment
	if open := l.open[stream]; len(open) > 0 {
		s = open[len(open)-1]
	}
	if s == nil || at < s.began-int64(time.Second) || at-s.began > int64(span) || len(s.data)+len(entry)+binary.MaxVarintLen16 > ownbucket.MaxValueBytes {
		s = &segment{name: segmentName(at, stream, l.ep.Runtime.Random()), began: at, data: []byte{format}}
		l.open[stream] = append(l.open[stream], s)
	}
	s.data = append(binary.AppendUvarint(s.data, uint64(len(entry))), entry...)
}

// unstored copies the segments that have news, after adding a count of what was dropped.
func (l *Log) unstored() (segments []*segment, data map[*segment][]byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	data = map[*segment][]byte{}
	for stream := range streams {
		if count := l.dropped[stream]; count > 0 && len(l.open[stream]) <= maxBacklog {
			e := api.AuditEntry{Time: l.ep.Time.Read().Now.UnixNano(), Action: "NotLogged", Outcome: api.Unsure, Detail: fmt.Sprint(count, " more requests came while the log took no entries")}
			if stream == Refusals {
				e.Outcome, e.Detail = api.Refused, fmt.Sprint(count, " more requests were refused")
			}
			l.add(stream, e.Time, wire.Encode(&e))
			l.dropped[stream] = 0
		}
		open := l.open[stream]
		l.open[stream] = slices.DeleteFunc(slices.Clone(open), func(s *segment) bool { return s.stored == len(s.data) && s != open[len(open)-1] })
		for _, s := range l.open[stream] {
			if s.stored < len(s.data) {
				segments, data[s] = append(segments, s), slices.Clip(s.data)
			}
		}
	}
	return segments, data
}

// Flush returns once the ring has every entry that this node has noted.
func (l *Log) Flush(ctx context.Context) error {
	if err := l.flushing.Lock(ctx, true); err != nil {
		return err
	}
	defer l.flushing.Unlock(true)
	segments, data := l.unstored()
	atOnce := segmentsAtOnce
	if len(segments) > 0 && !l.bucket.Exists() {
		atOnce = 1
	}
	return sched.Each(l.ep.Runtime, atOnce, segments, func(s *segment) error {
		err := l.bucket.Grow(ctx, s.name, data[s])
		if err == nil {
			l.unpruned.Add(int64(len(data[s]) - s.stored))
			s.stored = len(data[s])
		}
		return err
	})
}

// Run stores new entries, and keeps the log to its size, until the context ends.
func (l *Log) Run(ctx context.Context) {
	rt := l.ep.Runtime
	for pruned := rt.Now(); l.news.Wait(ctx, sched.Forever) && sched.Sleep(ctx, rt, firstPause); sched.Sleep(ctx, rt, flushEvery) {
		if l.Flush(ctx) != nil {
			l.news.Notify()
		}
		if l.unpruned.Load() > l.Bound()/16 || rt.Now().Sub(pruned) > pruneEvery {
			pruned = rt.Now()
			l.unpruned.Store(0)
			rt.Go(func() { _ = l.Prune(ctx) }) // the next one makes up for a failure
		}
	}
}
