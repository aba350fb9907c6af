package client

import "github.com/ringstore/ringstore/internal/sdk/session"

// Within is how a node's dashboard gets a client: programs use Open or Connect.
// The node owns the connections, so the result has no Profile and is not closed.
func Within(s *session.Session) *Client { return &Client{session: s} }

// SessionOf is for Ringstore's own tools. Its result is no part of the Go API.
func SessionOf(c *Client) *session.Session { return c.session }
