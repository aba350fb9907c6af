package kms

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/seal"
	"github.com/ringstore/ringstore/ring"
)

// Change changes a named key.
func (k *Keys) Change(d *ringstate.Draft, c api.NamedKeyChange, now time.Time) error {
	o, err := k.open(d.Keyring)
	if err = cmp.Or(d.NeedLevel(2, "encryption keys"), ringstate.Encryption{Kind: ringstate.ChosenKey, Key: c.Name}.Validate(), err); err != nil {
		return err
	}
	key, absent := d.Keyring.Named(c.Name)
	versions := map[uint32]seal.Key{}
	maps.Copy(versions, o.secrets[c.Name])
	switch exists := absent == nil && !key.Destroyed(); {
	case c.Does == api.CreateNamedKey && exists:
		return wire.Errorf(wire.Exists, "the encryption key %q exists already", c.Name)
	case c.Does == api.CreateNamedKey:
		// The numbers go on, so what a destroyed key of this name has sealed is known for lost.
		key = ringstate.NamedKey{Name: c.Name, Created: now, Oldest: key.Latest + 1, Latest: key.Latest + 1}
		versions[key.Latest] = seal.NewKey()
	case !exists:
		return wire.Errorf(wire.NotFound, "the ring has no encryption key %q: `ringstore kms ls` lists them", c.Name)
	case c.Does == api.RotateNamedKey:
		key.Latest++
		versions[key.Latest] = seal.NewKey()
	case c.Does == api.DisableNamedKey, c.Does == api.EnableNamedKey:
		key.Disabled = c.Does == api.DisableNamedKey
	case c.Does != api.DestroyNamedKey:
		return wire.Errorf(wire.Invalid, "this node does not know that change to a key: it may need an upgrade")
	case !key.Disabled:
		return wire.Errorf(wire.Conflict, "only a disabled key can be destroyed: run `ringstore kms disable %s`, and see that nothing misses it", c.Name)
	default:
		key.Oldest, key.Disabled, versions = key.Latest+1, false, nil
	}
	all := secrets{}
	maps.Copy(all, o.secrets)
	all[c.Name] = versions
	keys := append(slices.DeleteFunc(slices.Clone(d.Keyring.List()), func(other ringstate.NamedKey) bool { return other.Name == c.Name }), key)
	slices.SortFunc(keys, func(a, b ringstate.NamedKey) int { return strings.Compare(a.Name, b.Name) })
	return k.close(d, keys, all)
}

// close gives the draft a keyring under a new master key.
func (k *Keys) close(d *ringstate.Draft, keys []ringstate.NamedKey, all secrets) (err error) {
	master := seal.NewKey()
	d.Keyring = &ringstate.Keyring{Keys: keys, Secrets: master.Wrap(wire.Encode(&all), nil), Envelopes: map[ring.NodeID][]byte{}}
	for _, node := range d.Nodes() {
		if d.Keyring.Envelopes[node], err = k.envelope(master, node); err != nil {
			return err
		}
	}
	return d.Keyring.CheckRoom()
}
