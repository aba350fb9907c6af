package filesystem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math"
	"path"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// former is where something in the trash was.
type former struct {
	Dir  Ino    `cbor:"1,keyasint,omitempty"`
	Name string `cbor:"2,keyasint,omitempty"`
}

// Trashed is something that was deleted, and can be restored.
type Trashed struct {
	Attr
	// Path is by the present names of the directories that it was in.
	Path    string
	Deleted time.Time
}

func splitTrashKey(key string) (at int64, ino Ino) {
	return int64(numberIn(key[len(trashPrefix):])), Ino(numberIn(key[min(len(key), len(trashPrefix)+8):]))
}

// dueBefore is the time before which what was deleted is to be freed.
func (s *store) dueBefore(ctx context.Context, passed time.Time) (int64, error) {
	b := s.session.State().Bucket(s.id)
	if b == nil {
		return 0, wire.Errorf(wire.NoBucket, "the file system %q has been deleted", s.bucket)
	}
	if b.Settings.Trash == 0 {
		return math.MaxInt64, nil
	}
	found, err := s.entries(ctx, s.superblock(), record.Query{Keys: []string{emptiedKey}})
	return max(1, passed.Add(-b.Settings.Trash).UnixNano(), int64(numberIn(cmp.Or(found[emptiedKey], &record.Entry{}).Value))), err
}

// Trash yields what is in the trash, oldest first.
func (v *Volume) Trash(ctx context.Context) iter.Seq2[Trashed, error] {
	return func(yield func(Trashed, error) bool) {
		due, err := v.dueBefore(ctx, v.session.Now())
		if err != nil {
			yield(Trashed{}, err)
			return
		}
		for e, err := range v.table.Scan(ctx, trashPrefix, trashKey(due, 0)) {
			var t Trashed
			if err == nil {
				t, err = v.describeTrashed(ctx, e)
			}
			if !errors.Is(err, syscall.ESTALE) && (!yield(t, err) || err != nil) {
				return
			}
		}
	}
}

func (v *Volume) describeTrashed(ctx context.Context, e record.Entry) (t Trashed, err error) {
	at, ino := splitTrashKey(e.Key)
	was, err := decode[former]("an entry of the trash", e.Value)
	if err != nil {
		return t, err
	}
	if t.Attr, err = v.Stat(ctx, ino); err != nil {
		return t, err
	}
	t.Path, t.Deleted = was.Name, time.Unix(0, at)
	for dir, depth := was.Dir, 0; dir != Root && depth < maxDepth; depth++ {
		attr, err := v.Stat(ctx, dir)
		if errors.Is(err, syscall.ESTALE) {
			// A directory is deleted after what was in it, unless a clock is wrong.
			break
		} else if err != nil {
			return t, err
		}
		t.Path, dir = attr.Name+"/"+t.Path, attr.Parent
	}
	return t, nil
}

// EmptyTrash has all that is in the trash now freed.
func (v *Volume) EmptyTrash(ctx context.Context) error {
	tx := txbuilder.New(ctx, v.session)
	tx.Frees = true
	tx.Require(v.superblock(), record.Condition{Exists: true})
	tx.SetEntry(v.superblock(), emptiedKey, []byte(number(uint64(v.session.Now().UnixNano()))), 0)
	_, err := tx.Commit()
	return err
}

// Restore brings back the latest of what was deleted at a path, and at each path beneath it.
// It replaces nothing: taken counts the paths that another file has now.
func (v *Volume) Restore(ctx context.Context, at string) (restored, taken int, err error) {
	at = strings.Trim(path.Clean("/"+at), "/")
	within := func(inner, outer string) bool {
		return outer == "" || inner == outer || strings.HasPrefix(inner, outer+"/")
	}
	latest, wanted := map[string]Trashed{}, false
	for t, err := range v.Trash(ctx) {
		if err != nil {
			return 0, 0, err
		}
		if asked := within(t.Path, at); asked || t.IsDir() && within(at, t.Path) {
			latest[t.Path], wanted = t, wanted || asked
		}
	}
	if !wanted {
		return 0, 0, wire.Errorf(wire.NotFound, "the trash has nothing from %q", "/"+at)
	}
	// A directory sorts before what was in it.
	for _, name := range slices.Sorted(maps.Keys(latest)) {
		switch err := v.restore(ctx, latest[name]); {
		case err == nil:
			restored++
		case errors.Is(err, syscall.EEXIST) && latest[name].IsDir():
		case errors.Is(err, syscall.EEXIST), errors.Is(err, syscall.ENOTDIR):
			taken++
		default:
			return restored, taken, fmt.Errorf("restore %q: %w", name, err)
		}
	}
	return restored, taken, nil
}

func (v *Volume) restore(ctx context.Context, trashed Trashed) error {
	above, name := path.Split(trashed.Path)
	dir, err := v.Resolve(ctx, above)
	if err != nil {
		return err
	}
	return v.mutate(ctx, func(o *op) error {
		t, err := o.inode(trashed.Ino)
		if err != nil || t.Doomed || t.Links > 0 {
			return cmp.Or[error](err, syscall.ENOENT)
		}
		// No lease keeps it from being freed.
		t.leased = false
		return o.link(t, dir.Ino, name, false)
	})
}
