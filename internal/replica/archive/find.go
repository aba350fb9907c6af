package archive

import (
	"context"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/record"
)

const (
	// One part of a history ends at so many revisions, or so many pages.
	maxListed, maxListedPages = 1000, 128
	// maxListedBytes is what its paged revisions may weigh without their data.
	maxListedBytes = 2 << 20
	readsAtOnce    = 16
)

// Found is a revision, and the record that has it.
type Found struct {
	record.Version
	Place record.Place
}

// steadily runs a search that begins at the object's record, as given, and runs it anew if it
// could have missed a revision on its way back from a page. A search that is sure says so.
func (a *Archive) steadily(ctx context.Context, object record.Place, rec *record.Record, search func(*record.Record) (sure bool, err error)) error {
	for range maxTries {
		if sure, err := search(rec); sure || err != nil || rec.Archive == nil {
			return err
		}
		latest, err := a.read(ctx, object)
		if err != nil || latest.Archive.State().Epoch == rec.Archive.Epoch {
			return err
		}
		rec = latest
	}
	return errRestless
}

// Find finds a revision, given its object's record. It returns nil if none is kept.
func (a *Archive) Find(ctx context.Context, object record.Place, rec *record.Record, revision uint64) (found *Found, err error) {
	err = a.steadily(ctx, object, rec, func(rec *record.Record) (sure bool, err error) {
		at := object
		if rec.Version(revision) == nil && rec.Archive != nil && revision != record.NullVersion {
			if at, rec, err = a.firstPage(ctx, object, min(revision, rec.Archive.Newest)); rec == nil {
				return false, err
			}
		}
		if v := rec.Version(revision); v != nil {
			found = &Found{Version: *v, Place: at}
		}
		return found != nil, nil
	})
	return found, err
}

// History lists, without their data, some of the revisions that are older than before,
// where zero is no bound. If there may be more, next is the bound for those.
func (a *Archive) History(ctx context.Context, object record.Place, rec *record.Record, before uint64) (versions []record.Version, next uint64, err error) {
	newest := before - 1
	err = a.steadily(ctx, object, rec, func(rec *record.Record) (sure bool, err error) {
		var paged []record.Version
		if next = 0; rec.Archive != nil {
			paged, next, err = a.paged(ctx, object, min(newest, rec.Archive.Newest))
		}
		versions = slices.DeleteFunc(record.Merged(rec.Versions, paged), func(v record.Version) bool { return v.ID() > newest || v.ID() < next })
		return false, err
	})
	for i := range versions {
		versions[i].Inline = nil
	}
	return versions, next, err
}

// paged reads whole pages, from the one that could have the revision back.
func (a *Archive) paged(ctx context.Context, object record.Place, revision uint64) (versions []record.Version, next uint64, err error) {
	var pages []page
	count, more := 0, false
	for p, err := range a.pages(ctx, object, revision) {
		if err != nil {
			return nil, 0, err
		}
		if more = count >= maxListed || len(pages) == maxListedPages; more {
			break
		}
		pages, count = append(pages, p), count+p.summary.Versions
	}
	weight := 0
	for some := range slices.Chunk(pages, readsAtOnce) {
		for _, r := range sched.Map(a.Endpoint.Runtime, readsAtOnce, some, func(p page) reading { return a.withoutData(ctx, p) }) {
			if r.err != nil || weight > maxListedBytes {
				return versions, next, r.err
			}
			versions, weight, next = append(versions, r.versions...), weight+r.weight, r.oldest
		}
	}
	if !more {
		next = 0
	}
	return versions, next, nil
}

// reading is a page's revisions, with the ID that it began with.
type reading struct {
	versions []record.Version
	weight   int
	oldest   uint64
	err      error
}

func (a *Archive) withoutData(ctx context.Context, p page) reading {
	rec, err := a.read(ctx, p.Place)
	if err != nil {
		return reading{err: err}
	}
	r := reading{versions: slices.Clone(rec.Versions), oldest: record.OldestInPage(p.Name)}
	for i := range r.versions {
		r.versions[i].Inline = nil
		r.weight += r.versions[i].Weight()
	}
	return r
}
