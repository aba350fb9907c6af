package client

import (
	"context"
	"io/fs"
	"time"
)

// closePatience bounds how long Close takes to end the client's sessions in file systems.
const closePatience = 3 * time.Second

// FS is a bucket that is a file system, for reading. The context bounds all use of it. It is
// an fs.StatFS and an fs.ReadLinkFS, and its files can Seek and ReadAt. It follows symbolic
// links as far as they stay within the file system.
//
// To write, use Put, Copy and Delete with a file's path for the object's name.
func (c *Client) FS(ctx context.Context, bucket string) (fs.FS, error) {
	return c.files.FS(ctx, c.session, bucket)
}

func (c *Client) closeFiles() {
	ctx, cancel := context.WithTimeout(context.Background(), closePatience)
	defer cancel()
	c.files.Close(ctx)
}
