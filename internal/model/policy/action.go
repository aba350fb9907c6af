package policy

import (
	"slices"
	"strings"
)

// Action is something that a request does. Its number travels between nodes, so a new one goes last.
type Action uint8

// The actions. Those from OverwriteObject to GrantRights are Ringstore's own.
const (
	GetObject Action = iota + 1
	GetObjectVersion
	GetObjectAttributes
	GetObjectVersionAttributes
	GetObjectTagging
	GetObjectVersionTagging
	GetObjectACL
	GetObjectVersionACL
	GetObjectRetention
	GetObjectLegalHold
	ListMultipartUploadParts
	PutObject
	PutObjectTagging
	PutObjectVersionTagging
	DeleteObjectTagging
	DeleteObjectVersionTagging
	PutObjectACL
	PutObjectVersionACL
	PutObjectRetention
	PutObjectLegalHold
	AbortMultipartUpload
	DeleteObject
	DeleteObjectVersion
	RestoreObject
	BypassGovernanceRetention

	ListBucket
	ListBucketVersions
	ListBucketMultipartUploads
	GetBucketLocation
	GetBucketVersioning
	GetBucketTagging
	GetBucketCORS
	GetLifecycleConfiguration
	GetBucketObjectLockConfiguration
	GetBucketACL
	GetBucketPolicy
	GetBucketPolicyStatus
	GetBucketRequestPayment
	GetEncryptionConfiguration
	GetBucketPublicAccessBlock
	GetBucketOwnershipControls
	PutBucketVersioning
	PutBucketTagging
	PutBucketCORS
	PutLifecycleConfiguration
	PutBucketObjectLockConfiguration
	PutBucketACL
	PutBucketPolicy
	DeleteBucketPolicy
	PutBucketRequestPayment
	PutEncryptionConfiguration
	PutBucketPublicAccessBlock
	PutBucketOwnershipControls
	DeleteBucket
	CreateBucket
	ListAllMyBuckets

	// OverwriteObject is a write after which an earlier revision is no longer kept for good.
	OverwriteObject
	// ShareNewObject is a write that comes with an ACL for others.
	ShareNewObject
	// ReadStructures and WriteStructures are for a bucket's blobs, tables and tasks.
	ReadStructures
	WriteStructures
	// ConfigureBucket changes redundancy, history and limits.
	ConfigureBucket
	// GrantRights sets the rights of keys in the bucket.
	GrantRights
	// These are Amazon's again, but for the last, which is MinIO's.
	GetReplicationConfiguration
	PutReplicationConfiguration
	GetBucketNotification
	PutBucketNotification
	GetBucketWebsite
	PutBucketWebsite
	DeleteBucketWebsite
	ListenBucketNotification
)

var actionNames = strings.Fields(`None
	GetObject GetObjectVersion GetObjectAttributes GetObjectVersionAttributes GetObjectTagging GetObjectVersionTagging
	GetObjectAcl GetObjectVersionAcl GetObjectRetention GetObjectLegalHold ListMultipartUploadParts
	PutObject PutObjectTagging PutObjectVersionTagging DeleteObjectTagging DeleteObjectVersionTagging
	PutObjectAcl PutObjectVersionAcl PutObjectRetention PutObjectLegalHold AbortMultipartUpload
	DeleteObject DeleteObjectVersion RestoreObject BypassGovernanceRetention
	ListBucket ListBucketVersions ListBucketMultipartUploads GetBucketLocation GetBucketVersioning GetBucketTagging
	GetBucketCORS GetLifecycleConfiguration GetBucketObjectLockConfiguration GetBucketAcl GetBucketPolicy GetBucketPolicyStatus
	GetBucketRequestPayment GetEncryptionConfiguration GetBucketPublicAccessBlock GetBucketOwnershipControls
	PutBucketVersioning PutBucketTagging PutBucketCORS PutLifecycleConfiguration PutBucketObjectLockConfiguration PutBucketAcl
	PutBucketPolicy DeleteBucketPolicy PutBucketRequestPayment PutEncryptionConfiguration PutBucketPublicAccessBlock
	PutBucketOwnershipControls DeleteBucket CreateBucket ListAllMyBuckets
	OverwriteObject ShareNewObject ReadStructures WriteStructures ConfigureBucket GrantRights
	GetReplicationConfiguration PutReplicationConfiguration GetBucketNotification PutBucketNotification
	GetBucketWebsite PutBucketWebsite DeleteBucketWebsite ListenBucketNotification`)

