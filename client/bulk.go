package client

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// bulkInFlight is how many of a bulk call's objects are on their way at once.
const bulkInFlight = 32

// Item is one object for PutMany.
type Item struct {
	Name    string
	Data    []byte
	Options *PutOptions
}

// Result is how one object of a bulk call fared.
type Result struct {
	Object Object
	// Data is set by GetMany and GetTogether, and References by the latter.
	Data       []byte
	References int64
	Err        error
}

// PutMany puts the items in parallel, each on its own: some may succeed while
// others fail. The results are in the items' order, and the error is that of
// the first which failed.
func (c *Client) PutMany(ctx context.Context, bucket string, items []Item) ([]Result, error) {
	return each(ctx, items, func(item Item) (r Result) {
		options := orZero(item.Options)
		options.SizeHint = int64(len(item.Data))
		r.Object, r.Err = c.Put(ctx, bucket, item.Name, bytes.NewReader(item.Data), &options)
		return r
	})
}

// GetMany reads whole objects into memory, in parallel. Its results and error
// are as for PutMany.
func (c *Client) GetMany(ctx context.Context, bucket string, names []string) ([]Result, error) {
	return each(ctx, names, func(name string) (r Result) {
		var data bytes.Buffer
		if r.Object, r.Err = c.Get(ctx, bucket, name, &data, nil); r.Err == nil {
			r.Data = data.Bytes()
		}
		return r
	})
}

// DeleteMany deletes objects in parallel. Its results and error are as for PutMany.
func (c *Client) DeleteMany(ctx context.Context, bucket string, names []string) ([]Result, error) {
	return each(ctx, names, func(name string) (r Result) {
		r.Object, r.Err = c.Delete(ctx, bucket, name, nil)
		return r
	})
}

// each gives up on the rest after a long run of ErrUnavailable, since every
// further try would take seconds to fail.
func each[T any](ctx context.Context, list []T, do func(T) Result) ([]Result, error) {
	results := make([]Result, len(list))
	var unavailable atomic.Int32
	var group errgroup.Group
	group.SetLimit(bulkInFlight)
	for i, element := range list {
		switch {
		case ctx.Err() != nil:
			results[i].Err = ctx.Err()
		case unavailable.Load() >= bulkInFlight:
			results[i].Err = fmt.Errorf("not tried, because the ring is %w", ErrUnavailable)
		default:
			group.Go(func() error {
				if results[i] = do(element); errors.Is(results[i].Err, ErrUnavailable) {
					unavailable.Add(1)
				} else {
					unavailable.Store(0)
				}
				return nil
			})
		}
	}
	_ = group.Wait() // failures are in the results
	for i, result := range results {
		if result.Err != nil {
			return results, fmt.Errorf("object %d of %d: %w", i+1, len(results), result.Err)
		}
	}
	return results, nil
}
