package dashboard

import (
	"reflect"
	"slices"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
)

// configureIfSeen changes a bucket's settings, unless the part of it that the user saw is another by now.
func configureIfSeen[Value any](c *call, what string, part func(client.Bucket) Value, settings func(Value) client.Settings) (done, error) {
	change, err := decode[edit[Value]](c.body)
	if err != nil {
		return done{}, err
	}
	if err := c.checkSameBucket(); err != nil {
		return done{}, err
	}
	bucket, err := getBucket(c)
	if err != nil {
		return done{}, err
	}
	if !reflect.DeepEqual(part(bucket), change.From) {
		return done{}, changedMeanwhile(what)
	}
	return done{}, c.client.Configure(c.ctx, bucket.Name, settings(change.To), nil)
}

func setReplication(c *call) (done, error) {
	return configureIfSeen(c, "the replication", func(b client.Bucket) *client.Replication { return b.Replication }, func(to *client.Replication) client.Settings {
		if to == nil {
			to = &client.Replication{}
		}
		return client.Settings{Replication: to}
	})
}

func setNotifications(c *call) (done, error) {
	return configureIfSeen(c, "the notifications", func(b client.Bucket) []client.Notification { return b.Notifications }, func(to []client.Notification) client.Settings {
		return client.Settings{Notifications: &to}
	})
}

func listTargets(c *call) ([]client.Target, error) { return c.client.Targets(c.ctx) }

// targetWithSecret is a target on its way in. Only the secret that is made for a new webhook goes out.
type targetWithSecret struct {
	client.Target
	Secret string `json:"secret,omitempty"`
}

// setTarget replaces a target only if the query says so.
func setTarget(c *call) (made targetWithSecret, err error) {
	given, err := decode[targetWithSecret](c.body)
	if err != nil {
		return made, err
	}
	known, err := c.client.Targets(c.ctx)
	if err != nil {
		return made, err
	}
	exists := slices.ContainsFunc(known, func(t client.Target) bool { return t.Name == given.Name })
	if exists && !c.query.Has("replace") {
		return made, wire.Errorf(wire.Exists, "the ring has a target named %q already", given.Name)
	}
	target := given.Target
	if target.Secret = given.Secret; target.Webhook && target.Secret == "" && !exists {
		target.Secret = client.NewWebhookSecret()
		made.Secret = target.Secret
	}
	made.Name = target.Name
	return made, c.client.SetTarget(c.ctx, target, c.changeOptions())
}

func removeTarget(c *call) (done, error) {
	return done{}, c.client.RemoveTarget(c.ctx, c.query.Get("name"))
}
