package record

import (
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// rulesFor yields the lifecycle rules that apply to a revision.
func (e *Edit) rulesFor(v *Version) iter.Seq[*ringstate.Rule] {
	return func(yield func(*ringstate.Rule) bool) {
		for i := range e.Settings.Lifecycle {
			rule := &e.Settings.Lifecycle[i]
			fits := (rule.Larger == nil || v.Size > *rule.Larger) && (rule.Smaller == nil || v.Size < *rule.Smaller)
			lacksTag := slices.ContainsFunc(rule.Tags, func(tag ringstate.Tag) bool { return !slices.Contains(v.Tags, tag) })
			if !rule.Disabled && strings.HasPrefix(e.Name, rule.Prefix) && fits && !lacksTag && !yield(rule) {
				return
			}
		}
	}
}

// Expiry is when a present revision is deleted, or zero, and the ID of the lifecycle
// rule that says so, if one does.
func (e *Edit) Expiry(v *Version) (at int64, by string) {
	at = v.Expires
	for rule := range e.rulesFor(v) {
		ends := rule.Date * int64(time.Second)
		if rule.Days > 0 {
			ends = ringstate.DaysAfter(v.Modified, rule.Days)
		}
		if sooner(at, ends) != at {
			at, by = ends, rule.ID
		}
	}
	return at, by
}

func (e *Edit) dropsMarker() bool {
	for rule := range e.rulesFor(&Version{}) {
		if rule.Markers || rule.Days > 0 && rule.Smaller == nil {
			return true
		}
	}
	return false
}
