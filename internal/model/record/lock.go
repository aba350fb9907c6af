package record

import (
	"time"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Lock keeps a revision from being dropped: until a time, in Unix nanoseconds, and for
// as long as it is on hold. It can still be replaced, or covered by a deletion.
type Lock struct {
	Mode  ringstate.LockMode `cbor:"1,keyasint,omitempty"`
	Until int64              `cbor:"2,keyasint,omitempty"`
	Hold  bool               `cbor:"3,keyasint,omitempty"`
}

// outlast puts off the time at which a revision would go, where zero is never.
func (l Lock) outlast(ends int64) int64 {
	if l.Hold || ends == 0 {
		return 0
	}
	return max(ends, l.Until)
}

func (l Lock) checkLifted(bypass bool, now time.Time) error {
	if l.Hold {
		return wire.Errorf(wire.Denied, "the version is under a legal hold")
	}
	if l.Until > now.UnixNano() && (!bypass || l.Mode != ringstate.Governance) {
		return wire.Errorf(wire.Denied, "the version is locked until %s", time.Unix(0, l.Until).UTC().Format(time.RFC3339))
	}
	return nil
}

// Check reports a lock that the bucket does not allow, or that is malformed.
func (l Lock) Check(e Edit) error {
	switch {
	case l != Lock{} && !e.Settings.Locking:
		return wire.Errorf(wire.Conflict, "the bucket does not have object lock enabled")
	case l.Mode > ringstate.Compliance || (l.Mode == 0) != (l.Until == 0) || l.Until < 0:
		return wire.Errorf(wire.Invalid, "a retention has a mode and a time")
	}
	return nil
}

// clientSkew is how far ahead a client's clock may be when it works out the end of a retention.
const clientSkew = 15 * time.Minute

// CheckLength refuses a new retention that is longer than the bucket allows.
func (l Lock) CheckLength(e Edit) error {
	if most := e.Settings.MaxRetention; most > 0 && l.Until != 0 && time.Unix(0, l.Until).Sub(e.Now)-clientSkew > most {
		return wire.Errorf(wire.Denied, "the bucket locks nothing for longer than %s", units.FormatDuration(most))
	}
	return nil
}

// Amendment changes what is said of a revision, and makes no new one.
type Amendment struct {
	Tags *[]ringstate.Tag `cbor:"1,keyasint,omitempty"`
	// Retention has the new mode and time.
	Retention *Lock `cbor:"2,keyasint,omitempty"`
	Hold      *bool `cbor:"3,keyasint,omitempty"`
	// SetsACL, of level 2, replaces the revision's ACL by ACL, which may be nil.
	SetsACL bool           `cbor:"4,keyasint,omitempty"`
	ACL     *ringstate.ACL `cbor:"5,keyasint,omitempty"`
}

// Amend amends a revision, or with zero the present one. A retention can be made
// weaker only where it could be lifted.
func (r *Record) Amend(revision uint64, a Amendment, bypass bool, e Edit) (Version, error) {
	v := r.Live(e.Passed())
	if revision != 0 {
		v = r.Version(revision)
	}
	if v == nil {
		return Version{}, r.missing(revision)
	}
	if v.Deleted {
		return Version{}, errNoVersion
	}
	lock := v.Lock
	if a.Retention != nil {
		lock.Mode, lock.Until = a.Retention.Mode, a.Retention.Until
		if old := (Lock{Mode: v.Lock.Mode, Until: v.Lock.Until}); lock.Mode != old.Mode || lock.Until < old.Until {
			if err := old.checkLifted(bypass, e.Passed()); err != nil {
				return Version{}, err
			}
		}
	}
	if lock.Until > v.Lock.Until || lock.Mode > v.Lock.Mode {
		if err := lock.CheckLength(e); err != nil {
			return Version{}, err
		}
	}
	if a.Hold != nil {
		lock.Hold = *a.Hold
	}
	if err := lock.Check(e); err != nil {
		return Version{}, err
	}
	if v.Map && lock != (Lock{}) {
		return Version{}, wire.Errorf(wire.Conflict, "a map changes in place, and cannot be locked")
	}
	if v.Lock = lock; a.Tags != nil {
		v.Tags = *a.Tags
	}
	if a.SetsACL {
		v.ACL = a.ACL
	}
	r.noteAmendment(v, a, &e)
	amended := *v
	r.Prune(e)
	return amended, nil
}
