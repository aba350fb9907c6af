// Package metrics shows a node's state to Prometheus.
//
// Anyone who reaches the HTTP port may ask, so no metric names a bucket, a key or a node,
// and a scrape costs little however often it comes.
package metrics

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/serve/core"
	"github.com/ringstore/ringstore/internal/serve/traffic"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
	"github.com/ringstore/ringstore/storage"
)

const (
	// surveyLife is how long the members' answers serve for further scrapes.
	surveyLife = 2 * time.Second
	// shortLife is the least that a count of the data which is short serves, since it reads indexes.
	shortLife     = 10 * time.Second
	scrapesAtOnce = 4
)

// Metrics is the handler of /metrics.
type Metrics struct {
	http.Handler
	core       *core.Core
	s3Requests *prometheus.CounterVec
	s3Seconds  *prometheus.HistogramVec

	mu       sync.Mutex
	surveyed time.Time
	survey   survey
	// recount is when the data that is short may be counted again.
	recount time.Time
}

// survey is the ring as this node reaches it.
type survey struct {
	up, down int
	short    int64
	// own is this node's report.
	own usage.Report
	// spare is the least Survival of any bucket, if there is one.
	spare *int
	// replication and events are this node's shares of all buckets'.
	replication, events api.Lag
}

// New makes the handler. It has a registry of its own, since a process may run many nodes.
func New(c *core.Core) *Metrics {
	m := &Metrics{core: c}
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

func (m *Metrics) look(ctx context.Context) survey {
	m.mu.Lock()
	defer m.mu.Unlock()
	if time.Since(m.surveyed) < surveyLife {
		return m.survey
	}
	count := m.core.Census.Brief(ctx)
	state, seen := count.State, survey{up: len(count.Reports), short: m.survey.short}
	seen.down, seen.own = len(state.Nodes())-seen.up, *cmp.Or(count.Reports[m.core.Endpoint.Self], &usage.Report{Partial: true})
	survives := state.Survivals(count.Evidence())
	for _, b := range state.UserBuckets() {
		if spare := survives(b).Nodes; seen.spare == nil || spare < *seen.spare {
			seen.spare = &spare
		}
	}
	if began := time.Now(); !count.MayBeShort() {
		seen.short, m.recount = 0, time.Time{}
	} else if began.After(m.recount) {
		seen.short = m.core.Census.Assess(ctx).Short()
		m.recount = time.Now().Add(max(shortLife, background.Rest(time.Since(began))))
	}
	if seen.own.Trouble == nil {
		seen.replication, seen.events = m.core.Deliverer.Totals()
	}
	m.survey, m.surveyed = seen, time.Now()
	return seen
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
	state, seen := c.core.Catalog.State(), c.look(c.core.Endpoint.Life())
	gauge("ready", "1 while the node is a full member.", oneIf(c.core.Ready()))
	gauge("ring_version", "The latest ring version that the node has.", int64(state.Version))
	gauge("handover", "1 while the ring is changing.", oneIf(state.Phase != ringstate.Stable))
	gauge("members_up", "Members that answer this node, itself included.", int64(seen.up))
	gauge("members_down", "Members that do not answer this node.", int64(seen.down))
	if seen.spare != nil {
		gauge("failures_survived", "How many more nodes may fail with every bucket readable. Below 0, some data is out of reach.", int64(*seen.spare))
	}
	gauge("short_bytes", "Data that lacks some of its redundancy, at the most.", seen.short)
	if space := seen.own.Usage; space != (storage.Usage{}) {
		gauge("store_used_bytes", "Space that the node's store takes.", space.Used)
		gauge("store_free_bytes", "Space that is left for it.", space.Free)
	}
	trouble := c.core.Renewer.Trouble()
	gauge("store_failed", "1 if the store's writes fail or hang.", oneIf(c.core.Store.Disk().Fault() != nil))
	gauge("store_unsound", "1 if the store has failed, or is slow, damaged, outdated or missing.", oneIf(trouble != nil))
	gauge("missed_sectors", "Sectors in which this node has noted writes that others lack.", c.core.Missed())
	gauge("damaged_items", "What the node has found damaged and could not replace.", seen.own.Damaged)
	if scrubbed := c.scrubbed(trouble); scrubbed != 0 {
		gauge("last_scrub_timestamp_seconds", "When the last scrub ended.", int64(scrubbed)/int64(time.Second))
	}
	collectLag(out, seen.replication, seen.events)
	for _, kind := range []traffic.Kind{traffic.Read, traffic.List, traffic.Write, traffic.Transaction, traffic.GetChunk, traffic.PutChunk} {
		collectTraffic(out, string(kind), c.core.Traffic.Total(kind))
	}
}

// scrubbed is when the last scrub ended, unless the disk had better not be waited for.
func (c collector) scrubbed(trouble *api.Trouble) (at uint64) {
	if trouble == nil {
		at, _ = c.core.Store.Number(local.Scrubbed) // zero leaves the metric out
	}
	return at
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

func collectLag(out chan<- prometheus.Metric, replication, events api.Lag) {
	show := func(name, help string, kind prometheus.ValueType, value float64) {
		out <- prometheus.MustNewConstMetric(describe(name, help), kind, value)
	}
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	show("replication_lag_seconds", "How long the oldest change on this node has waited for its replica.", gauge, replication.Oldest.Seconds())
	show("replication_pending_objects", "Objects that this node has yet to replicate.", gauge, float64(replication.Pending))
	show("replication_pending_bytes", "About how much data those are.", gauge, float64(replication.Bytes))
	show("replication_sent_total", "Revisions and deletions that this node has replicated.", counter, float64(replication.Sent))
	show("replication_skipped_total", "Revisions that it could not or must not replicate.", counter, float64(replication.Dropped))
	show("notification_lag_seconds", "How long the oldest event on this node has waited for its webhook.", gauge, events.Oldest.Seconds())
	show("notification_pending_events", "Events that this node has yet to post.", gauge, float64(events.Pending))
	show("notification_sent_total", "Events that this node has posted.", counter, float64(events.Sent))
	show("notification_dropped_total", "Events that it has found dropped, or has dropped for their age.", counter, float64(events.Dropped))
}
