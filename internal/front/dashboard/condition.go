package dashboard

import (
	"errors"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// required is the revision that a change is to require. A file system cannot require one.
func (c *call) required(seen client.Revision) client.Revision {
	if c.session.ByPath(c.ctx, c.address()) {
		return 0
	}
	return seen
}

// condition is what the query asks of an object that is to be written: that it is absent, or has a revision.
func (c *call) condition() (record.Condition, error) {
	revision, err := c.revision()
	return record.Condition{Absent: c.query.Has("absent"), Revision: uint64(c.required(revision))}, err
}

// checkFile stands in for the revision that a file system cannot require. Just before a change, it looks
// whether the query's file is still the one that the user saw. A key that may not read it cannot be told.
func (c *call) checkFile() error {
	seen, err := c.revision()
	if err != nil || c.required(seen) == seen {
		return err
	}
	v, err := c.session.Stat(c.ctx, c.address(), session.ReadOptions{})
	switch {
	case errors.Is(err, wire.NotFound) || errors.Is(err, wire.Denied):
		return nil
	case err == nil && v.Revision != uint64(seen):
		return wire.Errorf(wire.Condition, "someone else has changed this file meanwhile")
	}
	return err
}
