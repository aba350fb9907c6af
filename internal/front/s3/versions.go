package s3

import (
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// historiesAtOnce bounds the histories that one listing reads together.
const historiesAtOnce = 32

// versioned is an entry of a listing with its versions, newest first.
type versioned struct {
	*api.Listed
	versions []record.Version
	// latest is the ID of the object's newest version.
	latest uint64
}

func (r *request) listVersions() error {
	l, err := r.listing("ListVersionsResult", "max-keys")
	if err != nil {
		return err
	}
	marker, markedID := r.query.Get("key-marker"), r.query.Get("version-id-marker")
	marked, err := parseVersion(markedID)
	if err != nil || marked != 0 && marker == "" {
		return errInvalidArgument.saying("A version-id-marker is a version's ID, and goes with a key-marker.")
	}
	start := l.after(marker)
	if _, folded := l.folded(marker); marked != 0 && !folded {
		start = marker
	}
	v := &versionPage{listing: l, marker: marker, marked: marked}
	for more := true; more; more = start != "" && !v.truncated {
		page, err := l.page(start, true)
		if err == nil {
			err = v.addAll(page.Entries)
		}
		if err != nil {
			return err
		}
		start = page.Next
	}
	l.commonPrefixes(v.prefixes)
	l.text("Name", r.at.Bucket).number("MaxKeys", int64(l.limit)).flag("IsTruncated", v.truncated).text("VersionIdMarker", markedID)
	l.key("Prefix", l.prefix)
	if l.key("KeyMarker", marker); v.truncated {
		l.key("NextKeyMarker", v.lastName)
		l.optional("NextVersionIdMarker", v.lastID)
	}
	return r.reply(l.document)
}

// versionPage fills one page of versions.
type versionPage struct {
	*listing
	marker string
	marked uint64

	count            int
	prefixes         []string
	lastName, lastID string
	truncated        bool
}

func (p *versionPage) addAll(entries []api.Listed) error {
	for len(entries) > 0 && !p.truncated {
		// The summaries tell how many histories the page has room for.
		var batch []*versioned
		for expected := p.count; len(entries) > 0 && expected <= p.limit && len(batch) < historiesAtOnce; entries = entries[1:] {
			batch, expected = append(batch, &versioned{Listed: &entries[0]}), expected+max(1, entries[0].Summary.Versions)
		}
		if err := sched.Each(p.session.Runtime(), historiesAtOnce, batch, p.load); err != nil {
			return err
		}
		for _, entry := range batch {
			p.add(entry)
		}
	}
	return nil
}

func (p *versionPage) load(entry *versioned) (err error) {
	at, marked := api.Address{Bucket: p.at.Bucket, Name: entry.Name}, entry.Name == p.marker && p.marked != 0
	switch s := entry.Summary; {
	case entry.Prefix:
		return nil
	case marked:
		err = p.loadAfterMarker(at, entry)
	case s.Versions == 1 && s.Revision != 0:
		entry.versions = []record.Version{s.Head()}
	default:
		entry.versions, err = p.session.HistoryBefore(p.ctx, at, 0, p.limit+1)
	}
	if !marked && len(entry.versions) > 0 {
		entry.latest = entry.versions[0].ID()
	}
	if errors.Is(err, wire.NotFound) {
		return nil
	}
	return err
}

// loadAfterMarker also finds the newest version, since those up to the marker may have been removed.
func (p *versionPage) loadAfterMarker(at api.Address, entry *versioned) error {
	newest, err := p.session.Stat(p.ctx, at, session.ReadOptions{Deletions: true})
	if err != nil {
		return err
	}
	before := p.marked
	if before == record.NullVersion {
		if null, err := p.session.Stat(p.ctx, at, session.ReadOptions{Revision: before, Deletions: true}); err == nil {
			before = null.ID()
		} else if !errors.Is(err, wire.NotFound) {
			return err
		}
	}
	entry.latest = newest.ID()
	entry.versions, err = p.session.HistoryBefore(p.ctx, at, before, p.limit+2)
	// The marker of a null version that has been uncovered may be its later number.
	entry.versions = slices.DeleteFunc(entry.versions, func(v record.Version) bool { return v.Revision == p.marked })
	return err
}

// fits takes a place on the page for an entry, if there is one.
func (p *versionPage) fits(name, id string) bool {
	if p.truncated = p.count == p.limit; !p.truncated {
		p.count, p.lastName, p.lastID = p.count+1, name, id
	}
	return !p.truncated
}

func (p *versionPage) add(entry *versioned) {
	if entry.Prefix && p.fits(entry.Name, "") {
		p.prefixes = append(p.prefixes, entry.Name)
	}
	for i := range entry.versions {
		v := &entry.versions[i]
		// A marker is never "null", since a number keeps its place when its version has gone.
		if !p.fits(entry.Name, record.FormatRevision(v.ID())) {
			return
		}
		s := v.Summary()
		if v.Deleted {
			p.document.open("DeleteMarker").modified(v.Modified)
		} else {
			p.document.open("Version").summary(&s)
		}
		p.key("Key", entry.Name)
		p.text("VersionId", versionID(v)).flag("IsLatest", v.ID() == entry.latest).person("Owner", p.owner(s.Owner)).close()
	}
}
