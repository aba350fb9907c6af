package record

import (
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/ringtime"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const (
	maxInlineBytes = 32 << 10
	// Each write to a record rewrites the history that stays in it, so less is inlined there.
	maxInlineHistoryBytes = 1 << 10
	// usualSkew is more than two nodes differ on the ring's time.
	usualSkew = 2 * time.Second
	// recountEvery is how often a page is looked at whose fate depends on how many revisions are newer.
	recountEvery = time.Hour
	// maxWithDeletions bounds a record whose history cannot move out, and that still takes deletions.
	maxWithDeletions = 4 * ringstate.MaxHistory
)

// Edit is the setting in which a record changes.
type Edit struct {
	Name     string
	Policy   ringstate.Policy
	Settings ringstate.Settings
	// Stamp becomes the revision that the change makes.
	Stamp uint64
	// Now dates what is written. Doubt is how much earlier it may be, by clocks that disagree.
	Now   time.Time
	Doubt time.Duration
	// Date, if set, dates an imported revision in place of Now.
	Date int64
	// Archives says that earlier revisions can move into pages. For a page, Name is its
	// object's, and Newer is at most the number of revisions that come after the page.
	Archives bool
	Newer    int
	Cause
}

// Passed is the time that has surely come. Only it ends a revision, an entry or a lock.
func (e *Edit) Passed() time.Time { return e.Now.Add(-e.Doubt) }

// EditOf is the setting for a name. The ring's own objects have no history, and do
// not expire with the bucket's.
func EditOf(level ringstate.Level, bucket *ringstate.Bucket, name string, stamp uint64, at ringtime.Reading) Edit {
	e := Edit{Name: name, Policy: bucket.Policy, Settings: bucket.Settings, Stamp: stamp, Now: at.Now, Doubt: at.Now.Sub(at.Passed)}
	e.Archives = level >= 2
	if object, isPage := ObjectOfPage(name); isPage {
		e.Name = object
	} else if strings.HasPrefix(name, Hidden) {
		e.Policy.History, e.Policy.HistoryAge, e.Policy.TTL, e.Settings = 0, 0, 0, ringstate.Settings{}
	}
	return e
}

// InlineLimit is the size up to which an object lives in its record.
func (e *Edit) InlineLimit() int {
	if e.Settings.Under(e.Policy) != 0 && (!e.Archives || e.Policy.History > 1) {
		return maxInlineHistoryBytes
	}
	return maxInlineBytes
}

func (e *Edit) due(at int64) bool { return at != 0 && at <= e.Passed().UnixNano() }

// sooner is the earlier of two times, where zero is never.
func sooner(a, b int64) int64 {
	if a == 0 || b != 0 && b < a {
		return b
	}
	return a
}

// Live is the present revision unless it has expired.
func (r *Record) Live(now time.Time) *Version {
	if head := r.Head(); head != nil && !head.Expired(now) {
		return head
	}
	return nil
}

// NextModified dates a new revision. That is never before the last one, or a cache that
// has the last one would take it for current. HTTP compares whole seconds, so a revision
// that a wrong clock has put far ahead is passed by one.
func (r *Record) NextModified(e Edit) int64 {
	if e.Date != 0 {
		return e.Date
	}
	now := e.Now.UnixNano()
	if len(r.Versions) == 0 {
		return now
	}
	last := r.Versions[0].Modified
	if last > now+int64(usualSkew) {
		return last + int64(time.Second)
	}
	return max(now, last)
}

// Push makes v the present revision.
func (r *Record) Push(v Version, e Edit) {
	v.Revision, v.First, v.Modified = e.Stamp, 0, r.NextModified(e)
	v.File = e.Archives && fileLabel(v.Metadata) != ""
	v.Versioned = e.Settings.Under(e.Policy) == ringstate.Enabled
	if keep := e.Settings.Retention; keep.Mode != 0 && v.Lock.Mode == 0 && !v.Deleted && !v.Map {
		v.Lock.Mode, v.Lock.Until = keep.Mode, e.Now.UTC().AddDate(keep.Years, 0, keep.Days).UnixNano()
	}
	if old := r.Head(); v.Deleted || old != nil && old.Expired(e.Passed()) && len(r.Intents) == 0 {
		r.References, r.Errand, r.Emptied, r.Claim = 0, "", false, nil
	}
	v.Origin, v.Mirrored = e.Origin, 0
	r.notePush(&v, &e)
	r.Versions = append([]Version{v}, r.Versions...)
	r.Prune(e)
}

// CheckRoom reports that another revision would be one too many. Versions and locks
// promise to keep the old ones, so the write is what has to give way.
func (r *Record) CheckRoom(e Edit, deletion bool) error {
	if e.Archives {
		if r.exceeds(&e, crowding) && (!deletion || len(r.Versions) >= maxWithDeletions) {
			return ErrCrowded
		}
		return nil
	}
	if len(r.Versions) <= ringstate.MaxHistory {
		return nil
	}
	draft := r.Clone()
	if draft.Push(Version{}, e); len(draft.Versions) > len(r.Versions) {
		return wire.Errorf(wire.OverLimit, "the object has %d earlier versions, which is the most it takes until `ringstore upgrade`: delete some, or have a lifecycle rule or `ringstore bucket set --history` prune them", ringstate.MaxHistory)
	}
	return nil
}

