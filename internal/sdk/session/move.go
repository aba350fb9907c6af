package session

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

// Move is a Copy that commits in one transaction with the deletion of the revision that it has read.
func (s *Session) Move(ctx context.Context, from, to api.Address, condition record.Condition) (*record.Version, error) {
	if from == to {
		return nil, wire.Errorf(wire.Invalid, "%s cannot be moved onto itself", from)
	}
	if s.ByPath(ctx, from) || s.ByPath(ctx, to) {
		return s.options.Paths.Move(ctx, s, from, to, condition)
	}
	moving := *s
	moving.along = &api.Step{Address: from, Delete: true}
	return moving.Copy(ctx, from, to, CopyOptions{If: condition, Adjust: func(source *record.Version, put *api.Put) error {
		if source.Map {
			return wire.Errorf(wire.Conflict, "%s is a map, which cannot be moved", from)
		}
		if moving.along.If.Revision = source.Revision; source.Expires != 0 {
			put.TTL = max(1, time.Unix(0, source.Expires).Sub(s.Now()))
		}
		return nil
	}})
}

// reviseAlong makes a Put or a Commit in a transaction with the session's other step.
func (s *Session) reviseAlong(ctx context.Context, w api.Write) (*record.Version, error) {
	step, stored := api.Step{Address: w.Address, If: w.If, Put: w.Put, Length: len(w.Data)}, int64(len(w.Data))
	if w.Commit != nil {
		step.Put, step.Staged, stored = &w.Commit.Put, &w.Commit.Staged, w.Commit.Size
	}
	committed, err := s.Commit(ctx, api.Txn{Steps: []api.Step{step, *s.along}, Bulk: w.Bulk})
	if err != nil {
		return nil, err
	}
	if v, err := s.Stat(ctx, w.Address, ReadOptions{Revision: committed.Stamps[0]}); err == nil {
		return v, nil
	}
	// It has been replaced already, or the key may not read it.
	size, err := step.Put.Seal.PlainSize(stored)
	return &record.Version{Revision: committed.Stamps[0], Size: size, Attributes: step.Put.Attributes, Seal: step.Put.Seal}, err
}
