package paths

import (
	"cmp"
	"errors"
	"strings"
	"syscall"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

// path is an object's name, taken apart.
type path struct {
	names []string
	// folder says that the name ends in a slash.
	folder bool
}

// parse never cleans a name, since rights were decided on it as it is.
func parse(name string) (path, error) {
	if err := record.CheckName(name); err != nil {
		return path{}, err
	}
	trimmed, folder := strings.CutSuffix(name, "/")
	p := path{names: strings.Split(trimmed, "/"), folder: folder}
	for _, part := range p.names {
		if !isName(part) {
			return path{}, wire.Errorf(wire.Invalid, `%.80q cannot be a path in a file system: each part between slashes has 1 to %d bytes, none of them zero, and is not "." or ".."`, name, filesystem.MaxNameBytes)
		}
	}
	return p, nil
}

func isName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= filesystem.MaxNameBytes && !strings.Contains(name, "\x00")
}

func (p path) base() string { return p.names[len(p.names)-1] }

// isAbsent reports an error that says that a name leads nowhere.
func isAbsent(err error) bool {
	return errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ESTALE)
}

// walk gives the root, and what each name leads to as far as they lead anywhere.
func (c *call) walk(names []string) (trail []filesystem.Attr, err error) {
	attr, err := c.Stat(c.ctx, filesystem.Root)
	if errors.Is(err, wire.NotFound) {
		return nil, wire.Errorf(wire.NoBucket, "the file system %q has been deleted", c.ask.Bucket)
	}
	for err == nil {
		if trail = append(trail, attr); len(trail) > len(names) || !attr.IsDir() {
			break
		}
		if attr, err = c.Lookup(c.ctx, attr.Ino, names[len(trail)-1]); isAbsent(err) {
			return trail, nil
		}
	}
	return trail, err
}

// find walks to the object of the request, and decides finally on what it finds there.
func (c *call) find() (p path, trail []filesystem.Attr, err error) {
	if err := record.CheckName(c.ask.Name); err != nil {
		return p, nil, err
	}
	// Under a name that cannot be a path there is nothing.
	p, invalid := parse(c.ask.Name)
	if trail, err = c.walk(p.names); err != nil {
		return p, nil, err
	}
	last := trail[len(trail)-1]
	absent := invalid != nil || len(trail) <= len(p.names) || p.folder != last.IsDir() || !p.folder && last.Kind() != filesystem.Regular
	if err = c.decide(absent && c.ask.Action.Reads()); absent {
		err = cmp.Or(err, c.errAbsent())
	}
	return p, trail, err
}

func (c *call) errAbsent() error {
	return wire.Errorf(wire.NotFound, "%s: no such file", c.ask.Address)
}
