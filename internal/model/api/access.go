package api

import (
	"cmp"
	"time"

	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

// The commands on policies, encryption keys and the audit log. They are of level 2.
var (
	DataKeyMethod = rpc.Method[GetDataKey, DataKey]{ID: 108, Audience: rpc.Anyone, Timeout: commandTimeout}
	PolicyMethod  = rpc.Method[GetPolicy, AccessPolicy]{ID: 127, Audience: rpc.Anyone, Timeout: commandTimeout}
	ExplainMethod = rpc.Method[Explain, Explanation]{ID: 128, Audience: rpc.Anyone, Timeout: commandTimeout}
	AuditMethod   = rpc.Method[AuditQuery, AuditPage]{ID: 129, Audience: rpc.Anyone, Timeout: commandTimeout, Large: true}
)

// Caller describes a client's request.
type Caller struct {
	// Address is an IP address, and Secure says that the connection is encrypted.
	Address string `cbor:"1,keyasint,omitempty"`
	Secure  bool   `cbor:"2,keyasint,omitempty"`
	// SessionPolicy is the text of a policy that narrows a temporary credential's rights.
	SessionPolicy string `cbor:"3,keyasint,omitempty"`
	// Asks, if there are any, are what is decided on in place of each command's own action.
	// So a request of S3 is judged as what it is, whichever commands it takes.
	Asks []Ask `cbor:"4,keyasint,omitempty"`
	// Origin and Event are as in record.Cause.
	Origin ringstate.Origin    `cbor:"20,keyasint,omitempty"`
	Event  ringstate.EventKind `cbor:"21,keyasint,omitempty"`
}

// Asked is the caller's Asks, if there is a caller.
func (s *Sender) Asked() []Ask {
	if s.Caller == nil {
		return nil
	}
	return s.Caller.Asks
}

// Ask is one action that a request needs the right to. One on a bucket has no name.
type Ask struct {
	Action  policy.Action `cbor:"1,keyasint"`
	Address `cbor:"2,keyasint"`
	Facts   []policy.Fact  `cbor:"3,keyasint,omitempty"`
	Unknown policy.Unknown `cbor:"4,keyasint,omitempty"`
}

// AccessPolicy is the policy of a key, or else of a bucket. No text is no policy.
type AccessPolicy struct {
	Key    string `cbor:"1,keyasint,omitempty"`
	Bucket string `cbor:"2,keyasint,omitempty"`
	Text   string `cbor:"3,keyasint,omitempty"`
}

// GetPolicy asks for the text of a policy.
type GetPolicy struct {
	Sender       `cbor:"1,keyasint"`
	AccessPolicy `cbor:"2,keyasint"`
}

// Rotate gives a key a new secret, and lets the present one work for Overlap more.
type Rotate struct {
	Key     string        `cbor:"1,keyasint"`
	Secret  string        `cbor:"2,keyasint"`
	Overlap time.Duration `cbor:"3,keyasint,omitempty"`
}

// Secure replaces the ring's security settings, if they are still as in Replaces.
type Secure struct {
	Security ringstate.Security `cbor:"1,keyasint"`
	Replaces ringstate.Security `cbor:"2,keyasint"`
}

// NamedKeyChange changes one of the ring's encryption keys.
type NamedKeyChange struct {
	Name string     `cbor:"1,keyasint"`
	Does NamedKeyOp `cbor:"2,keyasint"`
}

// NamedKeyOp is a change to a named key.
type NamedKeyOp string

// The changes to a named key.
const (
	CreateNamedKey  NamedKeyOp = "Create"
	RotateNamedKey  NamedKeyOp = "Rotate"
	DisableNamedKey NamedKeyOp = "Disable"
	EnableNamedKey  NamedKeyOp = "Enable"
	DestroyNamedKey NamedKeyOp = "Destroy"
)

// GetDataKey asks for a key with which to encrypt an object.
type GetDataKey struct {
	Sender  `cbor:"1,keyasint"`
	Address `cbor:"2,keyasint"`
	// Encryption is by default the bucket's.
	Encryption ringstate.Encryption `cbor:"3,keyasint"`
	// Seal, from a member, is that of a multipart upload, whose key is wanted in place of a new one.
	Seal *record.Seal `cbor:"4,keyasint,omitempty"`
}

// DataKey has no key if the object is not to be encrypted.
type DataKey struct {
	Key *seal.DataKey `cbor:"1,keyasint,omitempty"`
}

// Explain asks what would become of a request.
type Explain struct {
	Sender `cbor:"1,keyasint"`
	// Key is a name or an ID, or empty for an anonymous request.
	Key string `cbor:"2,keyasint,omitempty"`
	// Request has one Ask.
	Request Caller `cbor:"3,keyasint"`
}

// Explanation is a decision with its reason.
type Explanation struct {
	Allowed bool   `cbor:"1,keyasint,omitempty"`
	Reason  string `cbor:"2,keyasint"`
}

// AuditEntry is one line of the audit log.
type AuditEntry struct {
	// Time is in Unix nanoseconds.
	Time int64 `cbor:"1,keyasint"`
	// Key is a name, and Source the caller's IP address.
	Key    string `cbor:"2,keyasint,omitempty"`
	Source string `cbor:"3,keyasint,omitempty"`
	Action string `cbor:"4,keyasint"`
	Bucket string `cbor:"5,keyasint,omitempty"`
	Name   string `cbor:"6,keyasint,omitempty"`
	// Revision is the one that was made, changed or read, if that is known.
	Revision uint64       `cbor:"7,keyasint,omitempty"`
	Outcome  AuditOutcome `cbor:"8,keyasint,omitempty"`
	Detail   string       `cbor:"9,keyasint,omitempty"`
}

// AuditOutcome is how a request ended.
type AuditOutcome uint8

// The outcomes. A change that is Unsure may have taken effect.
const (
	Done AuditOutcome = iota
	Refused
	Unsure
)

// AuditQuery asks for a page of the entries that match all that it sets.
type AuditQuery struct {
	Sender `cbor:"1,keyasint"`
	// Address has the start of a name.
	Address `cbor:"2,keyasint"`
	Key     string `cbor:"3,keyasint,omitempty"`
	Since   int64  `cbor:"4,keyasint,omitempty"`
	Until   int64  `cbor:"5,keyasint,omitempty"`
	Refused bool   `cbor:"6,keyasint,omitempty"`
	// Start is the last page's Next.
	Start string `cbor:"7,keyasint,omitempty"`
}

// AuditPage has entries in no order. Those of later pages are all from before Horizon.
type AuditPage struct {
	Entries []AuditEntry `cbor:"1,keyasint,omitempty"`
	Next    string       `cbor:"2,keyasint,omitempty"`
	Horizon int64        `cbor:"3,keyasint,omitempty"`
}

// Actions is what the amendment needs the right to. The first says what it is.
func (a *Amend) Actions() (actions []policy.Action) {
	with := func(is bool, action policy.Action) {
		if is && a.Revision != 0 {
			action = action.OfVersion()
		}
		if is {
			actions = append(actions, action)
		}
	}
	with(a.Remove, policy.DeleteObjectVersion)
	with(a.Retention != nil, policy.PutObjectRetention)
	with(a.Hold != nil, policy.PutObjectLegalHold)
	with(a.SetsACL, policy.PutObjectACL)
	with(a.Tags != nil && len(*a.Tags) == 0, policy.DeleteObjectTagging)
	with(a.Tags != nil && len(*a.Tags) > 0 || len(actions) == 0, policy.PutObjectTagging)
	with(a.Bypass, policy.BypassGovernanceRetention)
	return actions
}

var aspectActions = map[ringstate.Aspect]policy.Action{
	ringstate.SetVersioning: policy.PutBucketVersioning, ringstate.SetLocking: policy.PutBucketObjectLockConfiguration,
	ringstate.SetPublicRead: policy.PutBucketACL, ringstate.SetACL: policy.PutBucketACL, ringstate.SetTags: policy.PutBucketTagging,
	ringstate.SetLifecycle: policy.PutLifecycleConfiguration, ringstate.SetCORS: policy.PutBucketCORS,
	ringstate.SetPublicBlock: policy.PutBucketPublicAccessBlock, ringstate.SetOwnership: policy.PutBucketOwnershipControls,
	ringstate.SetPublicPrefixes: policy.PutBucketPolicy, ringstate.SetEncryption: policy.PutEncryptionConfiguration,
	ringstate.SetReplication: policy.PutReplicationConfiguration, ringstate.SetNotifications: policy.PutBucketNotification, ringstate.SetWebsite: policy.PutBucketWebsite,
}

// ActionOf is what it takes to set an aspect of a bucket.
func ActionOf(aspect ringstate.Aspect) policy.Action {
	return cmp.Or(aspectActions[aspect], policy.ConfigureBucket)
}
