package gateway

import (
	"cmp"
	"context"
	"strings"
	"sync/atomic"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/serve/access"
)

// subject is the object that a command is about, once its rights are checked.
type subject struct {
	registers.Target
	state  *ringstate.State
	bucket *ringstate.Bucket
	// latest is the decision under the last ring version that the command has run in.
	latest *atomic.Pointer[access.Permit]
}

func (s subject) owner() record.Owner { return record.OwnerOf(s.bucket.ID, s.Name) }

func (s subject) permit() *access.Permit { return s.latest.Load() }

// asked is the address that rights are asked about. A page belongs to its object.
func (s subject) asked() api.Address {
	if object, isPage := record.ObjectOfPage(s.Name); isPage {
		return api.Address{Bucket: s.bucket.Name, Name: object}
	}
	return api.Address{Bucket: s.bucket.Name, Name: s.Name}
}

// by is what a new revision says of its maker.
func (s subject) by() string {
	if p := s.permit(); p.State.Level() >= 2 {
		return p.Key.Name
	}
	return ""
}

// need is what a command asks for. It is worked out for each ring version, given the bucket or nil.
type need struct {
	writes bool
	asks   func(*ringstate.Bucket) []api.Ask
}

// authorize checks the sender's rights at the address, whose name may be a prefix.
func (g *Gateway) authorize(ctx context.Context, sender *api.Sender, address api.Address, n need) (s subject, err error) {
	s.latest = new(atomic.Pointer[access.Permit])
	decide := func(state *ringstate.State, bucket *ringstate.Bucket) error {
		var asks []api.Ask
		if sender.Asked() == nil {
			if err := checkHidden(state, sender, address.Name, n.writes); err != nil {
				return err
			}
			asks = n.asks(bucket)
		}
		p, err := g.Guard.Permit(ctx, state, sender, asks...)
		if err == nil {
			s.latest.Store(p)
		}
		return err
	}
	s.state, err = access.Current(ctx, g.Catalog, func(state *ringstate.State) (err error) {
		s.bucket, err = access.Bucket(state, address.Bucket)
		return cmp.Or(decide(state, s.bucket), err)
	})
	if err != nil {
		return subject{}, err
	}
	if err := checkKind(s.bucket, address.Name); err != nil {
		return subject{}, err
	}
	id := s.bucket.ID
	s.Target = registers.Target{Name: address.Name, Bucket: func(state *ringstate.State) (*ringstate.Bucket, error) {
		bucket, err := registers.Own(id, "").Bucket(state)
		if err != nil || state == s.permit().State {
			return bucket, err
		}
		return bucket, decide(state, bucket)
	}}
	if n.writes {
		s.Target = whileOpen(s.Target)
	}
	return s, nil
}

// checkHidden keeps clients from the ring's own names that have other objects' names in them.
func checkHidden(state *ringstate.State, sender *api.Sender, name string, writes bool) error {
	_, page := record.ObjectOfPage(name)
	switch {
	case !strings.HasPrefix(name, record.Hidden), record.IsStructure(name), strings.HasPrefix(name, record.BlobPrefix):
	case page && !writes, record.IsMultipart(name) && !sender.Guest:
	default:
		return access.Admin(state, sender)
	}
	return nil
}

// whileOpen is the target for a write, which a bucket that is being deleted refuses.
func whileOpen(t registers.Target) registers.Target {
	return registers.Target{Name: t.Name, Bucket: func(state *ringstate.State) (*ringstate.Bucket, error) {
		bucket, err := t.Bucket(state)
		if err == nil && bucket.Closing != 0 {
			return nil, wire.Errorf(wire.Unavailable, "the bucket %q is being deleted", bucket.Name)
		}
		return bucket, err
	}}
}

// object is authorize for a whole name.
func (g *Gateway) object(ctx context.Context, sender *api.Sender, address api.Address, n need) (subject, error) {
	if err := record.CheckName(address.Name); err != nil {
		return subject{}, err
	}
	return g.authorize(ctx, sender, address, n)
}

// allow decides finally on a write, given the revision that it changes or replaces.
func (s subject) allow(v *record.Version) error { return s.permit().On(s.asked(), v, true) }

// allowRevision is allow for a write that makes a revision, or changes a map in place.
func (s subject) allowRevision(rec *record.Record, e record.Edit, inPlace bool) error {
	return cmp.Or(s.allow(rec.Live(e.Passed())), s.permit().OnOverwrite(s.asked(), rec, e, inPlace))
}

// allowRead decides finally on a read, given what it has found.
func (s subject) allowRead(versions ...record.Version) error {
	p := s.permit()
	if p.Settled() {
		return nil
	}
	if len(versions) == 0 {
		return p.OnAbsent(s.asked())
	}
	for i := range versions {
		err := p.On(s.asked(), &versions[i], false)
		if err != nil && versions[i].Deleted {
			err = p.OnAbsent(s.asked())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// needLevel refuses features of a level that the ring has not reached.
func (g *Gateway) needLevel(ctx context.Context, level ringstate.Level, features string) error {
	if g.Catalog.State().Level() < level {
		if err := g.Catalog.Refresh(ctx); err != nil {
			return err
		}
	}
	return g.Catalog.State().NeedLevel(level, features)
}
