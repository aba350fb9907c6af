package dashboard

import (
	"errors"
	"strings"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// An object of more than smallObject bytes is moved alone, since its data may have to be copied.
const smallObject = 256 << 10

// moveObject never replaces an object.
func moveObject(c *call) (client.Object, error) {
	from, to := c.address(), c.target()
	moved, err := c.client.Move(c.ctx, from.Bucket, from.Name, to.Bucket, to.Name, &client.Condition{Absent: true})
	return moved, explainMove(c, to, err)
}

// moveFolder gives the names the prefix "to" in place of theirs. It replaces nothing.
func moveFolder(c *call) (folderStep, error) {
	from, to := api.Address{Bucket: c.query.Get("bucket"), Name: c.query.Get("prefix")}, c.target()
	if to.Name != "" && !strings.HasSuffix(to.Name, "/") {
		return folderStep{}, errNoFolder
	}
	// An object that arrived under the old prefix would be moved again.
	if from.Bucket == to.Bucket && (strings.HasPrefix(to.Name, from.Name) || strings.HasPrefix(from.Name, to.Name)) {
		return folderStep{}, wire.Errorf(wire.Invalid, "a folder cannot move into itself, or take the name of a folder that it is in")
	}
	return emptyFolder(c, func(listed *api.Listed) bool { return listed.Summary.Size > smallObject }, func(listed api.Listed) error {
		old, next := api.Address{Bucket: from.Bucket, Name: listed.Name}, api.Address{Bucket: to.Bucket, Name: to.Name + listed.Name[len(from.Name):]}
		_, err := c.session.Move(c.ctx, old, next, record.Condition{Absent: true})
		// Two folders merge, and one object is enough to stand for the result. A bucket's top needs none.
		if err = explainMove(c, next, err); isFolderObject(&listed) && (errors.Is(err, wire.Exists) || next.Name == "") {
			_, err = c.session.Delete(c.ctx, old, record.Condition{Revision: uint64(c.required(client.Revision(listed.Summary.Revision)))})
		}
		return err
	})
}

// explainMove says which of a move's two conditions has failed.
func explainMove(c *call, to api.Address, err error) error {
	if !errors.Is(err, wire.Condition) {
		return err
	}
	if _, absent := c.session.Stat(c.ctx, to, session.ReadOptions{}); errors.Is(absent, wire.NotFound) {
		return wire.Errorf(wire.Condition, "it was written to during the move")
	}
	return wire.Errorf(wire.Exists, "the name “%s” is taken, and a move replaces nothing", to.Name)
}
