package folder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/record"
)

// entriesAtOnce bounds what is held of one folder's listing.
const entriesAtOnce = 256

// ErrSpecial is for what has no data to store.
var ErrSpecial = errors.New("it is a device, pipe or socket, and only files, folders and symbolic links can be stored")

// Put stores what is in the folder on disk, and what is below it. The options
// apply to each object. It goes on past what it cannot store, and then returns an
// *IncompleteError.
func Put(ctx context.Context, c *client.Client, source string, to Folder, options client.PutOptions, observer Observer) (Summary, error) {
	top, err := os.OpenFile(source, os.O_RDONLY|onlyFolder, 0)
	if err != nil {
		return Summary{}, fmt.Errorf("cannot read the folder %s: %w", source, WithoutPath(err))
	}
	return run(ctx, c, observer, func(j *job) error {
		p := &putter{job: j, bucket: to.Bucket, options: options}
		return p.walk(top, strings.TrimSuffix(source, "/")+"/", to.Prefix)
	})
}

type putter struct {
	*job
	bucket  string
	options client.PutOptions
}

// walk stores an open folder, and closes it. Its path and prefix end in a slash.
func (p *putter) walk(dir *os.File, path, prefix string) error {
	defer dir.Close()
	for empty := true; ; empty = false {
		entries, err := dir.ReadDir(entriesAtOnce)
		for _, entry := range entries {
			if err := p.visit(entry, path+entry.Name(), prefix+entry.Name()); err != nil {
				return err
			}
		}
		switch {
		case err == nil:
			continue
		case err != io.EOF:
			p.skip(path, err)
		case empty && prefix != "":
			return p.start(path, 0, func() (kind, int64, error) { return p.put(prefix, EmptyFolder, 0, strings.NewReader("")) })
		}
		return nil
	}
}

func (p *putter) visit(entry fs.DirEntry, path, name string) error {
	info, err := entry.Info()
	if err == nil {
		err = record.CheckName(name)
	}
	switch {
	case err != nil:
	case info.IsDir():
		var dir *os.File
		if dir, err = OpenFolder(path); err == nil {
			return p.walk(dir, path+"/", name+"/")
		}
	case info.Mode().IsRegular():
		return p.start(path, info.Size(), func() (kind, int64, error) { return p.putFile(path, name) })
	case info.Mode().Type() == fs.ModeSymlink:
		var text string
		if text, err = os.Readlink(path); err == nil {
			return p.start(path, 0, func() (kind, int64, error) { return p.put(name, Describe(info, false), 0, strings.NewReader(text)) })
		}
	default:
		err = ErrSpecial
	}
	p.skip(path, err)
	return p.ctx.Err()
}

func (p *putter) putFile(path, name string) (kind, int64, error) {
	file, info, err := Open(path)
	if err != nil {
		return 0, 0, err
	}
	defer file.Close()
	return p.put(name, Describe(info, false), info.Size(), io.TeeReader(file, p.observer))
}

func (p *putter) put(name string, a Attributes, size int64, data io.Reader) (kind, int64, error) {
	options := p.options
	if options.Metadata, options.SizeHint = a.AddTo(options.Metadata), size; a.kind() == regular {
		options.ContentType = cmp.Or(options.ContentType, ContentType(name))
	}
	object, err := p.client.Put(p.ctx, p.bucket, name, data, &options)
	return a.kind(), object.Size, err
}
