package filesystem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// maxLocks keeps an inode's list within one item.
const maxLocks = 256

var lockBackoff = sched.Backoff{First: 2 * time.Millisecond, Max: 100 * time.Millisecond}

// LockKind is what a lock allows others.
type LockKind uint8

// The kinds.
const (
	Unlocked LockKind = iota
	Shared
	Exclusive
)

// Lock is one of fcntl's, on the bytes from Start through End, or one of flock's. The two kinds ignore each other.
type Lock struct {
	Kind  LockKind `cbor:"1,keyasint"`
	Flock bool     `cbor:"2,keyasint,omitempty"`
	// Owner tells the holders within one mount apart.
	Owner uint64 `cbor:"3,keyasint"`
	Start uint64 `cbor:"4,keyasint,omitempty"`
	End   uint64 `cbor:"5,keyasint"`
	PID   uint32 `cbor:"6,keyasint,omitempty"`
}

type lockOwner struct {
	flock bool
	id    uint64
}

// lockState is that of an owner's locks on a file. They are stale once it has closed the file, until the ring has been told.
type lockState uint8

const (
	live lockState = iota + 1
	stale
)

// heldLock counts for as long as its session is alive.
type heldLock struct {
	Lock    `cbor:"1,keyasint"`
	Session sessionID `cbor:"2,keyasint"`
}

func (l heldLock) sameOwner(other heldLock) bool {
	return l.Session == other.Session && l.Owner == other.Owner && l.Flock == other.Flock
}

func (l heldLock) excludes(other heldLock) bool {
	return l.Flock == other.Flock && !l.sameOwner(other) && l.Start <= other.End && other.Start <= l.End &&
		l.Kind != Unlocked && (l.Kind == Exclusive || other.Kind == Exclusive)
}

// over puts the lock in the place of what its owner has in its range.
func (l heldLock) over(held []heldLock) (next []heldLock) {
	for _, h := range held {
		switch {
		case !h.sameOwner(l):
			next = append(next, h)
		case h.Kind == l.Kind && max(h.Start, 1)-1 <= l.End && max(l.Start, 1)-1 <= h.End:
			l.Start, l.End = min(l.Start, h.Start), max(l.End, h.End)
		default:
			if before := h; h.Start < l.Start {
				before.End = min(h.End, l.Start-1)
				next = append(next, before)
			}
			if h.End > l.End {
				h.Start = max(h.Start, l.End+1)
				next = append(next, h)
			}
		}
	}
	if l.Kind != Unlocked {
		next = append(next, l)
	}
	return next
}

// contest returns the inode's locks, and the first that is in the way. It leaves out those
// that would be, but whose sessions have ended.
func (v *Volume) contest(ctx context.Context, w view, wanted heldLock) (held []heldLock, rival *heldLock, err error) {
	data, err := v.item(ctx, w, locksItem)
	if err != nil || data == nil {
		return nil, nil, err
	}
	if held, err = decode[[]heldLock]("a list of locks", data); err != nil {
		return nil, nil, err
	}
	for {
		// A full list may be full of the dead.
		at := slices.IndexFunc(held, func(h heldLock) bool {
			return wanted.excludes(h) || len(held) >= maxLocks && h.Session != wanted.Session
		})
		if at < 0 {
			return held, nil, nil
		}
		other, epoch := held[at], uint64(0)
		if other.Session != wanted.Session {
			epoch, err = v.epochOf(ctx, other.Session)
		}
		if err != nil || epoch != ended {
			if at = slices.IndexFunc(held, wanted.excludes); at >= 0 {
				rival = &held[at]
			}
			return held, rival, err
		}
		held = slices.DeleteFunc(held, func(h heldLock) bool { return h.Session == other.Session })
	}
}

// TestLock returns a lock that is in the way, or one of the kind Unlocked. Another mount's has no PID.
func (f *File) TestLock(ctx context.Context, l Lock) (found Lock, err error) {
	v := f.v
	err = v.patiently(ctx, true, func() error {
		w, err := v.load(ctx, f.Ino, fresh)
		if err != nil {
			return err
		}
		v.mu.Lock()
		wanted := heldLock{l, cmp.Or(v.member, &member{}).id}
		v.mu.Unlock()
		_, rival, err := v.contest(ctx, w, wanted)
		if rival != nil {
			if found = rival.Lock; rival.Session != wanted.Session {
				found.PID = 0
			}
		}
		return err
	})
	return found, err
}

