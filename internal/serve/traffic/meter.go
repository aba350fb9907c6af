// Package traffic counts the commands that clients send a node, for metrics and charts.
//
// It keeps totals since the start, and the last hour in periods. It has no timer, so an
// idle node does no work for it.
package traffic

import (
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
)

// Kind is a kind of command.
type Kind string

// The kinds.
const (
	Read        Kind = "read"
	List        Kind = "list"
	Write       Kind = "write"
	Transaction Kind = "transaction"
	GetChunk    Kind = "get_chunk"
	PutChunk    Kind = "put_chunk"
)

const periods = int64(time.Hour / api.SampleEvery)

// Bounds are the upper ends of a histogram's bins, from 64 µs to about a minute.
var Bounds = func() (bounds [41]time.Duration) {
	for i := range bounds {
		bounds[i] = time.Duration(64e3 * math.Pow(2, float64(i)/2))
	}
	return bounds
}()

// Tally adds up commands.
type Tally struct {
	_                                          struct{} `cbor:",toarray"`
	Reads, Writes, Failures, BytesIn, BytesOut int64
	Took                                       time.Duration
	// Bins has one more than Bounds, for what took longer still.
	Bins [len(Bounds) + 1]int64
}

func (t *Tally) add(other *Tally) {
	t.Reads, t.Writes, t.Failures = t.Reads+other.Reads, t.Writes+other.Writes, t.Failures+other.Failures
	t.BytesIn, t.BytesOut, t.Took = t.BytesIn+other.BytesIn, t.BytesOut+other.BytesOut, t.Took+other.Took
	for i := range t.Bins {
		t.Bins[i] += other.Bins[i]
	}
}

// Count is the number of commands of all kinds.
func (t *Tally) Count() (count int64) {
	for _, n := range t.Bins {
		count += n
	}
	return count
}

func (t *Tally) quantile(share float64) time.Duration {
	left := int64(math.Ceil(share * float64(t.Count())))
	for i := 0; left > 0; i++ {
		if left -= t.Bins[i]; left <= 0 {
			return Bounds[min(i, len(Bounds)-1)]
		}
	}
	return 0
}

// Command is one that has been served.
type Command struct {
	Kind    Kind
	Took    time.Duration
	In, Out int
	Err     error
}

func (t *Tally) note(c Command) {
	switch c.Kind {
	case Read, List:
		t.Reads++
	case Write, Transaction:
		t.Writes++
	}
	// A refusal is an answer, and no failure of the ring.
	if code := wire.CodeOf(c.Err); code == wire.Internal || code == wire.Unavailable || code == wire.NoSpace || code == wire.Damaged || code == wire.Unknown {
		t.Failures++
	}
	bin, _ := slices.BinarySearch(Bounds[:], c.Took)
	t.Bins[bin]++
	t.BytesIn, t.BytesOut, t.Took = t.BytesIn+int64(c.In), t.BytesOut+int64(c.Out), t.Took+c.Took
}

// Meter is one node's counts. It is safe for concurrent use.
type Meter struct {
	now    func() time.Time
	mu     sync.Mutex
	totals map[Kind]*Tally
	// recent has the periods in which anything happened, by their number since 1970.
	recent map[int64]*Tally
}

// NewMeter makes a meter that dates its samples by the given clock.
func NewMeter(now func() time.Time) *Meter {
	return &Meter{now: now, totals: map[Kind]*Tally{}, recent: map[int64]*Tally{}}
}

func periodOf(at time.Time) int64 { return at.UnixNano() / int64(api.SampleEvery) }

// Note counts a command.
func (m *Meter) Note(c Command) {
	period := periodOf(m.now())
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.totals[c.Kind] == nil {
		m.totals[c.Kind] = &Tally{}
	}
	if m.recent[period] == nil {
		maps.DeleteFunc(m.recent, func(other int64, _ *Tally) bool { return other <= period-periods || other > period })
		m.recent[period] = &Tally{}
	}
	m.totals[c.Kind].note(c)
	m.recent[period].note(c)
}

// Total is the commands of a kind since the start.
func (m *Meter) Total(kind Kind) (total Tally) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if t := m.totals[kind]; t != nil {
		total = *t
	}
	return total
}

// byAge keys the recent periods by how many have begun since, which needs no common clock.
func (m *Meter) byAge() map[int64]Tally {
	period, aged := periodOf(m.now()), map[int64]Tally{}
	m.mu.Lock()
	defer m.mu.Unlock()
	for other, tally := range m.recent {
		aged[period-other] = *tally
	}
	return aged
}
