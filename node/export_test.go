package node

import "github.com/ringstore/ringstore/internal/s3"

// LimitS3 gives the node's S3 endpoint other limits.
func (n *Node) LimitS3(limits s3.Limits) {
	options := n.s3.Load().Options
	options.Limits = limits
	n.s3.Store(s3.New(options))
}
