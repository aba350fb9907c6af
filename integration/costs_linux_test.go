package integration

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

// usualTraffic runs the work so many times, and returns the medians of what the nodes read and
// wrote meanwhile, in files and sockets. Medians leave out what they do now and then unasked.
func (r s3Ring) usualTraffic(times int, work func(turn int)) (read, written float64) {
	count := func(field string) (sum float64) {
		for _, n := range r.nodes {
			sum += n.procNumber("io", field)
		}
		return sum
	}
	var reads, writes []float64
	for turn := range times {
		read, written := count("rchar:"), count("wchar:")
		work(turn)
		reads, writes = append(reads, count("rchar:")-read), append(writes, count("wchar:")-written)
	}
	slices.Sort(reads)
	slices.Sort(writes)
	return reads[times/2], writes[times/2]
}

func TestAnAppendToABusyLogWritesLittle(t *testing.T) {
	t.Parallel()
	eachRedundancy(t, func(t *testing.T, r s3Ring) {
		const appends, line = 100, 200
		c, text := r.connect(), noiseText(1, 20<<20)
		_, err := c.Put(t.Context(), "data", "log", strings.NewReader(text), nil)
		must(t, err)
		r.ok("gc")
		lines := noiseText(2, 7*appends*line)
		_, written := r.usualTraffic(7, func(turn int) {
			for i := range appends {
				_, err := c.Append(t.Context(), "data", "log", strings.NewReader(lines[(turn*appends+i)*line:][:line]), nil)
				must(t, err)
			}
		})
		if t.Logf("an append had the nodes write and send %.0f bytes", written/appends); written/appends > 80_000 {
			t.Error("that is over 80 KB")
		}
		r.through(1).has("log", text+lines)
	})
}

func TestRangesAndCopiesOfALargeObjectReadLittle(t *testing.T) {
	t.Parallel()
	eachRedundancy(t, func(t *testing.T, r s3Ring) {
		const size, length = 24 << 20, 4 << 10
		c, text := r.connect(), noiseText(1, size)
		_, err := c.Put(t.Context(), "data", "large", strings.NewReader(text), nil)
		must(t, err)
		r.ok("gc")

		// Some of these cross from one piece, shard or chunk into the next.
		offsets := []int64{0, 64<<10 - 100, 512<<10 - 100, 1<<20 - 100, size - length}
		for i := range int64(20) {
			offsets = append(offsets, i*1_234_567)
		}
		read, sent := r.usualTraffic(len(offsets), func(turn int) {
			var got strings.Builder
			from := offsets[turn]
			_, err := c.Get(t.Context(), "data", "large", &got, &client.GetOptions{Range: &client.Range{Offset: from, Length: length}})
			if must(t, err); got.String() != text[from:from+length] {
				t.Errorf("the range from %d is wrong", from)
			}
		})
		if t.Logf("a range had the nodes read %.0f bytes, and send %.0f", read, sent); max(read, sent) > 128<<10 {
			t.Error("that is over 128 KiB")
		}

		read, _ = r.usualTraffic(7, func(turn int) { r.ok("cp", "data/large", fmt.Sprint("data/copy", turn)) })
		if t.Logf("a copy had the nodes read %.0f bytes", read); read > size/100 {
			t.Error("that is over 1% of the object")
		}
		r.through(1).has("copy0", text)
	})
}
