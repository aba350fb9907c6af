package ringstate

import (
	"encoding/binary"
	"regexp"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

const maxReplicationRules = 1000

// foreignBucket is wider than the ring's own rule, since other stores have other rules.
var foreignBucket = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,254}$`)

// Replication has the nodes copy a bucket's objects to a bucket of another store.
type Replication struct {
	Target string            `cbor:"1,keyasint"`
	Bucket string            `cbor:"2,keyasint"`
	Rules  []ReplicationRule `cbor:"3,keyasint"`
	// Since is the ring version that set it. An object that has not been checked against the
	// target under this number has yet to be. In a request, any number asks for a new one.
	Since uint64 `cbor:"4,keyasint,omitempty"`
	// Role is how S3's client named the target, so that it reads the same back.
	Role string `cbor:"5,keyasint,omitempty"`
}

// ReplicationRule picks objects by the start of their names.
type ReplicationRule struct {
	ID       string `cbor:"1,keyasint,omitempty"`
	Prefix   string `cbor:"2,keyasint,omitempty"`
	Deletes  bool   `cbor:"3,keyasint,omitempty"`
	Disabled bool   `cbor:"4,keyasint,omitempty"`
	Priority int    `cbor:"5,keyasint,omitempty"`
	// BarePrefix says that S3's client wrote the rule without a filter.
	BarePrefix bool `cbor:"6,keyasint,omitempty"`
}

// RuleFor is the rule of the highest priority that covers a name, or nil. The receiver may be nil.
func (r *Replication) RuleFor(name string) (best *ReplicationRule) {
	if r == nil {
		return nil
	}
	for i := range r.Rules {
		if rule := &r.Rules[i]; !rule.Disabled && strings.HasPrefix(name, rule.Prefix) && (best == nil || rule.Priority > best.Priority) {
			best = rule
		}
	}
	return best
}

// SameDestination reports whether both are set, and lead to one bucket.
func (r *Replication) SameDestination(other *Replication) bool {
	return r != nil && other != nil && r.Target == other.Target && r.Bucket == other.Bucket
}

func (d *Draft) setReplication(s *Settings, to *Replication) error {
	old := s.Replication
	if s.Replication = nil; to == nil {
		return nil
	}
	switch {
	case d.Target(to.Target, StoreTarget) == nil:
		return wire.Errorf(wire.Invalid, "the ring has no store named %.100q: an administrator adds one with `ringstore target add`", to.Target)
	case !foreignBucket.MatchString(to.Bucket):
		return wire.Errorf(wire.Invalid, "%.100q is not the name of a bucket", to.Bucket)
	case len(to.Rules) == 0 || len(to.Rules) > maxReplicationRules:
		return wire.Errorf(wire.Invalid, "replication takes 1 to %d rules", maxReplicationRules)
	}
	next := *to
	if next.Since = d.Version; to.Since == 0 && old.SameDestination(to) && slices.Equal(old.Rules, to.Rules) {
		next.Since = old.Since
	}
	s.Replication = &next
	return nil
}

// Origin tells one bucket from all others, in any ring. Zero is none.
type Origin uint64

// OriginOf is that of a bucket of this ring.
func (h *Header) OriginOf(bucket BucketID) Origin {
	id := ring.HashID(binary.BigEndian.AppendUint64([]byte("origin"), uint64(bucket)), []byte(h.RingID))
	return Origin(binary.BigEndian.Uint64(id[:]) | 1)
}
