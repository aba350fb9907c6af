package ringstate

import "github.com/ringstore/ringstore/internal/base/wire"

func (d *Draft) setFilesystem(b *Bucket, aspect Aspect, to Settings) error {
	switch s := &b.Settings; {
	case aspect == SetFilesystem && b.ID != BucketID(d.Version):
		return wire.Errorf(wire.Conflict, "a bucket is a file system from its creation or never: create one with --filesystem, and copy the objects")
	case aspect == SetFilesystem:
		s.Filesystem = true
	case !s.Filesystem:
		return wire.Errorf(wire.Conflict, "only a file system has a trash: an ordinary bucket keeps deleted objects with --history-age")
	case to.Trash < 0:
		return wire.Errorf(wire.Invalid, "the time for which the trash is kept cannot be negative")
	default:
		s.Trash = to.Trash
	}
	return nil
}

// checkFilesystem refuses what would act on a file system's own objects as if they were a user's.
func (b *Bucket) checkFilesystem() error {
	s, p := &b.Settings, &b.Policy
	if s.Filesystem && (b.Versioning() != 0 || p.TTL > 0 || p.MaxObjectSize > 0 || len(s.Lifecycle) > 0 || s.Encryption.Kind != 0) {
		return wire.Errorf(wire.Conflict, "a file system has no history, versioning, object lock, expiry, greatest object size or encryption of objects: --trash keeps deleted files, and `ringstore init --encrypt` encrypts a node's store")
	}
	if s.Filesystem && (s.Replication != nil || len(s.Notifications) > 0 || s.Website != nil) {
		return wire.Errorf(wire.Conflict, "a file system has no replication, notifications or website")
	}
	return nil
}

// NoFilesystemHistory refuses a call that goes back in time in the named file system.
func NoFilesystemHistory(bucket string) error {
	return wire.Errorf(wire.Conflict, "the bucket %q is a file system, which keeps no history: its trash, if it has one, keeps deleted files", bucket)
}
