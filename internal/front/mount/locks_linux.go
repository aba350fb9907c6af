package mount

import (
	"slices"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

// The kernel tells of a file's last close only after that has returned. So a refused flock tries again for
// releaseLag, and a lock of fcntl's until closeLag after a close on this mount that may have been the last.
const releaseLag, closeLag = 50 * time.Millisecond, 500 * time.Millisecond

// lockTypes is indexed by filesystem.LockKind.
var lockTypes = []uint32{syscall.F_UNLCK, syscall.F_RDLCK, syscall.F_WRLCK}

func lockOf(in *fuse.LkIn) filesystem.Lock {
	return filesystem.Lock{
		Kind: filesystem.LockKind(max(0, slices.Index(lockTypes, in.Lk.Typ))), Flock: in.LkFlags&fuse.FUSE_LK_FLOCK != 0,
		Owner: in.Owner, Start: in.Lk.Start, End: in.Lk.End, PID: in.Lk.Pid,
	}
}

// settled returns a report of whether a lock that is in the way of a call counts by now.
func (f *files) settled(in *fuse.LkIn) func() bool {
	until := time.Now().Add(releaseLag)
	if !lockOf(in).Flock {
		closed, _ := f.closing.Get(f.ino(in.NodeId))
		until = closed.Add(closeLag)
	}
	return func() bool { return time.Now().After(until) }
}

func (f *files) GetLk(_ <-chan struct{}, in *fuse.LkIn, out *fuse.LkOut) fuse.Status {
	h, settled := f.handle(in.Fh), f.settled(in)
	l, err := h.TestLock(f.ctx, lockOf(in))
	for pause := time.Millisecond; err == nil && l.Kind != filesystem.Unlocked && !settled(); pause = min(2*pause, releaseLag) {
		time.Sleep(pause)
		l, err = h.TestLock(f.ctx, lockOf(in))
	}
	out.Lk = fuse.FileLock{Start: l.Start, End: l.End, Typ: lockTypes[min(l.Kind, filesystem.Exclusive)], Pid: l.PID}
	return f.status(err)
}

func (f *files) SetLk(_ <-chan struct{}, in *fuse.LkIn) fuse.Status {
	if status := f.lock(in, f.settled(in)); status != fuse.EINTR {
		return status
	}
	return fuse.EAGAIN
}

func (f *files) SetLkw(cancel <-chan struct{}, in *fuse.LkIn) fuse.Status {
	// As in the kernel, a wait for flock gives up the lock that it has, or two that convert theirs would wait for ever.
	if l := lockOf(in); l.Flock && l.Kind == filesystem.Exclusive {
		if status := f.lock(in, func() bool { return true }); status != fuse.EINTR {
			return status
		}
		if err := f.handle(in.Fh).DropLocks(f.ctx, l.Owner, true); err != nil {
			return f.status(err)
		}
	}
	return f.lock(in, func() bool {
		select {
		case <-cancel:
			return true
		default:
			return false
		}
	})
}

func (f *files) lock(in *fuse.LkIn, givesUp func() bool) fuse.Status {
	h, l := f.handle(in.Fh), lockOf(in)
	attr, err := h.WaitLock(f.ctx, l, givesUp)
	if err != nil || l.Kind == filesystem.Unlocked {
		return f.status(err)
	}
	if !l.Flock {
		f.mu.Lock()
		if h.lockers == nil {
			h.lockers = map[uint64]bool{}
		}
		h.lockers[l.Owner] = true
		f.mu.Unlock()
	}
	f.dropStalePages(attr)
	return fuse.OK
}
