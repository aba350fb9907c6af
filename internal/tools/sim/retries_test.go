package sim

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

// failing is a client's transport that notes each attempt at a write, and fails those
// for which fault has an error. A *wire.Error comes as the node's answer.
type failing struct {
	port
	fault  func(attempt int) error
	writes []*api.Write
}

func (f *failing) Call(ctx context.Context, to ring.NodeID, request wire.Frame, timeout time.Duration) (wire.Frame, error) {
	if request.Method != api.WriteMethod.ID {
		return f.port.Call(ctx, to, request, timeout)
	}
	write, err := wire.Decode[api.Write](request.Body)
	if err == nil {
		err, f.writes = f.fault(len(f.writes)), append(f.writes, write)
	}
	if err == nil {
		return f.port.Call(ctx, to, request, timeout)
	}
	if answer := (&wire.Error{Code: wire.CodeOf(err), Message: err.Error(), Busy: wire.IsBusy(err)}); answer.Code != wire.Internal {
		return wire.Frame{Failed: true, Body: wire.Encode(answer)}, nil
	}
	return wire.Frame{}, err
}

// putThrough puts an object from a new client with such a transport, and returns its attempts.
func (s *scene) putThrough(via ring.NodeID, name string, fault func(attempt int) error) ([]*api.Write, error) {
	transport := &failing{port: port{s.world, s.self, wire.Caller{Node: "guest", Credential: adminKey}}, fault: fault}
	client, err := session.Connect(ctx, ctx, session.Guest{Runtime: s.self, Transport: transport, Seeds: s.latest.Nodes()}, session.Options{Shape: shape, Via: via})
	s.must(err)
	_, err = client.Put(ctx, at(name), strings.NewReader("new"), session.PutOptions{})
	return transport.writes, err
}

func firstThen(first, later error) func(attempt int) error {
	return func(attempt int) error { return []error{first, later}[min(attempt, 1)] }
}

func TestWhatAClientDoesAboutEachKindOfFailure(t *testing.T) {
	for name, kind := range map[string]struct {
		failure error
		// After one such failure, the next attempt keeps the ID, and says that it is a retry.
		sameID, retry bool
		// If every attempt fails so, the client gives up after patience, with the code.
		patience time.Duration
		code     wire.Code
	}{
		"not sent":    {wire.ErrNotSent, true, false, 4 * time.Second, wire.Unavailable},
		"key refused": {wire.ErrRefused, true, false, 0, wire.Denied},
		"no quorum":   {wire.Errorf(wire.Unavailable, "no quorum"), true, true, 4 * time.Second, wire.Unavailable},
		"busy":        {wire.Busyf("busy"), true, true, time.Minute + 4*time.Second, wire.Unavailable},
		"too old":     {wire.Errorf(wire.StaleOp, "too old"), false, false, time.Minute, wire.Unavailable},
	} {
		t.Run(name, func(t *testing.T) {
			play(t, 3, cloned, func(s *scene) {
				writes, err := s.putThrough("", "x", firstThen(kind.failure, nil))
				s.expect(err == nil && len(writes) == 2, "after one failure, %d attempts ended in %v", len(writes), err)
				s.expect((writes[1].Op == writes[0].Op) == kind.sameID && writes[1].Retry == kind.retry, "%+v followed %+v", writes[1], writes[0])
				s.holds("x", "new")

				began := s.now
				_, err = s.putThrough("", "y", firstThen(kind.failure, kind.failure))
				s.fails(err, kind.code, "when every attempt fails")
				s.expect((s.now-began-kind.patience).Abs() < time.Second/2, "it gave up after %s, want %s", s.now-began, kind.patience)
			})
		})
	}
}

func TestARefusalAfterAnAttemptThatMayHaveBeenServedLeavesTheOutcomeOpen(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		for _, refusal := range []error{wire.Errorf(wire.Denied, "no right"), wire.ErrRefused} {
			s.fails(errOf(s.putThrough("", "x", firstThen(errBroken, refusal))), wire.Unknown, "after a broken call")
			s.fails(errOf(s.putThrough("", "x", firstThen(wire.ErrNotSent, refusal))), wire.Denied, "after a call that was not sent")
		}
	})
}

