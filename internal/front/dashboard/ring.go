package dashboard

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
	"github.com/ringstore/ringstore/ring"
)

// view is the signed-in key, and what it may use. It needs no quorum.
type view struct {
	Version uint64   `json:"version"`
	Key     shownKey `json:"key"`
}

func getView(c *call) (view, error) {
	seen, err := c.session.Hello(c.ctx, false)
	if err != nil {
		return view{}, err
	}
	key := client.Key{
		Name: seen.Key.Name, AccessKey: seen.Key.ID, Rights: map[string]client.Rights{}, HasPolicy: seen.Key.Policy != 0,
		KeyOptions: client.KeyOptions{Admin: seen.Key.Admin, CreatesBuckets: seen.Key.Creator},
	}
	rights := seen.Key.RightsByBucket()
	for _, bucket := range seen.State.Buckets {
		key.Rights[bucket.Name] = client.Rights(rights(bucket.ID))
	}
	return view{Version: seen.State.Version, Key: shownKey{key, key.Rights}}, nil
}

// owner is a node with its ranges, each from one position up to another.
type owner struct {
	Name   string       `json:"name"`
	Ranges [][2]float64 `json:"ranges"`
	// Share is as in client.NodeStatus, whichever pool the ranges are of.
	Share float64 `json:"share"`
}

// position is an ID as a fraction of the ring.
func position(id ring.ID) float64 { return float64(binary.BigEndian.Uint32(id[:])) / (1 << 32) }

// getRing lists every member, with its ranges in the pool of the bucket's records, or in
// the default pool.
func getRing(c *call) ([]owner, error) {
	seen, err := c.session.Hello(c.ctx, false)
	if err != nil {
		return nil, err
	}
	var pool ringstate.PoolKey
	if name := c.query.Get("bucket"); name != "" {
		bucket, err := seen.State.NamedBucket(name)
		if err != nil {
			return nil, err
		}
		pool = bucket.Records.Pool
	}
	owners, shares := []owner{}, seen.State.Pool(ringstate.PoolKey{}).Present().Shares(usage.Usual)
	for _, member := range seen.State.Members {
		o := owner{Name: member.Name, Ranges: [][2]float64{}, Share: shares[member.ID]}
		for _, r := range seen.State.Pool(pool).Current.Ranges(member.ID) {
			o.Ranges = append(o.Ranges, [2]float64{position(r.After), position(r.Through)})
		}
		owners = append(owners, o)
	}
	slices.SortFunc(owners, func(a, b owner) int { return cmp.Compare(a.Name, b.Name) })
	return owners, nil
}

func getStatus(c *call) (client.Status, error) {
	status, err := c.client.Status(c.ctx)
	for i := range status.Nodes {
		node := &status.Nodes[i]
		if node.Remedy = forPage(node.Remedy); node.Trouble != nil {
			node.Trouble.Remedy = forPage(node.Trouble.Remedy)
		}
	}
	for i, wait := range status.Waits {
		status.Waits[i] = client.Wait{For: forPage(wait.For), Remedy: forPage(wait.Remedy)}
	}
	for i, feed := range status.Feeds {
		status.Feeds[i].Problem = forPage(feed.Problem)
	}
	return status, err
}

// rates is a period's traffic, for each second.
type rates struct {
	Began    int64   `json:"began"`
	Reads    float64 `json:"reads"`
	Writes   float64 `json:"writes"`
	Failures float64 `json:"failures"`
	BytesIn  float64 `json:"bytes_in"`
	BytesOut float64 `json:"bytes_out"`
	// Median and P99 are zero in a period without commands.
	Median time.Duration `json:"median_ns"`
	P99    time.Duration `json:"p99_ns"`
}

// getTraffic leaves out the period that is not over, whose rates would be too low.
func getTraffic(c *call) ([]rates, error) {
	samples, err := c.session.Traffic(c.ctx)
	perSecond := func(count int64) float64 { return float64(count) / api.SampleEvery.Seconds() }
	periods := []rates{}
	for _, s := range samples[:max(0, len(samples)-1)] {
		periods = append(periods, rates{
			Began: s.Began, Reads: perSecond(s.Reads), Writes: perSecond(s.Writes), Failures: perSecond(s.Failures),
			BytesIn: perSecond(s.BytesIn), BytesOut: perSecond(s.BytesOut), Median: s.Median, P99: s.P99,
		})
	}
	return periods, err
}
