package session

import (
	"bytes"
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

// MaxSnapshotBytes bounds the data of one read of several objects.
const MaxSnapshotBytes = 64 << 20

// Runtime is what the session runs on.
func (s *Session) Runtime() sched.Runtime { return s.rt }

// Tick is a logical time, later than any that the session has seen.
func (s *Session) Tick() uint64 { return s.ep.Clock.Next() }

// Commit runs a transaction to its end. One that an older contender has aborted is
// sent again, as old as it was.
func (s *Session) Commit(ctx context.Context, request api.Txn) (*api.Committed, error) {
	if err := request.Validate(); err != nil {
		return nil, err
	}
	if novelty := request.Novelty(); novelty != "" {
		if err := s.NeedLevel(ctx, 2, novelty); err != nil {
			return nil, err
		}
	}
	if request.Born == 0 {
		request.Born = s.Tick()
	}
	return once(ctx, s, func(op record.OpID) (*api.Committed, error) {
		request.Op = op
		request.Place(s.view())
		return ask(ctx, s, api.TxnMethod, s.toRecord(request.Steps[request.Home].Address), request, func(t *api.Txn) { t.Retry = true })
	})
}

// Recycle gives back the data of a transaction that has returned. That of a node's own
// session is left to the collector, since it may still be on its way to a slow holder.
func (s *Session) Recycle(data []byte) {
	if s.guest != nil {
		buffers.Put(data)
	}
}

// Loaded is an object with its data. An absent one has no Version.
type Loaded struct {
	Version    *record.Version
	Data       []byte
	References int64
	Source     Source
}

// Snapshot reads up to api.MaxSteps distinct objects as they all were at one moment.
func (s *Session) Snapshot(ctx context.Context, addresses []api.Address) ([]Loaded, error) {
	route := s.anyNode
	if len(addresses) > 0 {
		route = s.toRecord(addresses[0])
	}
	for range maxRestarts {
		reply, err := ask(ctx, s, api.SnapshotMethod, route, api.Snapshot{Addresses: addresses, Opens: true}, nil)
		if err != nil {
			return nil, err
		}
		if len(reply.Objects) != len(addresses) {
			return nil, wire.Errorf(wire.Invalid, "a node described %d objects for %d", len(reply.Objects), len(addresses))
		}
		if loaded, err := s.load(ctx, addresses, reply.Objects); !errors.Is(err, wire.Gone) {
			return loaded, err
		}
	}
	return nil, wire.Errorf(wire.Unavailable, "the objects are being replaced faster than they can be read")
}

func (s *Session) load(ctx context.Context, addresses []api.Address, objects []api.Object) ([]Loaded, error) {
	loaded, fetches := make([]Loaded, len(objects)), sched.NewGroup(s.rt, chunksInFlight)
	var size int64
	for i, object := range objects {
		if len(object.Versions) == 0 {
			continue
		}
		v := &object.Versions[0]
		if size += v.Size; size > MaxSnapshotBytes {
			_ = fetches.Wait()
			return nil, wire.Errorf(wire.OverLimit, "objects that are read together, or in a transaction, have at most %d bytes in all", MaxSnapshotBytes)
		}
		source := Source{Version: v, address: addresses[i], owner: object.Owner}
		if loaded[i] = (Loaded{Version: v, Data: slices.Clip(v.Inline), References: object.References, Source: source}); v.Content == nil && v.Seal == nil {
			continue
		}
		_ = fetches.Go(func() error {
			r := &reading{Session: s, ctx: ctx, request: api.Read{Address: addresses[i]}, owner: object.Owner, version: v, key: object.Key, locked: object.Locked}
			data := bytes.NewBuffer(make([]byte, 0, v.Size))
			err := r.copyPlain(Span{To: v.Size}, func(part []byte) error {
				_, err := data.Write(part)
				return err
			})
			loaded[i].Data = data.Bytes()
			return err
		})
	}
	return loaded, fetches.Wait()
}

// References reads an object's count.
func (s *Session) References(ctx context.Context, address api.Address) (int64, error) {
	object, err := s.read(ctx, api.Read{Address: address})
	if err != nil {
		return 0, err
	}
	return object.References, nil
}

// Select reads some entries of a map object, which a holder picks out.
func (s *Session) Select(ctx context.Context, address api.Address, query record.Query) (entries []record.Entry, revision uint64, err error) {
	object, err := s.read(ctx, api.Read{Address: address, Query: &query, Merges: true})
	if err != nil {
		return nil, 0, err
	}
	return object.Entries, object.Versions[0].Revision, nil
}
