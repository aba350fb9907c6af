package paths

import (
	"context"
	"errors"
	"syscall"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Delete removes a file, or an empty folder. A folder that is not empty goes with its last file.
func (p *Service) Delete(ctx context.Context, s *session.Session, at api.Address, condition record.Condition) (*record.Version, error) {
	return p.run(ctx, s, api.Ask{Action: policy.DeleteObject, Address: at}, true, func(c *call) (*record.Version, error) {
		if condition != (record.Condition{Exists: condition.Exists, Found: condition.Found}) {
			return nil, errCondition
		}
		name, trail, err := c.find()
		if err != nil {
			return nil, err
		}
		depth := len(name.names)
		err = c.Remove(ctx, trail[depth-1].Ino, name.base(), name.folder)
		switch {
		case errors.Is(err, syscall.ENOTEMPTY):
			// Its last file may go meanwhile, and must not leave it behind.
			if err = c.setNote(trail[depth], note{Implied: true}); err == nil {
				c.prune(name.names, trail)
			} else if isAbsent(err) {
				err = nil
			}
		case isAbsent(err) || errors.Is(err, syscall.EISDIR):
			err = c.errAbsent()
		case err == nil:
			c.prune(name.names[:depth-1], trail)
		}
		now := s.Now().UnixNano()
		return &record.Version{Revision: uint64(now), Modified: now, Deleted: true}, err
	})
}

// prune removes the implied folders of a walk that are empty, from the lowest up, as a prefix goes
// with its last object. It has no error to give: a folder that stays does no harm.
func (c *call) prune(names []string, trail []filesystem.Attr) {
	for depth := len(names); depth > 0; depth-- {
		attr, err := c.Lookup(c.ctx, trail[depth-1].Ino, names[depth-1])
		if err != nil || !attr.IsDir() || attr.Entries > 0 {
			return
		}
		if n, err := c.noteOf(attr); err != nil || !n.Implied || c.Remove(c.ctx, trail[depth-1].Ino, names[depth-1], true) != nil {
			return
		}
	}
}
