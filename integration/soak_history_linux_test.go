package integration

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringstore/ringstore/client"
)

const (
	soakClients = 4
	// The clients contend for soakKeys names in each bucket, and move on to new ones after
	// each soakEra, which keeps the search for an order short.
	soakKeys = 2
	soakEra  = 5 * time.Second
)

var soakBuckets = []string{"cloned", "coded"}

type soakKey struct{ bucket, name string }

// soakCall is a get that saw a write's number, or that write. Zero stands for no object.
type soakCall struct {
	write  bool
	number int
}

// history is what the soak's clients have asked and been told.
type history struct {
	t     *testing.T
	began time.Time

	mu                    sync.Mutex
	calls                 map[soakKey][]porcupine.Operation
	writes, total, failed int
}

func soakText(number int) string {
	return fmt.Sprint(number, " ", noiseText(byte(number), []int64{10, 3000, 10, 70_000, 10, 3000, 10, 300_000}[number%8]))
}

// work runs one client until the context ends.
func (h *history) work(ctx context.Context, c *client.Client, random *rand.Rand) {
	for ; ctx.Err() == nil; time.Sleep(40 * time.Millisecond) {
		key := soakKey{soakBuckets[random.IntN(len(soakBuckets))], fmt.Sprintf("%d/%d", time.Since(h.began)/soakEra, random.IntN(soakKeys))}
		if pick := random.IntN(10); pick < 5 {
			_ = h.get(c, key) // the history has the outcome
		} else {
			h.write(c, key, pick == 9)
		}
	}
}

func (h *history) write(c *client.Client, key soakKey, remove bool) {
	call, began := soakCall{write: true}, time.Since(h.began)
	var err error
	if remove {
		if _, err = c.Delete(context.Background(), key.bucket, key.name, nil); errors.Is(err, client.ErrNotFound) {
			call.write, err = false, nil
		}
	} else {
		h.mu.Lock()
		h.writes++
		call.number = h.writes
		h.mu.Unlock()
		_, err = c.Put(context.Background(), key.bucket, key.name, strings.NewReader(soakText(call.number)), nil)
	}
	h.add(key, call, began, err)
}

func (h *history) get(c *client.Client, key soakKey) error {
	var call soakCall
	var data strings.Builder
	began := time.Since(h.began)
	_, err := c.Get(context.Background(), key.bucket, key.name, &data, nil)
	if errors.Is(err, client.ErrNotFound) {
		err = nil
	} else if err == nil {
		if _, _ = fmt.Sscan(data.String(), &call.number); data.String() != soakText(call.number) {
			h.t.Errorf("%v holds %.30q, which nobody wrote", key, &data)
		}
	}
	h.add(key, call, began, err)
	return err
}

func (h *history) add(key soakKey, call soakCall, began time.Duration, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	op := porcupine.Operation{Input: call, Call: int64(began), Return: int64(time.Since(h.began))}
	if h.total++; err != nil {
		// A write that has failed may take effect at any later time.
		h.failed, op.Return = h.failed+1, math.MaxInt64
		h.t.Logf("%v: a call on %v failed: %v", time.Since(h.began).Round(time.Second), key, err)
	}
	if err == nil || call.write {
		h.calls[key] = append(h.calls[key], op)
	}
}

// check reads every name once more, and seeks an order for the calls on each.
func (h *history) check(c *client.Client) {
	register := porcupine.Model{
		Init: func() any { return 0 },
		Step: func(state, input, _ any) (bool, any) {
			call := input.(soakCall)
			return call.write || call.number == state, call.number
		},
	}
	for key := range h.calls {
		must(h.t, h.get(c, key))
		if verdict := porcupine.CheckOperationsTimeout(register, h.calls[key], time.Minute); verdict != porcupine.Ok {
			h.t.Errorf("the history of %v is %s: %+v", key, verdict, h.calls[key])
		}
	}
	h.t.Logf("%d calls on %d names, of which %d failed", h.total, len(h.calls), h.failed)
	if h.failed*20 > h.total {
		h.t.Error("too many calls failed for a ring that always had a quorum")
	}
}
