package past

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

const (
	// maxTries bounds how often an object's restore begins again because someone has written to it.
	maxTries = 8
	// pageNames is how many names one step of a restore takes.
	pageNames = 256
	// maxTroubleBytes bounds the text of a Progress.
	maxTroubleBytes = 1200
)

// Outcome is what restoring an object does.
type Outcome uint8

// The outcomes. Deleted is for an object that did not exist at the time.
const (
	Unchanged Outcome = iota
	Restored
	Deleted
)

// Restore makes the object as it was by a new revision or a deletion, which it returns. If the object is
// so already, it returns the present revision, if any. So a second call writes nothing. The condition is
// asked of the present revision.
func (v *View) Restore(ctx context.Context, name string, condition record.Condition) (Outcome, *record.Version, error) {
	for tries := 1; ; tries++ {
		outcome, then, present, err := v.plan(ctx, name)
		if err = cmp.Or(err, condition.Check(present)); err != nil || outcome == Unchanged {
			return outcome, present, err
		}
		seen := record.Condition{Absent: true}
		if present != nil {
			seen = record.Condition{Revision: present.Revision}
		}
		var made *record.Version
		if outcome == Deleted {
			made, err = v.s.Delete(ctx, v.address(name), seen)
		} else {
			made, err = v.s.Restore(ctx, v.address(name), then.ID(), seen)
		}
		if !errors.Is(err, wire.Condition) || tries == maxTries {
			return outcome, made, err
		}
	}
}

func (v *View) plan(ctx context.Context, name string) (_ Outcome, then, present *record.Version, err error) {
	then, present, err = v.search(ctx, name)
	switch {
	case err != nil || then == present:
		return Unchanged, then, present, err
	case then == nil:
		return Deleted, nil, present, nil
	case present == nil || !reflect.DeepEqual(then.Attributes, present.Attributes) || !then.ACL.Equal(present.ACL) || (then.Expires == 0) != (present.Expires == 0):
		return Restored, then, present, nil
	}
	same, err := v.s.SameData(ctx, v.address(name), then, present)
	if same {
		return Unchanged, then, present, nil
	}
	return Restored, then, present, err
}

// Progress is how far the restore of a prefix has come. It is stored in the restore's task.
type Progress struct {
	// Next is the least name that has not been dealt with. Done says that there is none.
	Next      string `cbor:"1,keyasint,omitempty"`
	Done      bool   `cbor:"2,keyasint,omitempty"`
	Restored  int64  `cbor:"3,keyasint,omitempty"`
	Deleted   int64  `cbor:"4,keyasint,omitempty"`
	Unchanged int64  `cbor:"5,keyasint,omitempty"`
	// Skipped counts the objects that are left as they are, and Trouble says why the first was.
	Skipped int64  `cbor:"6,keyasint,omitempty"`
	Trouble string `cbor:"7,keyasint,omitempty"`
}

// Skip notes something that could not be restored.
func (p *Progress) Skip(name string, reason error) {
	if p.Skipped++; p.Trouble == "" {
		text := fmt.Sprintf("%s: %v", name, reason)
		p.Trouble = strings.ToValidUTF8(text[:min(len(text), maxTroubleBytes)], "")
	}
}

// Passing reports a failure after which the same step may succeed.
func Passing(ctx context.Context, err error) bool {
	return err != nil && (ctx.Err() != nil || wire.CodeOf(err) == wire.Unavailable || wire.CodeOf(err) == wire.Unknown)
}

// Step restores the next names under the prefix, or with dryRun only counts them. After an error it can be repeated.
func (v *View) Step(ctx context.Context, prefix string, p Progress, dryRun bool) (Progress, error) {
	page, err := v.s.List(ctx, api.List{Address: v.address(prefix), Start: p.Next, Limit: pageNames, Deleted: true})
	if err != nil {
		return p, err
	}
	type result struct {
		Outcome
		err error
	}
	results := sched.Map(v.s.Runtime(), readsAtOnce, page.Entries, func(listed api.Listed) (r result) {
		switch {
		case v.isUntouched(listed.Summary):
		case dryRun:
			r.Outcome, _, _, r.err = v.plan(ctx, listed.Name)
		default:
			r.Outcome, _, r.err = v.Restore(ctx, listed.Name, record.Condition{})
		}
		return r
	})
	next := p
	for i, r := range results {
		switch {
		case Passing(ctx, r.err):
			return p, r.err
		case r.err != nil:
			next.Skip(page.Entries[i].Name, r.err)
		case r.Outcome == Restored:
			next.Restored++
		case r.Outcome == Deleted:
			next.Deleted++
		case page.Entries[i].Summary.Revision != 0:
			next.Unchanged++
		}
	}
	next.Next, next.Done = page.Next, page.Next == ""
	return next, nil
}
