package filesystem

import "context"

// maxLostInos bounds the inodes that are remembered from earlier losses.
const maxLostInos = 1 << 16

// losses are changes that calls have accepted, and that the ring will never have. One program's
// fsync must not hide a loss from another's, so each is told to all that were open at the time, to
// the next sync of each inode that it has touched, and to the next of a directory.
// The volume's mutex guards it.
type losses struct {
	count uint64
	cause error
	// toAny is the count at the last report, and toDir at the last to a directory.
	toAny, toDir uint64
	untold       map[Ino]bool
	// drops counts also those that only a file's own writers are told of.
	drops uint64
}

// listener is an open file or directory, which has heard of so many losses.
type listener struct {
	ino   Ino
	isDir bool
	heard uint64
}

func (l *losses) note(cause error, inos ...Ino) {
	if l.untold == nil || len(l.untold) > maxLostInos {
		l.untold = map[Ino]bool{}
	}
	for _, ino := range inos {
		l.untold[ino] = true
	}
	l.count, l.drops, l.cause = l.count+1, l.drops+1, cause
}

func (l *losses) listen(ino Ino, isDir bool) listener {
	if isDir {
		return listener{ino, true, l.toDir}
	}
	return listener{ino, false, l.toAny}
}

// tell returns the last loss, if it is news to the listener.
func (l *losses) tell(to *listener) error {
	if to.heard == l.count && !l.untold[to.ino] {
		return nil
	}
	if to.heard, l.toAny = l.count, l.count; to.isDir {
		l.toDir = l.count
	}
	delete(l.untold, to.ino)
	return l.cause
}

// Drops counts the times that accepted writes have been dropped. A copy of a file from before one may have such writes.
func (v *Volume) Drops() uint64 {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.losses.drops
}

// Dir is an open directory.
type Dir struct {
	v *Volume
	listener
}

// OpenDir begins to listen for losses.
func (v *Volume) OpenDir(ino Ino) *Dir {
	v.mu.Lock()
	defer v.mu.Unlock()
	return &Dir{v, v.losses.listen(ino, true)}
}

// Sync returns once all changes are durable, except the writes to files that are still open.
// It also reports, once, that earlier ones were lost.
func (d *Dir) Sync(ctx context.Context) error {
	// A file that is refused now becomes a loss, and so is reported in either case.
	return d.v.sync(ctx, &d.listener, d.v.writeBackAll(ctx, (*openFile).closed))
}

// Sync is that of the root directory.
func (v *Volume) Sync(ctx context.Context) error { return v.OpenDir(Root).Sync(ctx) }

// sync drains the queue unless an earlier step has failed. A loss goes before any other error.
func (v *Volume) sync(ctx context.Context, to *listener, err error) error {
	v.mu.Lock()
	m := v.member
	v.mu.Unlock()
	if err == nil && m != nil {
		err = v.drain(ctx, m)
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if lost := v.losses.tell(to); lost != nil {
		return lost
	}
	return err
}
