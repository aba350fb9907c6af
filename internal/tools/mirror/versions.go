package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// maxVersions bounds one object's history, which is held in memory: stores list it newest first,
	// and it is written oldest first.
	maxVersions = 1_000_000
	// versionBytes is about what one version takes there.
	versionBytes = 256
)

func tooManyVersions(path string) error {
	return fmt.Errorf("%q has more than %d versions, which is the most that sync takes", path, maxVersions)
}

// historian is a store that has versions.
type historian interface {
	// histories yields each object's versions and delete markers, newest first.
	histories(ctx context.Context) iter.Seq2[[]entry, error]
	// locks reports whether the versions may be locked.
	locks(ctx context.Context) (bool, error)
}

func (r *ringStore) locks(ctx context.Context) (bool, error) {
	bucket, err := r.client.Bucket(ctx, r.Bucket)
	return bucket.ObjectLock, err
}

// importer brings versions into the ring.
type importer struct {
	*pass
	ring *ringStore
}

func (p *pass) importAll(ctx context.Context) error {
	source, i := p.source.(historian), importer{p, p.target.(*ringStore)} // Check has seen to both.
	if _, err := i.ring.session.List(ctx, api.List{Address: i.ring.address(""), Limit: 1, Deleted: true}); err != nil {
		return err
	}
	prepared := false
	err := together(ctx, func(c *crew) error {
		for history, err := range source.histories(c.ctx) {
			if err == nil && !prepared {
				err, prepared = i.prepare(c.ctx, source), true
			}
			if err != nil {
				return err
			}
			if path := history[0].path; !p.excludes(path) {
				largest := slices.MaxFunc(history, func(a, b entry) int { return cmp.Compare(a.size, b.size) }).size
				if err := c.start(p.memoryFor(largest)+int64(len(history))*versionBytes, func(ctx context.Context) error {
					return p.settle(ctx, path, i.importObject(ctx, history))
				}); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err == nil && !prepared && p.first && p.from.Prefix != "" {
		return p.nothingUnder()
	}
	return err
}

// prepare gives the target bucket what it takes to hold the source's versions.
func (i importer) prepare(ctx context.Context, source historian) error {
	note := func(format string, args ...any) {
		if i.Noted != nil && i.first {
			i.Noted(fmt.Sprintf(format, args...))
		}
	}
	locks, err := source.locks(ctx)
	if errors.Is(err, errLocksHidden) {
		note("%v", err)
	} else if err != nil {
		return err
	}
	view, err := i.ring.session.Hello(ctx, true)
	if err != nil {
		return err
	}
	bucket, err := view.State.NamedBucket(i.ring.Bucket)
	if err = cmp.Or(err, view.State.NeedLevel(2, "imported versions")); err != nil {
		return err
	}
	settings, what := client.Settings{Versioning: new(true), ObjectLock: locks && !bucket.Settings.Locking}, "versioning"
	if settings.ObjectLock {
		what = "versioning and object lock"
	} else if bucket.Settings.Versioning == ringstate.Enabled {
		return nil
	}
	if i.DryRun {
		note("would enable %s in the bucket %s", what, bucket.Name)
		return nil
	}
	if err := i.ring.client.Configure(ctx, bucket.Name, settings, nil); err != nil {
		return fmt.Errorf("the bucket %s needs %s: %w", bucket.Name, what, err)
	}
	note("enabled %s in the bucket %s", what, bucket.Name)
	return nil
}

// mark is what tells a version that has been copied. Versions with one mark are told apart by their number.
type mark struct {
	date, size int64
	deleted    bool
}

func markOf(e entry) mark { return mark{e.modified.UnixNano(), e.size, e.deleted} }

// holding is what the ring has of an object.
type holding struct {
	marks map[mark]int
	// newest is the ID of the newest revision or deletion, and date its date.
	newest uint64
	date   int64
}

func (i importer) holding(ctx context.Context, path string, history []entry) (holding, error) {
	h := holding{marks: make(map[mark]int, len(history))}
	for _, e := range history {
		h.marks[markOf(e)] = 0
	}
	for v, err := range i.ring.session.Versions(ctx, i.ring.address(path)) {
		if err != nil {
			return h, err
		}
		if h.newest == 0 {
			h.newest, h.date = v.ID(), v.Modified
		}
		m := mark{v.Modified, v.Size, v.Deleted}
		if _, wanted := h.marks[m]; wanted {
			h.marks[m]++
		}
	}
	return h, nil
}

// compare returns the end of the history that can still be added, and how many before that the ring lacks.
func (h holding) compare(history []entry) (rest []entry, lacking int) {
	done := 0
	for n, e := range history {
		if m := markOf(e); h.marks[m] > 0 {
			h.marks[m]--
			lacking, done = lacking+n-done, n+1
		} else if m.date < h.date {
			lacking, done = lacking+n+1-done, n+1
		}
	}
	return history[done:], lacking
}

// importObject adds the versions that the ring lacks, oldest first. Each write names the one before
// it, so none is made twice, even by two runs at once or by a late write of one that was killed.
func (i importer) importObject(ctx context.Context, history []entry) error {
	path := history[0].path
	if err := record.CheckName(i.ring.Prefix + path); err != nil || !utf8.ValidString(path) {
		return cmp.Or(err, errNotUTF8)
	}
	slices.Reverse(history)
	for n := 1; n < len(history); n++ {
		// In the ring, dates never go back.
		if history[n].modified.Before(history[n-1].modified) {
			history[n].modified = history[n-1].modified
		}
	}
	copied := 0
	for conflicts := 0; ; {
		h, err := i.holding(ctx, path, history)
		if err != nil {
			return err
		}
		rest, lacking := h.compare(history)
		if len(rest) == 0 || i.DryRun {
			for _, e := range rest {
				i.did(Copy, e)
			}
			if i.unchanged(max(0, len(history)-len(rest)-lacking-copied)); lacking > 0 {
				return fmt.Errorf("the ring lacks %d of its %d versions: a limit of the bucket has pruned them, or the object has been written to there", lacking, len(history))
			}
			return nil
		}
		if conflicts++; conflicts > maxTries {
			return errors.New("its versions do not stay in the ring: others write to it, or a limit of the bucket prunes them")
		}
		// Going round again afterwards checks that all are there.
		for _, e := range rest {
			if h.newest, err = i.importVersion(ctx, e, h.newest); errors.Is(err, wire.Condition) {
				break
			} else if errors.Is(err, errGone) {
				return errors.New("one of its versions has gone from the source: run sync again")
			} else if err != nil {
				return err
			}
			i.did(Copy, e)
			copied++
		}
	}
}

// importVersion writes a version, and reads back what the ring says of it.
func (i importer) importVersion(ctx context.Context, e entry, after uint64) (id uint64, err error) {
	at, as := i.ring.address(e.path), api.Import{Date: e.modified.UnixNano(), After: after}
	want := &object{entry: e}
	var made *record.Version
	if e.deleted {
		made, err = i.ring.session.ImportDeletion(ctx, at, as)
	} else {
		err = i.transfer(ctx, e, func(o *object, data io.Reader) (err error) {
			if o.size != e.size || o.etag != e.etag {
				return errGone // Only a version without an ID can be replaced.
			}
			want = o
			made, err = i.ring.write(ctx, o, data, session.PutOptions{Put: api.Put{Lock: o.lock}, Import: &as})
			return err
		})
	}
	if err != nil {
		return 0, err
	}
	v, err := i.ring.session.Stat(ctx, at, session.ReadOptions{Revision: made.Revision, Deletions: true})
	if err != nil {
		return 0, err
	}
	sameLock := want.lock.Hold == v.Lock.Hold && (want.lock.Mode == 0 || want.lock == v.Lock)
	sameETag := !want.hasMD5() && !strings.Contains(want.etag, "-") || e.deleted || strings.EqualFold(want.etag, v.ETag)
	if markOf(e) != (mark{v.Modified, v.Size, v.Deleted}) || !sameLock || !sameETag ||
		!maps.Equal(want.metadata, v.Metadata) || !maps.Equal(want.headers, v.Headers) || !slices.Equal(want.tags, v.Tags) {
		return 0, fmt.Errorf("its revision %s differs from the version %s that it was copied from", record.FormatRevision(v.ID()), e.version)
	}
	return v.ID(), nil
}
