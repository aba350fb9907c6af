package sim

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

// mounter is the programs on one mount.
type mounter struct {
	*mounting
	stream
	*filesystem.Volume
	self *process
	// losses counts the sessions that it has lost, and serial the things that it has named.
	losses, serial int
	// stranded reports that all the nodes which it knows have left, so that it cannot find the ring again.
	stranded func() bool
}

var plainFile, plainDir = filesystem.New{Mode: filesystem.Regular | 0o644}, filesystem.New{Mode: filesystem.Directory | 0o755}

func (u *mounter) furnish() error {
	for _, name := range []string{"log", "count", "claims", "tree"} {
		kind := plainFile
		if name == "claims" || name == "tree" {
			kind = plainDir
		}
		if _, err := u.Create(context.Background(), filesystem.Root, name, kind); err != nil {
			return err
		}
	}
	for i := range maxMounts + 1 {
		if err := u.furnishPages(fmt.Sprint("pages", i)); err != nil {
			return err
		}
	}
	return nil
}

func (u *mounter) work(own *pagedFile, until time.Duration) {
	programs := sched.NewGroup(u.self, 4)
	_ = programs.Go(func() error {
		u.keepPages(own, 200*time.Millisecond, func() bool { return u.now < until })
		return nil
	})
	for _, steps := range [][]func() error{{u.rearrange}, {u.appendLine, u.count, u.claim, u.keepUnlinked}, {u.edit}} {
		_ = programs.Go(func() error {
			for calls := 0; calls < callsEach/len(steps)*2 && (u.now < until || calls < 6); calls++ {
				err := steps[u.random.IntN(len(steps))]()
				if u.report.Operations++; err != nil {
					u.report.Failed++
					u.logf("%s: %v", u.self.name, err)
				}
				if errors.Is(err, wire.Invalid) || errors.Is(err, wire.Condition) {
					u.fail("%s: %v", u.self.name, err)
				}
				u.self.sleep(u.between(0, 200*time.Millisecond))
			}
			return nil
		})
	}
	_ = programs.Wait()
	_ = u.Close(context.Background()) // only what an fsync has covered is held against it
}

func (u *mounter) open(path string, access filesystem.Access) (*filesystem.File, error) {
	attr, err := u.Resolve(context.Background(), path)
	if err != nil {
		return nil, err
	}
	f, _, err := u.Open(context.Background(), attr.Ino, access)
	return f, err
}

func contentOf(f *filesystem.File) ([]byte, error) {
	var data []byte
	for size := 1 << 10; ; size *= 8 {
		data = make([]byte, size)
		if n, err := f.Read(context.Background(), 0, data); err != nil || n < size {
			return data[:n], err
		}
	}
}

func (u *mounter) readFile(path string) ([]byte, error) {
	f, err := u.open(path, filesystem.Reading)
	if err != nil {
		return nil, err
	}
	defer f.Close(context.Background())
	return contentOf(f)
}

func (u *mounter) newName() string {
	u.serial++
	return fmt.Sprint(u.self.name, "-", u.serial)
}

// somewhere picks a name, from few, in some directory of the shared tree.
func (u *mounter) somewhere() (dir filesystem.Ino, name string, err error) {
	at, err := u.Resolve(context.Background(), "tree")
	for dir = at.Ino; err == nil; dir = at.Ino {
		if name = string(rune('a' + u.random.IntN(3))); u.chance(0.4) {
			break
		}
		if at, err = u.Lookup(context.Background(), dir, name); err != nil || !at.IsDir() {
			return dir, name, nil
		}
	}
	return dir, name, err
}

// rearrange changes the names that all mounts contend for.
func (u *mounter) rearrange() error {
	ctx := context.Background()
	dir, name, err := u.somewhere()
	otherDir, otherName, failure := u.somewhere()
	if err = cmp.Or(err, failure); err != nil {
		return err
	}
	switch draw := u.random.IntN(12); {
	case draw < 3:
		_, err = u.Create(ctx, dir, name, plainDir)
	case draw < 5:
		var f *filesystem.File
		if f, _, err = u.CreateFile(ctx, dir, name, plainFile, filesystem.Writing); err == nil {
			err = cmp.Or(f.Write(ctx, 0, []byte(u.newName())), f.Close(ctx))
		}
	case draw < 9:
		err = u.Rename(ctx, dir, name, otherDir, otherName, filesystem.RenameMode(u.random.IntN(3)))
	case draw < 10:
		var attr filesystem.Attr
		if attr, err = u.Lookup(ctx, dir, name); err == nil {
			_, err = u.Link(ctx, attr.Ino, otherDir, otherName, u.chance(0.5))
		}
	case draw < 11:
		err = u.Remove(ctx, dir, name, u.chance(0.5))
	default:
		err = u.openLate(dir, name)
	}
	if _, refused := err.(syscall.Errno); refused { //nolint:errorlint // one that is wrapped is a failure
		return nil
	}
	return err
}

// openLate writes to a file that it looked up before its removal, and that may have been freed since.
func (u *mounter) openLate(dir filesystem.Ino, name string) error {
	ctx := context.Background()
	attr, err := u.Lookup(ctx, dir, name)
	if err = cmp.Or(err, u.Remove(ctx, dir, name, false)); err != nil {
		return err
	}
	u.self.sleep(u.between(0, 6*time.Second))
	f, _, err := u.OpenUnlinked(ctx, attr.Ino, filesystem.Writing)
	if err != nil {
		return err
	}
	u.self.sleep(u.between(0, 3*time.Second))
	return cmp.Or(f.Append(ctx, []byte(name)), f.Close(ctx))
}

