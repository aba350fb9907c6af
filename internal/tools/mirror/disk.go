package mirror

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// namesAtOnce is how many of a folder's names are read with one call.
const namesAtOnce = 1024

// disk is a folder on this machine. No link inside it is followed.
type disk struct {
	dir     string
	target  bool
	options *Options
	// entering, if set, is told of each folder before it is read.
	entering func(dir string)

	mu   sync.Mutex
	root *os.Root
	// made is the folder that was made last, which the next file probably shares.
	made string
}

func (d *disk) place(path string) string { return filepath.Join(d.dir, filepath.FromSlash(path)) }

func (d *disk) close() {
	if d.root != nil {
		_ = d.root.Close() // Each file has been closed by itself.
	}
	d.root, d.made = nil, ""
}

func (d *disk) list(ctx context.Context) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		info, err := os.Stat(d.dir)
		switch {
		case d.target && d.options.DryRun && errors.Is(err, fs.ErrNotExist):
			return
		case err == nil && !info.IsDir():
			yield(entry{}, wire.Errorf(wire.Invalid, "%s is not a folder: `ringstore put` and `get` take single files", d.dir))
			return
		case d.target && !d.options.DryRun:
			if err = os.MkdirAll(d.dir, fs.ModePerm); err == nil {
				d.root, err = os.OpenRoot(d.dir)
			}
		}
		var names []string
		if err == nil {
			names, err = d.names("", os.Open)
		}
		if err != nil {
			yield(entry{}, fmt.Errorf("cannot use the folder %s: %w", d.dir, folder.WithoutPath(err)))
			return
		}
		d.walk("", names, nil, func(e entry) bool { return yield(e, ctx.Err()) })
	}
}

// names lists a folder in order, with a slash after each of its folders.
func (d *disk) names(path string, open func(string) (*os.File, error)) (names []string, err error) {
	if d.entering != nil {
		d.entering(d.place(path))
	}
	dir, err := open(d.place(path))
	if err != nil {
		return nil, err
	}
	defer dir.Close()
	for {
		entries, err := dir.ReadDir(namesAtOnce)
		for _, e := range entries {
			switch {
			case e.IsDir():
				names = append(names, e.Name()+"/")
			case !folder.IsStaged(e.Name()):
				names = append(names, e.Name())
			case d.root != nil:
				// A folder is read before this pass writes into it, so an earlier one has left this.
				_ = d.root.Remove(path + e.Name())
			}
		}
		if errors.Is(err, io.EOF) {
			slices.Sort(names)
			return names, nil
		} else if err != nil {
			return nil, err
		}
	}
}

// walk yields a folder that has been read, and all that is in it.
func (d *disk) walk(path string, names []string, trouble error, yield func(entry) bool) bool {
	dir, err := d.folderAt(path)
	dir.filled, dir.trouble = len(names) > 0, cmp.Or(trouble, err)
	more := yield(dir)
	for i := 0; i < len(names) && more; i++ {
		switch inner := path + names[i]; {
		case d.options.excludes(inner):
		case strings.HasSuffix(inner, "/"):
			names, err := d.names(inner, folder.OpenFolder)
			more = d.walk(inner, names, err, yield)
		default:
			info, err := os.Lstat(d.place(inner))
			if err == nil {
				more = yield(d.entryOf(inner, info))
			} else {
				more = yield(entry{path: inner, trouble: orGone(err)})
			}
		}
	}
	return more
}

// folderAt has the folder's attributes only if those are kept.
func (d *disk) folderAt(path string) (entry, error) {
	if !d.options.Folders {
		return entry{path: path, file: &folder.EmptyFolder}, nil
	}
	info, err := os.Stat(d.place(path))
	if err != nil {
		return entry{path: path}, orGone(err)
	}
	return entry{path: path, file: new(folder.Describe(info, d.options.Owners))}, nil
}

func orGone(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return errGone
	}
	return err
}

func (d *disk) entryOf(path string, info fs.FileInfo) entry {
	e := entry{path: path, size: info.Size(), modified: info.ModTime(), file: new(folder.Describe(info, d.options.Owners))}
	switch {
	case info.Mode().Type() == fs.ModeSymlink:
		// Not every system gives a link's length as its size.
		text, err := os.Readlink(d.place(path))
		e.size, e.trouble = int64(len(text)), orGone(err)
	case !info.Mode().IsRegular():
		e.trouble = unfit{folder.ErrSpecial}
	}
	return e
}

