// Package record is the value of an object's register, and the changes that can
// be made to it. It is pure, and does no I/O.
//
// A record decides the fate of every chunk that was stored for its object. A
// reference that it neither reaches nor awaits is dead, and stays dead: an
// operation takes effect at most once, and never below the record's floor.
package record

import (
	"encoding/binary"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// format is the first byte of an encoded record.
const format = 1

// Record is all that the ring knows of one name.
type Record struct {
	// Versions has the present revision first, then the history.
	Versions []Version `cbor:"1,keyasint,omitempty"`
	// Uploads may still commit.
	Uploads []Upload `cbor:"2,keyasint,omitempty"`
	// Garbage is content whose chunks have yet to be released.
	Garbage []Garbage `cbor:"3,keyasint,omitempty"`
	// Outcomes remembers the latest operations, oldest first.
	Outcomes Outcomes `cbor:"4,keyasint,omitzero"`
	// Floor is the latest time of an operation that is no longer remembered, and
	// Forgotten the latest stamp at which such an operation took effect.
	Floor     uint64 `cbor:"5,keyasint,omitempty"`
	Forgotten uint64 `cbor:"6,keyasint,omitempty"`
	// Ripens is when something next expires, in Unix nanoseconds, or zero.
	Ripens int64 `cbor:"7,keyasint,omitempty"`
	// Blob is set while the name is that of a blob which exists. Ended are its
	// earlier lives whose links have yet to be taken away.
	Blob  *Blob  `cbor:"8,keyasint,omitempty"`
	Ended []Life `cbor:"9,keyasint,omitempty"`
	// Intents, Decisions and Claim belong to transactions.
	Intents   []Intent   `cbor:"10,keyasint,omitempty"`
	Decisions []Decision `cbor:"11,keyasint,omitempty"`
	Claim     *Claim     `cbor:"12,keyasint,omitempty"`
	// References counts the pointers to the object, if it is counted at all.
	References int64 `cbor:"13,keyasint,omitempty"`
	// Errand is the key under which work that must follow a write is to run.
	Errand string `cbor:"14,keyasint,omitempty"`
	// Rules is the LifecycleSince of the rules that Ripens takes into account.
	Rules uint64 `cbor:"15,keyasint,omitempty"`

	// These are of level 2. Archive is set while the object may have pages, and Surplus
	// while it should get another. Page says that the record is one, and has no present revision.
	Archive *Archive `cbor:"16,keyasint,omitempty"`
	Surplus bool     `cbor:"17,keyasint,omitempty"`
	Page    bool     `cbor:"18,keyasint,omitempty"`
	// Mirror and Outbox are what replication and notifications have left to do.
	Mirror *Mirror `cbor:"20,keyasint,omitempty"`
	Outbox []Queue `cbor:"21,keyasint,omitempty"`
	// Emptied, of level 2, says that deletes have left a table's leaf bare. It keeps the errand from ending.
	Emptied bool `cbor:"24,keyasint,omitempty"`
}

// Upload is a write of many chunks that has begun.
type Upload struct {
	ID   OpID             `cbor:"1,keyasint"`
	Form ringstate.FormID `cbor:"2,keyasint"`
}

// Empty is the record of a name that nothing is known of, in a sector that has
// forgotten everything up to floor.
func Empty(floor uint64) *Record { return &Record{Floor: floor, Forgotten: floor} }

// Head is the present revision, or nil if the object does not exist.
func (r *Record) Head() *Version {
	if len(r.Versions) == 0 || r.Versions[0].Deleted || r.Page {
		return nil
	}
	return &r.Versions[0]
}

// Version finds a revision, or returns nil.
func (r *Record) Version(revision uint64) *Version {
	if at := slices.IndexFunc(r.Versions, func(v Version) bool { return v.Is(revision) }); at >= 0 {
		return &r.Versions[at]
	}
	return nil
}

// Purgeable reports whether nothing is left but the memory of operations.
func (r *Record) Purgeable() bool {
	return len(r.Versions) == 0 && len(r.Uploads) == 0 && !r.Unfinished() && !r.InTransaction() && !r.Owes()
}

// Blank reports whether the record does not even remember an operation. That is how a read
// finds a name that was never written, and also one that has been purged.
func (r *Record) Blank() bool { return r.Purgeable() && len(r.Outcomes) == 0 && r.Floor == 0 }

// InTransaction reports whether a transaction has left something to finish.
func (r *Record) InTransaction() bool { return len(r.Intents) > 0 || len(r.Decisions) > 0 }

// Unfinished reports whether a write has left something to release or to move.
func (r *Record) Unfinished() bool {
	return len(r.Garbage) > 0 || len(r.Ended) > 0 || r.Surplus || r.Drained()
}

// Encode writes the format, the summary behind its length, and the record. A
// holder can so index a record without parsing it.
func (r *Record) Encode() []byte {
	head, body := r.Summary().encode(), wire.Encode(r)
	value := make([]byte, 0, 3+len(head)+len(body))
	value = binary.BigEndian.AppendUint16(append(value, format), uint16(len(head)))
	return append(append(value, head...), body...)
}

// Split separates an encoded record's summary from the rest.
func Split(value []byte) (summary, body []byte, err error) {
	if len(value) < 3 || value[0] != format {
		return nil, nil, wire.Errorf(wire.Damaged, "a record is not in format %d: this node may need an upgrade", format)
	}
	end := 3 + int(binary.BigEndian.Uint16(value[1:]))
	if end > len(value) {
		return nil, nil, wire.Errorf(wire.Damaged, "a record is cut short")
	}
	return value[3:end], value[end:], nil
}

// Decode parses an encoded record.
func Decode(value []byte) (*Record, error) {
	_, body, err := Split(value)
	if err != nil {
		return nil, err
	}
	return wire.Decode[Record](body)
}

// Clone is a copy whose revisions, uploads and garbage can be changed
// without changing the record's.
func (r *Record) Clone() *Record {
	clone := *r
	clone.Versions, clone.Uploads = slices.Clone(r.Versions), slices.Clone(r.Uploads)
	clone.Garbage, clone.Outcomes = slices.Clone(r.Garbage), slices.Clip(r.Outcomes)
	return &clone
}
