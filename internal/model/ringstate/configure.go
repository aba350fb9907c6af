package ringstate

import (
	"cmp"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Every node keeps all buckets' settings in memory, and they travel in one frame.
const (
	maxSettingsBytes    = 64 << 10
	maxAllSettingsBytes = 2 << 20
)

// Aspect is a part of the settings that is set as a whole.
type Aspect uint8

// The aspects. SetLocking sets the retention too, and SetPublicRead and SetACL each undo
// the other. Those from SetACL on are of level 2.
const (
	SetVersioning Aspect = iota + 1
	SetPublicRead
	SetLocking
	SetLifecycle
	SetTags
	SetCORS
	SetACL
	SetPublicBlock
	SetOwnership
	SetPublicPrefixes
	SetEncryption
	SetMaxRetention
	SetReplication
	SetNotifications
	SetWebsite
	SetFilesystem
	SetTrash
)

// Configure sets one aspect of a bucket's settings.
func (d *Draft) Configure(name string, aspect Aspect, to Settings) error {
	if aspect == SetNotifications {
		defer d.dropOwnWebhook(name)
	}
	return d.changeBucket(name, func(b *Bucket) error {
		if b.Closing != 0 {
			return wire.Errorf(wire.Unavailable, "the bucket %q is being deleted", name)
		}
		switch s := &b.Settings; aspect {
		case SetVersioning:
			if s.Versioning = to.Versioning; s.Versioning != Enabled && (s.Locking || s.Versioning != Suspended) {
				return wire.Errorf(wire.Conflict, "versioning can be enabled, or in a bucket without object lock suspended")
			}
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
		case SetMaxRetention:
			if s.MaxRetention = to.MaxRetention; s.MaxRetention < 0 {
				return wire.Errorf(wire.Invalid, "the greatest retention cannot be negative")
			}
		case SetFilesystem, SetTrash:
			if err := d.setFilesystem(b, aspect, to); err != nil {
				return err
			}
		case SetEncryption:
			if err := d.checkDefaultEncryption(to.Encryption); err != nil {
				return err
			}
			s.Encryption = to.Encryption
		case SetReplication:
			if err := d.setReplication(s, to.Replication); err != nil {
				return err
			}
		case SetNotifications:
			if err := d.setNotifications(b, to.Notifications); err != nil {
				return err
			}
		case SetWebsite:
			if err := to.Website.validate(); err != nil {
				return err
			}
			s.Website = to.Website
		default:
			if err := s.setSharing(aspect, to); err != nil {
				return err
			}
		}
		if aspect >= SetACL {
			if err := d.NeedLevel(2, "ACLs, encryption and the other new settings"); err != nil {
				return err
			}
		}
		return cmp.Or(b.Settings.checkRetention(), b.checkFilesystem(), d.checkSettingsSize(b))
	})
}

func (s *Settings) setSharing(aspect Aspect, to Settings) error {
	blocked := false
	switch aspect {
	case SetPublicRead:
		s.PublicRead, s.ACL, blocked = to.PublicRead, nil, to.PublicRead && s.Blocks().RefuseACLs
	case SetACL:
		s.PublicRead, s.ACL, blocked = false, to.ACL, to.ACL.Public() && s.Blocks().RefuseACLs
	case SetPublicPrefixes:
		s.PublicPrefixes, blocked = to.PublicPrefixes, len(to.PublicPrefixes) > 0 && s.Blocks().RefusePolicy
	case SetPublicBlock:
		s.PublicBlock = to.PublicBlock
	case SetOwnership:
		s.Ownership = min(to.Ownership, WriterOwns)
	default:
		return wire.Errorf(wire.Invalid, "this node does not know that setting: it may need an upgrade")
	}
	if blocked {
		return errPublicBlocked
	}
	if s.Ownership == OwnerEnforced && (s.PublicRead || s.ACL != nil) {
		return errACLsOff
	}
	return s.ACL.Validate()
}

func (d *Draft) checkDefaultEncryption(e Encryption) error {
	if e == (Encryption{}) {
		return nil
	}
	if err := e.Validate(); err != nil || e.Key == DefaultKeyName {
		return err
	}
	_, err := d.Keyring.Usable(e.Key, 0)
	return err
}

func (s *Settings) checkRetention() error {
	const day = 24 * time.Hour
	if usual := time.Duration(s.Retention.Days+365*s.Retention.Years) * day; s.MaxRetention > 0 && usual > s.MaxRetention {
		return wire.Errorf(wire.Conflict, "the bucket's default retention would be longer than its greatest")
	}
	return nil
}

// SetAccessPolicy gives a bucket an access policy, or with zero none.
func (d *Draft) SetAccessPolicy(name string, id PolicyID, public bool) error {
	return d.changeBucket(name, func(b *Bucket) error {
		if b.Settings.AccessPolicy, b.Settings.PolicyPublic = id, public; public && b.Settings.Blocks().RefusePolicy {
			return errPublicBlocked
		}
		return nil
	})
}

// detailed reports whether the settings have lists, which take room and may name prefixes and keys.
func (s *Settings) detailed() bool {
	return len(s.Lifecycle)+len(s.Tags)+len(s.CORS)+len(s.PublicPrefixes)+len(s.Notifications) > 0 || s.ACL != nil || s.Replication != nil || s.Website != nil
}

func (d *Draft) checkSettingsSize(changed *Bucket) error {
	size := len(wire.Encode(&changed.Settings))
	all := size
	for _, b := range d.Buckets {
		if s := &b.Settings; b.ID != changed.ID && s.detailed() {
			all += len(wire.Encode(s))
		}
	}
	if old := find(d.Buckets, changed.Name); size <= len(wire.Encode(&old.Settings)) {
		return nil
	}
	if size > maxSettingsBytes || all > maxAllSettingsBytes {
		return wire.Errorf(wire.Invalid, "tags, ACLs, public prefixes and rules of all kinds take at most %d bytes in a bucket, and %d in a ring", maxSettingsBytes, maxAllSettingsBytes)
	}
	return nil
}
