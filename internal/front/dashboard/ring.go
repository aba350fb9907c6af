package dashboard

import (
	"cmp"
	"encoding/binary"
	"slices"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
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
	owners := []owner{}
	for _, member := range seen.State.Members {
		o := owner{Name: member.Name, Ranges: [][2]float64{}}
		for _, r := range seen.State.Pool(pool).Current.Ranges(member.ID) {
			o.Ranges = append(o.Ranges, [2]float64{position(r.After), position(r.Through)})
		}
		owners = append(owners, o)
	}
	slices.SortFunc(owners, func(a, b owner) int { return cmp.Compare(a.Name, b.Name) })
	return owners, nil
}

type placedClone struct {
	client.Clone
	Position float64 `json:"position"`
}

type located struct {
	ID     ring.ID       `json:"id"`
	Clones []placedClone `json:"clones"`
}

func lookUp(c *call) (located, error) {
	at := c.address()
	location, err := c.client.Lookup(c.ctx, at.Bucket, at.Name)
	reply := located{ID: location.ID, Clones: []placedClone{}}
	for _, clone := range location.Clones {
		reply.Clones = append(reply.Clones, placedClone{clone, position(clone.ID)})
	}
	return reply, err
}

func getStatus(c *call) (client.Status, error) { return c.client.Status(c.ctx) }

func getDevices(c *call) (client.Store, error) { return c.client.Devices(c.ctx, c.query.Get("node")) }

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
