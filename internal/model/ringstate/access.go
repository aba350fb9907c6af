package ringstate

import (
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// Bounds on what every node keeps in memory.
const (
	maxKeys        = 10_000
	maxInvitations = 1_000
	maxWordBytes   = 128
	minSecretBytes = 16
)

// Rights are what a key may do in a bucket.
type Rights uint8

// The rights. Admin is the right to change or delete the bucket, and is always
// granted together with the other two.
const (
	Read Rights = 1 << iota
	Write
	Admin
)

// Names lists the rights as words.
func (r Rights) Names() []string {
	var names []string
	for i, name := range []string{"read", "write", "admin"} {
		if r&(1<<i) != 0 {
			names = append(names, name)
		}
	}
	return names
}

func (r Rights) String() string { return strings.Join(r.Names(), ",") }

// Grant gives rights in one bucket.
type Grant struct {
	Bucket BucketID `cbor:"1,keyasint"`
	Rights Rights   `cbor:"2,keyasint"`
}

// Key is an access key.
type Key struct {
	ID     string `cbor:"1,keyasint"`
	Secret string `cbor:"2,keyasint,omitempty"`
	Name   string `cbor:"3,keyasint"`
	// Admin keys may do everything.
	Admin bool `cbor:"4,keyasint,omitempty"`
	// Creator keys may create buckets, in which they then have all rights.
	Creator bool    `cbor:"5,keyasint,omitempty"`
	Grants  []Grant `cbor:"6,keyasint,omitempty"`
}

func (k *Key) key() string { return k.ID }

// Rights are what the key may do in the bucket.
func (k *Key) Rights(bucket BucketID) Rights {
	if k.Admin {
		return Read | Write | Admin
	}
	for _, grant := range k.Grants {
		if grant.Bucket == bucket {
			return grant.Rights
		}
	}
	return 0
}

// RightsByBucket returns Rights for a caller that asks about many buckets.
func (k *Key) RightsByBucket() func(BucketID) Rights {
	if k.Admin {
		return k.Rights
	}
	granted := make(map[BucketID]Rights, len(k.Grants))
	for _, grant := range k.Grants {
		granted[grant.Bucket] = grant.Rights
	}
	return func(bucket BucketID) Rights { return granted[bucket] }
}

// Invitation lets new nodes in until it expires.
type Invitation struct {
	ID      string    `cbor:"1,keyasint"`
	Secret  string    `cbor:"2,keyasint"`
	Expires time.Time `cbor:"3,keyasint"`
	// Once limits the invitation to the first node that uses it, UsedBy.
	Once   bool        `cbor:"4,keyasint,omitempty"`
	UsedBy ring.NodeID `cbor:"5,keyasint,omitempty"`
}

func (i *Invitation) key() string { return i.ID }

// Key finds an access key by its ID, or returns nil.
func (s *State) Key(id string) *Key { return find(s.Keys, id) }

// Secret is what the holder of an access key or invitation must know.
func (s *State) Secret(credential string) (string, bool) {
	if key := s.Key(credential); key != nil {
		return key.Secret, true
	}
	if invitation := find(s.Invitations, credential); invitation != nil {
		return invitation.Secret, true
	}
	return "", false
}

func (s *State) resolveKey(text string) (*Key, error) {
	for _, key := range s.Keys {
		if key.ID == text || key.Name == text {
			return key, nil
		}
	}
	return nil, wire.Errorf(wire.NotFound, "no access key has the name or ID %q: `ringstore key ls` lists them", text)
}

func (d *Draft) checkCredential(id, secret string) error {
	if id == "" || len(id) > maxWordBytes || len(secret) < minSecretBytes || len(secret) > maxWordBytes {
		return wire.Errorf(wire.Invalid, "a credential needs an ID, and a secret of %d to %d bytes", minSecretBytes, maxWordBytes)
	}
	if _, taken := d.Secret(id); taken {
		return wire.Errorf(wire.Conflict, "the credential %s exists already", id)
	}
	return nil
}

// CreateKey adds an access key.
func (d *Draft) CreateKey(key Key) error {
	if err := checkWord("key name", key.Name); err != nil {
		return err
	}
	if _, err := d.resolveKey(key.Name); err == nil {
		return wire.Errorf(wire.Conflict, "an access key named %q exists already: choose another name", key.Name)
	}
	if len(d.Keys) >= maxKeys {
		return wire.Errorf(wire.Conflict, "the ring has %d access keys, which is the most it takes: remove one with `ringstore key rm`", maxKeys)
	}
	if err := d.checkCredential(key.ID, key.Secret); err != nil {
		return err
	}
	key.Grants = nil
	put(&d.Keys, &key)
	return nil
}

// DeleteKey revokes an access key, given by name or ID.
func (d *Draft) DeleteKey(text string) error {
	key, err := d.resolveKey(text)
	if err != nil {
		return err
	}
	drop(&d.Keys, key.ID)
	if !slices.ContainsFunc(d.Keys, func(k *Key) bool { return k.Admin }) {
		return wire.Errorf(wire.Conflict, "%q is the only administrator's key: create another first", key.Name)
	}
	return nil
}

// Allow sets a key's rights in a bucket. No rights takes the grant away.
func (d *Draft) Allow(keyText, bucketName string, rights Rights) error {
	key, err := d.resolveKey(keyText)
	if err != nil {
		return err
	}
	bucket, err := d.NamedBucket(bucketName)
	if err != nil {
		return err
	}
	if rights&Admin != 0 {
		rights = Read | Write | Admin
	}
	d.grant(key, bucket.ID, rights&(Read|Write|Admin))
	return nil
}

func (d *Draft) grant(key *Key, bucket BucketID, rights Rights) {
	changed := *key
	changed.Grants = slices.DeleteFunc(slices.Clone(key.Grants), func(g Grant) bool { return g.Bucket == bucket })
	if rights != 0 {
		changed.Grants = append(changed.Grants, Grant{Bucket: bucket, Rights: rights})
	}
	if !slices.Equal(changed.Grants, key.Grants) {
		put(&d.Keys, &changed)
	}
}

// expiredInvitationMemory keeps an expired invitation for a while, so that its
// holder is told that it has expired and not that it is wrong.
const expiredInvitationMemory = 7 * 24 * time.Hour

// Invite adds an invitation.
func (d *Draft) Invite(invitation Invitation, now time.Time) error {
	if err := d.checkCredential(invitation.ID, invitation.Secret); err != nil {
		return err
	}
	memory := expiredInvitationMemory
	if len(d.Invitations) >= maxInvitations {
		memory = 0
	}
	d.Invitations = slices.DeleteFunc(d.Invitations, func(i *Invitation) bool { return now.Sub(i.Expires) > memory })
	if len(d.Invitations) >= maxInvitations {
		return wire.Errorf(wire.Conflict, "%d invitations are open, which is the most the ring takes: use one, or let some expire", maxInvitations)
	}
	put(&d.Invitations, &invitation)
	return nil
}

// Redeem checks that the invitation admits the node.
func (d *Draft) Redeem(id string, node ring.NodeID, now time.Time) error {
	const remedy = "get a new token from `ringstore invite`"
	invitation := find(d.Invitations, id)
	switch {
	case invitation == nil:
		return wire.Errorf(wire.Denied, "the token is not an invitation to this ring: %s", remedy)
	case now.After(invitation.Expires):
		return wire.Errorf(wire.Denied, "the token expired at %s: %s", invitation.Expires.Format(time.RFC3339), remedy)
	case invitation.UsedBy != "" && invitation.UsedBy != node:
		return wire.Errorf(wire.Denied, "the token was for one node, and has been used: %s", remedy)
	case invitation.Once:
		used := *invitation
		used.UsedBy = node
		put(&d.Invitations, &used)
	}
	return nil
}
