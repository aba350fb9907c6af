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

// setPolicy replaces the whole policy. The pages use editPolicy.
func setPolicy(c *call) (client.Change, error) { return c.withPolicy(c.client.SetPolicy) }

func (c *call) withPolicy(change func(context.Context, string, client.Policy, *client.ChangeOptions) (client.Change, error)) (client.Change, error) {
	policy, err := decode[client.Policy](c.body)
	if err != nil {
		return client.Change{}, err
	}
	return change(c.ctx, c.query.Get("bucket"), policy, nil)
}

// edit is one field of a form: what the user saw, and what they made of it.
type edit[Value comparable] struct {
	From Value `json:"from"`
	To   Value `json:"to"`
}

// apply does nothing for a field that was left alone, whose edit is nil.
func (e *edit[Value]) apply(what string, value *Value) error {
	if e == nil {
		return nil
	}
	if *value != e.From && *value != e.To {
		return wire.Errorf(wire.Condition, "someone else has changed the %s meanwhile, so nothing was saved: cancel, and edit the bucket again", what)
	}
	*value = e.To
	return nil
}

// scheme is a redundancy without its pool.
type scheme struct {
	Clones         int `json:"clones"`
	DataShards     int `json:"data_shards"`
	ParityShards   int `json:"parity_shards"`
	WriteThreshold int `json:"write_threshold"`
}

type policyEdits struct {
	Redundancy *edit[scheme] `json:"redundancy"`
	History    *edit[int]    `json:"history"`
	Quota      *edit[int64]  `json:"quota"`
}

func (e policyEdits) apply(p *client.Policy) error {
	s := scheme{p.Clones, p.DataShards, p.ParityShards, p.WriteThreshold}
	if err := e.Redundancy.apply("redundancy", &s); err != nil {
		return err
	}
	p.Clones, p.DataShards, p.ParityShards, p.WriteThreshold = s.Clones, s.DataShards, s.ParityShards, s.WriteThreshold
	if err := e.History.apply("number of revisions to keep", &p.History); err != nil {
		return err
	}
	return e.Quota.apply("quota", &p.Quota)
}

func editPolicy(c *call) (client.Change, error) {
	edits, err := decode[policyEdits](c.body)
	if err != nil {
		return client.Change{}, err
	}
	if err := c.checkSameBucket(); err != nil {
		return client.Change{}, err
	}
	return c.client.EditPolicy(c.ctx, c.query.Get("bucket"), edits.apply, nil)
}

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
		return wire.Errorf(wire.Invalid, "the time of the bucket's creation cannot be read: %v", err)
	}
	bucket, err := getBucket(c)
	if err == nil && !bucket.Created.Equal(created) {
		return wire.Errorf(wire.Condition, "the bucket %q has been deleted and created again meanwhile, and the new one was left as it is", bucket.Name)
	}
	return err
}
