// Package past shows a bucket as it was at some time, and brings objects back to that.
//
// The revision of a time is the newest one that is not dated later. Each object is judged by its
// own history, so a view is no snapshot. Where a bucket's limits may have pruned the revision, the
// answer is ErrPruned, and never that the object did not exist.
package past

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// readsAtOnce bounds the histories that are read together.
const readsAtOnce = 32

// ErrPruned says that an object's history may no longer go back to the time.
var ErrPruned = errors.New("its history may not go back that far")

// View is a bucket at a time.
type View struct {
	s      *session.Session
	bucket *ringstate.Bucket
	// at is in Unix nanoseconds.
	at int64
}

// Open fails for a bucket that has never kept history.
func Open(ctx context.Context, s *session.Session, bucket string, at int64) (*View, error) {
	b, err := s.State().NamedBucket(bucket)
	if err != nil || b.Versioning() == 0 {
		// The session's view may be out of date. Only a listing tells why a bucket is missing from a fresh one.
		view, err := s.Hello(ctx, true)
		if err != nil {
			return nil, err
		}
		if b, err = view.State.NamedBucket(bucket); err != nil {
			_, refusal := s.List(ctx, api.List{Address: api.Address{Bucket: bucket}, Limit: 1})
			return nil, cmp.Or(refusal, err)
		}
	}
	if b.Settings.Filesystem {
		return nil, ringstate.NoFilesystemHistory(bucket)
	}
	if b.Versioning() == 0 {
		return nil, wire.Errorf(wire.Conflict, "the bucket %q keeps no history, so there is no going back: `ringstore bucket set` with --history or --history-age starts one", bucket)
	}
	return &View{s: s, bucket: b, at: at}, nil
}

func (v *View) address(name string) api.Address {
	return api.Address{Bucket: v.bucket.Name, Name: name}
}

// Find returns the object's revision of the time, or nil if it did not exist then.
func (v *View) Find(ctx context.Context, name string) (*record.Version, error) {
	then, _, err := v.search(ctx, name)
	return then, err
}

// search also returns the present revision, or nil.
func (v *View) search(ctx context.Context, name string) (then, present *record.Version, err error) {
	var oldest *record.Version
	count := 0
	for version, err := range v.s.Versions(ctx, v.address(name)) {
		if err != nil {
			return nil, nil, err
		}
		if count++; count == 1 && !version.Deleted {
			present = version
		}
		if oldest = version; version.Modified > v.at {
			continue
		}
		if version.Deleted || version.Expired(time.Unix(0, v.at)) {
			return nil, present, nil
		}
		return version, present, nil
	}
	if oldest != nil && v.mayFollowOthers(name, oldest, count) {
		return nil, present, ErrPruned
	}
	return nil, present, nil
}

// mayFollowOthers reports whether the oldest of so many kept revisions could have had one before it.
func (v *View) mayFollowOthers(name string, oldest *record.Version, count int) bool {
	p, now := v.bucket.Policy, v.s.Now().UnixNano()
	// A map changes in place, and a deletion is of something.
	if oldest.Map || oldest.Deleted || !oldest.Versioned || p.History > 0 && count > p.History || p.HistoryAge > 0 && oldest.Modified+int64(p.HistoryAge) <= now {
		return true
	}
	return slices.ContainsFunc(v.bucket.Settings.Lifecycle, func(rule ringstate.Rule) bool {
		return !rule.Disabled && strings.HasPrefix(name, rule.Prefix) && rule.OldDays > 0 && count > rule.OldKept && ringstate.DaysAfter(oldest.Modified, rule.OldDays) <= now
	})
}

// isUntouched reports whether a listed object has not been written since the time.
func (v *View) isUntouched(s record.Summary) bool {
	return s.Revision != 0 && s.Modified <= v.at && (s.Expires == 0 || s.Expires > max(v.at, v.s.Now().UnixNano()))
}

// All yields what the listing would have given at the time, less what ErrPruned applies to.
func (v *View) All(ctx context.Context, request api.List) iter.Seq2[api.Listed, error] {
	type finding struct {
		listed *api.Listed
		err    error
	}
	return func(yield func(api.Listed, error) bool) {
		request.Deleted = true
		for more := true; more; more = request.Start != "" {
			page, err := v.s.List(ctx, request)
			if err != nil {
				yield(api.Listed{}, err)
				return
			}
			for _, found := range sched.Map(v.s.Runtime(), readsAtOnce, page.Entries, func(listed api.Listed) (f finding) {
				f.listed, f.err = v.entry(ctx, listed)
				return f
			}) {
				if found.err != nil {
					yield(api.Listed{}, found.err)
					return
				}
				if found.listed != nil && !yield(*found.listed, nil) {
					return
				}
			}
			request.Start = page.Next
		}
	}
}

// entry is a listing's entry as it was, or nil. A common prefix was there if any name under it was.
func (v *View) entry(ctx context.Context, listed api.Listed) (*api.Listed, error) {
	if listed.Prefix {
		for inner, err := range v.s.All(ctx, api.List{Address: v.address(listed.Name), Deleted: true, Limit: readsAtOnce}) {
			var found *api.Listed
			if err == nil {
				found, err = v.entry(ctx, inner)
			}
			if found != nil || err != nil {
				return &listed, err
			}
		}
		return nil, nil
	}
	if v.isUntouched(listed.Summary) {
		return &listed, nil
	}
	then, err := v.Find(ctx, listed.Name)
	if then != nil {
		return &api.Listed{Name: listed.Name, Summary: then.Summary()}, nil
	}
	if errors.Is(err, ErrPruned) {
		return nil, nil
	}
	return nil, err
}
