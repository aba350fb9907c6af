package node

import "github.com/ringstore/ringstore/internal/s3"

// LimitS3 gives the node's S3 endpoint other limits.
func (n *Node) LimitS3(limits s3.Limits) {
	site := *n.site.Load()
	options := site.s3.Options
	options.Limits = limits
	site.s3 = s3.New(options)
	n.site.Store(&site)
}
