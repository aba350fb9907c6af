package peer

import (
	"crypto/ed25519"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"os"

	"github.com/libp2p/go-libp2p/core/crypto"
	libpeer "github.com/libp2p/go-libp2p/core/peer"

	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/ring"
)

const identityBlock = "PRIVATE KEY"

var errNoKey = errors.New("the identity has no key")

// Identity is a node's Ed25519 key. The zero value is no identity.
type Identity struct {
	key  ed25519.PrivateKey
	node ring.NodeID
}

// NewIdentity makes a random identity.
func NewIdentity() Identity {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		panic(err) // the system's random source does not fail
	}
	return identityOf(key)
}

func identityOf(key ed25519.PrivateKey) Identity {
	return Identity{key: key, node: nodeOfKey(key.Public().(ed25519.PublicKey))}
}

// nodeOfKey needs a key of the right length, which is all that can go wrong.
func nodeOfKey(key ed25519.PublicKey) ring.NodeID {
	public, err := crypto.UnmarshalEd25519PublicKey(key)
	if err != nil {
		panic(err)
	}
	id, err := libpeer.IDFromPublicKey(public)
	if err != nil {
		panic(err)
	}
	return nodeID(id)
}

func nodeID(id libpeer.ID) ring.NodeID { return ring.NodeID(id.String()) }

// NodeID is the name of the node that has this identity.
func (i Identity) NodeID() ring.NodeID { return i.node }

// String is the node's ID, so that printing an identity does not show its key.
func (i Identity) String() string { return string(i.node) }

// LoadIdentity reads what Save wrote.
func LoadIdentity(path string) (Identity, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return Identity{}, fmt.Errorf("read the node's identity: %w", err)
	}
	block, _ := pem.Decode(text)
	if block == nil || block.Type != identityBlock {
		return Identity{}, fmt.Errorf("%s is not an identity: it holds no PEM private key", path)
	}
	parsed, err := x509.ParsePKCS8PrivateKey(block.Bytes)
	if err != nil {
		return Identity{}, fmt.Errorf("the identity in %s is damaged: %w", path, err)
	}
	key, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return Identity{}, fmt.Errorf("%s is not an identity: its key is not Ed25519", path)
	}
	return identityOf(key), nil
}

// Save writes the key as PKCS #8 in PEM, a form that carries its own version,
// for only its owner to read. After a crash the file is old or new, and whole.
func (i Identity) Save(path string) error {
	if i.key == nil {
		return errNoKey
	}
	der, err := x509.MarshalPKCS8PrivateKey(i.key)
	if err == nil {
		err = durable.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: identityBlock, Bytes: der}))
	}
	if err != nil {
		return fmt.Errorf("save the node's identity: %w", err)
	}
	return nil
}
