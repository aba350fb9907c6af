package dashboard

import (
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/base/wire"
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

// newKey has a Life as it was typed, which replaces the TTL, and may have the key and secret of another store.
type newKey struct {
	client.KeyOptions
	Life      string `json:"life"`
	AccessKey string `json:"access_key"`
	SecretKey string `json:"secret_key"`
}

func createKey(c *call) (client.Key, error) {
	wanted, err := decode[newKey](c.body)
	if err != nil {
		return client.Key{}, err
	}
	if wanted.Life != "" {
		if wanted.TTL, err = units.ParseDuration(wanted.Life); err != nil {
			return client.Key{}, mistyped(err)
		} else if wanted.TTL == 0 {
			return client.Key{}, wire.Errorf(wire.Invalid, "give the key a life above zero, or leave that empty for one that does not expire")
		}
	}
	switch name := c.query.Get("key"); {
	case wanted.AccessKey == "" && wanted.SecretKey == "":
		return c.client.CreateKey(c.ctx, name, &wanted.KeyOptions)
	case wanted.AccessKey == "" || wanted.SecretKey == "":
		return client.Key{}, wire.Errorf(wire.Invalid, "give both the access key and its secret, or neither")
	default:
		return c.client.ImportKey(c.ctx, name, wanted.AccessKey, wanted.SecretKey, &wanted.KeyOptions)
	}
}

// rotation has the end of the overlap that the user saw, which is zero for none.
type rotation struct {
	Overlap     string    `json:"overlap"`
	OverlapEnds time.Time `json:"overlap_ends"`
}

// rotateKey refuses to follow a rotation that the user has not seen, whose overlap it would cut short.
func rotateKey(c *call) (client.Key, error) {
	wanted, err := decode[rotation](c.body)
	if err != nil {
		return client.Key{}, err
	}
	overlap, err := units.ParseDuration(wanted.Overlap)
	if err != nil {
		return client.Key{}, mistyped(err)
	}
	keys, err := c.client.Keys(c.ctx)
	if err != nil {
		return client.Key{}, err
	}
	id := c.query.Get("key")
	at := slices.IndexFunc(keys, func(key client.Key) bool { return key.AccessKey == id })
	switch {
	case at < 0:
		return client.Key{}, wire.Errorf(wire.NotFound, "the key has been revoked")
	case !keys[at].OverlapEnds.IsZero() && !keys[at].OverlapEnds.Equal(wanted.OverlapEnds):
		return client.Key{}, changedMeanwhile("the key's secret")
	case id == c.key.ID && overlap == 0:
		// The reply could be refused, and the only secret that works be lost with it.
		return client.Key{}, wire.Errorf(wire.Invalid, "you are signed in with this key, so its present secret must go on working for a while")
	}
	return c.client.RotateKey(c.ctx, id, overlap)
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

func listEncryptionKeys(c *call) ([]client.EncryptionKey, error) {
	return c.client.EncryptionKeys(c.ctx)
}

func changeEncryptionKey(c *call) (done, error) {
	change := map[string]func(context.Context, string) error{
		"create": c.client.CreateEncryptionKey, "rotate": c.client.RotateEncryptionKey,
		"disable": c.client.DisableEncryptionKey, "enable": c.client.EnableEncryptionKey,
	}[c.query.Get("action")]
	if change == nil {
		return done{}, wire.Errorf(wire.Invalid, "an encryption key can be created, rotated, disabled or enabled")
	}
	return done{}, change(c.ctx, c.query.Get("name"))
}
