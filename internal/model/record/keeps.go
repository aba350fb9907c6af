package record

import (
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// KeepsAll reports whether another revision would cost none of the record's: not now, and not
// later, when a limit on their age or number comes to what the new one has pushed back.
func (r *Record) KeepsAll(e Edit) bool {
	live := r.Live(e.Passed()) != nil
	if r.Archive == nil && (len(r.Versions) == 0 || len(r.Versions) == 1 && !live && r.Head() != nil && !r.Versions[0].Versioned) {
		return true
	}
	rules := slices.DeleteFunc(slices.Clone(e.Settings.Lifecycle), func(rule ringstate.Rule) bool {
		return rule.Disabled || !strings.HasPrefix(e.Name, rule.Prefix)
	})
	// A revision that expires leaves a deletion, which takes a place too.
	places := len(r.Versions)
	if e.Policy.TTL > 0 || len(rules) > 0 {
		places++
	}
	switch {
	case e.Settings.Under(e.Policy) != ringstate.Enabled, live && e.Policy.HistoryAge > 0:
		return false
	case e.Policy.History > 0 && (places > e.Policy.History || r.Archive != nil):
		return false
	}
	return !slices.ContainsFunc(rules, func(rule ringstate.Rule) bool { return rule.OldDays > 0 && (live || rule.OldKept > 0) })
}
