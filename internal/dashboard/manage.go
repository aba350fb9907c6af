package dashboard

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/access"
	"github.com/ringstore/ringstore/internal/api"
)

func listBuckets(c *call) ([]client.Bucket, error) { return c.client.Buckets(c.ctx) }

func createBucket(c *call) (client.Change, error) { return c.withPolicy(c.client.CreateBucket) }

func setPolicy(c *call) (client.Change, error) { return c.withPolicy(c.client.SetPolicy) }

func (c *call) withPolicy(change func(context.Context, string, client.Policy, *client.ChangeOptions) (client.Change, error)) (client.Change, error) {
	policy, err := decode[client.Policy](c.body)
	if err != nil {
		return client.Change{}, err
	}
	return change(c.ctx, c.query.Get("bucket"), policy, nil)
}

func deleteBucket(c *call) (done, error) {
	return done{}, c.client.DeleteBucket(c.ctx, c.query.Get("bucket"), &client.ChangeOptions{Force: c.query.Has("force")})
}

func listKeys(c *call) ([]client.Key, error) { return c.client.Keys(c.ctx) }

func createKey(c *call) (client.Key, error) {
	options, err := decode[client.KeyOptions](c.body)
	if err != nil {
		return client.Key{}, err
	}
	return c.client.CreateKey(c.ctx, c.query.Get("key"), &options)
}

func deleteKey(c *call) (done, error) { return done{}, c.client.DeleteKey(c.ctx, c.query.Get("key")) }

func setRights(c *call) (done, error) {
	rights, err := decode[client.Rights](c.body)
	if err != nil {
		return done{}, err
	}
	return done{}, c.client.Allow(c.ctx, c.query.Get("key"), c.query.Get("bucket"), rights)
}

// invitation is one that has not expired, without its secret.
type invitation struct {
	ID      string    `json:"id"`
	Expires time.Time `json:"expires"`
	Once    bool      `json:"once"`
	UsedBy  string    `json:"used_by"`
}

// listInvitations reads the node's own state, and so has to check the right itself.
func listInvitations(c *call) ([]invitation, error) {
	if _, err := c.session.Hello(c.ctx, true); err != nil {
		return nil, err
	}
	state := c.session.State()
	if err := access.Admin(state, &api.Sender{As: c.key.ID}); err != nil {
		return nil, err
	}
	open := []invitation{}
	for _, i := range state.Invitations {
		if time.Now().Before(i.Expires) {
			open = append(open, invitation{ID: i.ID, Expires: i.Expires, Once: i.Once, UsedBy: state.NameOf(i.UsedBy)})
		}
	}
	slices.SortFunc(open, func(a, b invitation) int { return a.Expires.Compare(b.Expires) })
	return open, nil
}

type invitationTerms struct {
	TTL  time.Duration `json:"ttl_ns"`
	Once bool          `json:"once"`
}

func invite(c *call) (token string, err error) {
	terms, err := decode[invitationTerms](c.body)
	if err != nil {
		return "", err
	}
	return c.client.Invite(c.ctx, &client.InviteOptions{TTL: terms.TTL, Once: terms.Once})
}
