package bench

import (
	"context"
	"errors"
	"io"

	"github.com/ringstore/ringstore/client"
)

// Target is a store to measure. It is safe for concurrent use.
type Target interface {
	createBucket(ctx context.Context, bucket string) error
	// deleteBucket deletes a bucket, and may call empty for that.
	deleteBucket(ctx context.Context, bucket string, empty func(context.Context) error) error
	put(ctx context.Context, bucket, name string, data io.Reader, size int64) error
	get(ctx context.Context, bucket, name string, to io.Writer) error
	remove(ctx context.Context, bucket, name string) error
	// list visits the objects in order of name. A bucket that does not exist has none.
	list(ctx context.Context, bucket, prefix string, visit func(name string, size int64) error) error
}

// Ring is the target for a ring. The policy is that of a run's own bucket.
func Ring(c *client.Client, policy client.Policy) Target { return ringTarget{c, policy} }

type ringTarget struct {
	client *client.Client
	policy client.Policy
}

func (r ringTarget) createBucket(ctx context.Context, bucket string) error {
	_, err := r.client.CreateBucket(ctx, bucket, r.policy, nil)
	return err
}

func (r ringTarget) deleteBucket(ctx context.Context, bucket string, _ func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, cleanUpTimeout)
	defer cancel()
	return r.client.DeleteBucket(ctx, bucket, &client.ChangeOptions{Force: true})
}

func (r ringTarget) put(ctx context.Context, bucket, name string, data io.Reader, size int64) error {
	_, err := r.client.Put(ctx, bucket, name, data, &client.PutOptions{SizeHint: size})
	return err
}

func (r ringTarget) get(ctx context.Context, bucket, name string, to io.Writer) error {
	_, err := r.client.Get(ctx, bucket, name, to, nil)
	return err
}

func (r ringTarget) remove(ctx context.Context, bucket, name string) error {
	_, err := r.client.Delete(ctx, bucket, name, nil)
	return err
}

func (r ringTarget) list(ctx context.Context, bucket, prefix string, visit func(string, int64) error) error {
	for entry, err := range r.client.List(ctx, bucket, &client.ListOptions{Prefix: prefix}) {
		if errors.Is(err, client.ErrNoBucket) {
			return nil
		}
		if err == nil {
			err = visit(entry.Name, entry.Size)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
