package client

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/profile"
)

const defaultInvitationTTL = time.Hour

// Rights are what a key may do in a bucket. They combine with |, and zero is none.
type Rights uint8

// The rights.
const (
	// Read is the right to get, list and watch.
	Read Rights = 1 << iota
	// Write is the right to put, change and delete objects.
	Write
	// Admin is the right to change and delete the bucket, and to set rights in it.
	// It brings the other two with it.
	Admin
)

// String is "none", or the rights' names in lower case with commas between.
func (r Rights) String() string { return cmp.Or(ringstate.Rights(r).String(), "none") }

// MarshalText returns the form of String.
func (r Rights) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads the form of String.
func (r *Rights) UnmarshalText(text []byte) error {
	var rights Rights
	for word := range strings.SplitSeq(string(text), ",") {
		right, known := map[string]Rights{"none": 0, "read": Read, "write": Write, "admin": Admin}[word]
		if !known {
			return wire.Errorf(wire.Invalid, "%q is not a right: write read, write, read,write, admin or none", word)
		}
		rights |= right
	}
	*r = rights
	return nil
}

// KeyOptions are the choices for CreateKey.
type KeyOptions struct {
	// Admin lets the key do everything, in every bucket and to the ring.
	Admin bool `json:"admin"`
	// CreatesBuckets lets it create buckets, in which it then has all rights.
	CreatesBuckets bool `json:"creates_buckets"`
}

// Key is an access key.
type Key struct {
	Name      string `json:"name"`
	AccessKey string `json:"access_key"`
	// SecretKey is set only by CreateKey.
	SecretKey string `json:"secret_key,omitempty"`
	KeyOptions
	// Rights are by bucket.
	Rights map[string]Rights `json:"rights,omitempty"`
}

// CreateKey makes an access key, and returns it with its secret.
func (c *Client) CreateKey(ctx context.Context, name string, options *KeyOptions) (Key, error) {
	key := Key{Name: name, KeyOptions: orZero(options)}
	key.AccessKey, key.SecretKey = profile.NewKey()
	create := &ringstate.Key{ID: key.AccessKey, Secret: key.SecretKey, Name: name, Admin: key.Admin, Creator: key.CreatesBuckets}
	if _, err := c.change(ctx, api.Change{CreateKey: create}, nil); err != nil {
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
		for _, grant := range k.Grants {
			if bucket := view.State.Bucket(grant.Bucket); bucket != nil {
				key.Rights[bucket.Name] = Rights(grant.Rights)
			}
		}
		return key
	})
	slices.SortFunc(keys, func(a, b Key) int { return cmp.Compare(a.Name, b.Name) })
	return keys, nil
}

// Allow replaces the rights that a key, given by its name or its AccessKey, has
// in a bucket. When it returns, no node acts on the old ones any more.
func (c *Client) Allow(ctx context.Context, key, bucket string, rights Rights) error {
	_, err := c.change(ctx, api.Change{Allow: &api.Allow{Key: key, Bucket: bucket, Rights: ringstate.Rights(rights)}}, nil, key, bucket)
	return err
}

// DeleteKey revokes a key, given by its name or its AccessKey.
func (c *Client) DeleteKey(ctx context.Context, key string) error {
	_, err := c.change(ctx, api.Change{DeleteKey: key}, nil, key)
	return err
}

// InviteOptions are the choices for Invite.
type InviteOptions struct {
	// TTL is how long the token is good for. Zero means an hour.
	TTL time.Duration
	// Once limits the token to the first node that uses it.
	Once bool
}

// Invite returns a token with which new nodes can join. It is a secret. If a member
// that answers has an encrypted store, the token makes node.Init encrypt by default.
func (c *Client) Invite(ctx context.Context, options *InviteOptions) (token string, err error) {
	o := orZero(options)
	invite := &api.Invite{Life: cmp.Or(o.TTL, defaultInvitationTTL), Once: o.Once}
	invite.ID, invite.Secret = profile.NewKey()
	changed, err := c.session.Change(ctx, api.Change{Invite: invite})
	if err != nil {
		return "", err
	}
	state := c.session.State()
	return profile.Token{
		Ring: state.RingID, ID: invite.ID, Secret: invite.Secret, Expires: c.Now().Add(invite.Life),
		Nodes: profile.Members(state), RingVersion: state.Version, Encrypted: changed.Encrypted,
	}.String(), nil
}