func TestARecordForgetsOnlyTheAppendsThatWereSentOnce(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		// The first attempt at the fourth append may have been served.
		fault := func(attempt int) error { return map[int]error{3: errBroken}[attempt] }
		transport := &failing{port: port{s.world, s.self, wire.Caller{Node: "guest", Credential: adminKey}}, fault: fault}
		client, err := session.Connect(ctx, ctx, session.Guest{Runtime: s.self, Transport: transport, Seeds: s.latest.Nodes()}, session.Options{Shape: shape})
		s.must(err)
		for range 10 {
			s.must(errOf(client.Append(ctx, at("log"), strings.NewReader("x"), session.PutOptions{})))
		}
		s.holds("log", "xxxxxxxxxx")
		rec, err := s.proposerBeside(s.nodes[0]).Read(ctx, registers.Own(s.latest.Buckets[0].ID, "log"))
		s.must(err)
		kept := []record.OpID{transport.writes[3].Op, transport.writes[10].Op}
		s.expect(slices.EqualFunc(rec.Outcomes, kept, func(o record.Outcome, op record.OpID) bool { return o.Op == op }), "the record remembers %+v, want %+v", rec.Outcomes, kept)
	})
}

// outsider is a node that does not hold the object's record.
func (s *scene) outsider(name string) *node {
	bucket, err := s.latest.NamedBucket(at(name).Bucket)
	s.must(err)
	holders := s.latest.RecordHolding(bucket, at(name).Name).Old
	return s.nodes[slices.IndexFunc(s.nodes, func(n *node) bool { return !slices.Contains(holders, n.id) })]
}

func TestANodeServesWhatItCannotForward(t *testing.T) {
	play(t, 4, cloned, func(s *scene) {
		s.crash(s.holder("x", 0))
		writes, err := s.putThrough(s.outsider("x").id, "x", firstThen(nil, nil))
		s.expect(err == nil && len(writes) == 1, "%d attempts ended in %v", len(writes), err)
		s.holds("x", "new")
	})
}

func TestOnlyTheClientRetriesALostQuorum(t *testing.T) {
	play(t, 4, cloned, func(s *scene) {
		s.crash(s.holder("x", 1))
		s.crash(s.holder("x", 2))
		before := s.sent[prepare] + s.sent[accept]
		writes, err := s.putThrough(s.outsider("x").id, "x", firstThen(nil, nil))
		s.fails(err, wire.Unavailable, "with one holder of three")
		// In one round, the holder that is up calls each of the other two.
		rounds := (s.sent[prepare] + s.sent[accept] - before) / 2
		s.expect(rounds > 1 && rounds <= len(writes), "%d attempts made %d Paxos rounds", len(writes), rounds)
	})
}

func TestALookupOutlastsAFrozenNodeOnItsRoute(t *testing.T) {
	for _, frozen := range []string{"the chosen node", "the holder"} {
		t.Run(frozen, func(t *testing.T) {
			play(t, 4, ringstate.Policy{}, func(s *scene) {
				revision, via := s.put("x", "data").Revision, s.outsider("x")
				through, victim := s.as(adminKey, via), via
				if frozen == "the holder" {
					victim = s.holder("x", 0)
				}
				victim.process.frozenUntil = s.now + time.Minute
				began := s.now
				located, err := through.Lookup(ctx, at("x"))
				s.must(err)
				s.expect(s.now-began < 5*time.Second, "it took %s", s.now-began)
				s.expect(!slices.Contains(located.Route, victim.id) && (victim == via || located.Route[0] == via.id), "through %s, the route is %v", via.id, located.Route)
				s.expect(located.Clones[1].Revision == revision, "the clones are %+v", located.Clones)
			})
		})
	}
}
