package folder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"strings"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// maxLinkBytes is the longest text that a symbolic link can have.
const maxLinkBytes = 4095

var errLongLink = errors.New("it is marked as a symbolic link, and is too long for one")

// Get fetches what is in the folder into the one on disk, which it makes if need
// be. Files that are there already are replaced or left alone, never deleted. It
// goes on past what it cannot write, and then returns an *IncompleteError. Unless at
// is zero, the objects are as they were at that time.
func Get(ctx context.Context, c *client.Client, from Folder, target string, at time.Time, observer Observer) (Summary, error) {
	g := &getter{from: from, at: at}
	defer func() {
		if g.root != nil {
			_ = g.root.Close() // nothing was written through it
		}
	}()
	return run(ctx, c, observer, func(j *job) error {
		g.job = j
		var order arrangement
		for entry, err := range c.List(j.ctx, from.Bucket, &client.ListOptions{Prefix: from.Prefix, At: at}) {
			if err == nil {
				err = g.open(target)
			}
			if err == nil {
				err = order.add(file{entry.Name[len(from.Prefix):], entry.Size}, g.fetch, g.refuse)
			}
			if err != nil {
				return err
			}
		}
		if g.root == nil && from.Prefix != "" {
			return NothingUnder(from)
		}
		if err := g.open(target); err != nil {
			return err
		}
		return order.end(g.fetch)
	})
}

// NothingUnder is the error for a folder that has no objects.
func NothingUnder(f Folder) error {
	return wire.Errorf(wire.NotFound, "there is nothing under %s: `ringstore ls` shows what there is, and a single object needs no -r", f)
}

type getter struct {
	*job
	from Folder
	at   time.Time
	root *os.Root
	// made is the folder that was made last, which the next file probably shares.
	made string
}

func (g *getter) open(target string) (err error) {
	if g.root != nil {
		return nil
	}
	if err = os.MkdirAll(target, usualFolder); err == nil {
		g.root, err = os.OpenRoot(target)
	}
	if err != nil {
		return fmt.Errorf("cannot use %s as the target folder: %w", target, WithoutPath(err))
	}
	return nil
}

func (g *getter) refuse(f file, reason error) { g.skip(g.from.String()+f.path, reason) }

func (g *getter) fetch(f file) error {
	dir, base := path.Split(f.path)
	if dir != g.made && dir != "" {
		if err := g.root.MkdirAll(strings.TrimSuffix(dir, "/"), usualFolder); err != nil {
			g.refuse(f, fmt.Errorf("cannot make the folder %s: %w", dir, WithoutPath(err)))
			return g.ctx.Err()
		}
		g.made = dir
	}
	if base == "" {
		g.count(folder, 0)
		return nil
	}
	return g.start(g.from.String()+f.path, f.size, func() (kind, int64, error) { return g.fetchFile(f.path) })
}

func (g *getter) fetchFile(path string) (kind, int64, error) {
	out := &staged{root: g.root, path: path}
	defer out.discard()
	var linkText strings.Builder
	var target struct{ io.Writer }
	object, err := g.client.Get(g.ctx, g.from.Bucket, g.from.Prefix+path, &target, &client.GetOptions{At: g.at, Begin: func(object client.Object, size int64) error {
		kind, mode := modeOf(object)
		if kind != link {
			target.Writer = io.MultiWriter(out, g.observer)
			return out.create(mode)
		}
		if target.Writer = &linkText; size > maxLinkBytes {
			return errLongLink
		}
		return nil
	}})
	if err != nil {
		return 0, 0, err
	}
	a := AttributesOf(object.Metadata)
	out.finish = func(temporary string) error {
		// The umask has its say on the mode, and a file is worth having where its time cannot be set.
		_ = Apply(g.root, temporary, Attributes{Mode: a.Mode, Time: cmp.Or(a.Time, object.Modified)})
		return nil
	}
	if a.kind() == link {
		return link, 0, out.commitLink(linkText.String())
	}
	return regular, object.Size, out.commit()
}
