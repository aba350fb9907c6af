// Package metrics shows a node's state to Prometheus.
//
// Anyone who reaches the HTTP port may ask, so no metric names a bucket, a key or a node,
// and a scrape costs little however often it comes.
package metrics

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/serve/core"
	"github.com/ringstore/ringstore/internal/serve/traffic"
	"github.com/ringstore/ringstore/ring"
)

const (
	// surveyLife is how long the members' answers serve for further scrapes.
	surveyLife    = 2 * time.Second
	pingsAtOnce   = 64
	scrapesAtOnce = 4
)

// Metrics is the handler of /metrics.
type Metrics struct {
	http.Handler
	core *core.Core
	// fault reports that the store takes no writes.
	fault      func() error
	s3Requests *prometheus.CounterVec
	s3Seconds  *prometheus.HistogramVec

	mu       sync.Mutex
	surveyed time.Time
	survey   survey
}

// survey is the ring as this node reaches it.
type survey struct {
	up, down int
	// spare is the least Survival of any bucket, if there is one.
	spare *int
}

// New makes the handler. It has a registry of its own, since a process may run many nodes.
func New(c *core.Core, fault func() error) *Metrics {
	m := &Metrics{core: c, fault: fault}
	m.s3Requests = prometheus.NewCounterVec(prometheus.CounterOpts{Name: "ringstore_s3_requests_total", Help: "S3 requests that have ended."}, []string{"operation", "status"})
	m.s3Seconds = prometheus.NewHistogramVec(prometheus.HistogramOpts{
		Name: "ringstore_s3_request_seconds", Help: "The time of an S3 request, with its transfer.", Buckets: prometheus.ExponentialBuckets(0.00025, 4, 10),
	}, []string{"operation"})
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{m}, m.s3Requests, m.s3Seconds, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	m.Handler = promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: scrapesAtOnce, DisableCompression: true})
	return m
}

// ServedS3 counts a request.
func (m *Metrics) ServedS3(operation string, status int, took time.Duration) {
	m.s3Requests.WithLabelValues(operation, strconv.Itoa(status)).Inc()
	m.s3Seconds.WithLabelValues(operation).Observe(took.Seconds())
}

func (m *Metrics) look(ctx context.Context, state *ringstate.State) survey {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.surveyed) < surveyLife {
		return m.survey
	}
	ep, nodes, up := m.core.Endpoint, state.Nodes(), map[ring.NodeID]*atomic.Bool{}
	for _, node := range nodes {
		up[node] = &atomic.Bool{}
	}
	_ = sched.Each(ep.Runtime, pingsAtOnce, nodes, func(node ring.NodeID) error {
		// Asking about a suspect also checks, for the next scrape, whether it is back.
		if !ep.Suspect(node) {
			_, err := ep.Ping(ctx, node)
			up[node].Store(err == nil)
		}
		return nil
	})
	m.survey, m.surveyed = survey{}, time.Now()
	for _, node := range nodes {
		if up[node].Load() {
			m.survey.up++
		} else {
			m.survey.down++
		}
	}
	survives := state.Survivals(func(node ring.NodeID) bool { return up[node] != nil && up[node].Load() && state.Member(node).Intact() })
	for _, b := range state.Buckets {
		spare := survives(b).Nodes
		if m.survey.spare == nil || spare < *m.survey.spare {
			m.survey.spare = &spare
		}
	}
	return m.survey
}

// collector reads the node's state at each scrape.
type collector struct{ *Metrics }

// Describe says nothing, which lets the metrics vary from scrape to scrape.
func (collector) Describe(chan<- *prometheus.Desc) {}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("ringstore_"+name, help, labels, nil)
}

func oneIf(holds bool) int64 {
	if holds {
		return 1
	}
	return 0
}

func (c collector) Collect(out chan<- prometheus.Metric) {
	gauge := func(name, help string, value int64) {
		out <- prometheus.MustNewConstMetric(describe(name, help), prometheus.GaugeValue, float64(value))
	}
	state, usage := c.core.Catalog.State(), c.core.Store.Engine().Usage()
	seen := c.look(c.core.Endpoint.Life(), state)
	gauge("ready", "1 while the node is a full member.", oneIf(c.core.Ready()))
	gauge("ring_version", "The latest ring version that the node has.", int64(state.Version))
	gauge("handover", "1 while the ring is changing.", oneIf(state.Phase != ringstate.Stable))
	gauge("members_up", "Members that answer this node, itself included.", int64(seen.up))
	gauge("members_down", "Members that do not answer this node.", int64(seen.down))
	if seen.spare != nil {
		gauge("failures_survived", "How many more nodes may fail with every bucket readable. Below 0, some data is out of reach.", int64(*seen.spare))
	}
	gauge("store_used_bytes", "Space that the node's store takes.", usage.Used)
	gauge("store_free_bytes", "Space that is left for it.", usage.Free)
	gauge("store_failed", "1 if a disk error has stopped the store's writes.", oneIf(c.fault() != nil))
	gauge("missed_sectors", "Sectors in which this node has noted writes that others lack.", c.core.Missed())
	gauge("damaged_items", "What the last scrub found damaged and could not replace.", c.core.Runner.Last(background.Scrub).Lost)
	if scrubbed, err := c.core.Store.Number(local.Scrubbed); err == nil && scrubbed != 0 {
		gauge("last_scrub_timestamp_seconds", "When the last scrub ended.", int64(scrubbed)/int64(time.Second))
	}
	for _, kind := range []traffic.Kind{traffic.Read, traffic.List, traffic.Write, traffic.Transaction, traffic.GetChunk, traffic.PutChunk} {
		collectTraffic(out, string(kind), c.core.Traffic.Total(kind))
	}
}

func collectTraffic(out chan<- prometheus.Metric, kind string, total traffic.Tally) {
	counter := func(name, help string, value int64) {
		out <- prometheus.MustNewConstMetric(describe(name, help, "kind"), prometheus.CounterValue, float64(value), kind)
	}
	counter("command_failures_total", "Clients' commands that the ring could not serve.", total.Failures)
	counter("received_bytes_total", "Data in clients' commands.", total.BytesIn)
	counter("sent_bytes_total", "Data in the replies to them.", total.BytesOut)
	bins, below := map[float64]uint64{}, uint64(0)
	for i, bound := range traffic.Bounds {
		if below += uint64(total.Bins[i]); i%2 == 0 {
			bins[bound.Seconds()] = below
		}
	}
	out <- prometheus.MustNewConstHistogram(describe("command_seconds", "The time of a client's command, from S3 or the Go API.", "kind"), uint64(total.Count()), total.Took.Seconds(), bins, kind)
}