func (u *mounter) appendLine() error {
	ctx, line := context.Background(), u.newName()+"\n"
	f, err := u.open("log", filesystem.Writing)
	if err != nil {
		return err
	}
	defer f.Close(ctx)
	u.begun = append(u.begun, line)
	if err := f.Append(ctx, []byte(line)); err != nil || u.chance(0.3) {
		return err
	}
	if err = f.Sync(ctx); err == nil {
		u.synced = append(u.synced, line)
	}
	return err
}

// count adds one to a number under a lock. No two that are synced may make the same number.
func (u *mounter) count() error {
	ctx, began := context.Background(), u.now
	f, err := u.open("count", filesystem.Writing)
	if err != nil {
		return err
	}
	defer f.Close(ctx)
	lock := filesystem.Lock{Kind: filesystem.Exclusive, Owner: 1, End: 99}
	if _, err := f.WaitLock(ctx, lock, func() bool { return u.now > began+freedWithin }); err != nil {
		return err
	}
	lock.Kind = filesystem.Unlocked
	defer func() { _, _ = f.SetLock(ctx, lock) }()
	data, err := contentOf(f)
	if err != nil {
		return err
	}
	count, _ := strconv.Atoi(string(data)) // it begins empty
	if err := f.Write(ctx, 0, fmt.Append(nil, count+1)); err != nil {
		return err
	}
	if err := f.Sync(ctx); err != nil {
		return err
	}
	u.once(fmt.Sprint("the count ", count+1))
	return nil
}

func (u *mounter) once(deed string) {
	if other, done := u.claims[deed]; done {
		u.fail("both %s and %s have made %s", other, u.self.name, deed)
	}
	u.claims[deed] = u.self.name
}

// claim makes one of a few names, if no other mount has.
func (u *mounter) claim() error {
	ctx, name := context.Background(), fmt.Sprint(u.random.IntN(8))
	dir, err := u.Resolve(ctx, "claims")
	if err != nil {
		return err
	}
	f, _, err := u.CreateFile(ctx, dir.Ino, name, plainFile, filesystem.Writing)
	if errors.Is(err, syscall.EEXIST) {
		return nil
	} else if err != nil {
		return err
	}
	if err = cmp.Or(f.Sync(ctx), f.Close(ctx)); err == nil {
		u.once("the name " + name)
	}
	return err
}

// keepUnlinked reads a file long after its name has gone.
func (u *mounter) keepUnlinked() error {
	ctx, name := context.Background(), u.newName()
	f, _, err := u.CreateFile(ctx, filesystem.Root, name, plainFile, filesystem.Writing)
	if err != nil {
		return err
	}
	defer f.Close(ctx)
	if err := cmp.Or(f.Write(ctx, 0, []byte(name)), f.Sync(ctx), u.Remove(ctx, filesystem.Root, name, false)); err != nil {
		return err
	}
	u.self.sleep(u.between(0, 3*time.Second) * time.Duration(1+3*u.random.IntN(2)))
	data, err := contentOf(f)
	// A mount may learn only from this that its session has ended.
	if (err == nil && string(data) != name || errors.Is(err, syscall.ESTALE) || errors.Is(err, wire.Damaged)) && cmp.Or(f.Write(ctx, 0, []byte("x")), f.Sync(ctx)) == nil {
		u.fail("the open file %s has %q: %v", name, data, err)
	}
	return err
}

// edit changes a new file in several ways, across the end of a block, and then syncs it.
func (u *mounter) edit() error {
	ctx, name := context.Background(), u.newName()
	f, _, err := u.CreateFile(ctx, filesystem.Root, name, plainFile, filesystem.Writing)
	if err != nil {
		return err
	}
	defer f.Close(ctx)
	var model []byte
	base, losses := 0, u.losses
	if u.chance(0.05) {
		base = filesystem.BlockBytes - 100
	}
	// Whole blocks share a slice, which the edits then cut into.
	if base > 0 && u.chance(0.3) {
		for range 2 + u.random.IntN(4) {
			model = append(model, bytes.Repeat([]byte{byte(1 + u.random.IntN(255))}, filesystem.BlockBytes)...)
		}
		if err := cmp.Or(f.Write(ctx, 0, model), f.Flush(ctx)); err != nil {
			return err
		}
	}
	for range 1 + u.random.IntN(8) {
		at, size := base+u.random.IntN(200), 1+u.random.IntN(100)
		grown := append(model, make([]byte, max(0, at+size-len(model)))...)
		switch draw := u.random.IntN(8); {
		case draw < 4:
			data := bytes.Repeat([]byte{byte(1 + u.random.IntN(255))}, size)
			err, model = f.Write(ctx, int64(at), data), grown
			copy(model[at:], data)
		case draw < 5:
			err, model = f.Allocate(ctx, int64(at), int64(size), filesystem.Allocation{Zero: true, Extend: true}), grown
			clear(model[at : at+size])
		case draw < 6 && base+size <= min(at, len(model)):
			_, err = f.Copy(ctx, int64(at), f, int64(base), int64(size))
			model = grown
			copy(model[at:], model[base:base+size])
		case draw < 7:
			_, err = u.Update(ctx, f.Ino, filesystem.Update{Size: new(int64(at))})
			model = slices.Clip(grown[:at])
		default:
			err = f.Flush(ctx)
		}
		if err != nil {
			return err
		}
	}
	data, err := contentOf(f)
	if err == nil && !bytes.Equal(data, model) && u.losses == losses {
		u.fail("%s reads back other than it was written", name)
	}
	if err = cmp.Or(err, f.Sync(ctx)); err == nil {
		u.durable[name] = model
	}
	return err
}
