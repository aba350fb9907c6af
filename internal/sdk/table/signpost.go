package table

import (
	"context"
	"errors"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Signpost stands in for a node that has been merged away, for a client of the first release,
// which would take its absence for a dropped table. It is the header of a node that has no keys,
// and whose right neighbour leads to what the query wants. It fails as wire.NotFound if the
// table has been dropped.
func Signpost(ctx context.Context, s *session.Session, at api.Address, query record.Query) (record.Entry, error) {
	cut := strings.LastIndexByte(at.Name, '/') + 1
	id, err := strconv.ParseUint(at.Name[cut:], 16, 64)
	if err != nil || id == rootID || id == firstLeafID {
		return record.Entry{}, errDropped
	}
	// Each of the table's buckets has one of the two nodes that stay.
	staying, err := read(ctx, s, api.Address{Bucket: at.Bucket, Name: at.Name[:cut] + nodeName(rootID)}, record.Query{})
	if errors.Is(err, wire.NotFound) {
		if staying, err = read(ctx, s, api.Address{Bucket: at.Bucket, Name: at.Name[:cut] + nodeName(firstLeafID)}, record.Query{}); err == nil {
			_, err = read(ctx, s, staying.Table.address(1, rootID), record.Query{})
		}
	}
	if err != nil {
		return record.Entry{}, err
	}
	// A search can begin again at the root, but a scan takes whatever comes next for a leaf.
	post, wanted := header{Table: staying.Table, ID: id, Tier: 1, Right: rootID}, query.From
	if len(query.Keys) > 1 {
		wanted = query.Keys[1]
	}
	if at.Bucket != post.Table.Upper || query.Limit > 0 && at.Bucket == post.Table.Leaves {
		leaf, err := At(s, post.Table).find(ctx, 0, strings.TrimPrefix(wanted, itemKey), record.Query{})
		if err != nil {
			return record.Entry{}, err
		}
		post.Tier, post.Right = 0, leaf.ID
	}
	return record.Entry{Key: headerKey, Value: wire.Seal(format, &post)}, nil
}
