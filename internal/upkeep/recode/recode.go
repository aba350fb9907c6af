// Package recode brings stored objects in line with their bucket's policy: into
// its form, or with age its cold form, and within its history and lifecycle rules.
//
// An object is recoded by uploading it again by reference, so its old chunks go
// only after the new ones have been committed, and a crash leaves it as it was.
package recode

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/replica/txn"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/upkeep/collect"
)

// idleBackoff spaces the passes while they find nothing to do.
var idleBackoff = sched.Backoff{First: 5 * time.Second, Max: time.Hour}

const (
	// objectsAtOnce bounds the objects that are recoded together.
	objectsAtOnce = 4
	namesAtOnce   = 512
)

// Parts are the parts of a node that a Recoder works with.
type Parts struct {
	Endpoint     *rpc.Endpoint
	Catalog      *catalog.Catalog
	Store        *local.Store
	Collector    *collect.Collector
	Transactions *txn.Manager
	Runner       *background.Runner
	// Patching is the gateway's, so that an object can be kept from changing.
	Patching *sched.Locks[record.Owner]
	// Session acts as api.System.
	Session *session.Session
}

// Recoder looks after the objects whose records this node is first to hold.
type Recoder struct{ Parts }

// New offers the pass to the runner.
func New(parts Parts) *Recoder {
	r := &Recoder{parts}
	r.Runner.Offer(background.Recode, r.pass)
	return r
}

// Run makes passes until the context ends.
func (r *Recoder) Run(ctx context.Context) {
	changed := r.Catalog.Watch()
	buckets := r.Catalog.State().Buckets
	for idle := 0; ctx.Err() == nil; {
		wait := idleBackoff.Pause(idle)
		for _, b := range buckets {
			if b.Policy.ColdAfter > 0 {
				wait = min(wait, max(b.Policy.ColdAfter/4, idleBackoff.First))
			}
		}
		if changed.Wait(ctx, wait) && !anyNew(buckets, r.Catalog.State().Buckets) {
			// A handover may have made this node first for objects that need work.
			idle = 0
			continue
		}
		buckets = r.Catalog.State().Buckets
		if counts := r.Runner.Run(background.Recode, r.pass); counts.Repaired+counts.Waiting > 0 {
			idle = 0
		} else {
			idle++
		}
	}
}

// anyNew reports whether a bucket has been made or changed between two versions.
func anyNew(before, after []*ringstate.Bucket) bool {
	known := make(map[*ringstate.Bucket]bool, len(before))
	for _, b := range before {
		known[b] = true
	}
	return slices.ContainsFunc(after, func(b *ringstate.Bucket) bool { return !known[b] })
}

func (r *Recoder) pass(ctx context.Context, meter *background.Meter) error {
	state := r.Catalog.State()
	for _, b := range state.Buckets {
		if !b.Revised && b.ColdForm == 0 && len(b.Settings.Lifecycle) == 0 {
			continue
		}
		for from, more := "", true; more && ctx.Err() == nil; {
			var names []local.Named
			var err error
			if names, more, err = r.Store.Shelf(b.Class).Names(b.ID, "", from, namesAtOnce); err != nil || len(names) == 0 {
				meter.Fail(err)
				break
			}
			from = names[len(names)-1].Name + "\x00"
			names = slices.DeleteFunc(names, func(n local.Named) bool { return !r.mayNeedWork(state, b, n) })
			meter.Add(background.Counts{Total: int64(len(names))})
			_ = sched.Each(r.Endpoint.Runtime, objectsAtOnce, names, func(n local.Named) error {
				meter.Fail(r.conform(ctx, b.ID, n.Name, meter))
				meter.Add(background.Counts{Done: 1})
				return nil
			})
		}
	}
	return ctx.Err()
}

func (r *Recoder) mayNeedWork(state *ringstate.State, b *ringstate.Bucket, n local.Named) bool {
	s, err := record.DecodeSummary(n.Summary)
	if err != nil {
		return false
	}
	object, page := record.ObjectOfPage(n.Name)
	if !page {
		object = n.Name
	}
	newRules := s.Versions > 0 && s.Rules != b.Settings.LifecycleSince && !strings.HasPrefix(object, record.Hidden) &&
		slices.ContainsFunc(b.Settings.Lifecycle, func(rule ringstate.Rule) bool { return strings.HasPrefix(object, rule.Prefix) })
	// A summary does not show the forms of earlier revisions or of intents, or a blob's pin.
	_, blob := record.BlobOf(n.Name)
	misfit := (b.Revised || b.ColdForm != 0) && (blob || page || s.Unsettled || s.Versions > 1 || s.Form != 0 && s.Form != r.wanted(b, s.Modified))
	if !newRules && !misfit {
		return false
	}
	return r.Endpoint.LiveFirst(state.RecordHolding(b, n.Name).Old)[0] == r.Endpoint.Self
}

