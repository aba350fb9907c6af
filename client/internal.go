package client

import (
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// This file joins the package to Ringstore's own code, which also works with sessions.
// Its functions take internal types, so no other program can call them.

// Within is how a node's dashboard gets a client: programs use Open or Connect.
// The node owns the connections, so the result has no Profile and is not closed.
func Within(s *session.Session) *Client { return &Client{session: s, owner: session.Own(s)} }

// ObjectOf is how a node's dashboard describes a revision that it has read by a session. Programs use Stat.
func ObjectOf(at api.Address, v *record.Version) Object { return objectOf(at, v) }

// owner gives the embedded field a name that is not exported.
type owner = session.Owner
