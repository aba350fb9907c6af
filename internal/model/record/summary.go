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
	// These, of level 2, are the present revision's, for listings. Owner is as in its ACL.
	Checksum     string `cbor:"14,keyasint,omitempty"`
	Composite    bool   `cbor:"15,keyasint,omitempty"`
	StorageClass string `cbor:"16,keyasint,omitempty"`
	Owner        string `cbor:"17,keyasint,omitempty"`
	// Mirror is the Since of the record's. Neither it nor the backlog is any client's business.
	Mirror  uint64  `cbor:"-"`
	Backlog Backlog `cbor:"-"`

	// These are of level 2. File is what FileMetadata reads, and Paged says that the object may have pages.
	File  string `cbor:"30,keyasint,omitempty"`
	Paged bool   `cbor:"31,keyasint,omitempty"`
}

// TotalSize adds up the sizes of all revisions.
func (r *Record) TotalSize() (size int64) {
	for i := range r.Versions {
		size += r.Versions[i].Size
	}
	return size
}

// Summary has what a record's says of its present revision.
func (v *Version) Summary() Summary {
	s := Summary{Revision: v.Revision, Size: v.Size, Modified: v.Modified, ETag: v.ETag, Expires: v.Expires, StorageClass: v.StorageClass}
	// Checksums are older than level 2, but their place in a summary is not. A revision of that level has a maker.
	if v.By != "" {
		s.Checksum, s.Composite = v.Checksum.Algorithm, v.Checksum.Composite
	}
	if v.ACL != nil {
		s.Owner = v.ACL.Owner
	}
	if v.Content != nil {
		s.Form = v.Content.Form
	}
	if v.File {
		s.File = fileLabel(v.Metadata)
	}
	if v.Versioned {
		s.VersionID = v.ID()
	}
	return s
}

// Head is as much of the present revision as a listing shows.
func (s Summary) Head() Version {
	return Version{
		Revision: s.Revision, First: s.VersionID, Versioned: s.VersionID != 0, Size: s.Size, Modified: s.Modified, ACL: &ringstate.ACL{Owner: s.Owner},
		Attributes: Attributes{ETag: s.ETag, StorageClass: s.StorageClass, Checksum: Checksum{Algorithm: s.Checksum, Composite: s.Composite}},
	}
}

// Summary describes the record.
func (r *Record) Summary() (s Summary) {
	if head := r.Head(); head != nil {
		s = head.Summary()
	}
	s.Versions, s.TotalSize, s.Due, s.Rules = len(r.Versions), r.TotalSize(), r.Ripens, r.Rules
	if s.Unsettled, s.InTransaction = len(r.Intents) > 0, r.InTransaction(); r.Archive != nil {
		s.Versions, s.Paged = s.Versions+1, true
	}
	if s.Backlog = r.backlog(); r.Mirror != nil {
		s.Mirror = r.Mirror.Since
	}
	if r.Purgeable() || len(r.Uploads) > 0 || r.Unfinished() || len(r.UnconfirmedEdges()) > 0 || r.InTransaction() || r.Errand != "" {
		s.Due = DueNow
	}
	return s
}

const (
	flagUnsettled = 1 << iota
	flagInTransaction
	flagComposite
	flagPaged
	flagFollowed
)

// summaryNumbers is how many unsigned varints an encoded summary begins with. The last is
// the length of the ETag, which follows. Then come up to four labels, each behind its
// length in one byte. With flagFollowed all four are there, and then the mirror, and the backlog
// behind its length. Whatever comes after those is ignored.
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
	if s.Composite {
		flags |= flagComposite
	}
	if s.Paged {
		flags |= flagPaged
	}
	followed := s.Mirror != 0 || s.Backlog != ""
	if followed {
		flags |= flagFollowed
	}
	encoded := make([]byte, 0, 80+len(s.ETag))
	for _, n := range [summaryNumbers]uint64{
		flags, s.Revision, uint64(s.Size), uint64(s.Modified), uint64(s.Expires), uint64(s.Versions), uint64(s.TotalSize),
		uint64(s.Form), uint64(s.Due), s.VersionID, s.Rules, uint64(len(s.ETag)),
	} {
		encoded = binary.AppendUvarint(encoded, n)
	}
	encoded = append(encoded, s.ETag...)
	labels := []string{s.Checksum, s.StorageClass, s.Owner, s.File}
	for !followed && len(labels) > 0 && labels[len(labels)-1] == "" {
		labels = labels[:len(labels)-1]
	}
	for _, label := range labels {
		encoded = append(append(encoded, byte(len(label))), label...)
	}
	if followed {
		encoded = append(binary.AppendUvarint(binary.AppendUvarint(encoded, s.Mirror), uint64(len(s.Backlog))), s.Backlog...)
	}
	return encoded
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
	var labels [4]string
	texts := string(encoded)
	rest := texts[n[11]:]
	for i := 0; i < len(labels) && rest != "" && int(rest[0]) < len(rest); i++ {
		labels[i], rest = rest[1:1+int(rest[0])], rest[1+int(rest[0]):]
	}
	var mirror, size uint64
	if n[0]&flagFollowed != 0 {
		for _, field := range [...]*uint64{&mirror, &size} {
			var taken int
			if *field, taken = binary.Uvarint(encoded[len(encoded)-len(rest):]); taken <= 0 {
				return Summary{}, errShortSummary
			}
			rest = rest[taken:]
		}
	}
	if size > uint64(len(rest)) {
		return Summary{}, errShortSummary
	}
	return Summary{
		Mirror: mirror, Backlog: Backlog(rest[:size]),
		Checksum: labels[0], StorageClass: labels[1], Owner: labels[2], File: labels[3], Composite: n[0]&flagComposite != 0, Paged: n[0]&flagPaged != 0,
		Unsettled: n[0]&flagUnsettled != 0, InTransaction: n[0]&flagInTransaction != 0,
		Revision: n[1], Size: int64(n[2]), Modified: int64(n[3]), Expires: int64(n[4]), Versions: int(n[5]), TotalSize: int64(n[6]),
		Form: ringstate.FormID(n[7]), Due: int64(n[8]), VersionID: n[9], Rules: n[10], ETag: texts[:n[11]],
	}, nil
}

var errShortSummary = wire.Errorf(wire.Damaged, "a record's summary is cut short")
