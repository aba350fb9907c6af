package node

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/spool"
	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/front/s3"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/serve/core"
	"github.com/ringstore/ringstore/storage"
)

// LimitS3 gives the node's S3 endpoint a gate with other limits.
func (n *Node) LimitS3(limits flow.Limits) *flow.Gate {
	site := *n.site.Load()
	options := site.s3.Options
	options.Gate = flow.NewGate(limits, spool.New(n.folder.config.Dir, maxSpoolBytes))
	site.s3 = s3.New(options)
	n.site.Store(&site)
	return options.Gate
}

// Condemn has the node take its store for damaged. The function tells whether it has another by now.
func (n *Node) Condemn() (replaced func() bool) {
	store := n.store.Load()
	store.Condemn(storage.ErrCorrupt)
	return func() bool { return n.store.Load() != store }
}

// Core is the node's protocols.
func (n *Node) Core() *core.Core { return n.core.Load() }

// ExchangeKey is the part of the node's identity that opens the ring's keys.
func (n *Node) ExchangeKey() []byte { return n.folder.identity.ExchangeKey().Bytes() }

// KeysOf finds a sealed object's own key, and the latest version of the named key that wraps it.
func (n *Node) KeysOf(ctx context.Context, bucket, name string) (own, named *seal.Key, err error) {
	c := n.core.Load()
	b, err := c.Catalog.State().NamedBucket(bucket)
	if err != nil {
		return nil, nil, err
	}
	rec, err := c.Gateway.Registers.Read(ctx, registers.Own(b.ID, name))
	if err != nil {
		return nil, nil, err
	}
	key, err := c.Gateway.Keys.Open(ctx, rec.Head().Seal, record.Place{Bucket: b.ID, Name: name})
	if err != nil {
		return nil, nil, err
	}
	named, _, err = c.Gateway.Keys.Wrapper(ctx, key.Seal.Encryption)
	return &key.Key, named, err
}
