package client

import (
	"context"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/ring"
)

// Location is where an object's record lives.
type Location struct {
	ID ring.ID `json:"id"`
	// Route names the nodes that the lookup passed, the first and last included.
	Route  []string `json:"route"`
	Clones []Clone  `json:"clones"`
}

// Clone is one holder's copy of a record.
type Clone struct {
	ID ring.ID `json:"id"`
	// Function is the hash function that made the ID, or -1 for a holder that was
	// drawn by lot.
	Function int `json:"function"`
	// The holder's range is the IDs above RangeAfter, up to RangeThrough.
	RangeAfter   ring.ID `json:"range_after"`
	RangeThrough ring.ID `json:"range_through"`
	Node         string  `json:"node"`
	PeerID       string  `json:"peer_id"`
	// Reached says that the holder answered. Revision is then what it has, which is
	// zero if that is no such object.
	Reached  bool     `json:"reached"`
	Revision Revision `json:"revision,omitzero"`
}

// Lookup finds where an object lives, or would live.
func (c *Client) Lookup(ctx context.Context, bucket, name string) (Location, error) {
	return c.locationOf(c.session.Lookup(ctx, address(bucket, name)))
}

// LookupID finds where an object with the ID would live, at three clones.
func (c *Client) LookupID(ctx context.Context, id ring.ID) (Location, error) {
	return c.locationOf(c.session.LookupID(ctx, id))
}

func (c *Client) locationOf(located *api.Located, err error) (Location, error) {
	if err != nil {
		return Location{}, err
	}
	state := c.session.State()
	return Location{ID: located.ID, Route: convert(located.Route, state.NameOf), Clones: convert(located.Clones, func(clone api.Clone) Clone {
		p := clone.Place
		return Clone{
			ID: p.ID, Function: p.Function, RangeAfter: p.Range.After, RangeThrough: p.Range.Through,
			Node: state.NameOf(p.Node), PeerID: string(p.Node), Reached: clone.Reached, Revision: Revision(clone.Revision),
		}
	})}, nil
}
