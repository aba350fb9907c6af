package ringstate

import (
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Every node keeps all buckets' settings in memory, and they travel in one frame.
const (
	maxSettingsBytes    = 64 << 10
	maxAllSettingsBytes = 2 << 20
)

// Settings are what S3 configures of a bucket. None of them moves data.
type Settings struct {
	Versioning Versioning `cbor:"1,keyasint,omitempty"`
	// PublicRead lets anyone list the bucket over HTTP, and read its present revisions.
	PublicRead bool `cbor:"2,keyasint,omitempty"`
	// Locking allows locks on revisions, and is never taken back.
	Locking   bool      `cbor:"3,keyasint,omitempty"`
	Retention Retention `cbor:"4,keyasint,omitempty"`
	Lifecycle []Rule    `cbor:"5,keyasint,omitempty"`
	// LifecycleSince is the ring version that set the rules.
	LifecycleSince uint64     `cbor:"6,keyasint,omitempty"`
	Tags           []Tag      `cbor:"7,keyasint,omitempty"`
	CORS           []CORSRule `cbor:"8,keyasint,omitempty"`
}

// Versioning says whether earlier revisions are kept. The zero value leaves that to
// the policy's history.
type Versioning uint8

const (
	// Enabled keeps every revision that the policy's history does not prune.
	Enabled Versioning = iota + 1
	// Suspended keeps those that there are, and only the latest of the new.
	Suspended
)

// LockMode is who may lift a retention.
type LockMode uint8

const (
	// Governance can be bypassed with the admin right, and Compliance by nobody.
	Governance LockMode = iota + 1
	Compliance
)

// Retention is the lock that new revisions get.
type Retention struct {
	Mode  LockMode `cbor:"1,keyasint,omitempty"`
	Days  int      `cbor:"2,keyasint,omitempty"`
	Years int      `cbor:"3,keyasint,omitempty"`
}

// Tag labels a bucket or a revision.
type Tag struct {
	_          struct{} `cbor:",toarray"`
	Key, Value string
}

// Rule is a lifecycle rule. Its zero numbers do nothing.
type Rule struct {
	ID       string `cbor:"1,keyasint"`
	Disabled bool   `cbor:"2,keyasint,omitempty"`
	// A rule is for the revisions that have the prefix, all the tags, and a size above
	// Larger and below Smaller. BarePrefix says that it was written without a filter.
	Prefix     string `cbor:"3,keyasint,omitempty"`
	BarePrefix bool   `cbor:"4,keyasint,omitempty"`
	Tags       []Tag  `cbor:"5,keyasint,omitempty"`
	Larger     *int64 `cbor:"6,keyasint,omitempty"`
	Smaller    *int64 `cbor:"7,keyasint,omitempty"`
	// An object is deleted Days after it was written, or at Date, in Unix seconds.
	Days int   `cbor:"8,keyasint,omitempty"`
	Date int64 `cbor:"9,keyasint,omitempty"`
	// Markers drops a deletion that has no revision left before it.
	Markers bool `cbor:"10,keyasint,omitempty"`
	// An earlier revision goes OldDays after it was replaced, unless it is among the
	// newest OldKept.
	OldDays int `cbor:"11,keyasint,omitempty"`
	OldKept int `cbor:"12,keyasint,omitempty"`
	// UploadDays is the time that a multipart upload has.
	UploadDays int `cbor:"13,keyasint,omitempty"`
}

// MaxDays keeps lifecycles and retentions within what nanoseconds can count.
const MaxDays = 36_525

// DaysAfter is the first midnight UTC that is so many days after a time. Both are in
// Unix nanoseconds.
func DaysAfter(start int64, days int) int64 {
	const day = int64(24 * time.Hour)
	return (start/day + 1 + int64(min(days, MaxDays))) * day
}

// CORSRule lets pages of other origins use the bucket.
type CORSRule struct {
	ID      string   `cbor:"1,keyasint,omitempty"`
	Origins []string `cbor:"2,keyasint"`
	Methods []string `cbor:"3,keyasint"`
	Headers []string `cbor:"4,keyasint,omitempty"`
	Expose  []string `cbor:"5,keyasint,omitempty"`
	MaxAge  *int     `cbor:"6,keyasint,omitempty"`
}

// Aspect is a part of the settings that is set as a whole.
type Aspect uint8

// The aspects. SetLocking sets the retention too.
const (
	SetVersioning Aspect = iota + 1
	SetPublicRead
	SetLocking
	SetLifecycle
	SetTags
	SetCORS
)

// Versioning is the bucket's, with a policy's history counted as Enabled.
func (b *Bucket) Versioning() Versioning { return b.Settings.Under(b.Policy) }

// Under is the versioning that the settings come to under a policy.
func (s *Settings) Under(p Policy) Versioning {
	if s.Versioning == 0 && p.KeepsHistory() {
		return Enabled
	}
	return s.Versioning
}

// CountsRevisions reports whether the fate of a revision may depend on how many are newer.
func (b *Bucket) CountsRevisions() bool {
	return b.Policy.History > 0 || slices.ContainsFunc(b.Settings.Lifecycle, func(rule Rule) bool { return rule.OldKept > 0 })
}

// Configure sets one aspect of a bucket's settings.
func (d *Draft) Configure(name string, aspect Aspect, to Settings) error {
	return d.changeBucket(name, func(b *Bucket) error {
		if b.Closing != 0 {
			return wire.Errorf(wire.Unavailable, "the bucket %q is being deleted", name)
		}
		switch s := &b.Settings; aspect {
		case SetVersioning:
			if s.Versioning = to.Versioning; s.Versioning != Enabled && (s.Locking || s.Versioning != Suspended) {
				return wire.Errorf(wire.Conflict, "versioning can be enabled, or in a bucket without object lock suspended")
			}
		case SetPublicRead:
			s.PublicRead = to.PublicRead
		case SetLocking:
			if b.Versioning() != Enabled {
				return wire.Errorf(wire.Conflict, "object lock needs versioning: enable that first")
			}
			if r := to.Retention; r.Mode > Compliance || min(r.Days, r.Years) < 0 || r.Days > MaxDays || r.Years > MaxDays/365 {
				return wire.Errorf(wire.Invalid, "a retention lasts at most %d years", MaxDays/365)
			}
			s.Versioning, s.Locking, s.Retention = Enabled, true, to.Retention
		case SetLifecycle:
			s.Lifecycle, s.LifecycleSince = to.Lifecycle, d.Version
		case SetTags:
			s.Tags = to.Tags
		case SetCORS:
			s.CORS = to.CORS
		default:
			return wire.Errorf(wire.Invalid, "this node does not know that setting: it may need an upgrade")
		}
		return d.checkSettingsSize(b)
	})
}

func (d *Draft) checkSettingsSize(changed *Bucket) error {
	size := len(wire.Encode(&changed.Settings))
	all := size
	for _, b := range d.Buckets {
		if s := &b.Settings; b.ID != changed.ID && len(s.Lifecycle)+len(s.Tags)+len(s.CORS) > 0 {
			all += len(wire.Encode(s))
		}
	}
	if old := find(d.Buckets, changed.Name); size <= len(wire.Encode(&old.Settings)) {
		return nil
	}
	if size > maxSettingsBytes || all > maxAllSettingsBytes {
		return wire.Errorf(wire.Invalid, "tags, lifecycle and CORS rules take at most %d bytes in a bucket, and %d in a ring", maxSettingsBytes, maxAllSettingsBytes)
	}
	return nil
}
