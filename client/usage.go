package client

import (
	"context"

	"github.com/ringstore/ringstore/internal/model/api"
)

// Usage is the objects under a prefix, and their bytes before redundancy and sharing.
type Usage struct {
	Objects int64 `json:"objects"`
	Size    int64 `json:"size"`
	// HistorySize is that of the earlier revisions, also of deleted objects.
	HistorySize int64 `json:"history_size"`
}

// Usage adds up the objects whose names begin with the prefix. It takes as long as listing them.
func (c *Client) Usage(ctx context.Context, bucket, prefix string) (u Usage, err error) {
	for listed, err := range c.session.All(ctx, api.List{Address: address(bucket, prefix), Deleted: true}) {
		if err != nil {
			return Usage{}, err
		}
		s := listed.Summary
		if s.Paged {
			if s.TotalSize, err = c.totalSize(ctx, address(bucket, listed.Name)); err != nil {
				return Usage{}, err
			}
		}
		if s.Revision != 0 && (s.Expires == 0 || s.Expires > c.Now().UnixNano()) {
			u.Objects, u.Size, s.TotalSize = u.Objects+1, u.Size+s.Size, s.TotalSize-s.Size
		}
		u.HistorySize += max(0, s.TotalSize)
	}
	return u, nil
}

func (c *Client) totalSize(ctx context.Context, at api.Address) (size int64, err error) {
	for v, err := range c.session.Versions(ctx, at) {
		if err != nil {
			return 0, err
		}
		size += v.Size
	}
	return size, nil
}
