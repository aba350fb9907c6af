package audit

import (
	"cmp"
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
)

const (
	// By default the log takes defaultBytes, or a hundredth of a store that is too small for that.
	defaultBytes, leastDefaultBytes = 1 << 30, 1 << 20
	pruneEvery                      = 10 * time.Minute
	// segmentOverhead is about what a record takes besides its data.
	segmentOverhead = 256
)

// eighths is each stream's share of the log.
var eighths = [streams]int64{Ring: 1, Data: 4, Reads: 2, Refusals: 1}

// Bound is the size to which this node cuts the log.
func (l *Log) Bound() int64 {
	return cmp.Or(l.bucket.Catalog.State().Security.AuditBytes, min(defaultBytes, max(leastDefaultBytes, l.capacity()/100)))
}

// Prune deletes the oldest segments of each stream that has outgrown its share.
func (l *Log) Prune(ctx context.Context) error {
	var sizes [streams]int64
	bound, deletes := l.Bound(), sched.NewGroup(l.ep.Runtime, segmentsAtOnce)
	for entry, err := range l.bucket.List(ctx, prefix, "") {
		_, stream := parseName(entry.Name)
		if sizes[stream] += entry.Summary.Size + segmentOverhead; err == nil && sizes[stream] > bound/8*eighths[stream] {
			err = deletes.Go(func() error { return l.bucket.Delete(ctx, entry.Name) })
		}
		if err != nil {
			return cmp.Or(deletes.Wait(), err)
		}
	}
	return deletes.Wait()
}