// wanted is the form for data of the given age.
func (r *Recoder) wanted(b *ringstate.Bucket, modified int64) ringstate.FormID {
	if b.ColdForm != 0 && r.Endpoint.Time.Read().Now.Sub(time.Unix(0, modified)) >= b.Policy.ColdAfter {
		return b.ColdForm
	}
	return b.Form
}

// withCopies is the form itself if it is as safe as the given number of copies, and
// otherwise one with that many, which it makes if need be.
func (r *Recoder) withCopies(ctx context.Context, b *ringstate.Bucket, id ringstate.FormID, copies int) (ringstate.FormID, error) {
	state := r.Catalog.State()
	if form := state.Form(id); form == nil || form.Spread.Holders-max(form.Data, 1)+1 >= copies {
		return id, nil
	}
	if form := state.CopiesForm(b, copies); form != nil {
		return form.ID, nil
	}
	state, err := r.Catalog.Propose(ctx, r.Endpoint.Runtime.Random(), func(d *ringstate.Draft) error { return d.AllowCopies(b.Name, copies) })
	if err != nil {
		return 0, err
	}
	if b = state.Bucket(b.ID); b == nil || state.CopiesForm(b, copies) == nil {
		return 0, wire.Errorf(wire.Unavailable, "the bucket changed while a blob was being pinned")
	}
	return state.CopiesForm(b, copies).ID, nil
}

// Conform brings one object in line with its bucket's policy now.
func (r *Recoder) Conform(ctx context.Context, bucket ringstate.BucketID, name string) error {
	return r.conform(ctx, bucket, name, &background.Meter{})
}

func (r *Recoder) conform(ctx context.Context, bucket ringstate.BucketID, name string, meter *background.Meter) error {
	rec, err := r.Collector.Prune(ctx, bucket, name)
	if err == nil && len(rec.Intents) > 0 {
		rec, err = r.Transactions.Read(ctx, record.Place{Bucket: bucket, Name: name}, registers.Own(bucket, name))
	}
	b := r.Catalog.State().Bucket(bucket)
	if err != nil || b == nil {
		return err
	}
	// Revisions with one content move together, at the age of the newest.
	var seen []record.Content
	for _, v := range rec.Versions {
		if v.Content == nil || slices.ContainsFunc(seen, v.Content.Same) {
			continue
		}
		seen = append(seen, *v.Content)
		form := r.wanted(b, v.Modified)
		if rec.Blob != nil {
			if form, err = r.withCopies(ctx, b, form, rec.Blob.Copies); err != nil {
				return err
			}
		}
		if v.Content.Form == form {
			continue
		}
		address := api.Address{Bucket: b.Name, Name: name}
		err = r.Session.Recode(ctx, address, v.Revision, form)
		if code := wire.CodeOf(err); !rec.Page && v.Revision == rec.Versions[0].Revision && (code == wire.NotFound || code == wire.Condition) {
			err = r.recodeBusy(ctx, record.OwnerOf(bucket, name), address, form)
		}
		switch wire.CodeOf(err) {
		case 0:
			meter.Add(background.Counts{Repaired: 1, Bytes: v.Size})
		case wire.NotFound, wire.Condition:
			// A patch may have made a new revision in the old form.
			return wire.Errorf(wire.Unavailable, "%s/%s changed while it was being recoded", b.Name, name)
		default:
			return err
		}
	}
	return nil
}

// recodeBusy catches up with an object that keeps being patched. Patches, which
// come to this same node, wait only while it refers to chunks that are there.
func (r *Recoder) recodeBusy(ctx context.Context, owner record.Owner, address api.Address, form ringstate.FormID) error {
	return r.Session.Stage(ctx, address, form, func(s *session.Session) error {
		if err := r.Patching.Lock(ctx, owner); err != nil {
			return err
		}
		defer r.Patching.Unlock(owner)
		return s.Recode(ctx, address, 0, form)
	})
}
