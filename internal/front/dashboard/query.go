package dashboard

import (
	"cmp"
	"strconv"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
)

func (c *call) address() api.Address {
	return api.Address{Bucket: c.query.Get("bucket"), Name: c.query.Get("name")}
}

func (c *call) target() api.Address {
	return api.Address{Bucket: cmp.Or(c.query.Get("to_bucket"), c.query.Get("bucket")), Name: c.query.Get("to")}
}

// revision is zero if the query names none.
func (c *call) revision() (client.Revision, error) {
	if !c.query.Has("revision") {
		return 0, nil
	}
	return client.ParseRevision(c.query.Get("revision"))
}

// number is the query's number of that name, from 1 to most. Without one it is usual, unless that is zero.
func (c *call) number(name string, usual, most int64) (int64, error) {
	n, err := strconv.ParseInt(cmp.Or(c.query.Get(name), strconv.FormatInt(usual, 10)), 10, 64)
	if err != nil || n < 1 || n > most {
		return 0, wire.Errorf(wire.Invalid, "the %s is a number from 1 to %d", name, most)
	}
	return n, nil
}

func (c *call) changeOptions() *client.ChangeOptions {
	return &client.ChangeOptions{DryRun: c.query.Has("dry_run"), Force: c.query.Has("force")}
}
