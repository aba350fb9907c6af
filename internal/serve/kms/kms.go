// Package kms holds the ring's named keys, which wrap the keys of encrypted objects.
//
// Their secrets are in the ring's state, encrypted under a master key. That is encrypted for
// each member by HPKE, to a key that follows from the member's identity. A node keeps its
// identity outside its store, so no store has a key in the clear. Each change to a named key
// makes a new master key, which the members that have gone never get.
package kms

import (
	"cmp"
	"context"
	"crypto/ecdh"
	"crypto/hpke"
	"errors"
	"maps"
	"sync/atomic"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/ring"
)

// Identity is how envelopes are opened and addressed.
type Identity struct {
	Private  *ecdh.PrivateKey
	PublicOf func(ring.NodeID) (*ecdh.PublicKey, error)
}

// Keys is one node's use of the named keys.
type Keys struct {
	ep       *rpc.Endpoint
	catalog  *catalog.Catalog
	identity Identity
	latest   atomic.Pointer[opened]
}

// secrets has, for each key's name, its versions.
type secrets map[string]map[uint32]seal.Key

// opened is a keyring in the clear. It never changes.
type opened struct {
	of      *ringstate.Keyring
	master  seal.Key
	secrets secrets
}

var envelopeInfo = []byte("ringstore master key")

// New makes the node's keys.
func New(ep *rpc.Endpoint, cat *catalog.Catalog, identity Identity) *Keys {
	return &Keys{ep: ep, catalog: cat, identity: identity}
}

func (k *Keys) open(keyring *ringstate.Keyring) (*opened, error) {
	if keyring == nil {
		return &opened{}, nil
	}
	if o := k.latest.Load(); o != nil && o.of == keyring {
		return o, nil
	}
	o, err := k.decrypt(keyring)
	if err != nil {
		// Another node may well be able to.
		return nil, wire.Errorf(wire.Unavailable, "this node's identity does not open the ring's encryption keys: %v", err)
	}
	k.latest.Store(o)
	return o, nil
}

func (k *Keys) decrypt(keyring *ringstate.Keyring) (*opened, error) {
	private, err := hpke.NewDHKEMPrivateKey(k.identity.Private)
	if err != nil {
		return nil, err
	}
	master, err := hpke.Open(private, hpke.HKDFSHA256(), hpke.AES256GCM(), envelopeInfo, keyring.Envelopes[k.ep.Self])
	if err != nil || len(master) != len(seal.Key{}) {
		return nil, cmp.Or(err, seal.ErrWrongKey)
	}
	o := &opened{of: keyring, master: seal.Key(master)}
	encoded, err := o.master.Unwrap(keyring.Secrets, nil)
	if err != nil {
		return nil, err
	}
	found, err := wire.Decode[secrets](encoded)
	if err != nil {
		return nil, err
	}
	o.secrets = *found
	return o, nil
}

func (k *Keys) envelope(master seal.Key, node ring.NodeID) ([]byte, error) {
	key, err := k.identity.PublicOf(node)
	if err != nil {
		return nil, err
	}
	public, err := hpke.NewDHKEMPublicKey(key)
	if err != nil {
		return nil, err
	}
	return hpke.Seal(public, hpke.HKDFSHA256(), hpke.AES256GCM(), envelopeInfo, master[:])
}

// Entrust lets a new member open the keyring, if there is one.
func (k *Keys) Entrust(d *ringstate.Draft, node ring.NodeID) error {
	o, err := k.open(d.Keyring)
	if err != nil || d.Keyring == nil {
		return err
	}
	next := *d.Keyring
	next.Envelopes, d.Keyring = maps.Clone(next.Envelopes), &next
	next.Envelopes[node], err = k.envelope(o.master, node)
	return err
}

// secret finds a version of a named key, or with zero its latest. It seeks the latest version
// of the ring before it says that the key cannot be used.
func (k *Keys) secret(ctx context.Context, name string, version uint32) (*seal.Key, uint32, error) {
	keyring := k.catalog.State().Keyring
	if _, err := keyring.Usable(name, version); err != nil {
		if err := k.catalog.Refresh(ctx); err != nil {
			return nil, 0, err
		}
		keyring = k.catalog.State().Keyring
	}
	version, err := keyring.Usable(name, version)
	if err != nil {
		return nil, 0, err
	}
	o, err := k.open(keyring)
	if err != nil {
		return nil, 0, err
	}
	return new(o.secrets[name][version]), version, nil
}

// Wrapper returns the key with which to wrap a new object's, and the seal that says so.
func (k *Keys) Wrapper(ctx context.Context, e ringstate.Encryption) (*seal.Key, record.Seal, error) {
	if err := cmp.Or(k.catalog.State().NeedLevel(2, "encrypted objects"), e.Validate()); err != nil {
		return nil, record.Seal{}, err
	}
	if key, err := k.catalog.State().Keyring.Named(e.Key); e.Key == ringstate.DefaultKeyName && (err != nil || key.Destroyed()) {
		now := k.ep.Time.Read().Now
		_, err := k.catalog.Propose(ctx, k.ep.Runtime.Random(), func(d *ringstate.Draft) error {
			return k.Change(d, api.NamedKeyChange{Name: e.Key, Does: api.CreateNamedKey}, now)
		})
		if err != nil && !errors.Is(err, wire.Exists) {
			return nil, record.Seal{}, err
		}
	}
	key, version, err := k.secret(ctx, e.Key, 0)
	return key, record.Seal{Encryption: e, KeyVersion: version}, err
}

// Open unwraps the key of an object that a named key has sealed.
func (k *Keys) Open(ctx context.Context, s *record.Seal, at record.Place) (*seal.DataKey, error) {
	if s.Kind == ringstate.CustomerKey {
		return nil, wire.Errorf(wire.KeyUnusable, "it is encrypted with a key of its writer's, which only a client of S3 can give")
	}
	key, _, err := k.secret(ctx, s.Key, max(s.KeyVersion, 1))
	if err != nil {
		return nil, err
	}
	opened, err := key.OpenDataKey(s, at)
	if err != nil {
		return nil, wire.Errorf(wire.KeyUnusable, "%v", err)
	}
	return opened, nil
}
