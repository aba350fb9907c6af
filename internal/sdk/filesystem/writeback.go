package filesystem

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
)

// idleRoomEvery is how often a mount that writes nothing asks for the room, since that makes the nodes count.
const idleRoomEvery = 5 * time.Second

// writeBack puts a file's writes into slices. If the ring refuses them, they are dropped, and its writers fail.
func (v *Volume) writeBack(ctx context.Context, ino Ino) error {
	if v.pendingOf(ino).size == 0 {
		return nil
	}
	err := v.mutate(ctx, func(o *op) error { return o.writeDirty(ino) })
	if err != nil && !unanswered(err) && ctx.Err() == nil {
		v.failFile(ino, err)
	}
	return err
}

func (v *Volume) failFile(ino Ino, cause error) {
	v.mu.Lock()
	m := v.member
	logged := m != nil && m.log.unapplied[ino] != nil
	if shared := v.files[ino]; shared != nil && !logged {
		v.fail(shared, cause, false)
	}
	v.mu.Unlock()
	// What has been synced must not be dropped, and the session's end has it replayed.
	if logged {
		v.lose(m, notWrittenBack(cause))
	}
}

func (v *Volume) dirtyFiles(picks func(*openFile) bool) (inos []Ino) {
	v.mu.Lock()
	defer v.mu.Unlock()
	for ino, shared := range v.files {
		if shared.bytes > 0 && picks(shared) {
			inos = append(inos, ino)
		}
	}
	slices.Sort(inos)
	return inos
}

// writeBackAll waits for a silent ring once, and not for each file.
func (v *Volume) writeBackAll(ctx context.Context, picks func(*openFile) bool) (first error) {
	for _, ino := range v.dirtyFiles(picks) {
		err := v.writeBack(ctx, ino)
		if unanswered(err) {
			return err
		}
		first = cmp.Or(first, err)
	}
	return first
}

// writeBackLeased has the turn of changing. It goes before the end of the leases, on which appends rely.
func (v *Volume) writeBackLeased(m *member) error {
	for _, ino := range v.dirtyFiles(func(*openFile) bool { return true }) {
		for more := true; more; {
			leased, turnEnded := false, v.rt.NewSignal()
			var err error
			more, err = v.attempt(m.life, anyAge, func(o *op) error {
				t, err := o.inode(ino)
				if leased = err == nil && t.leased; !leased {
					o.inodes = nil
					return err
				}
				return o.writeDirty(ino)
			}, turnEnded.Notify)
			turnEnded.Wait(context.Background(), sched.Forever)
			if unanswered(err) || errors.Is(err, errConflict) || m.life.Err() != nil {
				return cmp.Or(err, errFenced)
			} else if err != nil && leased {
				v.failFile(ino, err)
			}
		}
	}
	return nil
}

// keepHouse writes back what has waited for long enough, gives up the locks of closed files, and
// follows the room, which other mounts use too. It ends with the session.
func (v *Volume) keepHouse(m *member) {
	for heard, sent := v.rt.Now(), int64(0); sched.Sleep(m.life, v.rt, dirtyFor); {
		// Each file keeps its own failure.
		_ = v.writeBackAll(m.life, func(shared *openFile) bool { return v.rt.Now().Sub(shared.since) >= dirtyFor })
		v.dropStaleLocks(m.life)
		v.dropLog(logKeptFor)
		v.mu.Lock()
		made := m.madeBytes
		v.mu.Unlock()
		if v.options.Leases && (made != sent || v.rt.Now().Sub(heard) >= idleRoomEvery) {
			heard, sent = v.rt.Now(), made
			v.hearRoom(m)
		}
	}
}

func (v *Volume) hearRoom(m *member) {
	v.mu.Lock()
	before, queued := m.madeBytes, m.queuedBytes
	v.mu.Unlock()
	if room, err := v.session.Room(m.life, v.bucket); err == nil {
		v.mu.Lock()
		room.Free -= m.madeBytes - before + int64(queued)
		m.room = *room
		v.mu.Unlock()
	}
}

// writeDirty takes as many of a file's written blocks as fit, and asks for more if some are left.
func (o *op) writeDirty(ino Ino) error {
	o.mu.Lock()
	shared := cmp.Or(o.files[ino], &openFile{})
	dirty, pending, logged := maps.Clone(shared.dirty), shared.pendingWrites, o.member.log.last
	o.mu.Unlock()
	if len(dirty) == 0 {
		return nil
	}
	t, err := o.living(ino)
	if err != nil {
		return err
	}
	if trimmed, err := o.trim(t); !trimmed {
		return err
	}
	taken, err := o.writeBlocks(t, dirty)
	if err != nil {
		return err
	}
	if t.Mtime, t.Ctime = pending.mtime, max(t.Ctime, pending.mtime); !o.more {
		t.Logged = logged
	}
	o.then = func() {
		for _, index := range taken {
			for _, r := range shared.dirty[index] {
				shared.bytes, o.dirtyBytes, shared.allocated = shared.bytes-len(r.data)-runOverhead, o.dirtyBytes-len(r.data)-runOverhead, shared.allocated-int64(len(r.data))
			}
			delete(shared.dirty, index)
		}
		// Until the rest is taken too, a replay would put older writes over these.
		if shared.unlogged = (unlogged{beyondLog: o.more}); len(shared.dirty) == 0 {
			shared.dirty, shared.pendingWrites = nil, pendingWrites{}
			delete(o.member.log.unapplied, ino)
			o.forgetIfDone(shared)
		}
	}
	return nil
}