// foreignActions are Amazon's and MinIO's for what Ringstore does not do. A policy may name them,
// to no effect, so that one which was written for another store can be used as it is.
var foreignActions = strings.Fields(`
	GetAccelerateConfiguration PutAccelerateConfiguration GetAnalyticsConfiguration PutAnalyticsConfiguration
	GetIntelligentTieringConfiguration PutIntelligentTieringConfiguration GetInventoryConfiguration PutInventoryConfiguration
	GetMetricsConfiguration PutMetricsConfiguration GetBucketLogging PutBucketLogging GetBucketNotification PutBucketNotification
	GetBucketWebsite PutBucketWebsite DeleteBucketWebsite GetReplicationConfiguration PutReplicationConfiguration
	GetObjectVersionForReplication ReplicateObject ReplicateDelete ReplicateTags ObjectOwnerOverrideToBucketOwner
	GetObjectTorrent GetObjectVersionTorrent GetAccountPublicAccessBlock PutAccountPublicAccessBlock ListAccessPoints
	HeadBucket ForceDeleteBucket ListenBucketNotification ListenNotification ResetBucketReplicationState`)

func (a Action) String() string {
	if int(a) >= len(actionNames) {
		return "Unknown"
	}
	return actionNames[a]
}

// ActionNamed finds an action by its name in any case, with or without "s3:". It is zero if there is none.
func ActionNamed(name string) Action {
	name = strings.TrimPrefix(strings.ToLower(name), "s3:")
	return Action(max(0, slices.IndexFunc(actionNames, func(known string) bool { return strings.EqualFold(known, name) })))
}

// OnObject reports whether the action's resource is an object, and not its bucket.
func (a Action) OnObject() bool { return a < ListBucket || a == OverwriteObject || a == ShareNewObject }

// Reads reports whether an action on an object leaves it as it is.
func (a Action) Reads() bool { return a < PutObject }

// OfVersion is the action for a request that names a version.
func (a Action) OfVersion() Action {
	switch a {
	case GetObject, GetObjectAttributes, GetObjectTagging, GetObjectACL, PutObjectTagging, DeleteObjectTagging, PutObjectACL, DeleteObject:
		return a + 1
	}
	return a
}

// Actions is a set of actions.
type Actions [2]uint64

// Of makes a set.
func Of(actions ...Action) Actions { return Actions{}.With(actions...) }

// Between is the set from one action to another, both included.
func Between(first, last Action) (set Actions) {
	for a := first; a <= last; a++ {
		set = set.With(a)
	}
	return set
}

// All has every action.
var All = Between(GetObject, Action(len(actionNames)-1))

// With adds actions.
func (s Actions) With(actions ...Action) Actions {
	for _, a := range actions {
		s[a/64] |= 1 << (a % 64)
	}
	return s
}

// And is the union.
func (s Actions) And(other Actions) Actions { return Actions{s[0] | other[0], s[1] | other[1]} }

// Without is the difference.
func (s Actions) Without(other Actions) Actions { return Actions{s[0] &^ other[0], s[1] &^ other[1]} }

// Has reports whether the action is in the set.
func (s Actions) Has(a Action) bool { return int(a) < 64*len(s) && s[a/64]&(1<<(a%64)) != 0 }

// actionsLike finds the actions that a name with wildcards stands for. As at Amazon, the right
// to put an object is also the right to replace it, and that to set an ACL covers a new object's.
func actionsLike(text string) (set Actions, known bool) {
	p := wildcards(strings.ToLower(text))
	like := func(name string) bool { return p.matches("s3:"+strings.ToLower(name), nil) }
	for a, name := range actionNames {
		if a > 0 && like(name) {
			set = set.With(Action(a))
		}
	}
	if set.Has(PutObject) {
		set = set.With(OverwriteObject)
	}
	if set.Has(PutObjectACL) {
		set = set.With(ShareNewObject)
	}
	return set, set != Actions{} || slices.ContainsFunc(foreignActions, like)
}

// withWaysAround adds, to actions that a statement withholds, those of Ringstore's own that would
// do the same. A policy that was written for another store cannot name them.
func (s Actions) withWaysAround() Actions {
	if s.Has(PutBucketPolicy) {
		s = s.With(GrantRights)
	}
	if s.Has(PutLifecycleConfiguration) || s.Has(PutBucketVersioning) {
		s = s.With(ConfigureBucket)
	}
	return s
}
