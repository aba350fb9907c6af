package traffic

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/serve/access"
)

type report struct {
	ByAge map[int64]Tally `cbor:"1,keyasint,omitempty"`
}

var reportMethod = rpc.Method[wire.Empty, report]{ID: 62}

// Serve offers the meter's last hour to the other members, and the ring's to administrators.
func (m *Meter) Serve(ep *rpc.Endpoint, cat *catalog.Catalog, guard *access.Guard) {
	rpc.Handle(ep, reportMethod, func(context.Context, rpc.Origin, *wire.Empty) (*report, error) { return &report{ByAge: m.byAge()}, nil })
	access.Handle(guard, api.TrafficMethod, func(ctx context.Context, request *api.Query) (*api.Traffic, error) {
		state, err := access.Current(ctx, cat, func(state *ringstate.State) error { return access.Admin(state, &request.Sender) })
		if err != nil {
			return nil, err
		}
		var reports []*report
		for _, answer := range rpc.Broadcast(ctx, ep, reportMethod, state.Nodes(), state.Version, &wire.Empty{}).All(ctx) {
			if answer.Err == nil {
				reports = append(reports, answer.Reply)
			}
		}
		return &api.Traffic{Samples: merge(reports, m.now())}, nil
	})
}

func merge(reports []*report, now time.Time) (samples []api.Sample) {
	for age := periods - 1; age >= 0; age-- {
		var sum Tally
		for _, r := range reports {
			if tally, busy := r.ByAge[age]; busy {
				sum.add(&tally)
			}
		}
		samples = append(samples, api.Sample{
			Began: (periodOf(now) - age) * int64(api.SampleEvery/time.Second),
			Reads: sum.Reads, Writes: sum.Writes, Failures: sum.Failures, BytesIn: sum.BytesIn, BytesOut: sum.BytesOut,
			Median: sum.quantile(0.5), P99: sum.quantile(0.99),
		})
	}
	return samples
}
