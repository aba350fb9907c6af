package admin

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/serve/access"
)

// maxKeyLife keeps the end of a key, or of its former secret, within what nanoseconds can count.
const maxKeyLife = 100 * 365 * 24 * time.Hour

// changing is a Change on the node that serves it.
type changing struct {
	*api.Change
	changed api.Changed
	// policy is the record of the change's access policy, and public as in ringstate.Settings.
	policy ringstate.PolicyID
	public bool
}

// asksOf is what a change to a bucket needs the right to. It is nil for one that only an administrator may make.
func asksOf(c *api.Change) []api.Ask {
	on := func(bucket string, actions ...policy.Action) []api.Ask {
		return access.Facts{}.Asks(api.Address{Bucket: bucket}, actions...)
	}
	switch {
	case c.CreateBucket != nil:
		return on(c.CreateBucket.Name, policy.CreateBucket)
	case c.Configure != nil:
		var actions []policy.Action
		for _, aspect := range c.Configure.Aspects {
			actions = append(actions, api.ActionOf(aspect))
		}
		if len(actions) == 0 || c.SetBucket != nil {
			actions = append(actions, policy.ConfigureBucket)
		}
		return on(c.Configure.Bucket, actions...)
	case c.SetBucket != nil:
		return on(c.SetBucket.Name, policy.ConfigureBucket)
	case c.DeleteBucket != "" && c.Force:
		return on(c.DeleteBucket, policy.DeleteBucket, policy.ConfigureBucket)
	case c.DeleteBucket != "":
		return on(c.DeleteBucket, policy.DeleteBucket)
	case c.Allow != nil:
		bucket, _, _ := strings.Cut(c.Allow.Bucket, "/")
		return on(bucket, policy.GrantRights)
	case c.AccessPolicy == nil || c.AccessPolicy.Bucket == "" || c.AccessPolicy.Key != "":
		return nil
	case c.AccessPolicy.Text == "":
		return on(c.AccessPolicy.Bucket, policy.DeleteBucketPolicy)
	}
	return on(c.AccessPolicy.Bucket, policy.PutBucketPolicy)
}

// checkOneKind refuses a change of two kinds, of which one could be judged and the other made.
func checkOneKind(c *api.Change) error {
	ofBucket := c.CreateBucket != nil || c.SetBucket != nil && c.Configure != nil && c.SetBucket.Name == c.Configure.Bucket
	ofKey := c.CreateKey != nil && c.AccessPolicy != nil && c.AccessPolicy.Key == c.CreateKey.ID
	kinds := slices.DeleteFunc([]bool{
		c.CreateBucket != nil, c.SetBucket != nil, c.DeleteBucket != "", c.CreateKey != nil, c.DeleteKey != "", c.Allow != nil,
		c.Invite != nil, c.Leave != "", c.Remove != "", c.SetTraits != nil, c.RemoveAfter != nil, c.Recover != nil, c.Raise != 0,
		c.Configure != nil && !ofBucket, c.AccessPolicy != nil && !ofKey, c.Rotate != nil, c.Withdraw != "", c.Secure != nil, c.NamedKey != nil,
		c.SetTarget != nil, c.DropTarget != "",
	}, func(is bool) bool { return !is })
	if len(kinds) > 1 {
		return wire.Errorf(wire.Invalid, "a change is of one kind")
	}
	return nil
}

func (s *server) authorize(ctx context.Context, state *ringstate.State, c *api.Change) error {
	asks := asksOf(c)
	if asks == nil || namesAddress(state, c) {
		return access.Admin(state, &c.Sender)
	}
	_, err := s.Guard.Permit(ctx, state, &c.Sender, asks...)
	return err
}

// prepare does what must come before the change's edit, and cannot be part of it.
func (s *server) prepare(ctx context.Context, c *changing) error {
	newPolicy, encrypts := c.AccessPolicy != nil && c.AccessPolicy.Text != "", c.Secure != nil && c.Secure.Security.RequireEncryption && !c.Secure.Replaces.RequireEncryption
	if !newPolicy && !encrypts {
		return nil
	}
	state, err := access.Current(ctx, s.Catalog, func(state *ringstate.State) error {
		return cmp.Or(s.authorize(ctx, state, c.Change), state.NeedLevel(2, "policies and security settings"))
	})
	if err != nil {
		return err
	}
	if encrypts {
		return s.checkAllEncrypted(ctx, state)
	}
	bucket := c.AccessPolicy.Bucket
	if c.AccessPolicy.Key != "" {
		bucket = ""
	}
	parsed, err := policy.Parse(c.AccessPolicy.Text, bucket)
	if c.public = parsed.Public(); err == nil && !c.DryRun {
		c.policy, err = s.Guard.Policies.Store(ctx, parsed, bucket)
	}
	return err
}

func (s *server) checkAllEncrypted(ctx context.Context, state *ringstate.State) error {
	s.Endpoint.Recall(ctx, state.Nodes())
	reports, required := s.Census.Take(ctx).Reports, ringstate.Header{Security: ringstate.Security{RequireEncryption: true}}
	for _, node := range state.Nodes() {
		if err := required.CheckEncryption(state.NameOf(node), reports[node] != nil && reports[node].Encryption == api.Encrypted); err != nil {
			return err
		}
	}
	return nil
}

