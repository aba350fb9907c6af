// Package bench measures a ring through the Go client, or any store through S3.
//
// No two objects or chunks of a run are alike, every byte that is read is checked, and
// a run deletes what it has stored, also when it fails or is interrupted.
package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Bounds on a run, which keeps each call's time in memory.
const (
	maxCount   = 20_000_000
	maxWorkers = 4096
	// cleanUpTimeout bounds the deletion of a ring's bucket.
	cleanUpTimeout = time.Minute
	pageSize       = 1000
)

// Loads are all that a run can measure, in the order in which it does.
var Loads = []string{"put", "get", "list", "mixed", "delete"}

// Options say what to measure.
type Options struct {
	// Bucket is one that exists. With none, the run makes its own.
	Bucket string
	// Loads are those to report. The objects are put in any case.
	Loads          []string
	Size           int64
	Count, Workers int
	// Writes is the percentage of the mixed load that overwrites.
	Writes int
	// Report is told of each result as it comes.
	Report func(Result)
}

// Result is what one load came to. For a listing an operation is a name, and the times
// are those of a page.
type Result struct {
	Load       string  `json:"load"`
	Operations int     `json:"operations"`
	Seconds    float64 `json:"seconds"`
	PerSecond  float64 `json:"operations_per_second"`
	Bytes      float64 `json:"bytes_per_second"`

	P50 time.Duration `json:"p50_ns"`
	P90 time.Duration `json:"p90_ns"`
	P99 time.Duration `json:"p99_ns"`
	Max time.Duration `json:"max_ns"`
}

func (o *Options) validate() error {
	for _, load := range o.Loads {
		if !slices.Contains(Loads, load) {
			return wire.Errorf(wire.Invalid, "there is no load %q: choose from %s", load, strings.Join(Loads, ", "))
		}
	}
	if o.Count < 1 || o.Count > maxCount || o.Workers < 1 || o.Workers > maxWorkers || o.Size < 0 || o.Writes < 0 || o.Writes > 100 {
		return wire.Errorf(wire.Invalid, "a run has 1 to %d objects, 1 to %d calls in flight, and 0 to 100 percent of writes", maxCount, maxWorkers)
	}
	return nil
}

type run struct {
	Options
	target  Target
	prefix  string
	content *content
}

// Run measures the loads.
func Run(ctx context.Context, target Target, options Options) (err error) {
	if err := options.validate(); err != nil {
		return err
	}
	r := &run{Options: options, target: target, prefix: "bench-" + strings.ToLower(rand.Text()[:12]), content: newContent(options.Size)}
	cleanUp := r.deleteLeftovers
	if options.Bucket == "" {
		r.Bucket, cleanUp = r.prefix, r.deleteBucket
		if err := target.createBucket(ctx, r.prefix); err != nil {
			return err
		}
	}
	defer func() {
		if failure := cleanUp(context.WithoutCancel(ctx)); failure != nil {
			err = errors.Join(err, fmt.Errorf("%s/%s/ is left to be deleted: %w", r.Bucket, r.prefix, failure))
		}
	}()
	for _, load := range Loads {
		wanted := slices.Contains(options.Loads, load)
		if !wanted && load != "put" {
			continue
		}
		result, err := r.measure(ctx, load)
		if err != nil {
			return fmt.Errorf("%s: %w", load, err)
		}
		if wanted {
			options.Report(result)
		}
	}
	return nil
}

func (r *run) deleteBucket(ctx context.Context) error {
	return r.target.deleteBucket(ctx, r.Bucket, r.deleteLeftovers)
}

func (r *run) deleteLeftovers(ctx context.Context) error {
	var names []string
	err := r.target.list(ctx, r.Bucket, r.prefix+"/", func(name string, _ int64) error {
		// A store that ignores the prefix must not cost anyone their objects.
		if strings.HasPrefix(name, r.prefix+"/") {
			names = append(names, name)
		}
		return nil
	})
	if err != nil {
		return err
	}
	_, err = r.each(ctx, len(names), func(ctx context.Context, n int) error { return r.target.remove(ctx, r.Bucket, names[n]) })
	return err
}

// name scatters the objects' order, as real names would.
func (r *run) name(n int) string { return fmt.Sprintf("%s/%08x", r.prefix, uint32(n)*2654435761) }

func (r *run) measure(ctx context.Context, load string) (result Result, err error) {
	began, bytes := time.Now(), r.Size
	var times []time.Duration
	switch load {
	case "put":
		times, err = r.each(ctx, r.Count, func(ctx context.Context, n int) error { return r.put(ctx, n, 0) })
	case "get":
		times, err = r.each(ctx, r.Count, func(ctx context.Context, n int) error { return r.get(ctx, n) })
	case "mixed":
		times, err = r.each(ctx, r.Count, func(ctx context.Context, n int) error {
			if n*37%100 < r.Writes {
				return r.put(ctx, n, 1)
			}
			return r.get(ctx, n)
		})
	case "list":
		times, err = r.list(ctx)
		bytes = 0
	case "delete":
		times, err = r.each(ctx, r.Count, func(ctx context.Context, n int) error { return r.target.remove(ctx, r.Bucket, r.name(n)) })
		bytes = 0
	}
	if err != nil {
		return result, err
	}
	seconds := time.Since(began).Seconds()
	slices.Sort(times)
	at := func(percent int) time.Duration { return times[(len(times)*percent+99)/100-1] }
	return Result{
		Load: load, Operations: r.Count, Seconds: seconds, PerSecond: float64(r.Count) / seconds, Bytes: float64(r.Count) * float64(bytes) / seconds,
		P50: at(50), P90: at(90), P99: at(99), Max: at(100),
	}, nil
}

// each times a call for each number, and stops at the first failure. Calls under way may
// end, or a write could land after the cleaning up.
func (r *run) each(ctx context.Context, count int, call func(context.Context, int) error) ([]time.Duration, error) {
	going, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	times := make([]time.Duration, count)
	var next atomic.Int64
	var workers sync.WaitGroup
	for range r.Workers {
		workers.Go(func() {
			for n := int(next.Add(1) - 1); n < count && going.Err() == nil; n = int(next.Add(1) - 1) {
				began := time.Now()
				if err := call(context.WithoutCancel(ctx), n); err != nil {
					stop(err)
				}
				times[n] = time.Since(began)
			}
		})
	}
	workers.Wait()
	return times, context.Cause(going)
}

func (r *run) put(ctx context.Context, n, round int) error {
	return r.target.put(ctx, r.Bucket, r.name(n), r.content.open(n, round), r.Size)
}

func (r *run) get(ctx context.Context, n int) error {
	want := r.content.open(n, 0)
	if err := r.target.get(ctx, r.Bucket, r.name(n), want); err != nil {
		return err
	}
	if want.offset != r.Size {
		return fmt.Errorf("%s came back with %d bytes of %d", r.name(n), want.offset, r.Size)
	}
	return nil
}

func (r *run) list(ctx context.Context) (pages []time.Duration, err error) {
	began, listed, last := time.Now(), 0, ""
	err = r.target.list(ctx, r.Bucket, r.prefix+"/", func(name string, size int64) error {
		if name <= last || size != r.Size {
			return fmt.Errorf("%s is out of order, or has %d bytes", name, size)
		}
		if listed, last = listed+1, name; listed%pageSize == 0 || listed == r.Count {
			pages, began = append(pages, time.Since(began)), time.Now()
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	if listed != r.Count {
		return nil, fmt.Errorf("%d objects were listed, of %d", listed, r.Count)
	}
	return pages, nil
}
