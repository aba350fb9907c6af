package record

import (
	"fmt"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/internal/wire"
)

// Bounds on what a record holds.
const (
	MaxNameBytes     = 1024
	MaxMetadataBytes = 4 << 10
	maxETagBytes     = 64
	maxInlineBytes   = 32 << 10
	// Each write to a record rewrites its history, so less is inlined there.
	maxInlineHistoryBytes = 1 << 10
)

// Hidden begins the names of the ring's own objects. It is no part of any UTF-8
// text, so such names sort last and no user's name meets them.
const Hidden = "\xff"

// The names of tables' and tasks' objects begin with these.
const (
	TablePrefix = Hidden + "t"
	TaskPrefix  = Hidden + "w"
	// DeletionPrefix is for the tasks that nodes run, under their starter's key.
	DeletionPrefix = TaskPrefix + ".delete/"
)

// IsStructure reports whether the name belongs to a table or a task.
func IsStructure(name string) bool {
	return strings.HasPrefix(name, TablePrefix) || strings.HasPrefix(name, TaskPrefix)
}

// PolicyFor is the policy that applies to a name. The ring's own objects have no
// history, and do not expire with the bucket's.
func PolicyFor(bucket *cluster.Bucket, name string) cluster.Policy {
	policy := bucket.Policy
	if strings.HasPrefix(name, Hidden) {
		policy.History, policy.HistoryAge, policy.TTL = 0, 0, 0
	}
	return policy
}

// CheckName checks a name that a client gave: an object's, a blob's or a
// structure's.
func CheckName(name string) error {
	switch _, blob := BlobOf(name); {
	case blob, IsStructure(name) && len(name) <= MaxNameBytes:
	case name == "":
		return wire.Errorf(wire.Invalid, "an object's name cannot be empty")
	case len(name) > MaxNameBytes:
		return wire.Errorf(wire.Invalid, "an object's name has at most %d bytes, and this one has %d", MaxNameBytes, len(name))
	case !utf8.ValidString(name):
		return wire.Errorf(wire.Invalid, "the name %q is not UTF-8", name)
	}
	return nil
}

// InlineLimit is the size up to which an object lives in its record.
func InlineLimit(policy cluster.Policy) int {
	if policy.KeepsHistory() {
		return maxInlineHistoryBytes
	}
	return maxInlineBytes
}

// Attributes are what a writer says of an object.
type Attributes struct {
	// ETag is the MD5 of the data in hex, or for an object that was written in
	// parts a digest of those, a hyphen and their number.
	ETag     string            `cbor:"1,keyasint,omitempty"`
	Metadata map[string]string `cbor:"2,keyasint,omitempty"`
}

// Validate checks the attributes' bounds.
func (a Attributes) Validate() error {
	size := 0
	for key, value := range a.Metadata {
		if key == "" || !utf8.ValidString(key) || !utf8.ValidString(value) {
			return wire.Errorf(wire.Invalid, "metadata must be UTF-8, with no empty key")
		}
		size += len(key) + len(value)
	}
	if size > MaxMetadataBytes {
		return wire.Errorf(wire.Invalid, "an object's metadata has at most %d bytes, and this has %d", MaxMetadataBytes, size)
	}
	if len(a.ETag) > maxETagBytes {
		return wire.Errorf(wire.Invalid, "an ETag has at most %d bytes", maxETagBytes)
	}
	return nil
}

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
}

// FormatRevision is a revision's text, which sorts as the revisions do.
func FormatRevision(revision uint64) string { return fmt.Sprintf("%016x", revision) }

// ParseRevision reads what FormatRevision wrote.
func ParseRevision(text string) (uint64, error) {
	revision, err := strconv.ParseUint(text, 16, 64)
	if err != nil || revision == 0 {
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
}

// Check reports a condition that the present revision, or nil, does not meet.
func (c Condition) Check(head *Version) error {
	switch {
	case head == nil && (c.Exists || c.Revision != 0 || c.ETag != ""):
		return wire.Errorf(wire.Condition, "the object does not exist")
	case head == nil:
	case c.Absent:
		return wire.Errorf(wire.Condition, "the object exists, at revision %s", FormatRevision(head.Revision))
	case c.Revision != 0 && c.Revision != head.Revision:
		return wire.Errorf(wire.Condition, "the object is at revision %s, not %s", FormatRevision(head.Revision), FormatRevision(c.Revision))
	case c.ETag != "" && c.ETag != head.ETag:
		return wire.Errorf(wire.Condition, "the object has the ETag %s, not %s", head.ETag, c.ETag)
	}
	return nil
}

// Edit is the setting in which a record changes.
type Edit struct {
	Policy cluster.Policy
	// Stamp becomes the revision that the change makes.
	Stamp uint64
	Now   time.Time
}

// Expired reports whether the revision's time is up.
func (v *Version) Expired(now time.Time) bool { return v.Expires != 0 && v.Expires <= now.UnixNano() }

// Live is the present revision unless it has expired.
func (r *Record) Live(now time.Time) *Version {
	if head := r.Head(); head != nil && !head.Expired(now) {
		return head
	}
	return nil
}

// Push makes v the present revision.
func (r *Record) Push(v Version, e Edit) {
	v.Revision, v.Modified = e.Stamp, e.Now.UnixNano()
	if old := r.Head(); v.Deleted || old != nil && old.Expired(e.Now) && len(r.Intents) == 0 {
		r.References, r.Errand, r.Claim = 0, "", nil
	}
	r.Versions = append([]Version{v}, r.Versions...)
	r.Prune(e)
}

// Prune deletes the object if it has expired, and drops the history that the
// policy does not keep.
func (r *Record) Prune(e Edit) (changed bool) {
	// A revision that this same edit made is left for a later one, since no two
	// revisions may have one number, and so is one that a transaction relies on.
	if head := r.Head(); head != nil && head.Revision < e.Stamp && len(r.Intents) == 0 {
		if head.Expired(e.Now) {
			r.Push(Version{Deleted: true}, e)
			return true
		}
		if head.EntryRipens != 0 && head.EntryRipens <= e.Now.UnixNano() {
			r.setEntries(head, nil, e.Stamp, e)
			return true
		}
	}
	ripens := r.Ripens
	r.Ripens = 0
	if head := r.Head(); head != nil {
		if r.Ripens = head.Expires; r.Ripens == 0 || head.EntryRipens != 0 && head.EntryRipens < r.Ripens {
			r.Ripens = head.EntryRipens
		}
	}
	keep := min(1, len(r.Versions))
	for ; keep < len(r.Versions) && keep <= historyLimit(e.Policy); keep++ {
		if e.Policy.HistoryAge == 0 {
			continue
		}
		ends := r.Versions[keep-1].Modified + int64(e.Policy.HistoryAge)
		if ends <= e.Now.UnixNano() {
			break
		}
		if r.Ripens == 0 || ends < r.Ripens {
			r.Ripens = ends
		}
	}
	// A deletion with nothing before it says nothing.
	for keep > 0 && r.Versions[keep-1].Deleted {
		keep--
	}
	changed = keep < len(r.Versions) || ripens != r.Ripens
	for _, v := range r.Versions[keep:] {
		r.Discard(v)
	}
	r.Versions = r.Versions[:keep]
	return changed
}

func historyLimit(policy cluster.Policy) int {
	if policy.History == 0 && policy.HistoryAge > 0 {
		return cluster.MaxHistory
	}
	return policy.History
}
