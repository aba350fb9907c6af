package record

import (
	"encoding/binary"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// DueNow is the Due of a record that has work waiting.
const DueNow = 1

// Summary is the part of a record that holders index.
type Summary struct {
	// Revision is the present one, or zero if the object does not exist.
	Revision uint64 `cbor:"1,keyasint,omitempty"`
	Size     int64  `cbor:"2,keyasint,omitempty"`
	Modified int64  `cbor:"3,keyasint,omitempty"`
	ETag     string `cbor:"4,keyasint,omitempty"`
	Expires  int64  `cbor:"5,keyasint,omitempty"`
	// Versions counts the record's revisions, and one more if it has pages. TotalSize adds up their sizes.
	Versions  int   `cbor:"6,keyasint,omitempty"`
	TotalSize int64 `cbor:"7,keyasint,omitempty"`
	// Form is that of the present revision's chunks, if it has any.
	Form ringstate.FormID `cbor:"8,keyasint,omitempty"`
	// Due is when the record next needs a sweep, or zero for never.
	Due int64 `cbor:"9,keyasint,omitempty"`
	// Unsettled says that a transaction may have made the rest out of date.
	Unsettled     bool `cbor:"10,keyasint,omitempty"`
	InTransaction bool `cbor:"11,keyasint,omitempty"`
	// VersionID is the present revision's ID, if it is Versioned.
	VersionID uint64 `cbor:"12,keyasint,omitempty"`
	Rules     uint64 `cbor:"13,keyasint,omitempty"`
}

// TotalSize adds up the sizes of all revisions.
func (r *Record) TotalSize() (size int64) {
	for i := range r.Versions {
		size += r.Versions[i].Size
	}
	return size
}

// Summary describes the record.
func (r *Record) Summary() Summary {
	s := Summary{Versions: len(r.Versions), TotalSize: r.TotalSize(), Due: r.Ripens, Unsettled: len(r.Intents) > 0, InTransaction: r.InTransaction(), Rules: r.Rules}
	if r.Archive != nil {
		s.Versions++
	}
	if head := r.Head(); head != nil {
		s.Revision, s.Size, s.Modified, s.ETag, s.Expires = head.Revision, head.Size, head.Modified, head.ETag, head.Expires
		if head.Content != nil {
			s.Form = head.Content.Form
		}
		if head.Versioned {
			s.VersionID = head.ID()
		}
	}
	if r.Purgeable() || len(r.Uploads) > 0 || r.Unfinished() || len(r.UnconfirmedEdges()) > 0 || r.InTransaction() || r.Errand != "" {
		s.Due = DueNow
	}
	return s
}

const (
	flagUnsettled = 1 << iota
	flagInTransaction
)

// summaryNumbers is how many unsigned varints an encoded summary begins with. The last is
// the length of the ETag, which follows. Whatever comes after that is ignored.
const summaryNumbers = 12

// encode does without CBOR, since a listing decodes a summary for each name.
func (s Summary) encode() []byte {
	var flags uint64
	if s.Unsettled {
		flags |= flagUnsettled
	}
	if s.InTransaction {
		flags |= flagInTransaction
	}
	encoded := make([]byte, 0, 64+len(s.ETag))
	for _, n := range [summaryNumbers]uint64{
		flags, s.Revision, uint64(s.Size), uint64(s.Modified), uint64(s.Expires), uint64(s.Versions), uint64(s.TotalSize),
		uint64(s.Form), uint64(s.Due), s.VersionID, s.Rules, uint64(len(s.ETag)),
	} {
		encoded = binary.AppendUvarint(encoded, n)
	}
	return append(encoded, s.ETag...)
}

// DecodeSummary parses the summary that Split gives.
func DecodeSummary(encoded []byte) (Summary, error) {
	var n [summaryNumbers]uint64
	for i := range n {
		var size int
		if n[i], size = binary.Uvarint(encoded); size <= 0 {
			return Summary{}, errShortSummary
		}
		encoded = encoded[size:]
	}
	if n[11] > uint64(len(encoded)) {
		return Summary{}, errShortSummary
	}
	return Summary{
		Unsettled: n[0]&flagUnsettled != 0, InTransaction: n[0]&flagInTransaction != 0,
		Revision: n[1], Size: int64(n[2]), Modified: int64(n[3]), Expires: int64(n[4]), Versions: int(n[5]), TotalSize: int64(n[6]),
		Form: ringstate.FormID(n[7]), Due: int64(n[8]), VersionID: n[9], Rules: n[10], ETag: string(encoded[:n[11]]),
	}, nil
}

var errShortSummary = wire.Errorf(wire.Damaged, "a record's summary is cut short")
