package integration

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// add changes the number that an object begins with. The rest is kept, so that an
// account can be large enough to have chunks.
func add(tx *client.Tx, p client.Pointer, amount int) error {
	data, err := tx.Get(p)
	if err != nil {
		return err
	}
	number, rest, _ := strings.Cut(string(data), " ")
	balance, err := strconv.Atoi(number)
	tx.Put(p, fmt.Append(nil, balance+amount, " ", rest), nil)
	return err
}

func total(ctx context.Context, c *client.Client, accounts ...client.Pointer) (sum int, err error) {
	results, err := c.GetTogether(ctx, accounts...)
	for _, result := range results {
		number, _, _ := strings.Cut(string(result.Data), " ")
		balance, unreadable := strconv.Atoi(number)
		sum, err = sum+balance, errors.Join(err, result.Err, unreadable)
	}
	return sum, err
}

// killInTurn kills each node and starts it again, with some progress at each stage.
func (r *testRing) killInTurn(progress func()) {
	r.t.Helper()
	for _, n := range r.nodes {
		progress()
		n.kill()
		progress()
		n.start().awaitReady()
	}
}

func TestTransfersKeepTheirTotalWhileCoordinatorsAreKilled(t *testing.T) {
	t.Parallel()
	const tellers, opening, maxTransfers = 4, 100, 100_000
	r := newRing(t, 3)
	r.ok("bucket", "create", "cloned")
	r.ok("bucket", "create", "coded", "--erasure", "2+1")
	var accounts, receipts []client.Pointer
	for i := range 8 {
		accounts = append(accounts, client.Pointer{Bucket: []string{"cloned", "coded"}[i%2], Name: fmt.Sprint("account ", i)})
		r.put(accounts[i].String(), fmt.Sprint(opening, " ", strings.Repeat("x", i/6*50_000)))
	}

	c := r.connect()
	ctx, stop := context.WithCancel(t.Context())
	var workers sync.WaitGroup
	defer workers.Wait()
	defer stop()
	var transfers, audits atomic.Int64
	for teller := range tellers {
		receipt := client.Pointer{Bucket: "coded", Name: fmt.Sprint("receipts ", teller)}
		receipts = append(receipts, receipt)
		r.put(receipt.String(), "0")
		workers.Go(func() {
			for random := rand.New(rand.NewPCG(uint64(teller), 0)); ctx.Err() == nil && transfers.Add(1) < maxTransfers; {
				pair, amount := random.Perm(len(accounts)), random.IntN(50)
				if _, err := c.Transact(t.Context(), func(tx *client.Tx) error {
					return errors.Join(add(tx, accounts[pair[0]], -amount), add(tx, accounts[pair[1]], amount), add(tx, receipt, 1))
				}); err != nil {
					t.Errorf("a transfer: %v", err)
					return
				}
			}
		})
	}
	audit := func() bool {
		sum, err := total(t.Context(), c, accounts...)
		if err != nil || sum != opening*len(accounts) {
			t.Errorf("the accounts add up to %d: %v", sum, err)
		}
		return !t.Failed()
	}
	workers.Go(func() {
		for ctx.Err() == nil && audit() && audits.Add(1) < maxTransfers {
			time.Sleep(20 * time.Millisecond)
		}
	})

	for range size(1, 10) {
		r.killInTurn(func() {
			before, audited := transfers.Load(), audits.Load()
			eventually(t, "more transfers", func() bool { return transfers.Load() > before+20 && audits.Load() > audited+1 || t.Failed() })
		})
	}
	stop()
	workers.Wait()
	audit()
	if made, err := total(t.Context(), c, receipts...); err != nil || int64(made) != transfers.Load() {
		t.Errorf("%d transfers were acknowledged, and %d took effect: %v", transfers.Load(), made, err)
	}
	t.Logf("%d transfers and %d audits", transfers.Load(), audits.Load())
}

