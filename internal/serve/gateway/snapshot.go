package gateway

import (
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/replica/txn"
)

const (
	// maxSnapshotBytes bounds the inline data of a snapshot, within one frame.
	maxSnapshotBytes = 6 << 20
	// maxHolds bounds how often a snapshot's holds may be aborted by older writers.
	maxHolds = 50
)

// snapshot reads all the objects twice. If nothing changed between, there was a
// moment at which they were all so. Otherwise it holds them, as a transaction.
func (g *Gateway) snapshot(ctx context.Context, request *api.Snapshot) (_ *api.Objects, err error) {
	check := api.Txn{Steps: make([]api.Step, len(request.Addresses))}
	for i, address := range request.Addresses {
		check.Steps[i].Address = address
	}
	if err := check.Validate(); err != nil {
		return nil, err
	}
	subjects := make([]subject, len(request.Addresses))
	for i, address := range request.Addresses {
		if subjects[i], err = g.authorize(ctx, &request.Sender, address, toRead(&request.Sender, address, 0, false)); err != nil {
			return nil, err
		}
	}
	// A key that may not read an object must not get to hold it.
	if err := sched.Each(g.Endpoint.Runtime, stepsAtOnce, subjects, func(s subject) error { return g.allowPresent(ctx, s) }); err != nil {
		return nil, err
	}
	records, err := g.readAll(ctx, subjects)
	if err == nil && len(subjects) > 1 {
		var again []*record.Record
		if again, err = g.readAll(ctx, subjects); err == nil && !slices.EqualFunc(records, again, unchanged) {
			check.Place(subjects[0].state)
			records, err = g.holdAll(ctx, subjects, check.Home)
		}
	}
	if err != nil {
		return nil, err
	}

	reply, size := &api.Objects{Objects: make([]api.Object, len(subjects))}, 0
	for i, rec := range records {
		if err := subjects[i].allowRead(rec.Versions[:min(1, len(rec.Versions))]...); err != nil {
			return nil, err
		}
		if head := rec.Head(); head != nil {
			reply.Objects[i] = api.Object{Owner: subjects[i].owner(), Versions: []record.Version{*head}, References: rec.References}
			size += len(head.Inline)
			if err := g.unlock(ctx, subjects[i], &reply.Objects[i], request.Opens); err != nil {
				return nil, err
			}
		}
	}
	if size > maxSnapshotBytes {
		return nil, wire.Errorf(wire.OverLimit, "the maps of one read have at most %d bytes together", maxSnapshotBytes)
	}
	return reply, nil
}

// unchanged does not vouch for an absent object, which may have come and gone.
func unchanged(a, b *record.Record) bool {
	return a.Head() != nil && b.Head() != nil && a.Head().Revision == b.Head().Revision && a.References == 0 && b.References == 0
}

func (g *Gateway) readAll(ctx context.Context, subjects []subject) ([]*record.Record, error) {
	records, reads := make([]*record.Record, len(subjects)), sched.NewGroup(g.Endpoint.Runtime, stepsAtOnce)
	for i, s := range subjects {
		_ = reads.Go(func() (err error) {
			records[i], err = g.current(ctx, s, g.Endpoint.Time.Read().Passed)
			return err
		})
	}
	return records, reads.Wait()
}

func (g *Gateway) holdAll(ctx context.Context, subjects []subject, home int) ([]*record.Record, error) {
	born := g.Endpoint.Clock.Next()
	for range maxHolds {
		parts := make([]*txn.Part, len(subjects))
		for i, s := range subjects {
			parts[i] = &txn.Part{Place: s.place(), Target: s.Target, Label: s.Name, Step: record.Step{Hold: true}, Frees: true}
		}
		id := record.OpID{Time: g.Endpoint.Clock.Next(), Nonce: g.Endpoint.Runtime.Random()}
		err := g.Transactions.Commit(ctx, txn.Attempt{ID: id, Born: born, Parts: homeFirst(parts, home)}, func() {})
		if errors.Is(err, wire.StaleOp) || errors.Is(err, wire.Unknown) {
			continue
		}
		records := make([]*record.Record, len(parts))
		for i, p := range parts {
			records[i] = p.Seen
		}
		return records, err
	}
	return nil, wire.Errorf(wire.Unavailable, "the objects are being changed too often to be read together: try again")
}