func (d *disk) describe(_ context.Context, e entry) (*object, error) {
	o := &object{entry: e, metadata: e.file.AddTo(nil)}
	if contentType := folder.ContentType(e.path); contentType != "" && e.file.Mode.IsRegular() {
		o.headers = map[string]string{"Content-Type": contentType}
	}
	return o, nil
}

func (d *disk) open(ctx context.Context, e entry) (*object, io.ReadCloser, error) {
	var data io.ReadCloser = http.NoBody
	if e.isFolder() {
		var err error
		if e, err = d.folderAt(e.path); err != nil {
			return nil, nil, err
		}
	} else if info, err := os.Lstat(d.place(e.path)); err != nil {
		return nil, nil, orGone(err)
	} else if info.Mode().Type() == fs.ModeSymlink {
		text, err := os.Readlink(d.place(e.path))
		if err != nil {
			return nil, nil, orGone(err)
		}
		e, data = d.entryOf(e.path, info), io.NopCloser(strings.NewReader(text))
	} else {
		file, info, err := folder.Open(d.place(e.path))
		if err != nil {
			return nil, nil, orGone(err)
		}
		e, data = d.entryOf(e.path, info), &steadyFile{ctx: ctx, file: file, info: info}
	}
	o, err := d.describe(ctx, e)
	return o, data, err
}

// steadyFile ends in an error if the file was written to while it was read.
type steadyFile struct {
	ctx  context.Context
	file *os.File
	info fs.FileInfo
	read int64
}

func (f *steadyFile) Read(p []byte) (int, error) {
	n, err := f.file.Read(p)
	if f.read += int64(n); errors.Is(err, io.EOF) || f.read > f.info.Size() {
		if now, err := f.file.Stat(); err != nil || f.read != f.info.Size() || !now.ModTime().Equal(f.info.ModTime()) {
			return n, cmp.Or(err, errChanged)
		}
	}
	return n, cmp.Or(f.ctx.Err(), err)
}

func (f *steadyFile) Close() error { return f.file.Close() }

func (d *disk) put(ctx context.Context, o *object, data io.Reader) error {
	if err := folder.CheckPath(o.path, o.size); err != nil {
		return unfit{err}
	}
	dir, name := path.Split(o.path)
	switch err := d.makeFolder(dir); {
	case err != nil:
		return err
	case name != "":
		return folder.Place(d.root, o.path, d.wanted(o), data)
	case d.options.Folders && isDescribedFolder(folder.AttributesOf(o.metadata)):
		return d.retouch(ctx, o, nil)
	}
	return nil
}

func (d *disk) wanted(o *object) folder.Attributes {
	a := o.attributes()
	a.HasOwner = a.HasOwner && d.options.Owners
	// S3 dates by the second, so another object could still come with this date. A time that is
	// just off has the next pass compare the data.
	if o.metadata[record.TimeKey] == "" && o.hasMD5() && a.Time.Nanosecond() == 0 && time.Since(a.Time) < clockMargin {
		a.Time = a.Time.Add(time.Microsecond)
	}
	return a
}

// makeFolder refuses a link on the way, through which a file would land in another's place.
func (d *disk) makeFolder(dir string) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	for end := range len(dir) {
		if dir[end] != '/' || strings.HasPrefix(d.made, dir[:end+1]) {
			continue
		}
		if err := d.root.Mkdir(dir[:end], fs.ModePerm); errors.Is(err, fs.ErrExist) {
			if info, err := d.root.Lstat(dir[:end]); err != nil || !info.IsDir() {
				return cmp.Or(err, errInTheWay)
			}
		} else if err != nil {
			return err
		}
	}
	d.made = dir
	return nil
}

func (d *disk) retouch(_ context.Context, o, _ *object) error {
	return folder.Apply(d.root, nameOf(o.path), d.wanted(o))
}

func (d *disk) remove(_ context.Context, path string) error {
	d.mu.Lock()
	d.made = ""
	d.mu.Unlock()
	err := d.root.Remove(strings.TrimSuffix(path, "/"))
	if errors.Is(err, fs.ErrExist) {
		return errGone // The folder still has something that is excluded, and stays.
	}
	return orGone(err)
}
