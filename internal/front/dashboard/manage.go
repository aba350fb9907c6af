package dashboard

import (
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// shownKey has its rights even if there are none, which client.Key leaves out.
type shownKey struct {
	client.Key
	Rights map[string]client.Rights `json:"rights"`
}

func listKeys(c *call) ([]shownKey, error) {
	keys, err := c.client.Keys(c.ctx)
	shown := make([]shownKey, len(keys))
	for i, key := range keys {
		shown[i] = shownKey{key, key.Rights}
	}
	return shown, err
}

func createKey(c *call) (client.Key, error) {
	options, err := decode[client.KeyOptions](c.body)
	if err != nil {
		return client.Key{}, err
	}
	return c.client.CreateKey(c.ctx, c.query.Get("key"), &options)
}

func deleteKey(c *call) (done, error) { return done{}, c.client.DeleteKey(c.ctx, c.query.Get("key")) }

// setRights replaces only the rights that the user saw, if the query names them.
func setRights(c *call) (done, error) {
	rights, err := decode[client.Rights](c.body)
	if err != nil {
		return done{}, err
	}
	key, bucket := c.query.Get("key"), c.query.Get("bucket")
	if !c.query.Has("from") {
		return done{}, c.client.Allow(c.ctx, key, bucket, rights)
	}
	var seen client.Rights
	if err := seen.UnmarshalText([]byte(c.query.Get("from"))); err != nil {
		return done{}, err
	}
	if err := c.session.CheckGrant(c.ctx, bucket, ringstate.Rights(rights)); err != nil {
		return done{}, err
	}
	_, err = c.session.Change(c.ctx, api.Change{Allow: &api.Allow{Key: key, Bucket: bucket, Rights: ringstate.Rights(rights), Replaces: new(ringstate.Rights(seen))}})
	return done{}, err
}

func listInvitations(c *call) ([]client.Invitation, error) { return c.client.Invitations(c.ctx) }

func withdraw(c *call) (done, error) { return done{}, c.client.Withdraw(c.ctx, c.query.Get("id")) }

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
