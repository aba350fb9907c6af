package ringstate

import (
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Rights are what a key may do in a bucket.
type Rights uint8

// The rights. Admin is the right to change or delete the bucket, and is always granted
// together with Read and Write. Those after it are of level 2, and are parts of those two.
const (
	Read Rights = 1 << iota
	Write
	Admin
	Put
	List
	Delete
)

// rightNames has the name of each right, from the lowest bit on.
var rightNames = []string{"read", "write", "admin", "put", "list", "delete"}

// Names lists the rights as words.
func (r Rights) Names() []string {
	var names []string
	for i, name := range rightNames {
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
	// Prefix, of level 2, confines the rights to the names that begin with it.
	Prefix string `cbor:"3,keyasint,omitempty"`
}

// maxPrefixBytes is the length of the longest name.
const maxPrefixBytes = 1024

// Rights are what the key is granted in all of the bucket.
func (k *Key) Rights(bucket BucketID) Rights { return k.RightsAt(bucket, "") }

// RightsAt are what the key is granted for exactly this prefix.
func (k *Key) RightsAt(bucket BucketID, prefix string) Rights {
	if k.Admin {
		return Read | Write | Admin
	}
	for _, grant := range k.Grants {
		if grant.Bucket == bucket && grant.Prefix == prefix {
			return grant.Rights
		}
	}
	return 0
}

// RightsByBucket returns, for a caller that asks about many buckets, all that the key is
// granted anywhere in one.
func (k *Key) RightsByBucket() func(BucketID) Rights {
	if k.Admin {
		return k.Rights
	}
	granted := make(map[BucketID]Rights, len(k.Grants))
	for _, grant := range k.Grants {
		granted[grant.Bucket] |= grant.Rights
	}
	return func(bucket BucketID) Rights { return granted[bucket] }
}

// Allow sets a key's rights in BUCKET or BUCKET/PREFIX. No rights takes the grant away, and
// for a whole bucket those for its prefixes too.
func (d *Draft) Allow(keyText, scope string, rights Rights) error {
	key, err := d.ResolveKey(keyText)
	if err != nil {
		return err
	}
	bucketName, prefix, _ := strings.Cut(scope, "/")
	bucket, err := d.NamedBucket(bucketName)
	if err != nil {
		return err
	}
	if rights &= 1<<len(rightNames) - 1; rights&Admin != 0 {
		rights = Read | Write | Admin
	}
	switch {
	case prefix != "" && rights&Admin != 0:
		return wire.Errorf(wire.Invalid, "admin is a right to a whole bucket, and not to a prefix")
	case len(prefix) > maxPrefixBytes || !utf8.ValidString(prefix) || strings.HasSuffix(prefix, "*"):
		return wire.Errorf(wire.Invalid, "a prefix is at most %d bytes of UTF-8, with no * at its end", maxPrefixBytes)
	case prefix != "" || rights > Read|Write|Admin:
		err = d.NeedLevel(2, "prefixes and the rights put, list and delete")
	}
	d.grant(key, Grant{Bucket: bucket.ID, Rights: rights, Prefix: prefix})
	return err
}

func (d *Draft) grant(key *Key, grant Grant) {
	changed := *key
	changed.Grants = slices.DeleteFunc(slices.Clone(key.Grants), func(g Grant) bool {
		return g.Bucket == grant.Bucket && (g.Prefix == grant.Prefix || grant.Prefix == "" && grant.Rights == 0)
	})
	if grant.Rights != 0 {
		changed.Grants = append(changed.Grants, grant)
	}
	if !slices.Equal(changed.Grants, key.Grants) {
		put(&d.Keys, &changed)
	}
}
