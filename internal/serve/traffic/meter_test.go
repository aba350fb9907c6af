package traffic

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
)

func TestSamplesAddUpNodesAndForgetWhatIsAnHourOld(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a, b := NewMeter(time.Now), NewMeter(time.Now)
		a.Note(Command{Kind: Write, In: 1000})
		time.Sleep(time.Hour)
		for range 98 {
			a.Note(Command{Kind: Read, Took: time.Millisecond, Out: 10, Err: wire.NotFound})
		}
		b.Note(Command{Kind: Write, Took: time.Second, In: 7, Err: wire.Unavailable})
		b.Note(Command{Kind: PutChunk, Took: time.Second, In: 1})
		time.Sleep(api.SampleEvery)

		samples := merge([]*report{{a.byAge()}, {b.byAge()}}, time.Now())
		want := api.Sample{Began: time.Now().Unix() - 10, Reads: 98, Writes: 1, Failures: 1, BytesIn: 8, BytesOut: 980, Median: Bounds[8], P99: Bounds[28]}
		if got := samples[len(samples)-2]; got != want || len(a.recent) != 1 || a.Total(Write).BytesIn != 1000 {
			t.Errorf("got %+v, want %+v; %d periods are kept", got, want, len(a.recent))
		}
	})
}
