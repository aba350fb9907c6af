package client

import (
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// Within is how a node's dashboard gets a client: programs use Open or Connect.
// The node owns the connections, so the result has no Profile and is not closed.
func Within(s *session.Session) *Client { return &Client{session: s, owner: session.Own(s)} }

// owner gives the embedded field a name that is not exported.
type owner = session.Owner

// ObjectOf is for a node's dashboard, which also reads by the session. It is no part of the Go API.
func ObjectOf(at api.Address, v *record.Version) Object { return objectOf(at, v) }