// editAccess makes the changes to keys, policies and security.
func (s *server) editAccess(d *ringstate.Draft, c *changing, now time.Time) error {
	switch {
	case c.KeyLife < 0 || c.KeyLife > maxKeyLife || c.Rotate != nil && (c.Rotate.Overlap < 0 || c.Rotate.Overlap > maxKeyLife):
		return wire.Errorf(wire.Invalid, "a key's life, or an overlap, is from 0 to 100 years")
	case c.CreateKey != nil:
		key := *c.CreateKey
		if key.Expires = 0; c.KeyLife > 0 {
			key.Expires = now.Add(c.KeyLife).UnixNano()
		}
		if err := d.CreateKey(key); err != nil || c.AccessPolicy == nil {
			return err
		}
		return d.SetKeyPolicy(key.ID, c.policy)
	case c.DeleteKey != "":
		return d.DeleteKey(c.DeleteKey)
	case c.AccessPolicy != nil && c.AccessPolicy.Key != "":
		return d.SetKeyPolicy(c.AccessPolicy.Key, c.policy)
	case c.AccessPolicy != nil:
		return d.SetAccessPolicy(c.AccessPolicy.Bucket, c.policy, c.public)
	case c.Rotate != nil && c.Rotate.Overlap == 0:
		return d.RotateKey(c.Rotate.Key, c.Rotate.Secret, time.Time{})
	case c.Rotate != nil:
		return d.RotateKey(c.Rotate.Key, c.Rotate.Secret, now.Add(c.Rotate.Overlap))
	case c.Withdraw != "":
		return d.Withdraw(c.Withdraw)
	case c.Secure != nil && c.Secure.Replaces != d.Security:
		return wire.Errorf(wire.Condition, "someone else has changed the security settings meanwhile: try again")
	case c.Secure != nil:
		return d.Secure(c.Secure.Security)
	case c.SetTarget != nil:
		return d.SetTarget(*c.SetTarget, c.Force)
	case c.DropTarget != "":
		return d.DropTarget(c.DropTarget)
	case c.NamedKey != nil:
		return s.Keys.Change(d, *c.NamedKey, now)
	}
	return wire.Errorf(wire.Invalid, "this node does not know that kind of change: it may need an upgrade")
}

// restricts reports whether the change may forbid something, and so must bind every node before it returns.
func restricts(c *api.Change) bool {
	return c.DeleteKey != "" || c.Allow != nil || c.Configure != nil || c.AccessPolicy != nil && c.CreateKey == nil || c.Rotate != nil || c.Secure != nil || c.NamedKey != nil || c.SetTarget != nil
}

// keyOrOwn finds a key for an administrator, or the sender's own for anyone.
func keyOrOwn(state *ringstate.State, sender *api.Sender, text string) (*ringstate.Key, error) {
	key, err := state.ResolveKey(text)
	if err == nil && key.ID == sender.As {
		return key, nil
	}
	return key, cmp.Or(access.Admin(state, sender), err)
}

func (s *server) getPolicy(ctx context.Context, request *api.GetPolicy) (*api.AccessPolicy, error) {
	if err := s.Catalog.Refresh(ctx); err != nil {
		return nil, err
	}
	state, reply := s.Catalog.State(), request.AccessPolicy
	var id ringstate.PolicyID
	if request.Key != "" {
		key, err := keyOrOwn(state, &request.Sender, request.Key)
		if err != nil {
			return nil, err
		}
		id = key.Policy
	} else {
		permit, err := s.Guard.Permit(ctx, state, &request.Sender, api.Ask{Action: policy.GetBucketPolicy, Address: api.Address{Bucket: request.Bucket}})
		if err != nil {
			return nil, err
		}
		id = permit.Bucket.Settings.AccessPolicy
	}
	parsed, err := s.Guard.Policies.Load(ctx, id)
	reply.Text = cmp.Or(parsed, &policy.Policy{}).Text
	return &reply, err
}

// explain is for administrators, since its answer tells of objects and of others' policies.
func (s *server) explain(ctx context.Context, request *api.Explain) (*api.Explanation, error) {
	if err := s.Catalog.Refresh(ctx); err != nil {
		return nil, err
	}
	state, err := s.asAdmin(ctx, &request.Sender)
	if err != nil {
		return nil, err
	}
	if len(request.Request.Asks) != 1 {
		return nil, wire.Errorf(wire.Invalid, "one action is explained at a time")
	}
	supposed := &api.Sender{As: api.Public, Caller: &request.Request}
	if request.Key != "" {
		key, err := state.ResolveKey(request.Key)
		if err != nil {
			return nil, err
		}
		supposed.As = key.ID
	}
	return s.Guard.Explain(ctx, state, supposed, func(b *ringstate.Bucket) (*record.Version, error) {
		name := request.Request.Asks[0].Name
		rec, err := s.Transactions.Read(ctx, record.Place{Bucket: b.ID, Name: name}, registers.Own(b.ID, name))
		if err != nil {
			return nil, err
		}
		return rec.Head(), nil
	})
}

func (s *server) audit(ctx context.Context, request *api.AuditQuery) (*api.AuditPage, error) {
	state, err := s.asAdmin(ctx, &request.Sender)
	if err != nil {
		return nil, err
	}
	if key := state.Key(request.Key); key != nil {
		request.Key = key.Name
	}
	return s.Guard.Audit.Query(ctx, request)
}
