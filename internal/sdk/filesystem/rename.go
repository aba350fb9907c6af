package filesystem

import (
	"context"
	"syscall"
)

// RenameMode is as in renameat2.
type RenameMode uint32

// The modes.
const (
	Replace RenameMode = iota
	NoReplace
	Exchange
)

// Rename moves a name, in one step.
func (v *Volume) Rename(ctx context.Context, fromDir Ino, fromName string, toDir Ino, toName string, mode RenameMode) error {
	return v.mutate(ctx, func(o *op) error {
		from, err := o.slot(fromDir, fromName)
		if err != nil {
			return err
		}
		to, err := o.slot(toDir, toName)
		switch o.frees = true; {
		case err != nil:
			return err
		case mode > Exchange:
			return syscall.EINVAL
		case from.held == nil || to.held == nil && mode == Exchange:
			return syscall.ENOENT
		case to.held != nil && mode == NoReplace:
			return syscall.EEXIST
		case from.held == to.held:
			return nil
		}
		if err := o.checkNoLoop(from, to.dir); err != nil {
			return err
		}
		if mode == Exchange {
			err = o.checkNoLoop(to, from.dir)
			o.leave(to)
		} else if to.held != nil {
			err = o.unlink(to, from.held.IsDir())
		}
		if o.leave(from); mode == Exchange {
			o.enter(from, to.held)
		}
		o.enter(to, from.held)
		return err
	})
}

// maxDepth bounds a walk toward the root, in a tree that is damaged.
const maxDepth = 4096

// checkNoLoop refuses to move a directory beneath itself. The operation reads all that is above
// the target, and so conflicts with any other move that would close a loop with this one.
func (o *op) checkNoLoop(moved slot, into *touched) (err error) {
	for depth := 0; moved.held.IsDir() && into != moved.dir && into.Ino != Root; depth++ {
		if into == moved.held || depth == maxDepth {
			return syscall.EINVAL
		}
		if into, err = o.inode(into.Parent); err != nil {
			return err
		}
	}
	return nil
}
