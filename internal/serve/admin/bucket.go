package admin

import (
	"cmp"
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/ring"
)

// deleteBucket closes the bucket to writes before it looks, so that no write can
// be acknowledged between the look and the deletion.
func (s *server) deleteBucket(ctx context.Context, c *api.Change) (*api.Changed, error) {
	name, random := c.DeleteBucket, s.Endpoint.Runtime.Random
	if state := s.Catalog.State(); state.Applied(c.ID) {
		return &api.Changed{Ring: state.Version}, s.Catalog.Fence(ctx, state)
	}
	var bucket *ringstate.Bucket
	mayDelete := func(state *ringstate.State) (err error) {
		bucket, err = access.Bucket(state, name)
		return cmp.Or(s.authorize(ctx, state, c), err)
	}
	// A first look spares a bucket in use from being closed at all.
	if _, err := access.Current(ctx, s.Catalog, mayDelete); err != nil {
		return nil, err
	}
	if err := s.checkDeletable(ctx, bucket, c.Force); err != nil {
		return nil, err
	}

	var closing uint64
	closed, err := s.Catalog.Propose(ctx, random(), func(d *ringstate.Draft) (err error) {
		if d.Applied(c.ID) {
			// The name may be another bucket's by now.
			return errChanged(name)
		}
		if err := mayDelete(d.State); err != nil {
			return err
		}
		closing, err = d.CloseBucket(name)
		return err
	})
	if err != nil {
		return nil, err
	}
	whileClosed := func(edit func(*ringstate.Draft) error) func(*ringstate.Draft) error {
		return func(d *ringstate.Draft) error {
			if b, err := d.NamedBucket(name); err != nil || b.Closing != closing {
				return cmp.Or(err, errChanged(name))
			}
			return edit(d)
		}
	}
	// The listing hears from a quorum of every sector at the new version, which is
	// itself the fence against writes under older ones.
	if err := s.checkDeletable(ctx, bucket, c.Force); err != nil {
		// If this fails too, the ring reopens the bucket by itself.
		_, _ = s.Catalog.Propose(ctx, random(), whileClosed(func(d *ringstate.Draft) error { return d.ReopenBucket(name) }))
		return nil, err
	}
	state, err := s.Catalog.Propose(ctx, c.ID, whileClosed(func(d *ringstate.Draft) error { return d.DeleteBucket(name) }))
	if err != nil {
		return nil, err
	}
	return &api.Changed{Ring: state.Version}, s.Catalog.Fence(ctx, closed)
}

func errChanged(bucket string) error {
	return wire.Errorf(wire.Unavailable, "the bucket %q changed during its deletion", bucket)
}

// checkDeletable finishes the bucket's transactions, and without force insists that it
// is empty. Force also gets rid of a bucket whose records are out of reach.
func (s *server) checkDeletable(ctx context.Context, bucket *ringstate.Bucket, force bool) error {
	var undelivered error
	forced := force
	scan, advice := s.Registers.Scan, "delete them, or use --force to delete them with it"
	if bucket.Settings.Locking {
		force, advice = false, "it has object lock, so each version must be deleted by itself, over S3, once its lock has ended"
	}
	if force {
		scan = s.Registers.ScanDue
	}
	for from := ""; ; {
		entries, next, err := scan(ctx, registers.Own(bucket.ID, ""), from, registers.MaxScan/4)
		if err != nil && force && s.outOfReach(bucket) {
			return nil
		}
		if err != nil {
			return err
		}
		for _, entry := range entries {
			// Even a deleted object may be the home of a commit that others have yet to take.
			if entry.Summary.InTransaction {
				if entry.Summary, err = s.finish(ctx, record.Place{Bucket: bucket.ID, Name: entry.Name}); err != nil {
					return err
				}
			}
			if !force && (entry.Summary.Versions > 0 && !record.IsMultipart(entry.Name) || entry.Summary.InTransaction) {
				return wire.Errorf(wire.NotEmpty, "the bucket %q still has objects or their history: %s", bucket.Name, advice)
			}
			if !forced {
				undelivered = cmp.Or(undelivered, checkDelivered(bucket, entry.Summary))
			}
		}
		if from = next; from == "" {
			return undelivered
		}
	}
}

func (s *server) outOfReach(bucket *ringstate.Bucket) bool {
	state := s.Catalog.State()
	suspects := slices.DeleteFunc(state.Nodes(), func(node ring.NodeID) bool { return !s.Endpoint.Suspect(node) })
	return state.Bucket(bucket.ID) != nil && state.Survivals(ringstate.Evidence{Out: suspects})(state.Bucket(bucket.ID)).Nodes < 0
}

func (s *server) finish(ctx context.Context, at record.Place) (record.Summary, error) {
	rec, err := s.Registers.Read(ctx, registers.Own(at.Bucket, at.Name))
	if err == nil {
		rec, err = s.Transactions.Tend(ctx, at, rec)
	}
	if err != nil {
		return record.Summary{}, err
	}
	return rec.Summary(), nil
}
