package filesystem

import (
	"cmp"
	"context"
	"math"
	"slices"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/model/record"
)

const (
	// MaxXattrBytes bounds the value of an extended attribute, and maxXattrs their number on one inode.
	MaxXattrBytes = record.MaxEntryValueBytes
	maxXattrs     = 255
)

func (v *Volume) stat(ctx context.Context, ino Ino, age time.Duration) (Attr, error) {
	// In this order, a write-back in between hides nothing.
	pending := v.pendingOf(ino)
	w, err := v.load(ctx, ino, age)
	return pending.over(w.Attr), err
}

// Stat gives an inode's attributes, with this volume's changes and those that others made up to attrAge ago.
func (v *Volume) Stat(ctx context.Context, ino Ino) (attr Attr, err error) {
	err = v.patiently(ctx, false, func() (err error) {
		attr, err = v.stat(ctx, ino, attrAge)
		return err
	})
	return attr, err
}

// StatAll is Stat for a directory's entries. One that has gone gets a zero Attr.
func (v *Volume) StatAll(ctx context.Context, entries []Entry) (attrs []Attr, err error) {
	inos, pending := make([]Ino, len(entries)), make([]pendingWrites, len(entries))
	for i, e := range entries {
		inos[i], pending[i] = e.Ino, v.pendingOf(e.Ino)
	}
	err = v.patiently(ctx, false, func() error {
		views, err := v.loadAll(ctx, inos, attrAge)
		attrs = make([]Attr, len(views))
		for i := range views {
			attrs[i] = pending[i].over(views[i].Attr)
		}
		return err
	})
	return attrs, err
}

// Now, as a time in an Update, is the ring's.
const Now = math.MinInt64

// Update has the attributes that are to be set. Mode has no kind.
type Update struct {
	Mode, UID, GID     *uint32
	Size, Atime, Mtime *int64
}

// Update sets attributes, in one step.
func (v *Volume) Update(ctx context.Context, ino Ino, u Update) (Attr, error) {
	if u.Size != nil && (*u.Size < 0 || *u.Size > maxFileBytes) {
		return Attr{}, syscall.EFBIG
	}
	if u.Size != nil || u.Mtime != nil {
		if err := v.writeBack(ctx, ino); err != nil {
			return Attr{}, err
		}
	}
	var t *touched
	updated := false
	if err := v.mutate(ctx, func(o *op) (err error) {
		if t, err = o.living(ino); err != nil {
			return err
		}
		o.frees = true
		if u.Size != nil {
			if trimmed, err := o.trim(t); !trimmed || updated {
				return err
			}
			if err := o.resize(t, *u.Size); err != nil {
				return err
			}
		}
		o.then = func() { updated = true }
		u.apply(&t.Attr, o.now)
		o.touch(t)
		return nil
	}); err != nil {
		return Attr{}, err
	}
	return v.withWrites(t.Attr), nil
}

func (u Update) apply(a *Attr, now int64) {
	if u.Mode != nil {
		a.Mode = a.Kind() | *u.Mode&^kindMask
	}
	a.UID, a.GID = *cmp.Or(u.UID, &a.UID), *cmp.Or(u.GID, &a.GID)
	for _, t := range [...]struct{ given, set *int64 }{{u.Atime, &a.Atime}, {u.Mtime, &a.Mtime}} {
		if t.given != nil && *t.given == Now {
			*t.set = now
		} else if t.given != nil {
			*t.set = *t.given
		}
	}
}

// Xattr gives the value of an extended attribute, or ENODATA.
func (v *Volume) Xattr(ctx context.Context, ino Ino, name string) (value []byte, err error) {
	err = v.patiently(ctx, false, func() error {
		w, err := v.load(ctx, ino, attrAge)
		if err == nil {
			value, err = v.item(ctx, w, xattrItem+name)
		}
		if err == nil && value == nil {
			return syscall.ENODATA
		}
		return err
	})
	return value, err
}

// Xattrs lists the names of an inode's extended attributes.
func (v *Volume) Xattrs(ctx context.Context, ino Ino) (names []string, err error) {
	err = v.patiently(ctx, false, func() error {
		w, err := v.load(ctx, ino, attrAge)
		if err != nil {
			return err
		}
		found, err := v.scan(ctx, w, xattrItem, after(xattrItem), maxXattrs)
		names = make([]string, len(found))
		for i := range found {
			names[i] = found[i].key[len(xattrItem):]
		}
		return err
	})
	return names, err
}

// XattrMode is as in setxattr.
type XattrMode uint32

// The modes.
const (
	XattrAny XattrMode = iota
	XattrCreate
	XattrReplace
)

// SetXattr sets an extended attribute.
func (v *Volume) SetXattr(ctx context.Context, ino Ino, name string, value []byte, mode XattrMode) error {
	if len(value) > MaxXattrBytes {
		return syscall.E2BIG
	}
	return v.changeXattr(ctx, ino, name, append([]byte{}, value...), mode)
}

// RemoveXattr removes one.
func (v *Volume) RemoveXattr(ctx context.Context, ino Ino, name string) error {
	return v.changeXattr(ctx, ino, name, nil, XattrReplace)
}

func (v *Volume) changeXattr(ctx context.Context, ino Ino, name string, value []byte, mode XattrMode) error {
	if name == "" || len(name) > MaxNameBytes {
		return syscall.ERANGE
	}
	return v.mutate(ctx, func(o *op) error {
		t, err := o.living(ino)
		if err != nil {
			return err
		}
		all, err := o.scan(ctx, t.view, xattrItem, after(xattrItem), maxXattrs)
		switch exists := slices.ContainsFunc(all, func(i item) bool { return i.key == xattrItem+name }); {
		case err != nil:
			return err
		case exists && mode == XattrCreate:
			return syscall.EEXIST
		case !exists && mode == XattrReplace:
			return syscall.ENODATA
		case !exists && len(all) == maxXattrs:
			return syscall.ENOSPC
		}
		o.frees = value == nil
		t.set(xattrItem+name, value)
		o.touch(t)
		return nil
	})
}
