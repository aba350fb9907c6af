package peer

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

var benchBytes = make([]byte, 1<<20)

// replyOfSize answers with as many bytes as the request's Ring field names.
func replyOfSize(_ context.Context, _ wire.Caller, request wire.Frame) wire.Frame {
	buffers.Put(request.Bulk)
	return wire.Frame{Bulk: benchBytes[:request.Ring]}
}

func BenchmarkCall(b *testing.B) {
	for _, c := range []struct {
		name     string
		inFlight int
		request  wire.Frame
	}{
		{"4KiB-replies", 1, wire.Frame{Ring: 4 << 10}},
		{"4KiB-replies", 32, wire.Frame{Ring: 4 << 10}},
		{"1MiB-replies", 8, wire.Frame{Large: true, Ring: 1 << 20}},
		{"1MiB-requests", 8, wire.Frame{Large: true, Bulk: benchBytes}},
	} {
		b.Run(fmt.Sprintf("%s/%d", c.name, c.inFlight), func(b *testing.B) {
			r := newRing(b)
			server := r.node(replyOfSize)
			client := r.node(echo, server)
			must(b, ping(client, server))
			b.SetBytes(int64(c.request.Ring) + int64(len(c.request.Bulk)))
			b.ReportAllocs()
			before, _ := usage(b)
			b.ResetTimer()
			var callers sync.WaitGroup
			var started atomic.Int64
			for range c.inFlight {
				callers.Go(func() {
					for started.Add(1) <= int64(b.N) {
						reply, err := client.Call(context.Background(), server.id(), c.request, patient)
						if buffers.Put(reply.Bulk); err != nil {
							b.Error(err)
						}
					}
				})
			}
			callers.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "calls/s")
			after, _ := usage(b)
			b.ReportMetric(float64((after-before).Microseconds())/float64(b.N), "cpu-µs/op")
		})
	}
}

func BenchmarkSmallBesideBulk(b *testing.B) {
	r := newRing(b)
	server := r.node(replyOfSize)
	client := r.node(echo, server)
	for range 16 {
		go func() {
			for <-callInBackground(client, server, wire.Frame{Bulk: benchBytes}) == nil {
			}
		}()
	}
	var took []time.Duration
	for b.Loop() {
		start := time.Now()
		must(b, ping(client, server))
		took = append(took, time.Since(start))
	}
	slices.Sort(took)
	b.ReportMetric(took[len(took)/2].Seconds()*1e3, "median-ms")
	b.ReportMetric(took[len(took)*99/100].Seconds()*1e3, "p99-ms")
}

func BenchmarkGuestsFirstCall(b *testing.B) {
	server := newRing(b).node(echo)
	for b.Loop() {
		guest, err := Dial(accessKey, nil)
		must(b, err)
		must(b, errors.Join(ping(introduce(guest, server), server), guest.Close()))
	}
}

func BenchmarkReachRestartedNode(b *testing.B) {
	r := newRing(b)
	server := r.restartable()
	client := r.node(echo, server)
	for b.Loop() {
		must(b, server.Close())
		waitFor(b, "a failed dial", func() bool { return errors.Is(ping(client, server), wire.ErrNotSent) })
		server = r.start(server.config.Identity, server.Addresses()[0], echo)
		waitFor(b, "an answer", func() bool { return ping(client, server) == nil })
	}
}

func usage(b *testing.B) (processor time.Duration, peakMB float64) {
	var u syscall.Rusage
	must(b, syscall.Getrusage(syscall.RUSAGE_SELF, &u))
	if peakMB = float64(u.Maxrss) / 1e6; runtime.GOOS == "linux" {
		peakMB *= 1024
	}
	return time.Duration(u.Utime.Nano() + u.Stime.Nano()), peakMB
}

// BenchmarkIdleRing reports the whole process's peak memory, so run it alone.
func BenchmarkIdleRing(b *testing.B) {
	r := newRing(b)
	var hosts []*Host
	for range 50 {
		h := r.node(echo, hosts...)
		for _, other := range hosts {
			must(b, errors.Join(ping(h, other), ping(other, h)))
		}
		hosts = append(hosts, h)
	}
	time.Sleep(silentProbes * probeInterval)
	before, _ := usage(b)
	for b.Loop() {
		time.Sleep(time.Second)
	}
	after, peakMB := usage(b)
	b.ReportMetric(100*(after-before).Seconds()/b.Elapsed().Seconds(), "%-of-a-core")
	b.ReportMetric(peakMB, "peak-MB")
}

// BenchmarkCrowd has more guests than a node admits send it chunks faster than
// it handles them. They run in a child process; run it alone to see the node's
// peak memory.
func BenchmarkCrowd(b *testing.B) {
	const target, guests, chunksEach = "RINGSTORE_TEST_CROWD_TARGET", 2048, 4
	r := newRing(b)
	if node, address, isChild := strings.Cut(os.Getenv(target), " "); isChild {
		var senders sync.WaitGroup
		for range guests {
			guest := r.guest(accessKey, nil)
			guest.SetAddresses(ring.NodeID(node), []string{address})
			for range chunksEach {
				senders.Go(func() { _, _ = guest.Call(b.Context(), ring.NodeID(node), wire.Frame{Bulk: benchBytes}, patient) })
			}
		}
		senders.Wait()
		return
	}
	var served atomic.Int64
	server := r.node(func(_ context.Context, _ wire.Caller, request wire.Frame) wire.Frame {
		time.Sleep(100 * time.Millisecond)
		served.Add(1)
		return wire.Frame{Body: slices.Clone(request.Bulk[:1])}
	})
	for b.Loop() {
		child := exec.Command(os.Args[0], "-test.run=none", "-test.bench=Crowd", "-test.benchtime=1x")
		child.Env = append(os.Environ(), fmt.Sprintf("%s=%s %s", target, server.id(), server.Addresses()[0]))
		must(b, child.Run())
	}
	_, peakMB := usage(b)
	b.ReportMetric(peakMB, "peak-MB")
	b.ReportMetric(float64(served.Load())/float64(b.N), "chunks")
}
