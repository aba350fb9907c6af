package record

import "time"

// Wake gives a record an errand, or takes it away. An errand is work that must
// follow the transaction, and that the record's holders see to.
type Wake struct {
	// As is the key that the errand runs under. With none, the errand is done.
	As string `cbor:"1,keyasint,omitempty"`
	// Above gives the errand only to an object that is larger.
	Above int64 `cbor:"2,keyasint,omitempty"`
	// Bare, of level 2, gives it instead only to a map that is left bare.
	Bare bool `cbor:"14,keyasint,omitempty"`
}

func (r *Record) wake(w *Wake) {
	switch {
	case w.Bare:
		if r.bare() {
			r.Errand, r.Emptied = w.As, true
		}
	case w.As == "" && !r.Emptied, w.As != "" && r.Head().Size > w.Above:
		r.Errand = w.As
	}
}

// bare reports whether the map has at most one entry, as a table's node has without items.
func (r *Record) bare() bool {
	count := 0
	for range Entries(r.Head().Inline).All(time.Unix(0, 0)) {
		if count++; count > 1 {
			return false
		}
	}
	return true
}

// SeenEmptied notes that an errand has dealt with the map as it was at the revision. If the
// map is bare at a later one, that is still to be dealt with.
func (r *Record) SeenEmptied(revision uint64) (changed bool) {
	if !r.Emptied || r.Head() != nil && r.Head().Revision != revision && r.bare() {
		return false
	}
	r.Emptied = false
	return true
}
