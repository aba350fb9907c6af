package client

import (
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Revision names one state of an object. Of two revisions of one name the
// later is the greater, and none is ever used again. Zero is no revision.
type Revision uint64

// ParseRevision reads what String wrote.
func ParseRevision(text string) (Revision, error) {
	revision, err := record.ParseRevision(text)
	return Revision(revision), err
}

// String is 16 hexadecimal digits, which sort as the revisions do.
func (r Revision) String() string { return record.FormatRevision(uint64(r)) }

// MarshalText returns the form of String.
func (r Revision) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads the form of String.
func (r *Revision) UnmarshalText(text []byte) (err error) {
	*r, err = ParseRevision(string(text))
	return err
}

// Object describes one revision of an object.
type Object struct {
	Bucket   string    `json:"bucket"`
	Name     string    `json:"name"`
	Revision Revision  `json:"revision,omitzero"`
	Size     int64     `json:"size"`
	Modified time.Time `json:"modified,omitzero"`
	// Expires is zero for an object that does not.
	Expires time.Time `json:"expires,omitzero"`
	// ETag is as in S3: the MD5 of data that was put whole.
	ETag     string            `json:"etag,omitempty"`
	Metadata map[string]string `json:"metadata,omitempty"`
	// ContentType is set if the writer gave one.
	ContentType string `json:"content_type,omitempty"`
	// RetentionMode is "governance" or "compliance" if S3's object lock keeps the
	// revision until RetainUntil. LegalHold keeps it for as long as it is set.
	RetentionMode string    `json:"retention_mode,omitempty"`
	RetainUntil   time.Time `json:"retain_until,omitzero"`
	LegalHold     bool      `json:"legal_hold,omitempty"`
	// By names the key that made the revision or the deletion, in a ring of level 2.
	By string `json:"by,omitempty"`
	// Encryption names the ring's key under which it is encrypted. CustomerKey says that
	// the key is an S3 client's own, so that only S3 can read it.
	Encryption  string `json:"encryption,omitempty"`
	CustomerKey bool   `json:"customer_key,omitempty"`
	// Deleted marks a deletion, in a history or a listing.
	Deleted bool `json:"deleted,omitempty"`
}

// Condition is what a write asks of the object's present revision. The zero
// value asks nothing.
type Condition struct {
	// Absent asks that there is no such object, and Exists that there is.
	Absent, Exists bool
	// Revision, if set, must be the present one.
	Revision Revision
}

func (c Condition) internal() (record.Condition, error) {
	if c.Absent && (c.Exists || c.Revision != 0) {
		return record.Condition{}, wire.Errorf(wire.Invalid, "no object is both absent and present: ask for one or the other")
	}
	return record.Condition{Absent: c.Absent, Exists: c.Exists, Revision: uint64(c.Revision)}, nil
}

func address(bucket, name string) api.Address { return api.Address{Bucket: bucket, Name: name} }

func objectOf(at api.Address, v *record.Version) Object {
	encryption := orZero(v.Seal).Encryption
	return Object{
		By: v.By, Encryption: encryption.Key, CustomerKey: encryption.Kind == ringstate.CustomerKey,
		Bucket: at.Bucket, Name: at.Name, Revision: Revision(v.Revision), Size: v.Size,
		Modified: timeOf(v.Modified), Expires: timeOf(v.Expires), ETag: v.ETag, Metadata: v.Metadata, Deleted: v.Deleted,
		ContentType: v.Headers["Content-Type"], RetentionMode: retentionModes[v.Lock.Mode], RetainUntil: timeOf(v.Lock.Until), LegalHold: v.Lock.Hold,
	}
}

var retentionModes = map[ringstate.LockMode]string{ringstate.Governance: "governance", ringstate.Compliance: "compliance"}

func timeOf(unixNano int64) time.Time {
	if unixNano == 0 {
		return time.Time{}
	}
	return time.Unix(0, unixNano).UTC()
}

// nanosOf undoes timeOf. A time beyond what Unix nanoseconds can say gives the nearest that they can.
func nanosOf(at time.Time) int64 {
	if at.IsZero() {
		return 0
	}
	return max(1, int64(at.Sub(time.Unix(0, 0))))
}

// orZero lets every method take nil for its options.
func orZero[T any](options *T) (value T) {
	if options != nil {
		value = *options
	}
	return value
}