// Prune deletes the object if it has expired, and drops the history that the
// bucket does not keep.
func (r *Record) Prune(e Edit) (changed bool) {
	ripens, rules, count, surplus := r.Ripens, r.Rules, len(r.Versions), r.Surplus
	r.Ripens, r.Rules = 0, 0
	if head := r.Head(); head != nil {
		ends, _ := e.Expiry(head)
		// A revision that this same edit made is left for a later one, since no two
		// revisions may have one number, and so is one that a transaction relies on.
		switch free := head.Revision < e.Stamp && len(r.Intents) == 0; {
		case free && e.due(ends):
			e.Cause = Cause{Kind: ringstate.ObjectExpired}
			r.Push(Version{Deleted: true}, e)
			return true
		case free && e.due(head.EntryRipens):
			r.setEntries(head, nil, e.Stamp, e)
			return true
		}
		r.Ripens = sooner(ends, head.EntryRipens)
	}
	if count > 1 || r.Page {
		r.pruneHistory(&e)
	}
	// A deletion with nothing before it says nothing, except to a client of S3's versions.
	whole := r.Archive == nil && !r.Page
	for n := len(r.Versions); whole && n > 0 && r.Versions[n-1].Deleted && (e.Settings.Versioning == 0 || n == 1 && e.dropsMarker()); n-- {
		r.Versions = r.Versions[:n-1]
	}
	if len(r.Versions) > 0 && len(e.Settings.Lifecycle) > 0 {
		r.Rules = e.Settings.LifecycleSince
	}
	r.Surplus = r.exceeds(&e, 1)
	return len(r.Versions) < count || ripens != r.Ripens || rules != r.Rules || surplus != r.Surplus
}

func (r *Record) pruneHistory(e *Edit) {
	kept, newer := []Version(nil), max(1, e.Newer)
	if !r.Page {
		kept, newer = r.Versions[:1:1], 0
	}
	for i := len(kept); i < len(r.Versions); i++ {
		v := &r.Versions[i]
		ends := e.historyEnds(v, newer+len(kept), r.replaced(i))
		if r.Page {
			// No write touches a page, so it has to find out for itself that it has been pushed back.
			if soonest := e.historyEnds(v, math.MaxInt, r.replaced(i)); soonest != ends && !e.due(ends) {
				ends = sooner(ends, max(soonest, e.Now.Truncate(recountEvery).Add(recountEvery).UnixNano()))
				r.Ripens, ends = sooner(r.Ripens, v.Lock.outlast(ends)), 0
			}
		}
		if !v.Versioned && !kept[0].Versioned {
			ends = DueNow
		}
		if ends = v.Lock.outlast(ends); e.due(ends) {
			r.Discard(*v)
		} else {
			r.Ripens, kept = sooner(r.Ripens, ends), append(kept, *v)
		}
	}
	r.Versions = kept
}

// historyEnds is when an earlier revision goes, given its place and when it was replaced.
func (e *Edit) historyEnds(v *Version, place int, replaced int64) (ends int64) {
	limit := e.Policy.History
	if limit == 0 && e.Policy.HistoryAge > 0 && !e.Archives {
		limit = ringstate.MaxHistory
	}
	if place > limit && (limit > 0 || e.Settings.Versioning == 0 && e.Policy.HistoryAge == 0) {
		return DueNow
	}
	if e.Policy.HistoryAge > 0 {
		ends = replaced + int64(e.Policy.HistoryAge)
	}
	for rule := range e.rulesFor(v) {
		if rule.OldDays > 0 && place > rule.OldKept {
			ends = sooner(ends, ringstate.DaysAfter(replaced, rule.OldDays))
		}
	}
	return ends
}

// Remove drops one revision or deletion for good. If that uncovers an earlier one, it
// gets a new revision, so that the same revision still means that nothing has changed.
func (r *Record) Remove(revision uint64, bypass bool, e Edit) (removed Version, err error) {
	at := slices.IndexFunc(r.Versions, func(v Version) bool { return v.Is(revision) })
	if at < 0 {
		return removed, r.missing(revision)
	}
	removed = r.Versions[at]
	if err := removed.Lock.checkLifted(bypass, e.Passed()); err != nil {
		return removed, err
	}
	if at == 0 && r.Archive != nil && (len(r.Versions) == 1 || !r.Follows(&r.Versions[1])) {
		return removed, ErrRefill
	}
	r.Discard(removed)
	r.noteEvent(ringstate.ObjectDeleted, &removed, &e)
	if r.Versions = slices.Delete(r.Versions, at, at+1); at == 0 {
		r.References, r.Claim = 0, nil
		r.noteForMirror(&e, false)
		if len(r.Versions) > 0 && !r.Page {
			r.Versions[0].Replaced = 0
		}
		if head := r.Head(); head != nil {
			head.First, head.Revision = head.ID(), e.Stamp
		}
	}
	r.Prune(e)
	return removed, nil
}

// errNoVersion is for a revision that is not kept.
var errNoVersion = wire.Errorf(wire.NotFound, "no such version")
