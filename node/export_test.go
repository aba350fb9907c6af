package node

import (
	"github.com/ringstore/ringstore/internal/base/spool"
	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/front/s3"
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
