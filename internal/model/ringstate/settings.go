package ringstate

import (
	"slices"
	"time"
)

// Settings are what S3 configures of a bucket. None of them moves data.
type Settings struct {
	Versioning Versioning `cbor:"1,keyasint,omitempty"`
	// PublicRead lets anyone list the bucket over HTTP, and read its present revisions that have no ACL.
	PublicRead bool `cbor:"2,keyasint,omitempty"`
	// Locking allows locks on revisions, and is never taken back.
	Locking   bool      `cbor:"3,keyasint,omitempty"`
	Retention Retention `cbor:"4,keyasint,omitempty"`
	Lifecycle []Rule    `cbor:"5,keyasint,omitempty"`
	// LifecycleSince is the ring version that set the rules.
	LifecycleSince uint64     `cbor:"6,keyasint,omitempty"`
	Tags           []Tag      `cbor:"7,keyasint,omitempty"`
	CORS           []CORSRule `cbor:"8,keyasint,omitempty"`

	// These are of level 2. PolicyPublic says that the access policy allows something to everyone.
	AccessPolicy PolicyID `cbor:"9,keyasint,omitempty"`
	PolicyPublic bool     `cbor:"10,keyasint,omitempty"`
	// ACL is set only where PublicRead cannot say it.
	ACL         *ACL         `cbor:"11,keyasint,omitempty"`
	PublicBlock *PublicBlock `cbor:"12,keyasint,omitempty"`
	Ownership   Ownership    `cbor:"13,keyasint,omitempty"`
	// PublicPrefixes lets anyone read the present revisions of the names that begin so, and list none.
	PublicPrefixes []string `cbor:"14,keyasint,omitempty"`
	// Encryption is for the objects that are written without any.
	Encryption Encryption `cbor:"15,keyasint,omitempty"`
	// MaxRetention, if set, is the longest for which a revision can be locked.
	MaxRetention time.Duration `cbor:"16,keyasint,omitempty"`
	// Filesystem says that the bucket is one, for all its life. Trash is how long it keeps what was deleted.
	Filesystem    bool           `cbor:"17,keyasint,omitempty"`
	Trash         time.Duration  `cbor:"18,keyasint,omitempty"`
	Replication   *Replication   `cbor:"20,keyasint,omitempty"`
	Notifications []Notification `cbor:"21,keyasint,omitempty"`
	Website       *Website       `cbor:"22,keyasint,omitempty"`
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

// Versioning is the bucket's, with a policy's history counted as Enabled.
func (b *Bucket) Versioning() Versioning { return b.Settings.Under(b.Policy) }

// Under is the versioning that the settings come to under a policy.
func (s *Settings) Under(p Policy) Versioning {
	if s.Versioning == 0 && p.keepsHistory() {
		return Enabled
	}
	return s.Versioning
}

// CountsRevisions reports whether the fate of a revision may depend on how many are newer.
func (b *Bucket) CountsRevisions() bool {
	return b.Policy.History > 0 || slices.ContainsFunc(b.Settings.Lifecycle, func(rule Rule) bool { return rule.OldKept > 0 })
}
