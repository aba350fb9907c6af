package client

import "github.com/ringstore/ringstore/internal/sdk/session"

// Within is how a node's dashboard gets a client: programs use Open or Connect.
// The node owns the connections, so the result has no Profile and is not closed.
func Within(s *session.Session) *Client { return &Client{session: s} }

// SessionOf is how the program's own mount gets at a client's connections. It is of no use to others.
func SessionOf(c *Client) *session.Session { return c.session }
