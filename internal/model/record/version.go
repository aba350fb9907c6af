package record

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Version is one revision of an object. Times are in Unix nanoseconds.
type Version struct {
	Revision   uint64 `cbor:"1,keyasint"`
	Size       int64  `cbor:"2,keyasint,omitempty"`
	Modified   int64  `cbor:"3,keyasint"`
	Attributes `cbor:"4,keyasint"`
	// The data is in Content if that is set, and otherwise in Inline.
	Inline  []byte   `cbor:"5,keyasint,omitempty"`
	Content *Content `cbor:"6,keyasint,omitempty"`
	Expires int64    `cbor:"7,keyasint,omitempty"`
	// Deleted marks the point in the history at which the object was deleted.
	Deleted bool `cbor:"8,keyasint,omitempty"`
	// Map says that Inline is Entries, of which one next expires at EntryRipens.
	Map         bool  `cbor:"9,keyasint,omitempty"`
	EntryRipens int64 `cbor:"10,keyasint,omitempty"`
	// Versioned says that it was made while the bucket kept earlier revisions. A record
	// has at most one that was not, which S3 calls the null version.
	Versioned bool `cbor:"11,keyasint,omitempty"`
	// First is the revision that it was made as, if it has been given a new one.
	First uint64 `cbor:"12,keyasint,omitempty"`
	Lock  Lock   `cbor:"13,keyasint,omitempty"`
	// Replaced, of level 2, is when the next revision was made, if that may be in another record.
	Replaced int64 `cbor:"14,keyasint,omitempty"`
	// These are of level 2 too. By is the name of the key that made the revision.
	By   string         `cbor:"15,keyasint,omitempty"`
	ACL  *ringstate.ACL `cbor:"16,keyasint,omitempty"`
	Seal *Seal          `cbor:"17,keyasint,omitempty"`
	// Origin is as in Cause. Mirrored is never stored: a node fills it in for a reader.
	Origin   ringstate.Origin `cbor:"28,keyasint,omitempty"`
	Mirrored MirrorState      `cbor:"29,keyasint,omitempty"`
	// File says that the metadata describes a file, which the summary then does too.
	File bool `cbor:"30,keyasint,omitempty"`
}

// NullVersion stands for the revision that is not Versioned. No ballot is so high.
const NullVersion uint64 = math.MaxUint64

// ID is the revision that the version was made as. A history is in order of it.
func (v *Version) ID() uint64 { return cmp.Or(v.First, v.Revision) }

// Is reports whether the number names this version.
func (v *Version) Is(revision uint64) bool {
	return v.Revision == revision || v.ID() == revision || revision == NullVersion && !v.Versioned
}

// Expired reports whether the revision's time is up.
func (v *Version) Expired(now time.Time) bool { return v.Expires != 0 && v.Expires <= now.UnixNano() }

// FormatRevision is a revision's text, which sorts as the revisions do.
func FormatRevision(revision uint64) string { return fmt.Sprintf("%016x", revision) }

// ParseRevision reads what FormatRevision wrote.
func ParseRevision(text string) (uint64, error) {
	revision, err := strconv.ParseUint(text, 16, 64)
	if err != nil || revision == 0 || revision == NullVersion {
		return 0, wire.Errorf(wire.Invalid, "%q is not a revision: `ringstore stat` shows an object's", text)
	}
	return revision, nil
}

// Condition is what a write asks of the present revision.
type Condition struct {
	Absent   bool   `cbor:"1,keyasint,omitempty"`
	Exists   bool   `cbor:"2,keyasint,omitempty"`
	Revision uint64 `cbor:"3,keyasint,omitempty"`
	ETag     string `cbor:"4,keyasint,omitempty"`
	NotETag  string `cbor:"5,keyasint,omitempty"`
	// Found is Exists that fails as wire.NotFound.
	Found bool `cbor:"6,keyasint,omitempty"`
	// Sized asks for the Size, which for an absent object is zero. It fails as
	// wire.OutOfRange.
	Sized bool  `cbor:"7,keyasint,omitempty"`
	Size  int64 `cbor:"8,keyasint,omitempty"`
}

// Check reports a condition that the present revision, or nil, does not meet.
func (c Condition) Check(head *Version) error {
	switch {
	case head == nil && c.Found:
		return wire.Errorf(wire.NotFound, "no such object")
	case head == nil && (c.Exists || c.Revision != 0 || c.ETag != ""):
		return wire.Errorf(wire.Condition, "the object does not exist")
	case head == nil:
		head = &Version{}
	case c.Absent:
		return wire.Errorf(wire.Condition, "the object exists, at revision %s", FormatRevision(head.Revision))
	case c.Revision != 0 && c.Revision != head.Revision:
		return wire.Errorf(wire.Condition, "the object is at revision %s, not %s", FormatRevision(head.Revision), FormatRevision(c.Revision))
	case c.ETag != "" && c.ETag != head.ETag, c.NotETag != "" && c.NotETag == head.ETag:
		return wire.Errorf(wire.Condition, "the object has the ETag %s", head.ETag)
	}
	if c.Sized && c.Size != head.Size {
		return wire.Errorf(wire.OutOfRange, "the object has %d bytes, not %d", head.Size, c.Size)
	}
	return nil
}
