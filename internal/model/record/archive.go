package record

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// A write rewrites its whole record, so from level 2 on a long history moves out into
// *pages*: records of their own, each with a run of one object's earlier revisions.
const (
	// pagePrefix begins the names of pages.
	pagePrefix = Hidden + "h"
	// Earlier revisions move out once there are so many of them, or they weigh so much.
	spillVersions, spillBytes = 32, 32 << 10
	// At crowding times that, a write waits for them to move.
	crowding = 8
	// A page is cut off at these.
	maxPageVersions, maxPageBytes = 64, 512 << 10
)

// Archive says that an object may have pages. It is replaced, and never changed.
type Archive struct {
	// Newest is at least the ID of every revision in a page.
	Newest uint64 `cbor:"1,keyasint"`
	// Moved is the stamp of the last move in either direction. Epoch changes only when a
	// revision comes back, which is when a search of the pages could miss it.
	Moved uint64 `cbor:"2,keyasint"`
	Epoch uint64 `cbor:"3,keyasint"`
}

// State is the archive, or the zero one for an object with no pages.
func (a *Archive) State() Archive {
	if a == nil {
		return Archive{}
	}
	return *a
}

// Detour is the error of a change that needs the object's pages. It is never an outcome.
type Detour string

func (d Detour) Error() string { return string(d) }

// The detours.
const (
	ErrCrowded Detour = "earlier revisions must move out of the record first"
	ErrPaged   Detour = "the revision can only be in a page"
	ErrRefill  Detour = "the revision before it must come back from its page first"
)

// PagesOf begins the names of an object's pages.
func PagesOf(object string) string { return pagePrefix + object + Hidden }

// PageName names the page that begins with the given revision. Newer pages sort first.
func PageName(object string, oldest uint64) string {
	return fmt.Sprintf("%s%016x", PagesOf(object), ^oldest)
}

// OldestInPage is the revision that a page's name was made from.
func OldestInPage(name string) uint64 {
	inverted, _ := strconv.ParseUint(name[strings.LastIndex(name, Hidden)+1:], 16, 64)
	return ^inverted
}

// ObjectOfPage is the object that a name belongs to, if it is a page's.
func ObjectOfPage(name string) (object string, isPage bool) {
	if name, isPage = strings.CutPrefix(name, pagePrefix); isPage {
		object, _, isPage = strings.Cut(name, Hidden)
	}
	return object, isPage
}

// Weight is roughly what the version adds to an encoded record.
func (v *Version) Weight() int {
	weight := 160 + len(v.Inline) + len(v.Parts)*(12+len(v.Checksum.Sum))
	if v.Content != nil {
		weight += 72 * len(v.Content.Extents)
	}
	if v.Seal != nil {
		weight += 100 + 28*len(v.Seal.Streams)
	}
	if v.ACL != nil {
		weight += 32 * len(v.ACL.Grants)
	}
	for _, texts := range []map[string]string{v.Metadata, v.Headers} {
		for key, value := range texts {
			weight += len(key) + len(value)
		}
	}
	for _, tag := range v.Tags {
		weight += len(tag.Key) + len(tag.Value)
	}
	return weight
}

// staying is how many revisions never move out: the present one, the one that its removal
// would uncover, and any that the bucket counts. Nor does the null version, which the
// next write may have to replace.
func (e *Edit) staying() int { return 1 + max(1, e.Policy.History) }

// exceeds reports whether what could move out is so many times enough for a page.
func (r *Record) exceeds(e *Edit, times int) bool {
	if !e.Archives || r.Page {
		return false
	}
	count, weight := 0, 0
	for i := e.staying(); i < len(r.Versions); i++ {
		if v := &r.Versions[i]; v.Versioned {
			count, weight = count+1, weight+v.Weight()
		}
	}
	return count >= times*spillVersions || weight >= times*spillBytes
}

// NextPage is the oldest revisions that should move out now, newest first.
func (r *Record) NextPage(e Edit) (page []Version) {
	if !r.exceeds(&e, 1) {
		return nil
	}
	for i, weight := len(r.Versions)-1, 0; i >= e.staying() && len(page) < maxPageVersions && weight < maxPageBytes; i-- {
		if v := r.Versions[i]; v.Versioned {
			v.Replaced = r.replaced(i)
			page, weight = append(page, v), weight+v.Weight()
		}
	}
	slices.Reverse(page)
	return page
}

