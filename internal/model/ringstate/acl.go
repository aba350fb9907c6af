package ringstate

import (
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// maxACLGrants is Amazon's bound.
const maxACLGrants = 100

// The groups that an ACL can name in place of a key's ID.
const (
	Everyone = "\x00everyone"
	AnyKey   = "\x00any key"
)

// Permission is what an ACL grants.
type Permission uint8

// The permissions.
const (
	PermitRead Permission = 1 << iota
	PermitWrite
	PermitReadACL
	PermitWriteACL
	FullControl = PermitRead | PermitWrite | PermitReadACL | PermitWriteACL
)

// ACL is S3's access control list of a bucket or a revision. It is of level 2, and is replaced,
// never changed. Without one, only the bucket's owner is listed.
type ACL struct {
	// Owner is the ID of the key that owns a revision, if that is not the bucket's owner.
	Owner  string     `cbor:"1,keyasint,omitempty"`
	Grants []ACLGrant `cbor:"2,keyasint,omitempty"`
}

// ACLGrant gives a permission to a key, by its ID, or to a group.
type ACLGrant struct {
	_          struct{} `cbor:",toarray"`
	To         string
	Permission Permission
}

// Validate checks the list's bounds.
func (a *ACL) Validate() error {
	if a != nil && (len(a.Grants) > maxACLGrants || len(a.Owner) > maxWordBytes || slices.ContainsFunc(a.Grants, func(g ACLGrant) bool { return len(g.To) > maxWordBytes })) {
		return wire.Errorf(wire.Invalid, "an ACL has at most %d grants, each to a key or a group", maxACLGrants)
	}
	return nil
}

// Equal reports whether two lists, which may be nil, say the same.
func (a *ACL) Equal(other *ACL) bool {
	return a == other || a != nil && other != nil && a.Owner == other.Owner && slices.Equal(a.Grants, other.Grants)
}

// Public reports whether the list names a group.
func (a *ACL) Public() bool {
	return a != nil && slices.ContainsFunc(a.Grants, func(g ACLGrant) bool { return g.To == Everyone || g.To == AnyKey })
}

// Shares reports whether the list names anyone but the owners of the revision and of its bucket.
func (a *ACL) Shares(bucket *Bucket) bool {
	return a != nil && slices.ContainsFunc(a.Grants, func(g ACLGrant) bool { return g.To != a.Owner && g.To != bucket.Owner })
}

// Ownership says who owns a new revision.
type Ownership uint8

// The kinds of ownership. With none, the bucket's owner owns all, and ACLs count.
const (
	// OwnerEnforced also turns ACLs off.
	OwnerEnforced Ownership = iota + 1
	// OwnerPreferred is WriterOwns, unless the writer hands the revision over.
	OwnerPreferred
	WriterOwns
)

// PublicBlock is S3's public access block.
type PublicBlock struct {
	// RefuseACLs and RefusePolicy keep a public one from being set.
	RefuseACLs   bool `cbor:"1,keyasint,omitempty"`
	RefusePolicy bool `cbor:"2,keyasint,omitempty"`
	// IgnoreACLs and IgnorePolicy take the effect from those that there are.
	IgnoreACLs   bool `cbor:"3,keyasint,omitempty"`
	IgnorePolicy bool `cbor:"4,keyasint,omitempty"`
}

// Blocks is the bucket's public access block, which blocks nothing if it has none.
func (s *Settings) Blocks() PublicBlock {
	if s.PublicBlock == nil {
		return PublicBlock{}
	}
	return *s.PublicBlock
}

// Public reports whether the bucket's ACL or its policy opens something to everyone.
func (s *Settings) Public() bool {
	return s.PublicRead || s.ACL.Public() || s.PolicyPublic || len(s.PublicPrefixes) > 0
}

// errPublicBlocked refuses what a bucket's public access block forbids.
var errPublicBlocked = wire.Errorf(wire.Denied, "the bucket's public access block does not let anything be made public")

// CheckObjectACL refuses a revision's ACL that the bucket does not allow.
func (b *Bucket) CheckObjectACL(acl *ACL) error {
	switch {
	case acl != nil && b.Settings.Ownership == OwnerEnforced:
		return errACLsOff
	case acl.Public() && b.Settings.Blocks().RefuseACLs:
		return errPublicBlocked
	}
	return acl.Validate()
}

var errACLsOff = wire.Errorf(wire.Conflict, "the ownership BucketOwnerEnforced turns ACLs off, so the two do not go together")
