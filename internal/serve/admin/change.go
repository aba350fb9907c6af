package admin

import (
	"cmp"
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/ring"
)

// maxInvitationLife bounds how long a token is good for.
const maxInvitationLife = 366 * 24 * time.Hour

func (s *server) change(ctx context.Context, c *api.Change) (*api.Changed, error) {
	if err := checkOneKind(c); err != nil {
		return nil, err
	}
	s.Catalog.Time(ctx)
	made := s.Catalog.State().Applied(c.ID)
	changed, err := s.attemptChange(ctx, c)
	if err != nil && !made && s.Catalog.State().Applied(c.ID) {
		// Another node has made this very change meanwhile, which may be what this one tripped over.
		return s.attemptChange(ctx, c)
	}
	return changed, err
}

func (s *server) attemptChange(ctx context.Context, c *api.Change) (*api.Changed, error) {
	switch {
	case c.Recover != nil:
		return s.recover(ctx, c)
	case c.Raise != 0:
		return s.raise(ctx, c)
	case c.DeleteBucket != "" && !c.DryRun:
		return s.deleteBucket(ctx, c)
	}
	work, before := &changing{Change: c}, s.Catalog.State()
	changed := &work.changed
	if !before.Applied(c.ID) {
		if err := s.prepare(ctx, work); err != nil {
			return nil, err
		}
	}
	edit := func(d *ringstate.Draft) error {
		if s.Catalog.Crowded() && !concernsMembers(c) {
			return d.WithoutGrowth(func() error { return s.edit(ctx, d, work) })
		}
		return s.edit(ctx, d, work)
	}

	moves := c.Leave != "" || c.Remove != "" || c.SetTraits != nil || c.SetBucket != nil
	if c.DryRun || moves && !before.Applied(c.ID) {
		next, err := s.weigh(ctx, c, changed, edit)
		if err != nil {
			return nil, err
		}
		if c.DryRun {
			return describe(next, c, changed), nil
		}
	}
	state, err := s.Catalog.Propose(ctx, c.ID, edit)
	if err == nil && restricts(c) {
		err = s.Catalog.Fence(ctx, before)
	}
	if err != nil {
		return nil, err
	}
	changed.Encrypted = c.Invite != nil && s.anyEncrypted(ctx, state)
	return describe(state, c, changed), nil
}

// concernsMembers reports whether the change may use the room that ringstate.MaxBytes keeps free.
func concernsMembers(c *api.Change) bool {
	return c.Invite != nil || c.Leave != "" || c.Remove != "" || c.SetTraits != nil || c.RemoveAfter != nil
}

// weigh works out what the change would move, and refuses one that cannot be
// carried out. It returns the version that the change would make.
func (s *server) weigh(ctx context.Context, c *api.Change, changed *api.Changed, edit func(*ringstate.Draft) error) (next *ringstate.State, err error) {
	if _, err = access.Current(ctx, s.Catalog, func(state *ringstate.State) error {
		next, _, err = state.Edit(c.ID, edit)
		return err
	}); err != nil {
		return nil, err
	}
	if c.Remove != "" {
		s.Endpoint.Recall(ctx, s.Catalog.State().Nodes())
	}
	count := s.Census.Take(ctx)
	changed.Moves = count.Moves(next)
	if c.Remove != "" && !c.Force && count.Sound(changed.Node) && count.State.Full(changed.Node) {
		return nil, wire.Errorf(wire.Conflict, "%s is up: `ringstore leave` hands its ranges over with no loss of redundancy, and --force removes it anyway", count.State.NameOf(changed.Node))
	}
	if c.Force {
		return next, nil
	}
	return next, count.CheckRoom(changed.Moves)
}

func configure(d *ringstate.Draft, bucket string, c *api.Configure) error {
	c = cmp.Or(c, &api.Configure{})
	for _, target := range c.Targets {
		if err := d.SetTarget(target, false); err != nil {
			return err
		}
	}
	for _, aspect := range c.Aspects {
		if err := d.Configure(bucket, aspect, c.Settings); err != nil {
			return err
		}
	}
	return nil
}

func describe(state *ringstate.State, c *api.Change, changed *api.Changed) *api.Changed {
	changed.Ring = state.Version
	if policy := cmp.Or(c.CreateBucket, c.SetBucket); policy != nil {
		if b, err := state.NamedBucket(policy.Name); err == nil {
			survival := state.PlannedSurvivals()(b)
			changed.Survival = &survival
		}
	}
	return changed
}

func (s *server) edit(ctx context.Context, d *ringstate.Draft, c *changing) error {
	now := s.Endpoint.Time.Read().Now
	key, err := access.Key(d.State, &c.Sender)
	if err = cmp.Or(err, s.authorize(ctx, d.State, c.Change)); err != nil {
		return err
	}
	onMember := func(text string, edit func(ring.NodeID) error) error {
		m, err := d.Resolve(text)
		if err != nil {
			return err
		}
		c.changed.Node = m.ID
		return edit(m.ID)
	}
	switch {
	case c.CreateBucket != nil:
		if err := d.CreateBucket(c.CreateBucket.Name, c.CreateBucket.Policy, key, now); err != nil {
			return err
		}
		return configure(d, c.CreateBucket.Name, c.Configure)
	case c.SetBucket != nil:
		return cmp.Or(setPolicy(d, c.SetBucket), configure(d, c.SetBucket.Name, c.Configure))
	case c.Configure != nil:
		return configure(d, c.Configure.Bucket, c.Configure)
	case c.DeleteBucket != "":
		return d.DeleteBucket(c.DeleteBucket)
	case c.Allow != nil:
		return allow(d, c.Allow)
	case c.Invite != nil:
		if c.Invite.Life <= 0 || c.Invite.Life > maxInvitationLife {
			return wire.Errorf(wire.Invalid, "an invitation lasts for more than no time and at most a year, not %s", c.Invite.Life)
		}
		return d.Invite(ringstate.Invitation{ID: c.Invite.ID, Secret: c.Invite.Secret, Expires: now.Add(c.Invite.Life), Once: c.Invite.Once}, now)
	case c.Leave != "":
		return onMember(c.Leave, func(id ring.NodeID) error { return d.SetStage(id, ringstate.Leaving, c.Force) })
	case c.Remove != "":
		return onMember(c.Remove, func(id ring.NodeID) error { return d.SetStage(id, ringstate.Removed, c.Force) })
	case c.SetTraits != nil:
		return onMember(c.SetTraits.Node, func(id ring.NodeID) error { return d.SetTraits(id, c.SetTraits.Traits, c.Force) })
	case c.RemoveAfter != nil:
		if d.RemoveAfter = *c.RemoveAfter; d.RemoveAfter < 0 {
			return wire.Errorf(wire.Invalid, "the time after which a dead node is removed cannot be negative")
		}
		return nil
	}
	return s.editAccess(d, c, now)
}
