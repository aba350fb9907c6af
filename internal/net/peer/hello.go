package peer

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"io"
	"strings"

	libpeer "github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	protocolPrefix protocol.ID = "/ringstore"
	memberProtocol             = protocolPrefix + "/member/1"
	guestProtocol              = protocolPrefix + "/guest/1"

	maxHelloBytes      = 1024
	maxCredentialBytes = 256
)

// The code of the answer to a hello. A hello's own code is its laneKind.
const (
	helloAccepted = iota
	helloRefused
	helloElsewhere // try another node: this one is crowded, unless the payload is reasonUnsure
	helloPaced     // accepted, as a paced lane
	helloIncompatible
)

const reasonUnsure = "unsure"

// hello opens a lane; the answer has the same form. That form is the same in
// all versions, so that any two releases can tell each other theirs.
type hello struct {
	versions versions
	code     uint8
	payload  []byte
}

func (h hello) write(w io.Writer) error {
	b := binary.BigEndian.AppendUint16([]byte{h.versions.oldest, h.versions.newest, h.code}, uint16(len(h.payload)))
	_, err := w.Write(append(b, h.payload...))
	return err
}

func readHello(r io.Reader) (hello, error) {
	var start [5]byte
	if _, err := io.ReadFull(r, start[:]); err != nil {
		return hello{}, err
	}
	size := binary.BigEndian.Uint16(start[3:])
	if size > maxHelloBytes {
		return hello{}, fmt.Errorf("%w: a hello of %d bytes", errMalformed, size)
	}
	payload, err := readBytes(r, uint32(size))
	return hello{versions: versions{start[0], start[1]}, code: start[2], payload: payload}, err
}

// encodeAddresses is a member's payload: as many of its addresses as fit.
func encodeAddresses(hostPorts []string) []byte {
	text := strings.Join(hostPorts, " ")
	for len(text) > maxHelloBytes {
		text = text[:max(0, strings.LastIndexByte(text, ' '))]
	}
	return []byte(text)
}

func (h *Host) listedAddresses() []byte { return encodeAddresses(h.listed()) }

// guestPass is what a guest proves in its hellos.
type guestPass struct {
	Credential
	identity Identity
}

// A guest's payload is its identity's public key, that key's signature of the
// claim, the secret's HMAC of the claim, and the credential's ID.
const (
	signatureStart  = ed25519.PublicKeySize
	macStart        = signatureStart + ed25519.SignatureSize
	credentialStart = macStart + sha256.Size
)

// claim binds a proof to the two ends that TLS has authenticated, so that it is
// of no use to whoever receives or overhears it.
func claim(guest, node libpeer.ID, key ed25519.PublicKey, credentialID string) []byte {
	var b []byte
	for _, field := range []string{string(guestProtocol), string(guest), string(node), string(key), credentialID} {
		b = append(binary.BigEndian.AppendUint16(b, uint16(len(field))), field...)
	}
	return b
}

func authenticate(secret string, claim []byte) []byte {
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(claim)
	return mac.Sum(nil)
}

func (g *guestPass) proof(guest, node libpeer.ID) []byte {
	key := g.identity.key.Public().(ed25519.PublicKey)
	claimed := claim(guest, node, key, g.ID)
	proof := append([]byte(nil), key...)
	proof = append(proof, ed25519.Sign(g.identity.key, claimed)...)
	proof = append(proof, authenticate(g.Secret, claimed)...)
	return append(proof, g.ID...)
}

// checkProof returns the guest, and the secret that it has proved to know.
func checkProof(proof []byte, guest, node libpeer.ID, secrets func(string) (string, bool)) (from wire.Caller, secret string, ok bool) {
	// Handlers take an empty credential for a member's.
	if len(proof) <= credentialStart || len(proof) > credentialStart+maxCredentialBytes || secrets == nil {
		return wire.Caller{}, "", false
	}
	key, credentialID := ed25519.PublicKey(proof[:signatureStart]), string(proof[credentialStart:])
	claimed := claim(guest, node, key, credentialID)
	secret, known := secrets(credentialID)
	if !hmac.Equal(proof[macStart:credentialStart], authenticate(secret, claimed)) || !known ||
		!ed25519.Verify(key, claimed, proof[signatureStart:macStart]) {
		return wire.Caller{}, "", false
	}
	return wire.Caller{Node: nodeOfKey(key), Credential: credentialID}, secret, true
}
