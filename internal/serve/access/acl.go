package access

import (
	"slices"

	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// byBucketPermission and byObjectPermission have the actions of each permission, from the lowest bit on.
var (
	byBucketPermission = [...]policy.Actions{
		listing.And(located),
		policy.Of(policy.PutObject, policy.OverwriteObject, policy.ShareNewObject, policy.DeleteObject, policy.AbortMultipartUpload, policy.ListMultipartUploadParts),
		policy.Of(policy.GetBucketACL),
		policy.Of(policy.PutBucketACL),
	}
	byObjectPermission = [...]policy.Actions{
		policy.Between(policy.GetObject, policy.GetObjectVersionAttributes),
		{},
		policy.Of(policy.GetObjectACL, policy.GetObjectVersionACL),
		policy.Of(policy.PutObjectACL, policy.PutObjectVersionACL),
	}
)

// permissionFor is the permission that has the action, or zero.
func permissionFor(table [4]policy.Actions, action policy.Action) ringstate.Permission {
	if at := slices.IndexFunc(table[:], func(actions policy.Actions) bool { return actions.Has(action) }); at >= 0 {
		return 1 << at
	}
	return 0
}

// permits passes over the bucket's owner, whom every ACL lists by default. That key has the
// rights that it is granted, and loses them when they are taken away.
func permits(acl *ringstate.ACL, need ringstate.Permission, b *ringstate.Bucket, r *policy.Request) bool {
	if acl == nil || need == 0 || b.Settings.Ownership == ringstate.OwnerEnforced {
		return false
	}
	named := func(id string) bool { return id != "" && id == r.KeyID && id != b.Owner }
	return named(acl.Owner) && need >= ringstate.PermitReadACL || slices.ContainsFunc(acl.Grants, func(g ringstate.ACLGrant) bool {
		inGroup := g.To == ringstate.Everyone || g.To == ringstate.AnyKey && r.KeyID != ""
		return g.Permission&need != 0 && (named(g.To) || inGroup && !b.Settings.Blocks().IgnoreACLs)
	})
}

func bucketACLMatch(b *ringstate.Bucket, r *policy.Request) policy.Match {
	return policy.If(permits(b.Settings.ACL, permissionFor(byBucketPermission, r.Action), b, r))
}

func objectACLMatch(state *ringstate.State, b *ringstate.Bucket, r *policy.Request, v *record.Version) policy.Match {
	need := permissionFor(byObjectPermission, r.Action)
	if need != 0 && r.Unknown&policy.UnknownObject != 0 && state.Level() >= 2 {
		return policy.Maybe
	}
	return policy.If(v != nil && permits(v.ACL, need, b, r))
}

// publicMatch is for a public bucket, in which an object with an ACL of its own goes by that, and for public prefixes.
func publicMatch(b *ringstate.Bucket, r *policy.Request, v *record.Version) (match policy.Match) {
	s := &b.Settings
	switch open := s.PublicRead && !s.Blocks().IgnoreACLs; {
	case r.Action != policy.GetObject:
		return policy.If(open && located.With(policy.ListBucket).Has(r.Action))
	case open && r.Unknown&policy.UnknownObject != 0:
		match = policy.Maybe
	case open:
		match = policy.If(v == nil || v.ACL == nil)
	}
	if !s.Blocks().IgnorePolicy {
		for _, prefix := range s.PublicPrefixes {
			match = max(match, covers(prefix, r))
		}
	}
	return match
}
