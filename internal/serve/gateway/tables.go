package gateway

import (
	"context"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/table"
)

// mayEmptyLeaf reports whether the step only deletes entries of a table's node. The gateway
// sees to this, so that the deletes of older clients shrink a table too.
func mayEmptyLeaf(s subject, step *record.Step) bool {
	return s.state.Level() >= 2 && table.IsNode(s.Name) && step.Revises() && step.Growth() == 0
}

// needsSignpost reports whether the reader would misread the absence of what it asks for.
func needsSignpost(request *api.Read) bool {
	return request.Query != nil && !request.Merges && table.IsNode(request.Name)
}

func (g *Gateway) signpost(ctx context.Context, s subject, request *api.Read) (*api.Object, error) {
	post, err := table.Signpost(ctx, g.Session(request.As), request.Address, *request.Query)
	if err != nil {
		return nil, err
	}
	return &api.Object{Owner: s.owner(), Versions: []record.Version{{Map: true}}, Entries: []record.Entry{post}}, nil
}
