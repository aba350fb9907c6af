package session

import (
	"context"
	"iter"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/ring"
)

// List fetches one page of a listing.
func (s *Session) List(ctx context.Context, request api.List) (*api.Listing, error) {
	if s.ByPath(ctx, request.Address) {
		return s.options.Paths.List(ctx, s, request)
	}
	return ask(ctx, s, api.ListMethod, s.anyNode, request, nil)
}

// All yields a whole listing, a page at a time.
func (s *Session) All(ctx context.Context, request api.List) iter.Seq2[api.Listed, error] {
	return func(yield func(api.Listed, error) bool) {
		for more := true; more; more = request.Start != "" {
			page, err := s.List(ctx, request)
			if err != nil {
				yield(api.Listed{}, err)
				return
			}
			for _, listed := range page.Entries {
				if !yield(listed, nil) {
					return
				}
			}
			request.Start = page.Next
		}
	}
}

// Lookup finds where an object lives, by way of any node.
func (s *Session) Lookup(ctx context.Context, address api.Address) (*api.Located, error) {
	if err := record.CheckName(address.Name); err != nil {
		return nil, err
	}
	return ask(ctx, s, api.LookupMethod, s.anyNode, api.Lookup{Address: address}, nil)
}

// LookupID finds where an object with the ID would live, at three clones.
func (s *Session) LookupID(ctx context.Context, id ring.ID) (*api.Located, error) {
	return ask(ctx, s, api.LookupMethod, s.anyNode, api.Lookup{ID: id}, nil)
}
