package pool

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/disk"
)

// guardedKeys is the real file system, on which the key file's folder may refuse changes.
type guardedKeys struct {
	disk.OS
	refusal error
}

func (g *guardedKeys) Open(path string, create bool) (disk.File, error) {
	if g.refusal != nil && strings.HasSuffix(path, ".lock") {
		return nil, g.refusal
	}
	return g.OS.Open(path, create)
}

func (g *guardedKeys) ReplaceFile(path string, data []byte) error {
	if g.refusal != nil {
		return g.refusal
	}
	return g.OS.ReplaceFile(path, data)
}

func TestAReadOnlyKeyFile(t *testing.T) {
	for _, refusal := range []error{syscall.EROFS, fs.ErrPermission} {
		dir, files, env := t.TempDir(), &guardedKeys{}, production
		env.fs = files
		options := Options{Devices: []Device{{Path: filepath.Join(dir, "pool")}}, KeyFile: filepath.Join(dir, "keys")}
		p, err := create(options, env)
		check(t, err)
		put := func(class storage.Class) error {
			var batch Batch
			batch.Put(class, []byte("k"), []byte("v"))
			return p.Write(&batch)
		}
		check(t, errors.Join(put(1), p.Close()))

		// What would change the file is refused, and harms nothing.
		files.refusal = refusal
		again := options
		again.Devices = []Device{{Path: options.Devices[0].Path, Format: true}}
		_, reformat := create(again, env)
		p, err = open(options, env)
		check(t, err)
		for what, err := range map[string]error{"formatting": reformat, "a new class": put(2), "erasing": p.EraseClass(1)} {
			if !errors.Is(err, refusal) || !strings.Contains(err.Error(), "make its folder writable") {
				t.Errorf("%s gave %v", what, err)
			}
		}
		_, err = p.Get(1, []byte("k"))
		check(t, errors.Join(err, put(0), put(1), p.EraseClass(3)))

		// Another pool adds its secrets meanwhile, and keeps them.
		files.refusal = nil
		second := Options{Devices: []Device{{Path: filepath.Join(dir, "second")}}, KeyFile: options.KeyFile}
		other, err := create(second, env)
		check(t, err)
		check(t, other.Close())
		check(t, errors.Join(put(2), p.EraseClass(1), p.Close()))
		other, err = open(second, env)
		check(t, err)
		check(t, other.Close())
	}
}
