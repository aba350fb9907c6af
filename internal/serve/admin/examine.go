package admin

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/sdk/doctor"
	"github.com/ringstore/ringstore/ring"
)

// probesAtOnce bounds the calls of one examination.
const probesAtOnce = 256

type vitals struct {
	Release string `cbor:"1,keyasint"`
	Fault   string `cbor:"2,keyasint,omitempty"`
	// Now is the machine's own clock, in Unix nanoseconds. The logical one hides a skew.
	Now        int64          `cbor:"3,keyasint"`
	Encryption api.Encryption `cbor:"4,keyasint,omitempty"`
	Loopback   string         `cbor:"5,keyasint,omitempty"`
	// Supports is the highest level that the program supports.
	Supports ringstate.Level `cbor:"30,keyasint,omitempty"`
}

var vitalsMethod = rpc.Method[wire.Empty, vitals]{ID: 63, Diskless: true, NoCatchUp: true, Timeout: 3 * time.Second}

func (s *server) serveVitals(context.Context, rpc.Origin, *wire.Empty) (*vitals, error) {
	reply := &vitals{Release: doctor.Release(), Now: s.Endpoint.Runtime.Wall().UnixNano(), Loopback: s.Loopback, Encryption: s.Encryption, Supports: s.Catalog.Supports()}
	if err := s.Fault(); err != nil {
		reply.Fault = err.Error()
	}
	return reply, nil
}

// anyEncrypted reports whether a member that answers has an encrypted store. The ring
// picks the node that serves an invitation, so that node's own store says too little.
func (s *server) anyEncrypted(ctx context.Context, state *ringstate.State) bool {
	if s.Encryption == api.Encrypted {
		return true
	}
	s.Endpoint.Recall(ctx, state.Nodes())
	answers := rpc.Broadcast(ctx, s.Endpoint, vitalsMethod, state.Nodes(), state.Version, &wire.Empty{}).All(ctx)
	return slices.ContainsFunc(answers, func(a rpc.Answer[vitals]) bool { return a.Err == nil && a.Reply.Encryption == api.Encrypted })
}

func (s *server) examine(ctx context.Context, request *api.Query) (*api.Examination, error) {
	state, err := s.asAdmin(ctx, &request.Sender)
	if err != nil {
		return nil, err
	}
	probes := sched.Map(s.Endpoint.Runtime, probesAtOnce, state.Nodes(), func(node ring.NodeID) api.Probe {
		return s.probe(ctx, node, state.Version)
	})
	found := &api.Examination{Probes: map[ring.NodeID]api.Probe{}}
	for i, node := range state.Nodes() {
		found.Probes[node] = probes[i]
	}
	return found, nil
}

func (s *server) probe(ctx context.Context, node ring.NodeID, version uint64) api.Probe {
	rt := s.Endpoint.Runtime
	began := rt.Now()
	reply, err := rpc.Call(ctx, s.Endpoint, vitalsMethod, node, version, &wire.Empty{})
	if unanswered := new(rpc.Unanswered); errors.As(err, &unanswered) {
		err = unanswered.Cause
	}
	if err != nil {
		return api.Probe{Failure: err.Error()}
	}
	took := rt.Now().Sub(began)
	return api.Probe{
		Release: reply.Release, Fault: reply.Fault, Loopback: reply.Loopback, Encryption: reply.Encryption, Supports: reply.Supports,
		RoundTrip: took, Ahead: time.Unix(0, reply.Now).Sub(rt.Wall().Add(-took / 2)),
	}
}
