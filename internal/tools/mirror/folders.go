package mirror

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/tools/folder"
)

// isDescribedFolder tells the attributes that Options.Folders keeps from those of an object that only marks a folder.
func isDescribedFolder(a folder.Attributes) bool { return a.Mode.IsDir() && !a.Time.IsZero() }

// updateFolder is update for a folder whose attributes are kept.
func (p *pass) updateFolder(ctx context.Context, e entry, there *entry) error {
	if !p.involvesDisk() {
		return p.update(ctx, e, there)
	}
	if e.file == nil {
		o, err := p.source.describe(ctx, e)
		if err != nil {
			return err
		}
		e.file = new(folder.AttributesOf(o.metadata))
	}
	described := isDescribedFolder(*e.file)
	if described && p.to.Remote == "" && !p.DryRun {
		if err := p.postpone(&p.dated, entry{path: e.path, modified: e.file.Time}); err != nil {
			return err
		}
	}
	if there != nil && (!described || p.listedAlike(e, *there)) {
		return nil
	}
	return p.update(ctx, e, there)
}

// redateFolders comes last, since each change in a folder moves its time on.
func (p *pass) redateFolders(ctx context.Context) error {
	target, onDisk := p.target.(*disk)
	if !onDisk {
		return nil
	}
	return p.dated.each(func(e entry) error { return p.settle(ctx, e.path, target.redate(e.path, e.modified)) })
}

func (d *disk) redate(dir string, to time.Time) error {
	if folder.CheckPath(dir, 0) != nil {
		return nil // It has been reported, as has one that something is in the way of.
	}
	if err := d.makeFolder(dir); errors.Is(err, errInTheWay) {
		return nil
	} else if err != nil {
		return err
	}
	if info, err := d.root.Lstat(nameOf(dir)); err != nil || sameTime(info.ModTime(), to) {
		return err
	}
	return d.root.Chtimes(nameOf(dir), time.Time{}, to)
}

// nameOf is what os.Root calls an entry's path.
func nameOf(path string) string { return cmp.Or(strings.TrimSuffix(path, "/"), ".") }
