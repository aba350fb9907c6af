package filesystem

import (
	"cmp"
	"context"
	"errors"
	"math"
	"strings"
	"syscall"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/sdk/table"
)

// New describes an inode that is to be made.
type New struct {
	// Mode has its kind too.
	Mode, UID, GID, Device uint32
	Target                 string
}

func checkName(name string) error {
	switch {
	case len(name) > MaxNameBytes:
		return syscall.ENAMETOOLONG
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return syscall.EINVAL
	}
	return nil
}

func decodeEntry(name string, data []byte) (Entry, error) {
	e, err := decode[Entry]("a directory's entry", data)
	e.Name = name
	return e, err
}

// Lookup finds a name in a directory, as it is now.
func (v *Volume) Lookup(ctx context.Context, dir Ino, name string) (attr Attr, err error) {
	if err := checkName(name); err != nil {
		return attr, err
	}
	err = v.patiently(ctx, false, func() error {
		parent, err := v.load(ctx, dir, fresh)
		if err != nil {
			return err
		}
		if !parent.IsDir() {
			return syscall.ENOTDIR
		}
		data, err := v.item(ctx, parent, entryItem+name)
		if err != nil || data == nil {
			return cmp.Or[error](err, syscall.ENOENT)
		}
		e, err := decodeEntry(name, data)
		if err == nil {
			attr, err = v.stat(ctx, e.Ino, fresh)
		}
		if errors.Is(err, syscall.ESTALE) {
			return syscall.ENOENT
		}
		return err
	})
	return attr, err
}

// ReadDir lists up to limit of a directory's entries, in the order of their names' bytes, from a name on.
// A listing that begins with an empty one shows every change that came before it.
func (v *Volume) ReadDir(ctx context.Context, dir Ino, from string, limit int) (entries []Entry, err error) {
	age := attrAge
	if from == "" {
		age = fresh
	}
	err = v.patiently(ctx, false, func() error {
		w, err := v.load(ctx, dir, age)
		if err != nil {
			return err
		}
		if !w.IsDir() {
			return syscall.ENOTDIR
		}
		found, err := v.scan(ctx, w, entryItem+from, after(entryItem), limit)
		entries = make([]Entry, len(found))
		for i := 0; i < len(found) && err == nil; i++ {
			entries[i], err = decodeEntry(found[i].key[len(entryItem):], found[i].value)
		}
		return err
	})
	return entries, err
}

// slot is a name in a directory, with the inode that has it, if any.
type slot struct {
	dir  *touched
	name string
	held *touched
}

func (o *op) slot(dir Ino, name string) (s slot, err error) {
	if err := checkName(name); err != nil {
		return s, err
	}
	if s.dir, err = o.living(dir); err != nil {
		return s, err
	}
	if s.name = name; !s.dir.IsDir() {
		return s, syscall.ENOTDIR
	} else if s.dir.Links == 0 {
		return s, syscall.ENOENT
	}
	data, err := o.get(s.dir, entryItem+name)
	if err != nil || data == nil {
		return s, err
	}
	e, err := decodeEntry(name, data)
	if err == nil {
		s.held, err = o.inode(e.Ino)
	}
	return s, err
}

// enter gives an inode the name of an empty slot, and leave takes it away. Neither counts that as a link.
func (o *op) enter(s slot, t *touched) {
	s.dir.set(entryItem+s.name, wire.Encode(&Entry{Ino: t.Ino, Kind: t.Kind()}))
	if s.dir.Entries++; t.IsDir() {
		s.dir.Links, t.Parent, t.Name = s.dir.Links+1, s.dir.Ino, s.name
	}
	o.modify(s.dir)
	o.touch(t)
}

func (o *op) leave(s slot) {
	s.dir.set(entryItem+s.name, nil)
	if s.dir.Entries--; s.held.IsDir() {
		s.dir.Links--
	}
	s.held.Moves++
	o.modify(s.dir)
	o.touch(s.held)
}

// unlink takes a name away for good, if that leaves no entries behind.
func (o *op) unlink(s slot, wantDir bool) error {
	switch t := s.held; {
	case t.IsDir() && !wantDir:
		return syscall.EISDIR
	case !t.IsDir() && wantDir:
		return syscall.ENOTDIR
	case t.Entries > 0:
		return syscall.ENOTEMPTY
	}
	o.leave(s)
	if s.held.Links--; s.held.IsDir() || s.held.Links == 0 {
		o.discard(s.held, o.now, former{s.dir.Ino, s.name})
	}
	return nil
}

