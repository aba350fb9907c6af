package ringstate

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// Bounds on what every node keeps in memory.
const (
	maxKeys        = 10_000
	maxInvitations = 1_000
	maxWordBytes   = 128
	// minSecretBytes is MinIO's, so that its keys can be brought over.
	minSecretBytes = 8
)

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

	// These are of level 2. Times are in Unix nanoseconds.
	Policy  PolicyID `cbor:"7,keyasint,omitempty"`
	Expires int64    `cbor:"8,keyasint,omitempty"`
	// FormerSecret is the one that a rotation has replaced, and holds until FormerUntil.
	FormerSecret string `cbor:"9,keyasint,omitempty"`
	FormerUntil  int64  `cbor:"10,keyasint,omitempty"`
}

// PolicyID names the record that has an access policy. Zero is none.
type PolicyID uint64

// Secrets are those that prove the key at a time, the newest first.
func (k *Key) Secrets(now time.Time) []string {
	if now.UnixNano() < k.FormerUntil {
		return []string{k.Secret, k.FormerSecret}
	}
	return []string{k.Secret}
}

// CheckExpiry refuses a key whose time is up.
func (k *Key) CheckExpiry(now time.Time) error {
	if k.Expires != 0 && k.Expires <= now.UnixNano() {
		return wire.Errorf(wire.Denied, "the key %q expired at %s: ask an administrator for a new one", k.Name, time.Unix(0, k.Expires).UTC().Format(time.RFC3339))
	}
	return nil
}

func (k *Key) key() string { return k.ID }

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

// ResolveKey finds an access key by its name or its ID.
func (s *State) ResolveKey(text string) (*Key, error) {
	for _, key := range s.Keys {
		if key.ID == text || key.Name == text {
			return key, nil
		}
	}
	return nil, wire.Errorf(wire.NotFound, "no access key has the name or ID %q: `ringstore key ls` lists them", text)
}

func (d *Draft) checkCredential(id, secret string) error {
	if checkWord("ID", id) != nil || strings.ContainsAny(id, ":, ") {
		return wire.Errorf(wire.Invalid, "an access key is 1 to %d bytes of printable text, with no colon, comma or space", maxWordBytes)
	}
	if err := checkSecret(secret); err != nil {
		return err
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
	if _, err := d.ResolveKey(key.Name); err == nil {
		return wire.Errorf(wire.Conflict, "an access key named %q exists already: choose another name", key.Name)
	}
	if len(d.Keys) >= maxKeys {
		return wire.Errorf(wire.Conflict, "the ring has %d access keys, which is the most it takes: remove one with `ringstore key rm`", maxKeys)
	}
	if err := d.checkCredential(key.ID, key.Secret); err != nil {
		return err
	}
	if _, err := d.ResolveKey(key.ID); err == nil {
		return wire.Errorf(wire.Conflict, "another key has %q as its name, so that cannot be an access key", key.ID)
	}
	put(&d.Keys, &Key{ID: key.ID, Secret: key.Secret, Name: key.Name, Admin: key.Admin, Creator: key.Creator, Expires: key.Expires})
	if key.Expires != 0 {
		return d.NeedLevel(2, "keys that expire")
	}
	return nil
}

func checkSecret(secret string) error {
	if len(secret) < minSecretBytes || len(secret) > maxWordBytes {
		return wire.Errorf(wire.Invalid, "a secret has %d to %d bytes", minSecretBytes, maxWordBytes)
	}
	return nil
}

func (d *Draft) changeKey(text string, change func(*Key) error) error {
	old, err := d.ResolveKey(text)
	if err != nil {
		return err
	}
	key := *old
	put(&d.Keys, &key)
	return change(&key)
}

// RotateKey gives a key a new secret. The present one holds until the given time.
func (d *Draft) RotateKey(text, secret string, until time.Time) error {
	return d.changeKey(text, func(key *Key) error {
		key.Secret, key.FormerSecret, key.FormerUntil = secret, key.Secret, until.UnixNano()
		if until.IsZero() {
			key.FormerSecret, key.FormerUntil = "", 0
		}
		return cmp.Or(d.NeedLevel(2, "rotations"), checkSecret(secret))
	})
}

// SetKeyPolicy gives a key a policy, or with zero none.
func (d *Draft) SetKeyPolicy(text string, id PolicyID) error {
	return d.changeKey(text, func(key *Key) error {
		if key.Policy = id; key.Admin && id != 0 {
			return wire.Errorf(wire.Conflict, "%q is an administrator's key, which no policy binds", key.Name)
		}
		return nil
	})
}

// DeleteKey revokes an access key, given by name or ID.
func (d *Draft) DeleteKey(text string) error {
	key, err := d.ResolveKey(text)
	if err != nil {
		return err
	}
	drop(&d.Keys, key.ID)
	if !slices.ContainsFunc(d.Keys, func(k *Key) bool { return k.Admin && k.Expires == 0 }) {
		return wire.Errorf(wire.Conflict, "%q is the only administrator's key that never expires: create another first", key.Name)
	}
	return nil
}
