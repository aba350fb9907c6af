package sim

import (
	"math/rand/v2"
	"time"

	"github.com/cespare/xxhash/v2"
)

// stream is the random numbers of one part of a run. No two parts share one, so a
// change that makes a part draw more or fewer leaves the others' numbers as they were.
type stream struct{ random *rand.Rand }

// streamOf returns the stream that the run's seed and the part's name decide. A
// second call continues it, so a node that restarts repeats no number.
func (w *world) streamOf(part string) stream {
	s, begun := w.streams[part]
	if !begun {
		s = newStream(w.options.Seed, part)
		w.streams[part] = s
	}
	return s
}

func newStream(seed uint64, part string) stream {
	// Both halves of the state depend on both inputs, or streams would be related.
	digest := xxhash.NewWithSeed(seed)
	_, _ = digest.WriteString(part)
	return stream{rand.New(rand.NewPCG(digest.Sum64(), seed^xxhash.Sum64String(part)))}
}

func (s stream) between(least, most time.Duration) time.Duration {
	return least + time.Duration(s.random.Int64N(int64(most-least)+1))
}

func (s stream) chance(p float64) bool { return s.random.Float64() < p }
