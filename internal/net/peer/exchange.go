package peer

import (
	"crypto/ecdh"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"fmt"

	"filippo.io/edwards25519"
	libpeer "github.com/libp2p/go-libp2p/core/peer"

	"github.com/ringstore/ringstore/ring"
)

// ExchangeKey is the X25519 form of the identity, as libsodium and age derive it. With it, a
// secret can be encrypted for a node of which only the ID is known.
func (i Identity) ExchangeKey() *ecdh.PrivateKey {
	scalar := sha512.Sum512(i.key.Seed())
	key, err := ecdh.X25519().NewPrivateKey(scalar[:32])
	if err != nil {
		panic(err) // only the length can be wrong
	}
	return key
}

// ExchangeKeyOf is the public half of a node's ExchangeKey.
func ExchangeKeyOf(node ring.NodeID) (*ecdh.PublicKey, error) {
	raw, err := publicKeyOf(node)
	point := new(edwards25519.Point)
	if err == nil {
		_, err = point.SetBytes(raw)
	}
	if err != nil {
		return nil, fmt.Errorf("the ID %s has no Ed25519 key: %w", node, err)
	}
	return ecdh.X25519().NewPublicKey(point.BytesMontgomery())
}

func publicKeyOf(node ring.NodeID) ([]byte, error) {
	id, err := libpeer.Decode(string(node))
	if err != nil {
		return nil, err
	}
	key, err := id.ExtractPublicKey()
	if err != nil {
		return nil, err
	}
	return key.Raw()
}

// OperatorSecret is a secret that only someone who can read the identity knows.
func (i Identity) OperatorSecret() string {
	mac := hmac.New(sha256.New, i.key.Seed())
	mac.Write([]byte("ringstore operator"))
	return hex.EncodeToString(mac.Sum(nil))
}
