package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// versionedBucket keeps every revision of one object, whose history therefore moves into pages.
const versionedBucket = "versioned"

var chronicle = api.Address{Bucket: versionedBucket, Name: "chronicle"}

// padding makes a revision so heavy that a few fill a page.
var padding = map[string]string{"X-Padding": strings.Repeat("p", 8000)}

// keptVersion is an acknowledged revision of the chronicle.
type keptVersion struct {
	id uint64
	// data is known unless the revision was made by an append.
	data     *string
	deletion bool
	// tag is the last that was acknowledged, or nil once that is in doubt.
	tag *string
	// These are the times of its acknowledgement, and of the start and the end of its removal.
	written, removing, removed time.Duration
}

func (u *user) openVersionedBucket(redundancy ringstate.Redundancy) error {
	_, err := u.session.Change(context.Background(), api.Change{
		CreateBucket: &api.BucketPolicy{Name: versionedBucket, Policy: ringstate.Policy{Redundancy: redundancy}},
		Configure:    &api.Configure{Aspects: []ringstate.Aspect{ringstate.SetVersioning}, Settings: ringstate.Settings{Versioning: ringstate.Enabled}},
	})
	return err
}

// keepChronicle writes, removes, restores and reads revisions.
func (u *user) keepChronicle(until time.Duration, calls int) {
	for think := max(until-u.now, 0) / time.Duration(calls); calls > 0 && u.now < until; calls-- {
		if u.chance(0.3) {
			u.self.sleep(u.between(0, 6*think))
		}
		pick := u.random.IntN(100)
		if len(u.chronicled) == 0 || pick < 55 {
			u.addVersion()
			continue
		}
		switch v := u.chronicled[u.random.IntN(len(u.chronicled))]; {
		case pick < 62:
			u.removeVersion(v)
		case pick < 68:
			// Removing from the top brings revisions back from their pages.
			for i, left := len(u.chronicled)-1, 1+u.random.IntN(5); i >= 0 && left > 0; i-- {
				if u.chronicled[i].removed == 0 {
					u.removeVersion(u.chronicled[i])
					left--
				}
			}
		case pick < 76:
			u.restoreVersion(v)
		case pick < 82:
			u.tagVersion(v)
		case pick < 92:
			u.checkVersion(v)
		default:
			u.checkChronicle()
		}
	}
}

func (u *user) addVersion() {
	ctx, data := context.Background(), u.someData()
	o := session.PutOptions{Put: api.Put{Attributes: record.Attributes{Headers: padding}}}
	switch pick := u.random.IntN(10); {
	case pick < 6:
		made, err := u.session.Put(ctx, chronicle, strings.NewReader(data), o)
		u.noteVersion(made, &data, err)
	case pick < 9:
		made, err := u.session.Append(ctx, chronicle, strings.NewReader(data), o)
		u.noteVersion(made, nil, err)
	default:
		made, err := u.session.Mark(ctx, chronicle, record.Condition{})
		u.noteVersion(made, nil, err)
	}
}

func (u *user) noteVersion(made *record.Version, data *string, err error) {
	if u.judge(chronicle, call{verb: verbPut}, err) == done {
		u.chronicled = append(u.chronicled, &keptVersion{id: made.ID(), data: data, deletion: made.Deleted, written: u.now})
	}
}

// notFound fails the run if the error denies a revision that nobody has tried to remove.
func (u *user) notFound(v *keptVersion, err error) {
	if errors.Is(err, wire.NotFound) && v.removing == 0 && !v.deletion {
		u.fail("revision %x of %s was not found: %v", v.id, chronicle, err)
	}
}

func (u *user) removeVersion(v *keptVersion) {
	v.removing = cmp.Or(v.removing, u.now)
	_, err := u.session.Amend(context.Background(), chronicle, api.Amend{Revision: v.id, Remove: true}, record.Condition{})
	if u.judge(chronicle, call{verb: "remove"}, err) != unknown {
		v.removed = cmp.Or(v.removed, u.now)
	}
}

func (u *user) restoreVersion(v *keptVersion) {
	made, err := u.session.Restore(context.Background(), chronicle, v.id, record.Condition{})
	u.notFound(v, err)
	u.noteVersion(made, v.data, err)
}

// tagVersion tags a revision at most once, so that there is no doubt about the order.
func (u *user) tagVersion(v *keptVersion) {
	if v.tag != nil {
		return
	}
	v.tag = new(string)
	amend := api.Amend{Revision: v.id, Amendment: record.Amendment{Tags: &[]ringstate.Tag{{Key: "tagged"}}}}
	_, err := u.session.Amend(context.Background(), chronicle, amend, record.Condition{})
	if u.notFound(v, err); u.judge(chronicle, call{verb: "tag"}, err) == done {
		*v.tag = "tagged"
	}
}

func (u *user) checkVersion(v *keptVersion) ending {
	var data strings.Builder
	var tags []ringstate.Tag
	removed, tagged := v.removed != 0, v.tag != nil && *v.tag != ""
	err := u.session.Get(context.Background(), chronicle, session.ReadOptions{Revision: v.id}, session.Range(0, -1), func(got *record.Version, _ session.Span) (io.Writer, error) {
		tags = got.Tags
		return &data, nil
	})
	if u.notFound(v, err); err == nil {
		if v.data == nil {
			v.data = new(data.String())
		}
		if removed || *v.data != data.String() || tagged && !slices.Contains(tags, ringstate.Tag{Key: "tagged"}) {
			u.fail("revision %x of %s was %+v with %q, and has been read as %q with the tags %v", v.id, chronicle, v, *v.data, data.String(), tags)
		}
	}
	return u.judge(chronicle, call{verb: verbGet}, err)
}

// checkChronicle checks that the history is in order, and has all and only what it must.
func (u *user) checkChronicle() ending {
	began := u.now
	history, err := u.session.History(context.Background(), chronicle)
	ending := u.judge(chronicle, call{verb: "history"}, err)
	if ending == unknown {
		return ending
	}
	for i := 1; i < len(history); i++ {
		if history[i-1].ID() <= history[i].ID() {
			u.fail("the history of %s has %x before %x", chronicle, history[i-1].ID(), history[i].ID())
		}
	}
	for _, v := range u.chronicled {
		listed := slices.ContainsFunc(history, func(h record.Version) bool { return h.ID() == v.id })
		if !listed && v.written < began && v.removing == 0 || listed && v.removed != 0 && v.removed < began {
			u.fail("a history of %s that began at %s is wrong about %+v", chronicle, began, *v)
		}
	}
	return ending
}

// closeChronicle reads every revision of a ring at rest, and removes them newest first.
// Each removal must uncover the next, and the audit then finds any page that is left.
func (u *user) closeChronicle() error {
	ctx := context.Background()
	if u.checkChronicle() == unknown || slices.ContainsFunc(u.chronicled, func(v *keptVersion) bool { return u.checkVersion(v) == unknown }) {
		return fmt.Errorf("a healthy ring did not answer for %s", chronicle)
	}
	history, _ := u.session.History(ctx, chronicle)
	for _, v := range history {
		top, err := u.session.Stat(ctx, chronicle, session.ReadOptions{Deletions: true})
		if err == nil && top.ID() != v.ID() {
			err = fmt.Errorf("it is %x", top.ID())
		}
		if err == nil {
			_, err = u.session.Amend(ctx, chronicle, api.Amend{Revision: v.ID(), Remove: true}, record.Condition{})
		}
		if err != nil {
			return fmt.Errorf("revision %x of %s should be the newest, and removable: %w", v.ID(), chronicle, err)
		}
	}
	return u.settle()
}