func (o *op) discard(t *touched, at int64, was former) {
	t.Links, t.Trashed = 0, at
	o.writes = append(o.writes, table.Write{Key: trashKey(at, t.Ino), Value: wire.Encode(&was)})
}

// create makes an inode in a directory. With no name, it is one that is freed when it is closed.
func (o *op) create(dir Ino, name string, n New) (*touched, error) {
	s, err := o.slot(dir, cmp.Or(name, "unnamed"))
	switch {
	case err != nil:
		return nil, err
	case s.held != nil && name != "":
		return nil, syscall.EEXIST
	case len(n.Target) > maxTargetBytes:
		return nil, syscall.ENAMETOOLONG
	}
	ino, err := o.newIno(o.ctx, o.member)
	if err != nil {
		return nil, err
	}
	t := &touched{changed: true, view: view{items: newItems(true), inode: inode{Attr: Attr{
		Ino: ino, Mode: n.Mode, UID: n.UID, GID: n.GID, Device: n.Device, Target: n.Target, Size: int64(len(n.Target)), Links: 1, Atime: o.now, Mtime: o.now, Ctime: o.now,
	}}}}
	if o.inodes = append(o.inodes, t); t.IsDir() {
		t.Links, t.Mode = 2, t.Mode|s.dir.Mode&setGroup
	}
	if s.dir.Mode&setGroup != 0 {
		t.GID = s.dir.GID
	}
	if name == "" {
		o.discard(t, 0, former{})
	} else {
		o.enter(s, t)
	}
	return t, o.checkQuota()
}

// checkQuota refuses a new inode, whose metadata the ring would take.
func (o *op) checkQuota() error {
	o.mu.Lock()
	seemsFull := o.member.room.Quota && o.member.room.Free <= 0
	o.mu.Unlock()
	if !seemsFull {
		return nil
	}
	room, err := o.session.Room(o.ctx, o.bucket)
	if err == nil && room.Quota && room.Free <= 0 {
		return syscall.EDQUOT
	}
	return err
}

// Create makes a directory, a symbolic link, a special file or an empty file.
func (v *Volume) Create(ctx context.Context, dir Ino, name string, n New) (attr Attr, err error) {
	if err := checkName(name); err != nil {
		return attr, err
	}
	var t *touched
	if err := v.mutate(ctx, func(o *op) (err error) {
		t, err = o.create(dir, name, n)
		return err
	}); err != nil {
		return attr, err
	}
	return t.Attr, nil
}

// Link gives a file another name. With replace, a file that has the name loses it in the same step.
func (v *Volume) Link(ctx context.Context, ino, dir Ino, name string, replace bool) (Attr, error) {
	var t *touched
	if err := v.mutate(ctx, func(o *op) (err error) {
		if t, err = o.living(ino); err != nil {
			return err
		}
		if t.IsDir() {
			return syscall.EPERM
		}
		return o.link(t, dir, name, replace)
	}); err != nil {
		return Attr{}, err
	}
	return v.withWrites(t.Attr), nil
}

func (o *op) link(t *touched, dir Ino, name string, replace bool) error {
	s, err := o.slot(dir, name)
	switch {
	case err != nil:
		return err
	case s.held != nil && (!replace || s.held == t):
		return syscall.EEXIST
	case t.Links == math.MaxUint32:
		return syscall.EMLINK
	case s.held != nil:
		if err := o.unlink(s, false); err != nil {
			return err
		}
	}
	if t.Links == 0 {
		o.writes, t.Trashed = append(o.writes, table.Write{Key: trashKey(t.Trashed, t.Ino), Delete: true}), 0
	}
	if t.Links++; t.IsDir() {
		t.Links = 2
	}
	o.enter(s, t)
	return nil
}

// Remove takes a name away: that of an empty directory if isDir is set, and otherwise any other.
func (v *Volume) Remove(ctx context.Context, dir Ino, name string, isDir bool) error {
	return v.mutate(ctx, func(o *op) error {
		s, err := o.slot(dir, name)
		if o.frees = true; err != nil || s.held == nil {
			return cmp.Or[error](err, syscall.ENOENT)
		}
		return o.unlink(s, isDir)
	})
}

// Resolve finds a path from the root. It follows no symbolic link.
func (v *Volume) Resolve(ctx context.Context, path string) (Attr, error) {
	attr, err := v.Stat(ctx, Root)
	for name := range strings.FieldsFuncSeq(path, func(c rune) bool { return c == '/' }) {
		if err != nil {
			break
		}
		attr, err = v.Lookup(ctx, attr.Ino, name)
	}
	return attr, err
}
