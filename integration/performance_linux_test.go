package integration

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/bench"
)

// procNumber reads a number that follows a label in one of the process's files under /proc.
func (p *process) procNumber(file, label string) (number float64) {
	_, rest, _ := strings.Cut(readFile(p.t, fmt.Sprintf("/proc/%d/%s", p.Process.Pid, file)), label)
	_, err := fmt.Sscan(rest, &number)
	must(p.t, err)
	return number
}

func (p *process) cpuSeconds() float64 {
	var user, system float64
	_, err := fmt.Sscan(strings.Join(strings.Fields(readFile(p.t, fmt.Sprintf("/proc/%d/stat", p.Process.Pid)))[13:15], " "), &user, &system)
	must(p.t, err)
	return (user + system) / 100
}

// mostMegabytes is the greatest of a memory figure among the nodes.
func (r *testRing) mostMegabytes(label string) (most float64) {
	for _, n := range r.nodes {
		most = max(most, n.procNumber("status", label)*1024/1e6)
	}
	return most
}

// measure runs the loads of the options in a bucket of their own.
func measure(b *testing.B, c *client.Client, options bench.Options) map[string]bench.Result {
	results := map[string]bench.Result{}
	options.Report = func(r bench.Result) { results[r.Load] = r }
	must(b, bench.Run(b.Context(), bench.Ring(c, client.Policy{}), options))
	return results
}

// inFlight calls do for each number below the count, so many at once, and returns their rate.
func inFlight(b *testing.B, workers, count int, do func(n int) error) float64 {
	var next atomic.Int64
	var running sync.WaitGroup
	began := time.Now()
	for range workers {
		running.Go(func() {
			for n := int(next.Add(1) - 1); n < count && !b.Failed(); n = int(next.Add(1) - 1) {
				if err := do(n); err != nil {
					b.Error(err)
				}
			}
		})
	}
	running.Wait()
	return float64(count) / time.Since(began).Seconds()
}

// scattered names objects so that their order is not that of their numbers.
func scattered(n int) string { return fmt.Sprintf("%08x", uint32(n)*2654435761) }

func putNoise(c *client.Client, bucket string, n int, size int64) error {
	data := io.LimitReader(rand.NewChaCha8([32]byte{byte(n), byte(n >> 8), byte(n >> 16), byte(size >> 10)}), size)
	_, err := c.Put(context.Background(), bucket, scattered(n), data, &client.PutOptions{SizeHint: size})
	return err
}

// BenchmarkIdle watches a ring with some data in it for a minute, once that has come to rest.
func BenchmarkIdle(b *testing.B) {
	const watched = time.Minute
	r := newRing(b, 3)
	r.ok("bucket", "create", "b")
	c := r.connect()
	inFlight(b, 32, 10_000, func(n int) error { return putNoise(c, "b", n, 4096) })
	time.Sleep(40 * time.Second)
	n := r.nodes[0]
	for b.Loop() {
		cpu, written := n.cpuSeconds(), n.procNumber("io", "\nwrite_bytes:")
		time.Sleep(watched)
		b.ReportMetric(100*(n.cpuSeconds()-cpu)/watched.Seconds(), "%-of-a-core")
		b.ReportMetric(n.procNumber("io", "\nwrite_bytes:")-written, "B-written")
		b.ReportMetric(r.mostMegabytes("VmRSS:"), "MB")
		b.ReportMetric(r.mostMegabytes("RssAnon:"), "MB-of-data")
	}
}

