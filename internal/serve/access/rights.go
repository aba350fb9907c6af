package access

import (
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

var (
	listing = policy.Between(policy.ListBucket, policy.ListBucketMultipartUploads).With(policy.ListenBucketNotification)
	// located is for every right but Write, since clients ask for it before they do anything.
	located = policy.Of(policy.GetBucketLocation)
)

// readyMade has the policy that each right stands for, from the lowest bit on.
var readyMade = [...]policy.Actions{
	policy.Between(policy.GetObject, policy.ListMultipartUploadParts).And(policy.Between(policy.ListBucket, policy.GetBucketOwnershipControls)).
		With(policy.ReadStructures, policy.GetReplicationConfiguration, policy.GetBucketNotification, policy.GetBucketWebsite, policy.ListenBucketNotification),
	policy.Between(policy.PutObject, policy.RestoreObject).Without(policy.Of(policy.PutObjectACL, policy.PutObjectVersionACL)).With(policy.OverwriteObject, policy.WriteStructures),
	policy.All,
	located.With(policy.PutObject, policy.AbortMultipartUpload, policy.ListMultipartUploadParts),
	located.And(listing),
	located.With(policy.DeleteObject, policy.DeleteObjectVersion),
}

// throughPrefix are the actions on a bucket that a right to a prefix brings. They say nothing of other names.
var throughPrefix = located.With(policy.GetBucketVersioning, policy.GetBucketObjectLockConfiguration, policy.GetEncryptionConfiguration)

// rightFor is the first right that has the action.
func rightFor(action policy.Action) ringstate.Rights {
	return 1 << max(0, slices.IndexFunc(readyMade[:], func(actions policy.Actions) bool { return actions.Has(action) }))
}

func has(rights ringstate.Rights, action policy.Action, bucket *ringstate.Bucket) bool {
	for i, actions := range readyMade {
		if rights&(1<<i) != 0 && actions.Has(action) {
			return true
		}
	}
	// Backup tools lock what they write. That is safe only where the lock's length has a bound.
	return rights&ringstate.Put != 0 && action == policy.PutObjectRetention && bucket.Settings.MaxRetention > 0
}

// granted is whether one of the key's grants covers the request.
func granted(key *ringstate.Key, bucket *ringstate.Bucket, r *policy.Request) (match policy.Match) {
	for _, grant := range key.Grants {
		if grant.Bucket == bucket.ID && has(grant.Rights, r.Action, bucket) {
			match = max(match, covers(grant.Prefix, r))
		}
	}
	return match
}

func covers(prefix string, r *policy.Request) policy.Match {
	switch {
	case prefix == "" || throughPrefix.Has(r.Action):
		return policy.Yes
	case listing.Has(r.Action):
		return policy.If(slices.ContainsFunc(r.Facts, func(f policy.Fact) bool { return f.Key == policy.KeyPrefix && strings.HasPrefix(f.Value, prefix) }))
	case r.Action.OnObject() && r.Unknown&policy.UnknownName != 0:
		return policy.Maybe
	}
	return policy.If(r.Action.OnObject() && strings.HasPrefix(r.Name, prefix))
}

func prefixesWith(key *ringstate.Key, bucket ringstate.BucketID, right ringstate.Rights) (prefixes []string) {
	for _, grant := range key.Grants {
		if grant.Bucket == bucket && grant.Rights&right != 0 {
			prefixes = append(prefixes, grant.Prefix)
		}
	}
	return prefixes
}
