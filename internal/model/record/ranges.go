package record

import (
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// MaxRanges bounds the ranges of one map that a step requires to be empty.
const MaxRanges = 256

// Range is the keys from From up to To, or with no To all from From on.
type Range struct {
	_    struct{} `cbor:",toarray"`
	From string
	To   string
}

// Prefixed is the range of the keys that begin with the prefix.
func Prefixed(prefix string) Range {
	to := []byte(prefix)
	for len(to) > 0 && to[len(to)-1] == 0xff {
		to = to[:len(to)-1]
	}
	if len(to) > 0 {
		to[len(to)-1]++
	}
	return Range{From: prefix, To: string(to)}
}

// Has reports whether the key is in the range.
func (r Range) Has(key string) bool { return key >= r.From && (r.To == "" || key < r.To) }

// Check refuses a range that has no key, or a bound that is longer than a key.
func (r Range) Check(maxKeyBytes int) error {
	switch {
	case len(r.From) > maxKeyBytes || len(r.To) > maxKeyBytes:
		return wire.Errorf(wire.Invalid, "the bounds of a range have at most %d bytes", maxKeyBytes)
	case !r.Has(r.From):
		return wire.Errorf(wire.Invalid, "the range from %.40q up to %.40q must end after it begins", r.From, r.To)
	}
	return nil
}

func (m Entries) checkEmpty(ranges []Range, now time.Time) error {
	if len(ranges) == 0 {
		return nil
	}
	for e := range m.All(now) {
		if slices.ContainsFunc(ranges, func(r Range) bool { return r.Has(e.Key) }) {
			return wire.Errorf(wire.Condition, "the range is not empty: it has the entry %.40q", e.Key)
		}
	}
	return nil
}

// fills reports whether the step sets an entry in the range.
func (s *Step) fills(r Range) bool {
	at, _ := slices.BinarySearchFunc(s.Entries, r.From, func(c EntryChange, key string) int { return strings.Compare(c.Key, key) })
	for ; at < len(s.Entries) && r.Has(s.Entries[at].Key); at++ {
		if s.Entries[at].Set {
			return true
		}
	}
	return false
}
