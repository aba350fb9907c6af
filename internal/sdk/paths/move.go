package paths

import (
	"cmp"
	"context"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Move renames a file, or an empty folder, within its file system.
func (p *Service) Move(ctx context.Context, s *session.Session, from, to api.Address, condition record.Condition) (made *record.Version, err error) {
	if from.Bucket != to.Bucket {
		return nil, wire.Errorf(wire.Conflict, "nothing moves into or out of a file system in one step: copy %s, and then delete it", from)
	}
	target, err := parse(to.Name)
	if err = cmp.Or(err, CheckPut(s, to, &session.PutOptions{If: condition})); err != nil {
		return nil, err
	}
	_, err = p.run(ctx, s, api.Ask{Action: policy.DeleteObject, Address: from}, true, func(source *call) (*record.Version, error) {
		name, trail, err := source.find()
		if err = cmp.Or(source.decideOn(toRead(from), false), err); err != nil {
			return nil, err
		}
		depth := len(name.names)
		if name.folder != target.folder || trail[depth].Entries > 0 {
			return nil, wire.Errorf(wire.Conflict, "%s cannot move to %s: a file moves to a file's name, and an empty folder to a folder's", from, to)
		}
		made, err = p.run(ctx, s, api.Ask{Action: policy.PutObject, Address: to}, true, func(c *call) (*record.Version, error) {
			attr, err := c.place(target, condition, func(dir filesystem.Attr, old *filesystem.Attr) (filesystem.Attr, error) {
				return source.rename(trail[depth-1].Ino, name.base(), dir.Ino, target.base(), old != nil)
			})
			if err != nil {
				return nil, err
			}
			return c.describe(attr)
		})
		if err == nil {
			source.prune(name.names[:depth-1], trail)
		}
		return made, err
	})
	return made, err
}

func (c *call) rename(fromDir filesystem.Ino, fromName string, toDir filesystem.Ino, toName string, replace bool) (filesystem.Attr, error) {
	attr, err := c.Lookup(c.ctx, fromDir, fromName)
	if isAbsent(err) {
		return attr, c.errAbsent()
	}
	mode := filesystem.NoReplace
	if replace {
		mode = filesystem.Replace
	}
	if err == nil {
		err = c.Rename(c.ctx, fromDir, fromName, toDir, toName, mode)
	}
	if err != nil {
		return attr, err
	}
	return c.Stat(c.ctx, attr.Ino)
}
