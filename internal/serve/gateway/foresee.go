package gateway

import (
	"cmp"
	"context"
	"errors"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Prospect is a write whose data has yet to come.
type Prospect struct {
	// Sender is who is to make it.
	Sender api.Sender
	api.Address
	If record.Condition
	// Size is the least that the data will have.
	Size   int64
	Append bool
}

// Foresee gives the error that the write would get if it were made now. It changes nothing
// and promises nothing: the write is checked again when it is made.
func (g *Gateway) Foresee(ctx context.Context, p Prospect) error {
	s, err := g.object(ctx, &p.Sender, p.Address, toStage(p.Address))
	if err != nil {
		return err
	}
	if err := checkSize(ringstate.Policy{}, p.Size); err != nil {
		return err
	}
	if p.Append && p.Size > api.MaxPatchBytes {
		return errLongPatch
	}
	w := &writing{Gateway: g, subject: s, used: g.usedQuota(ctx, s.bucket)}
	// Most writes can be let through without a look at their record. One of several chunks
	// is worth that look, in case the object has all the versions that it takes.
	mayBeFull := p.Size > int64(g.Shape.ChunkBytes) && s.bucket.Versioning() != 0 && s.state.Level() < 2
	overwrites := isHidden(p.Address) || s.permit().Allows(api.Ask{Action: policy.OverwriteObject, Address: p.Address})
	if overwrites && p.If == (record.Condition{}) && !p.Append && !mayBeFull && w.checkLimits(s.bucket.Policy, p.Size, p.Size) == nil {
		return nil
	}
	rec, err := g.Transactions.Read(ctx, s.place(), s.Target)
	if err != nil {
		return err
	}
	// The read has brought this node up to the holders' version of the policy.
	bucket, err := s.Bucket(g.Catalog.State())
	if err != nil {
		return err
	}
	e := record.EditOf(s.state.Level(), bucket, p.Name, g.Endpoint.Clock.Next(), g.Endpoint.Time.Read())
	head := rec.Live(e.Passed())
	if err := cmp.Or(s.allowRevision(rec, e, false), p.If.Check(head), rec.CheckRoom(e, false)); err != nil && !errors.Is(err, record.ErrCrowded) {
		return err
	}
	if p.Append && head != nil {
		p.Size += head.Size
	}
	draft := rec.Clone()
	draft.Push(record.Version{Size: p.Size}, e)
	return w.checkLimits(e.Policy, p.Size, draft.TotalSize()-rec.TotalSize())
}
