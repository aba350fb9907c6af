package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/profile"
)

// KeyOptions are the choices for CreateKey.
type KeyOptions struct {
	// Admin lets the key do everything, in every bucket and to the ring.
	Admin bool `json:"admin"`
	// CreatesBuckets lets it create buckets, in which it then has all rights.
	CreatesBuckets bool `json:"creates_buckets"`
	// Policy, if set, is as for SetKeyPolicy, and TTL is the time after which the key expires.
	Policy string        `json:"policy,omitempty"`
	TTL    time.Duration `json:"ttl_ns,omitempty"`
}

// Key is an access key.
type Key struct {
	Name      string `json:"name"`
	AccessKey string `json:"access_key"`
	// SecretKey is set only by CreateKey and RotateKey.
	SecretKey string `json:"secret_key,omitempty"`
	KeyOptions
	// Expires is zero for a key that does not. Until OverlapEnds, its former secret works too.
	Expires     time.Time `json:"expires,omitzero"`
	OverlapEnds time.Time `json:"overlap_ends,omitzero"`
	// HasPolicy says that KeyPolicy has one to return.
	HasPolicy bool `json:"has_policy,omitempty"`
	// Rights are by bucket, or by BUCKET/PREFIX.
	Rights map[string]Rights `json:"rights,omitempty"`
}

// CreateKey makes an access key, and returns it with its secret.
func (c *Client) CreateKey(ctx context.Context, name string, options *KeyOptions) (Key, error) {
	accessKey, secretKey := profile.NewKey()
	return c.ImportKey(ctx, name, accessKey, secretKey, options)
}

// ImportKey is CreateKey for an access key and a secret that programs have already.
func (c *Client) ImportKey(ctx context.Context, name, accessKey, secretKey string, options *KeyOptions) (Key, error) {
	key := Key{Name: name, AccessKey: accessKey, SecretKey: secretKey, KeyOptions: orZero(options)}
	change := api.Change{CreateKey: &ringstate.Key{ID: accessKey, Secret: secretKey, Name: name, Admin: key.Admin, Creator: key.CreatesBuckets}, KeyLife: key.TTL}
	if key.HasPolicy = key.Policy != ""; key.HasPolicy {
		change.AccessPolicy = &api.AccessPolicy{Key: accessKey, Text: key.Policy}
	}
	if key.HasPolicy || key.TTL != 0 {
		if err := c.session.NeedLevel(ctx, 2, "policies and keys that expire"); err != nil {
			return Key{}, err
		}
	}
	if key.TTL > 0 {
		key.Expires = c.Now().Add(key.TTL).UTC().Truncate(time.Second)
	}
	if _, err := c.change(ctx, change, nil); err != nil {
		return Key{}, err
	}
	return key, nil
}

// RotateKey gives a key, named by its name or its AccessKey, a new secret, and returns it with
// that. The present secret works for the overlap, and any that was before it no more.
func (c *Client) RotateKey(ctx context.Context, name string, overlap time.Duration) (Key, error) {
	keys, err := c.Keys(ctx)
	if err != nil {
		return Key{}, err
	}
	var key Key
	if at := slices.IndexFunc(keys, func(k Key) bool { return k.Name == name || k.AccessKey == name }); at >= 0 {
		key = keys[at]
	}
	if _, key.SecretKey = profile.NewKey(); overlap > 0 {
		key.OverlapEnds = c.Now().Add(overlap).UTC().Truncate(time.Second)
	} else if key.OverlapEnds = (time.Time{}); key.AccessKey != "" && key.AccessKey == c.credential.ID {
		// The reply could be refused, and the only secret that works be lost with it.
		return Key{}, wire.Errorf(wire.Invalid, "the key in use can be rotated only with an overlap")
	}
	rotate := &api.Rotate{Key: cmp.Or(key.Name, name), Secret: key.SecretKey, Overlap: overlap}
	if err := c.changeAccess(ctx, api.Change{Rotate: rotate}, "rotations", name); err != nil {
		return Key{}, err
	}
	return key, nil
}

// Keys lists the access keys by name, without their secrets.
func (c *Client) Keys(ctx context.Context) ([]Key, error) {
	stored, err := c.session.Keys(ctx)
	if err != nil {
		return nil, err
	}
	view, err := c.session.Hello(ctx, true)
	if err != nil {
		return nil, err
	}
	keys := convert(stored, func(k ringstate.Key) Key {
		key := Key{Name: k.Name, AccessKey: k.ID, KeyOptions: KeyOptions{Admin: k.Admin, CreatesBuckets: k.Creator}, Rights: map[string]Rights{}}
		if key.Expires, key.HasPolicy = timeOf(k.Expires), k.Policy != 0; k.FormerUntil > c.Now().UnixNano() {
			key.OverlapEnds = timeOf(k.FormerUntil)
		}
		for _, grant := range k.Grants {
			if bucket := view.State.Bucket(grant.Bucket); bucket != nil && grant.Prefix == "" {
				key.Rights[bucket.Name] = Rights(grant.Rights)
			} else if bucket != nil {
				key.Rights[bucket.Name+"/"+grant.Prefix] = Rights(grant.Rights)
			}
		}
		return key
	})
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Compare(a.Name, b.Name) })
	return keys, nil
}

// DeleteKey revokes a key, given by its name or its AccessKey.
func (c *Client) DeleteKey(ctx context.Context, key string) error {
	_, err := c.change(ctx, api.Change{DeleteKey: key}, nil, key)
	return err
}