// BenchmarkGrowth compares buckets of one and two million objects of 4 KiB with one of 100,000.
func BenchmarkGrowth(b *testing.B) {
	const size, sample, rounds = 4096, 10_000, 5
	for b.Loop() {
		r := newRing(b, 3)
		r.ok("bucket", "create", "b")
		c, stored := r.connect(), 0
		fill := func(count int) float64 {
			defer func() { stored += count }()
			return inFlight(b, 32, count, func(n int) error { return putNoise(c, "b", stored+n, size) })
		}
		for _, objects := range []int{100_000, 1_000_000, 2_000_000} {
			// The puts are timed in one stretch, which has its share of the rollups.
			timed := min(objects/2, 200_000)
			fill(objects - stored - timed)
			written := r.nodes[0].procNumber("io", "\nwrite_bytes:")
			b.ReportMetric(fill(timed), fmt.Sprintf("puts/s@%d", objects))
			written = r.nodes[0].procNumber("io", "\nwrite_bytes:") - written
			b.ReportMetric(written/float64(timed), fmt.Sprintf("B/put@%d", objects))
			time.Sleep(10 * time.Second) // for the last rollup
			rates := map[string][]float64{}
			for range rounds {
				rates["gets"] = append(rates["gets"], inFlight(b, 32, sample, func(int) error {
					_, err := c.Get(b.Context(), "b", scattered(rand.IntN(stored)), io.Discard, nil)
					return err
				}))
				rates["pages"] = append(rates["pages"], inFlight(b, 1, 100, func(n int) error {
					for _, err := range c.List(b.Context(), "b", &client.ListOptions{After: fmt.Sprintf("%04x", rand.IntN(0xf000))}) {
						return err
					}
					return errors.New("a page is empty")
				}))
			}
			for what, all := range rates {
				slices.Sort(all)
				b.ReportMetric(all[rounds/2], fmt.Sprintf("%s/s@%d", what, objects))
			}
			b.ReportMetric(r.mostMegabytes("VmHWM:"), fmt.Sprintf("MB@%d", objects))
		}
	}
}

// BenchmarkHandover compares the bytes a second that a joiner and a wiped node take in, with no
// limit on their rate, with those that clients wrote of the same objects.
func BenchmarkHandover(b *testing.B) {
	for name, load := range map[string]struct {
		size           int64
		count, workers int
	}{"4KiB": {4 << 10, 60_000, 32}, "16MiB": {16 << 20, 64, 4}} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				r := newRing(b, 3)
				r.ok("bucket", "create", "b")
				c, unthrottled := r.connect(), []string{"RINGSTORE_BACKGROUND_RATE=0"}
				written := float64(load.size) * inFlight(b, load.workers, load.count, func(n int) error { return putNoise(c, "b", n, load.size) })
				refill := func(what string, n *testNode) {
					n.env = unthrottled
					began := time.Now()
					n.start().awaitReady()
					took := time.Since(began).Seconds()
					share := nodeStatus(b, report[client.Status](r.user, "status"), n.name).Share
					b.ReportMetric(share*float64(load.size)*float64(load.count)/took/1e6, what+"-MB/s")
				}
				r.nodes[2].stop()
				r.ok("store", "reset", "--dir", r.nodes[2].dir, "--yes")
				refill("rebuild", r.nodes[2])
				refill("join", r.initNode("--join", r.invite()))
				b.ReportMetric(written/1e6, "clients-MB/s")
			}
		})
	}
}

// BenchmarkClientsDuringHandover compares their 99th percentile before and while a node joins,
// under the default limit on background work.
func BenchmarkClientsDuringHandover(b *testing.B) {
	r := newRing(b, 3)
	r.ok("bucket", "create", "b")
	c := r.connect()
	inFlight(b, 32, 40_000, func(n int) error { return putNoise(c, "b", n, 4096) })
	inFlight(b, 4, 32, func(n int) error { return putNoise(c, "b", 1<<20+n, 16<<20) })
	p99 := func(going func() bool) float64 {
		var mu sync.Mutex
		var times []time.Duration
		for going() {
			inFlight(b, 8, 500, func(n int) (err error) {
				began := time.Now()
				if n%4 == 0 {
					err = putNoise(c, "b", rand.IntN(40_000), 4096)
				} else {
					_, err = c.Get(b.Context(), "b", scattered(rand.IntN(40_000)), io.Discard, nil)
				}
				mu.Lock()
				defer mu.Unlock()
				times = append(times, time.Since(began))
				return err
			})
		}
		slices.Sort(times)
		return times[len(times)*99/100].Seconds() * 1000
	}
	for b.Loop() {
		began := time.Now()
		b.ReportMetric(p99(func() bool { return time.Since(began) < 15*time.Second }), "usual-p99-ms")
		var joined atomic.Bool
		joiner := r.initNode("--join", r.invite()).start()
		go func() {
			defer joined.Store(true)
			joiner.awaitReady()
		}()
		b.ReportMetric(p99(func() bool { return !joined.Load() }), "joining-p99-ms")
	}
}