func TestThirtyTwoContendersAllFinish(t *testing.T) {
	t.Parallel()
	const clients, each = 32, 3
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	x, y := client.Pointer{Bucket: "b", Name: "x"}, client.Pointer{Bucket: "b", Name: "y"}
	r.put("b/x", "0")
	r.put("b/y", "0")
	c, began := r.connect(), time.Now()
	var contenders sync.WaitGroup
	for range clients {
		contenders.Go(func() {
			for range each {
				if _, err := c.Transact(t.Context(), func(tx *client.Tx) error { return errors.Join(add(tx, x, 1), add(tx, y, 1)) }); err != nil {
					t.Error(err)
				}
			}
		})
	}
	contenders.Wait()
	t.Logf("%d transactions took %v", clients*each, time.Since(began))
	r.has("b/x", fmt.Sprint(clients*each, " "))
	r.has("b/y", fmt.Sprint(clients*each, " "))
}

func TestATableFilledWhileNodesFailEqualsItsModel(t *testing.T) {
	t.Parallel()
	const clients, batch = 16, 250
	entries := int(size(32_000, 1_000_000))
	key := func(i int) string { return fmt.Sprintf("key %07d", i) }
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	table, err := r.connect().CreateTable(t.Context(), "b", "t", nil)
	must(t, err)

	// Neighbouring batches interleave, so that clients write to the same leaves while those split.
	order, began := rand.New(rand.NewPCG(1, 1)).Perm(entries/batch/4), time.Now()
	var fillers sync.WaitGroup
	defer fillers.Wait()
	var taken atomic.Int64
	for range clients {
		own, err := r.connect().OpenTable(t.Context(), "b", "t")
		must(t, err)
		fillers.Go(func() {
			for turn := int(taken.Add(1) - 1); turn < entries/batch; turn = int(taken.Add(1) - 1) {
				var some []client.MapEntry
				for i := range batch {
					n := (order[turn/4]*batch+i)*4 + turn%4
					some = append(some, client.MapEntry{Key: key(n), Value: fmt.Append(nil, n)})
				}
				if err := own.Set(t.Context(), some...); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	stage := 0
	r.killInTurn(func() {
		stage++
		eventually(t, "the table to grow", func() bool { return int(taken.Load()) >= stage*entries/batch/7 || t.Failed() })
	})
	fillers.Wait()
	filled, seen := time.Now(), 0
	for entry, err := range table.Scan(t.Context(), "", "") {
		if err != nil || entry.Key != key(seen) || string(entry.Value) != fmt.Sprint(seen) {
			t.Fatalf("entry %d is %q = %q: %v", seen, entry.Key, entry.Value, err)
		}
		seen++
	}
	if seen != entries {
		t.Errorf("the scan showed %d entries of %d", seen, entries)
	}
	t.Logf("%d entries were set in %v, and scanned in %v", entries, filled.Sub(began), time.Since(filled))
}

// BenchmarkTransactions compares uncontended writes of 256 bytes, 32 in flight.
func BenchmarkTransactions(b *testing.B) {
	const workers, each = 32, 100
	r := newRing(b, 3)
	r.ok("bucket", "create", "b")
	c, data := r.connect(), noiseText(1, 256)
	took := map[string]time.Duration{}
	measure := func(what string, write func(name string) error) {
		var running sync.WaitGroup
		began := time.Now()
		for worker := range workers {
			running.Go(func() {
				for i := range each {
					if err := write(fmt.Sprint(worker, "/", i)); err != nil {
						b.Error(err)
					}
				}
			})
		}
		running.Wait()
		took[what] += time.Since(began)
	}
	for round := 0; b.Loop(); round++ {
		for _, kind := range []string{"create", "overwrite"} {
			measure(kind+"-puts/s", func(name string) error {
				_, err := c.Put(b.Context(), "b", fmt.Sprint(round, "/", name), strings.NewReader(data), nil)
				return err
			})
			measure(kind+"-txns/s", func(name string) error {
				_, err := c.Transact(b.Context(), func(tx *client.Tx) error {
					for _, side := range []string{"/left/", "/right/"} {
						tx.Put(client.Pointer{Bucket: "b", Name: fmt.Sprint(round, side, name)}, []byte(data), nil)
					}
					return nil
				})
				return err
			})
		}
	}
	for what, d := range took {
		b.ReportMetric(float64(b.N*workers*each)/d.Seconds(), what)
	}
}
