package ringstate

import (
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// minAuditBytes leaves each part of the audit log room for a few segments.
const minAuditBytes = 1 << 20

// Security is what an administrator has set for the whole ring. It is of level 2.
type Security struct {
	// RequireEncryption admits only members whose stores are encrypted.
	RequireEncryption bool `cbor:"1,keyasint,omitempty"`
	// MaxPresign, if set, bounds the life of presigned URLs and forms.
	MaxPresign time.Duration `cbor:"2,keyasint,omitempty"`
	RefuseV2   bool          `cbor:"3,keyasint,omitempty"`
	AuditReads bool          `cbor:"4,keyasint,omitempty"`
	// AuditBytes, if set, bounds the audit log in place of the default.
	AuditBytes int64 `cbor:"5,keyasint,omitempty"`
}

// Secure replaces the ring's security settings.
func (d *Draft) Secure(to Security) error {
	if to.MaxPresign < 0 || to.AuditBytes != 0 && to.AuditBytes < minAuditBytes {
		return wire.Errorf(wire.Invalid, "the audit log needs at least 1MiB, and the life of a presigned URL cannot be negative")
	}
	d.Security = to
	return d.NeedLevel(2, "security settings")
}

// CheckEncryption refuses a node whose store is not as the ring requires.
func (h *Header) CheckEncryption(name string, encrypted bool) error {
	if h.Security.RequireEncryption && !encrypted {
		return wire.Errorf(wire.Conflict, "the ring requires encrypted stores, and that of %s is not known to be: set a node up with `ringstore init --encrypt`, or convert one with `ringstore store migrate --encrypt`", name)
	}
	return nil
}

// OwnBucket names the bucket in which the ring keeps its policies and its audit log. It is of
// level 2, is made on first use, and is shown to nobody. No user's bucket can have the name.
const OwnBucket = "~ring"

// CreateOwnBucket makes OwnBucket, unless it is there.
func (d *Draft) CreateOwnBucket(now time.Time) error {
	if err := d.NeedLevel(2, "policies"); err != nil || find(d.Buckets, OwnBucket) != nil {
		return err
	}
	return d.addBucket(&Bucket{ID: BucketID(d.Version), Name: OwnBucket, Created: now}, Policy{})
}

// UserBuckets is Buckets without OwnBucket, whose name sorts last.
func (s *State) UserBuckets() []*Bucket {
	if last := len(s.Buckets) - 1; last >= 0 && s.Buckets[last].Name == OwnBucket {
		return s.Buckets[:last]
	}
	return s.Buckets
}
