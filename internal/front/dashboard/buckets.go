package dashboard

import (
	"context"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

func listBuckets(c *call) ([]client.Bucket, error) { return c.client.Buckets(c.ctx) }

func getBucket(c *call) (client.Bucket, error) { return c.client.Bucket(c.ctx, c.query.Get("bucket")) }

func createBucket(c *call) (client.Change, error) { return c.withPolicy(c.client.CreateBucket) }

// setPolicy replaces the whole policy. The pages use editSettings.
func setPolicy(c *call) (client.Change, error) { return c.withPolicy(c.client.SetPolicy) }

func (c *call) withPolicy(change func(context.Context, string, client.Policy, *client.ChangeOptions) (client.Change, error)) (client.Change, error) {
	policy, err := decode[client.Policy](c.body)
	if err != nil {
		return client.Change{}, err
	}
	return change(c.ctx, c.query.Get("bucket"), policy, nil)
}

func getUsage(c *call) (client.Usage, error) { return c.client.Usage(c.ctx, c.query.Get("bucket"), "") }

func deleteBucket(c *call) (done, error) {
	if err := c.checkSameBucket(); err != nil {
		return done{}, err
	}
	return done{}, c.client.DeleteBucket(c.ctx, c.query.Get("bucket"), &client.ChangeOptions{Force: c.query.Has("force")})
}

// checkSameBucket refuses a newer bucket of the same name, if the query says when the
// one that the user saw was created.
func (c *call) checkSameBucket() error {
	if !c.query.Has("created") {
		return nil
	}
	created, err := time.Parse(time.RFC3339Nano, c.query.Get("created"))
	if err != nil {
		return wire.Errorf(wire.Invalid, "the time of the bucket's creation is not in RFC 3339")
	}
	bucket, err := getBucket(c)
	if err == nil && !bucket.Created.Equal(created) {
		return wire.Errorf(wire.Condition, "the bucket %q has been deleted and created again meanwhile, and the new one was left as it is", bucket.Name)
	}
	return err
}
