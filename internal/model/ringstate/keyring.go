package ringstate

import (
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// DefaultKeyName names the key for those who ask for encryption and name none. It is made on first use.
const DefaultKeyName = "default"

// maxKeyVersions bounds the versions of all named keys together, and so the keys themselves.
const maxKeyVersions = 4096

var keyName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

// EncryptionKind says whose key wraps an object's own.
type EncryptionKind uint8

// The kinds, which S3 calls SSE-S3, SSE-KMS and SSE-C.
const (
	RingKey EncryptionKind = iota + 1
	ChosenKey
	CustomerKey
)

// Encryption is a way to encrypt an object. The zero value is none.
type Encryption struct {
	Kind EncryptionKind `cbor:"1,keyasint,omitempty"`
	// Key is the named key's name. A customer's key has none.
	Key string `cbor:"2,keyasint,omitempty"`
}

// Validate checks that the kind and the name go together.
func (e Encryption) Validate() error {
	if e.Kind == RingKey && e.Key == DefaultKeyName || e.Kind == ChosenKey && keyName.MatchString(e.Key) || e == (Encryption{Kind: CustomerKey}) {
		return nil
	}
	return wire.Errorf(wire.Invalid, "%.80q is not the name of an encryption key: use 1 to 64 letters, digits, dots, hyphens and underscores", e.Key)
}

// Keyring has the ring's named keys, in a form that only a member's identity opens. It is
// of level 2, and is replaced, never changed.
type Keyring struct {
	Keys []NamedKey `cbor:"1,keyasint"`
	// Secrets is encrypted under a master key, which Envelopes has encrypted for each member.
	Secrets   []byte                 `cbor:"2,keyasint"`
	Envelopes map[ring.NodeID][]byte `cbor:"3,keyasint"`
}

// NamedKey is a key that wraps the keys of objects.
type NamedKey struct {
	Name    string    `cbor:"1,keyasint"`
	Created time.Time `cbor:"2,keyasint"`
	// Versions from Oldest to Latest exist. A key that was destroyed has none.
	Oldest   uint32 `cbor:"3,keyasint"`
	Latest   uint32 `cbor:"4,keyasint"`
	Disabled bool   `cbor:"5,keyasint,omitempty"`
}

// Destroyed reports whether the key has no version left.
func (k NamedKey) Destroyed() bool { return k.Oldest > k.Latest }

// List is the named keys in order of name. The keyring may be nil.
func (k *Keyring) List() []NamedKey {
	if k == nil {
		return nil
	}
	return k.Keys
}

// Named finds a key, which may have been destroyed.
func (k *Keyring) Named(name string) (NamedKey, error) {
	if at := slices.IndexFunc(k.List(), func(key NamedKey) bool { return key.Name == name }); at >= 0 {
		return k.Keys[at], nil
	}
	return NamedKey{}, wire.Errorf(wire.KeyUnusable, "the ring has no encryption key %q: `ringstore kms create` makes one", name)
}

// Usable finds a version of a key, or with zero its latest, unless that may not be used.
func (k *Keyring) Usable(name string, version uint32) (uint32, error) {
	key, err := k.Named(name)
	if version == 0 {
		version = key.Latest
	}
	switch {
	case err != nil:
	case version < key.Oldest:
		err = wire.Errorf(wire.KeyUnusable, "the encryption key %q has been destroyed", name)
	case version > key.Latest:
		err = wire.Errorf(wire.KeyUnusable, "the encryption key %q has no version %d", name, version)
	case key.Disabled:
		err = wire.Errorf(wire.KeyUnusable, "the encryption key %q is disabled: `ringstore kms enable` undoes that", name)
	}
	return version, err
}

// CheckRoom refuses a keyring that has grown too large.
func (k *Keyring) CheckRoom() error {
	count := 0
	for _, key := range k.Keys {
		count += max(1, int(key.Latest+1-key.Oldest))
	}
	if count > maxKeyVersions {
		return wire.Errorf(wire.Conflict, "the ring's encryption keys have %d versions in all, which is the most it takes", maxKeyVersions)
	}
	return nil
}

// dropEnvelopes forgets those of nodes that are members no more.
func (d *Draft) dropEnvelopes() {
	if d.Keyring == nil {
		return
	}
	kept := *d.Keyring
	kept.Envelopes = maps.Clone(kept.Envelopes)
	maps.DeleteFunc(kept.Envelopes, func(node ring.NodeID, _ []byte) bool { return d.Member(node) == nil })
	if len(kept.Envelopes) < len(d.Keyring.Envelopes) {
		d.Keyring = &kept
	}
}
