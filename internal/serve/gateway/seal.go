package gateway

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// mustSeal reports whether the bucket encrypts what is written under the name.
func (s subject) mustSeal(settings *ringstate.Settings) bool {
	return settings.Encryption.Kind != 0 && !strings.HasPrefix(s.Name, record.Hidden)
}

// refuseUnsealable refuses what cannot be encrypted, in a bucket that promises encryption.
func refuseUnsealable(settings *ringstate.Settings, what string) error {
	if settings.Encryption.Kind == 0 {
		return nil
	}
	return wire.Errorf(wire.Conflict, "the bucket encrypts its objects, and %s cannot be encrypted: use another bucket", what)
}

// checkSeal refuses a new revision that could not be read, or that the bucket wants encrypted.
// It goes by the version that the write runs in, which may be later than the one it began in.
func (s subject) checkSeal(v *record.Version, e record.Edit, whole bool) error {
	switch {
	case v.Seal == nil && whole && s.mustSeal(&e.Settings):
		return wire.Errorf(wire.StaleOp, "the bucket has just begun to encrypt its objects")
	case v.Seal == nil || v.Seal.Kind == ringstate.CustomerKey:
		return nil
	}
	_, err := s.permit().State.Keyring.Usable(v.Seal.Key, max(v.Seal.KeyVersion, 1))
	return err
}

// sealWhole encrypts the data of a put, if the bucket wants that and the sender has not. It
// returns the size of the object.
func (w *writing) sealWhole(ctx context.Context) (int64, error) {
	if w.Put.Seal == nil && w.mustSeal(&w.bucket.Settings) {
		wrapper, seal, err := w.Keys.Wrapper(ctx, w.bucket.Settings.Encryption)
		if err != nil {
			return 0, err
		}
		// The request is its sender's, who may send it again.
		request, put := *w.Write, *w.Put
		put.Seal, request.Data = wrapper.SealWhole(seal, w.place(), w.Op, w.Data)
		request.Put, w.Write = &put, &request
	}
	return w.Put.Seal.PlainSize(int64(len(w.Data)))
}

// unlock adds the key to a revision's data, for a reader who knows what to do with it.
func (g *Gateway) unlock(ctx context.Context, s subject, object *api.Object, opens bool) error {
	seal := object.Versions[0].Seal
	if seal == nil || strings.HasPrefix(s.Name, record.Hidden) {
		return nil
	}
	if !opens {
		return wire.Errorf(wire.Conflict, "%s is encrypted, and this program is too old to read it: upgrade ringstore", s.asked())
	}
	key, err := g.Keys.Open(ctx, seal, s.place())
	if errors.Is(err, wire.KeyUnusable) {
		// Its chunks can still be moved, and a customer's key is the reader's to give.
		object.Locked = err.Error()
		return nil
	}
	if err == nil {
		object.Key = &key.Key
	}
	return err
}

func (g *Gateway) dataKey(ctx context.Context, request *api.GetDataKey) (*api.DataKey, error) {
	s, err := g.object(ctx, &request.Sender, request.Address, toStage(request.Address))
	if err != nil {
		return nil, err
	}
	if request.Seal != nil && request.Guest {
		return nil, wire.Errorf(wire.Denied, "only a member can have a key unwrapped")
	} else if request.Seal != nil {
		key, err := g.Keys.Open(ctx, request.Seal, s.place())
		return &api.DataKey{Key: key}, err
	}
	encryption := cmp.Or(request.Encryption, s.bucket.Settings.Encryption)
	if encryption.Kind == 0 {
		return &api.DataKey{}, nil
	}
	wrapper, seal, err := g.Keys.Wrapper(ctx, encryption)
	if err != nil {
		return nil, err
	}
	return &api.DataKey{Key: wrapper.NewDataKey(seal, s.place())}, nil
}
