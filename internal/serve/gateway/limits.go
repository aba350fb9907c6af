package gateway

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// A bucket's use is counted again after quotaAge, or sooner if writes through other
// nodes could have used up its room at quotaRate, in bytes a second.
const (
	quotaAge  = time.Second
	quotaRate = 1 << 30
)

// maxObjectBytes leaves sums of offsets and sizes, even over a whole history, far
// from overflowing.
const maxObjectBytes = 1 << 50

type bucketUsage struct {
	bytes   int64
	counted time.Time
}

// quotas caches what the buckets that have a quota hold.
type quotas struct {
	mu   sync.Mutex
	used map[ringstate.BucketID]*bucketUsage
	// counting lets the writers that wait for a count share the next one.
	counting *sched.Locks[ringstate.BucketID]
}

func (q *quotas) add(bucket *ringstate.Bucket, bytes int64) {
	if bucket.Policy.Quota == 0 {
		return
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if u := q.used[bucket.ID]; u != nil {
		u.bytes += bytes
	}
}

// usedQuota is what the bucket holds, as far as its quota needs to know. Writes
// through other nodes in the last moment are not in it.
func (g *Gateway) usedQuota(ctx context.Context, bucket *ringstate.Bucket) int64 {
	quota, q := bucket.Policy.Quota, &g.quotas
	if quota == 0 {
		return 0
	}
	asked := g.Endpoint.Runtime.Now()
	known := func() (int64, bool) {
		q.mu.Lock()
		defer q.mu.Unlock()
		u := q.used[bucket.ID]
		if u == nil {
			return 0, false
		}
		age := asked.Sub(u.counted)
		return u.bytes, age < 0 || age < quotaAge && age.Seconds()*quotaRate < float64(quota-u.bytes)
	}
	if bytes, fresh := known(); fresh || q.counting.Lock(ctx, bucket.ID) != nil {
		return bytes
	}
	defer q.counting.Unlock(bucket.ID)
	if bytes, fresh := known(); fresh {
		return bytes
	}

	now := g.Endpoint.Runtime.Now()
	count := g.Census.Take(ctx)
	if count.State.Bucket(bucket.ID) == nil {
		return 0
	}
	bytes := count.OneCopy()[ringstate.Group{Bucket: bucket.ID}].Size
	q.mu.Lock()
	defer q.mu.Unlock()
	q.used[bucket.ID] = &bucketUsage{bytes: bytes, counted: now}
	return bytes
}

func checkSize(policy ringstate.Policy, size int64) error {
	if limit := min(cmp.Or(policy.MaxObjectSize, maxObjectBytes), cmp.Or(policy.Quota, maxObjectBytes), maxObjectBytes); size > limit {
		return wire.Errorf(wire.OverLimit, "the bucket takes objects of up to %s (%d bytes), and this one has more", humanize.IBytes(uint64(limit)), limit)
	}
	return nil
}

// checkLimits refuses an object that is too large, or that grows the bucket past
// its quota.
func (w *writing) checkLimits(policy ringstate.Policy, size, growth int64) error {
	if w.accepted {
		return nil
	}
	if policy.Quota > 0 && growth > 0 && growth > policy.Quota-w.used {
		return wire.Errorf(wire.OverLimit, "the bucket holds %s of its quota of %s, and has no room for %s more: delete objects, or raise the quota with `ringstore bucket set`",
			humanize.IBytes(uint64(max(w.used, 0))), humanize.IBytes(uint64(policy.Quota)), humanize.IBytes(uint64(growth)))
	}
	return checkSize(policy, size)
}