// SetLock takes a lock or gives one up, or fails with EAGAIN. Whoever takes it next sees all that was written
// to the file under it. It returns the attributes that the file has then.
func (f *File) SetLock(ctx context.Context, l Lock) (Attr, error) {
	v, owner := f.v, lockOwner{l.Flock, l.Owner}
	if err := v.dropIfStale(ctx, f.shared, owner); err != nil || l.Kind == Unlocked && v.stateOf(f.shared, owner) == 0 {
		return Attr{}, err
	}
	return v.changeLock(ctx, f.shared, l, func() (bool, error) {
		if l.Kind == Unlocked {
			return true, nil
		}
		return true, f.failure()
	})
}

// DropLocks gives up all that an owner has of one kind. If that fails, it is made up for as soon as the ring answers.
func (f *File) DropLocks(ctx context.Context, id uint64, flock bool) error {
	v, owner := f.v, lockOwner{flock, id}
	v.mu.Lock()
	if f.shared.owners[owner] == live {
		f.shared.owners[owner] = stale
	}
	v.mu.Unlock()
	return v.dropIfStale(ctx, f.shared, owner)
}

func (v *Volume) stateOf(shared *openFile, owner lockOwner) lockState {
	v.mu.Lock()
	defer v.mu.Unlock()
	return shared.owners[owner]
}

func (v *Volume) dropIfStale(ctx context.Context, shared *openFile, owner lockOwner) (err error) {
	// It asks again in its turn, since the owner may have new locks by then.
	isStale := func() (bool, error) { return v.stateOf(shared, owner) == stale, nil }
	if v.stateOf(shared, owner) == stale {
		_, err = v.changeLock(ctx, shared, Lock{Flock: owner.flock, Owner: owner.id, End: math.MaxUint64}, isStale)
	}
	return err
}

func (v *Volume) dropStaleLocks(ctx context.Context) {
	type claim struct {
		shared *openFile
		owner  lockOwner
	}
	var claims []claim
	v.mu.Lock()
	for _, shared := range v.files {
		for owner, state := range shared.owners {
			if state == stale {
				claims = append(claims, claim{shared, owner})
			}
		}
	}
	v.mu.Unlock()
	// A simulation needs the same order each time.
	rank := func(c claim) string { return fmt.Sprint(c.shared.ino, c.owner) }
	slices.SortFunc(claims, func(a, b claim) int { return cmp.Compare(rank(a), rank(b)) })
	for _, c := range claims {
		if unanswered(v.dropIfStale(ctx, c.shared, c.owner)) {
			return
		}
	}
}

// changeLock does nothing unless due says so, in the turn of changing.
func (v *Volume) changeLock(ctx context.Context, shared *openFile, l Lock, due func() (bool, error)) (attr Attr, err error) {
	// A lock must be given up even if the writes under it have failed, which their file reports.
	if err := v.writeBack(ctx, shared.ino); err != nil && v.pendingOf(shared.ino).size > 0 {
		return Attr{}, err
	}
	t := &touched{}
	err = v.mutate(ctx, func(o *op) (err error) {
		if isDue, err := due(); err != nil || !isDue {
			return err
		}
		if t, err = o.living(shared.ino); err != nil {
			return err
		}
		return o.lock(t, shared, heldLock{l, o.member.id})
	})
	if err != nil {
		return Attr{}, err
	}
	return t.Attr, nil
}

func (o *op) lock(t *touched, shared *openFile, wanted heldLock) error {
	held, rival, err := o.contest(o.ctx, t.view, wanted)
	if err != nil || rival != nil {
		return cmp.Or[error](err, syscall.EAGAIN)
	}
	next := wanted.over(held)
	if len(next) > maxLocks && len(next) > len(held) {
		return syscall.ENOLCK
	}
	if o.frees, o.onlyLocks = true, true; len(next) == 0 {
		t.set(locksItem, nil)
	} else {
		t.set(locksItem, wire.Encode(&next))
	}
	o.then = func() {
		if shared.owners == nil {
			shared.owners = map[lockOwner]lockState{}
		}
		switch owner := (lockOwner{wanted.Flock, wanted.Owner}); {
		case !slices.ContainsFunc(next, wanted.sameOwner):
			delete(shared.owners, owner)
			o.forgetIfDone(shared)
		case len(shared.handles) == 0:
			// The call has failed, and the file has been closed since.
			shared.owners[owner] = stale
		default:
			shared.owners[owner] = cmp.Or(shared.owners[owner], live)
		}
	}
	return nil
}

// WaitLock is SetLock that waits for as long as it takes, or until interrupted says so.
func (f *File) WaitLock(ctx context.Context, l Lock, interrupted func() bool) (Attr, error) {
	for round := 0; ; round++ {
		attr, err := f.SetLock(ctx, l)
		if !errors.Is(err, syscall.EAGAIN) {
			return attr, err
		}
		if interrupted() || !lockBackoff.Sleep(ctx, f.v.rt, round) {
			return attr, syscall.EINTR
		}
	}
}
