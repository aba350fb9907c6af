package client

import (
	"cmp"
	"context"
	"net/netip"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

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
	// Put is the right to create objects. It overwrites one only where the bucket keeps
	// the old revision for good, and never deletes anything.
	Put
	// List is the right to list names, and Delete to delete objects and their revisions.
	List
	Delete
)

// String is "none", or the rights' names in lower case with commas between.
func (r Rights) String() string { return cmp.Or(ringstate.Rights(r).String(), "none") }

// MarshalText returns the form of String.
func (r Rights) MarshalText() ([]byte, error) { return []byte(r.String()), nil }

// UnmarshalText reads the form of String.
func (r *Rights) UnmarshalText(text []byte) error {
	var rights Rights
	for word := range strings.SplitSeq(string(text), ",") {
		right, known := map[string]Rights{"none": 0, "read": Read, "write": Write, "admin": Admin, "put": Put, "list": List, "delete": Delete}[strings.TrimSpace(word)]
		if !known {
			return wire.Errorf(wire.Invalid, "%q is not a right: write none, admin, or some of read, write, put, list and delete, with commas between", word)
		}
		rights |= right
	}
	*r = rights
	return nil
}

// Allow replaces the rights that a key, given by its name or its AccessKey, has in a bucket, or
// in BUCKET/PREFIX. No rights in a bucket also takes away those in its prefixes. When it
// returns, no node acts on the old ones any more.
func (c *Client) Allow(ctx context.Context, key, bucket string, rights Rights) error {
	if err := c.session.CheckGrant(ctx, bucket, ringstate.Rights(rights)); err != nil {
		return err
	}
	_, err := c.change(ctx, api.Change{Allow: &api.Allow{Key: key, Bucket: bucket, Rights: ringstate.Rights(rights)}}, nil, key, bucket)
	return err
}

// SetKeyPolicy gives a key an access policy in Amazon's JSON, which adds to its rights and can
// deny some of them. An empty text takes the policy away.
func (c *Client) SetKeyPolicy(ctx context.Context, key, text string) error {
	return c.changeAccess(ctx, api.Change{AccessPolicy: &api.AccessPolicy{Key: key, Text: text}}, "policies", key)
}

// SetBucketPolicy is SetKeyPolicy for a bucket's access policy.
func (c *Client) SetBucketPolicy(ctx context.Context, bucket, text string) error {
	return c.changeAccess(ctx, api.Change{AccessPolicy: &api.AccessPolicy{Bucket: bucket, Text: text}}, "policies", bucket)
}

// KeyPolicy returns a key's access policy as it was set, or an empty text.
func (c *Client) KeyPolicy(ctx context.Context, key string) (string, error) {
	return c.session.AccessPolicy(ctx, api.AccessPolicy{Key: key})
}

// BucketPolicy returns a bucket's access policy as it was set, or an empty text.
func (c *Client) BucketPolicy(ctx context.Context, bucket string) (string, error) {
	return c.session.AccessPolicy(ctx, api.AccessPolicy{Bucket: bucket})
}

// changeAccess makes a change of the features, named in the plural, that level 2 has brought.
func (c *Client) changeAccess(ctx context.Context, request api.Change, features string, names ...string) error {
	if err := c.session.NeedLevel(ctx, 2, features); err != nil {
		return err
	}
	_, err := c.change(ctx, request, nil, names...)
	return err
}

// Request is one that Explain is to suppose.
type Request struct {
	// Key is a name or an AccessKey, or empty for an anonymous request.
	Key string
	// Action is as in a policy, such as s3:GetObject. For a listing, Name is its prefix.
	Action, Bucket, Name string
	// Address is the client's IP address, and Insecure says that it does without TLS.
	Address  string
	Insecure bool
	// Conditions has the values of other condition keys, such as s3:x-amz-server-side-encryption.
	Conditions map[string]string
}

// Decision is what becomes of a request, and why.
type Decision struct {
	Allowed bool   `json:"allowed"`
	Reason  string `json:"reason"`
}

// Explain says whether a request would be allowed. It needs an administrator's key.
func (c *Client) Explain(ctx context.Context, r Request) (Decision, error) {
	ask := api.Ask{Action: policy.ActionNamed(r.Action), Address: address(r.Bucket, r.Name)}
	if _, err := netip.ParseAddr(r.Address); err != nil && r.Address != "" {
		return Decision{}, wire.Errorf(wire.Invalid, "%q is not an IP address", r.Address)
	}
	switch {
	case ask.Action == 0:
		return Decision{}, wire.Errorf(wire.Invalid, "%q is not an action, such as GetObject, PutObject, DeleteObject or ListBucket", r.Action)
	case !ask.Action.OnObject():
		ask.Name, ask.Facts = "", []policy.Fact{{Key: policy.KeyPrefix, Value: r.Name}}
	case r.Name == "":
		return Decision{}, wire.Errorf(wire.Invalid, "%s is an action on an object: name one", ask.Action)
	}
	for name, value := range r.Conditions {
		key, known := policy.ConditionKey(name)
		if ask.Facts = append(ask.Facts, policy.Fact{Key: key, Value: value}); !known {
			return Decision{}, wire.Errorf(wire.Invalid, "Ringstore does not know the condition key %q", name)
		}
	}
	reply, err := c.session.Explain(ctx, api.Explain{Key: r.Key, Request: api.Caller{Address: r.Address, Secure: !r.Insecure, Asks: []api.Ask{ask}}})
	if err != nil {
		return Decision{}, err
	}
	return Decision(*reply), nil
}