// BenchmarkOverload has 2,000 connections put objects through one node's S3 port for a minute.
func BenchmarkOverload(b *testing.B) {
	const connections, lasting, sizes = 2000, time.Minute, 16
	r := newRing(b, 3)
	r.ok("bucket", "create", "data")
	c := r.connect()
	signer := s3.NewPresignClient(s3Ring{r, report[client.Key](r.user, "key", "create", "s3", "--admin")}.through(0).Client)
	usual := bench.Options{Loads: []string{"put"}, Size: 4096, Count: 20_000, Workers: 32}
	// One in so many objects has 2 MiB, and the rest 4 KiB.
	filler := noiseText(1, 2<<20)
	content := func(n int) (string, string) { return scattered(n), filler[:4096+(len(filler)-4096)*max(0, 1-n%sizes)] }
	for b.Loop() {
		b.ReportMetric(measure(b, c, usual)["put"].PerSecond, "puts/s-before")
		web := &http.Client{Timeout: patience(), Transport: &http.Transport{MaxIdleConnsPerHost: connections, ExpectContinueTimeout: patience()}}
		var mu sync.Mutex
		var stored []int
		outcomes, began := map[string]int{}, time.Now()
		inFlight(b, connections, 5_000_000, func(n int) error {
			if time.Since(began) > lasting {
				return nil
			}
			name, rest := content(n)
			outcome := putSigned(b, web, signer, name, rest)
			mu.Lock()
			if outcomes[outcome]++; outcome == "stored" {
				stored = append(stored, n)
			}
			mu.Unlock()
			if outcome != "stored" {
				time.Sleep(time.Second)
			}
			return nil
		})
		web.CloseIdleConnections()
		for _, outcome := range slices.Sorted(maps.Keys(outcomes)) {
			if b.ReportMetric(float64(outcomes[outcome]), strings.ReplaceAll(outcome, " ", "_")); outcome != "stored" && outcome != "SlowDown" {
				b.Errorf("%d puts ended in %s", outcomes[outcome], outcome)
			}
		}
		b.ReportMetric(r.mostMegabytes("VmHWM:"), "MB")
		b.ReportMetric(measure(b, c, usual)["put"].PerSecond, "puts/s-after")
		inFlight(b, 16, len(stored), func(i int) error {
			var got strings.Builder
			name, rest := content(stored[i])
			if _, err := c.Get(b.Context(), "data", name, &got, nil); err != nil || got.String() != name+rest {
				return fmt.Errorf("%s is not as it was acknowledged: %w", name, err)
			}
			return nil
		})
	}
}

// putSigned puts the name and the rest under the name, and says how that ended.
func putSigned(b *testing.B, web *http.Client, signer *s3.PresignClient, name, rest string) string {
	signed, err := signer.PresignPutObject(b.Context(), &s3.PutObjectInput{Bucket: new("data"), Key: &name})
	if err != nil {
		return err.Error()
	}
	request, err := http.NewRequestWithContext(b.Context(), http.MethodPut, signed.URL, io.MultiReader(strings.NewReader(name), strings.NewReader(rest)))
	if err != nil {
		return err.Error()
	}
	// Amazon's SDKs, too, ask before they send a large body.
	if request.ContentLength = int64(len(name) + len(rest)); len(rest) > 1<<20 {
		request.Header.Set("Expect", "100-continue")
	}
	reply, err := web.Do(request)
	if err != nil {
		return errors.Unwrap(err).Error()
	}
	defer reply.Body.Close()
	body, _ := io.ReadAll(reply.Body) // a cut reply has no code
	_, code, _ := strings.Cut(string(body), "<Code>")
	if code, _, _ = strings.Cut(code, "<"); reply.StatusCode == http.StatusOK {
		return "stored"
	}
	return code
}