// replaced is when an earlier revision ceased to be the present one.
func (r *Record) replaced(i int) int64 {
	if v := &r.Versions[i]; v.Replaced != 0 || i == 0 {
		return v.Replaced
	}
	return r.Versions[i-1].Modified
}

// Move is one record's part in moving revisions between an object and one of its pages.
// The giver is the transaction's home, so it checks and drops them in one write.
type Move struct {
	// Versions are as the giver has them, or as the taker is to.
	Versions []Version `cbor:"1,keyasint"`
	Takes    bool      `cbor:"2,keyasint,omitempty"`
	// Upload holds the taker's references to their chunks, if they have any.
	Upload OpID `cbor:"3,keyasint"`
	// Page says that the record is the page. If it is the object, its archive must be as in Since.
	Page  bool    `cbor:"4,keyasint,omitempty"`
	Since Archive `cbor:"5,keyasint"`
	// Floor is the page's LatestOp. A late copy of what the page has done must not be done again in the object.
	Floor uint64 `cbor:"6,keyasint,omitempty"`
}

// LatestOp is the time of the latest operation that the record has ended.
func (r *Record) LatestOp() uint64 {
	latest := r.Floor
	for _, outcome := range r.Outcomes {
		latest = max(latest, outcome.Op.Time)
	}
	return latest
}

// Moving reports whether the record may be about to take revisions.
func (r *Record) Moving() bool {
	return slices.ContainsFunc(r.Intents, func(i Intent) bool { return i.Step.Move != nil })
}

var errMoveOvertaken = wire.Errorf(wire.Condition, "the history changed while it was being moved")

func (r *Record) checkMove(m *Move) error {
	if m.Page && m.Takes && len(r.Versions) > 0 || !m.Page && r.Archive.State() != m.Since {
		return errMoveOvertaken
	}
	if m.Takes {
		if m.Upload != (OpID{}) && r.upload(m.Upload) < 0 {
			return errMoveOvertaken
		}
		return nil
	}
	for i := range m.Versions {
		at := slices.IndexFunc(r.Versions, m.Versions[i].unchanged)
		if at < 0 || at == 0 && !m.Page {
			return errMoveOvertaken
		}
	}
	return nil
}

// unchanged compares all that can change in an earlier revision.
func (v *Version) unchanged(now Version) bool {
	return v.Revision == now.Revision && v.Lock == now.Lock && slices.Equal(v.Tags, now.Tags) && v.ACL.Equal(now.ACL) &&
		(v.Content == nil || v.Content.Same(*now.Content))
}

func (r *Record) makeMove(m *Move, e Edit) {
	newest, oldest := m.Versions[0].ID(), m.Versions[len(m.Versions)-1].ID()
	if m.Takes {
		r.Versions = Merged(r.Versions, m.Versions)
		r.Floor = max(r.Floor, m.Floor)
		r.Adopt(m.Upload)
	} else {
		r.give(m.Versions)
	}
	switch {
	case m.Page:
		r.Page = true
	case !m.Takes:
		r.Archive = &Archive{Newest: newest, Moved: e.Stamp, Epoch: cmp.Or(m.Since.Epoch, e.Stamp)}
	case r.Archive != nil:
		r.Archive = &Archive{Newest: oldest - 1, Moved: e.Stamp, Epoch: e.Stamp}
	}
	r.Prune(e)
}

func (r *Record) give(given []Version) {
	var kept []Version
	for i, v := range r.Versions {
		if slices.ContainsFunc(given, func(g Version) bool { return g.Revision == v.Revision }) {
			r.Discard(v)
			continue
		}
		if len(kept) < i {
			v.Replaced = r.replaced(i)
		}
		kept = append(kept, v)
	}
	r.Versions = kept
}

// Merged is two lists of one object's revisions as one, newest first.
func Merged(a, b []Version) []Version {
	all := slices.Concat(a, b)
	slices.SortStableFunc(all, func(x, y Version) int { return cmp.Compare(y.ID(), x.ID()) })
	return all
}

// Drained reports whether the record is a page that has lost its last revision, and has
// yet to see to it that the object knows.
func (r *Record) Drained() bool { return r.Page && len(r.Versions) == 0 }

// missing is the error for a revision that the record does not have.
func (r *Record) missing(revision uint64) error {
	if r.Archive != nil && revision != 0 && revision != NullVersion {
		return ErrPaged
	}
	return errNoVersion
}

// Follows reports whether no page can have a revision that is newer than this one.
func (r *Record) Follows(v *Version) bool { return v.ID() > r.Archive.State().Newest }
