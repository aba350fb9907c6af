package profile

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"regexp"
	"strings"
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	// tokenPrefix holds the token's version. The rest is CBOR and its CRC-32, in
	// URL-safe base64.
	tokenPrefix   = "ringstore1_"
	maxTokenBytes = 1 << 20
)

var anyTokenPrefix = regexp.MustCompile(`^ringstore\d+_`)

// Token is an invitation to a ring, with the nodes at which to show it.
type Token struct {
	Ring    string    `cbor:"1,keyasint"`
	ID      string    `cbor:"2,keyasint"`
	Secret  string    `cbor:"3,keyasint"`
	Expires time.Time `cbor:"4,keyasint"`
	Nodes   []Node    `cbor:"5,keyasint"`
	// RingVersion is the version that had those nodes.
	RingVersion uint64 `cbor:"6,keyasint,omitempty"`
	// Encrypted says that a member's store is encrypted, so that a joiner's should be.
	Encrypted bool `cbor:"7,keyasint,omitempty"`
}

// String is one word that a shell leaves alone. It shows the secret.
func (t Token) String() string {
	body := wire.Encode(&t)
	return tokenPrefix + base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(body, crc32.ChecksumIEEE(body)))
}

// ParseToken reads what String wrote, also if it was wrapped over lines. It does
// not look at the time.
func ParseToken(text string) (Token, error) {
	text = strings.Join(strings.Fields(text), "")
	encoded, current := strings.CutPrefix(text, tokenPrefix)
	switch {
	case !current && anyTokenPrefix.MatchString(text):
		return Token{}, errors.New("the token is from a newer ringstore: upgrade this one")
	case !current || len(text) > maxTokenBytes:
		return Token{}, errors.New("that is not a token: `ringstore invite` prints one, which begins with " + tokenPrefix)
	}
	damaged := errors.New("the token is cut short or was changed on its way: copy all that `ringstore invite` prints")
	raw, err := base64.RawURLEncoding.Strict().DecodeString(encoded)
	if err != nil || len(raw) < crc32.Size {
		return Token{}, damaged
	}
	body, sum := raw[:len(raw)-crc32.Size], raw[len(raw)-crc32.Size:]
	var token Token
	if crc32.ChecksumIEEE(body) != binary.BigEndian.Uint32(sum) || cbor.Unmarshal(body, &token) != nil ||
		token.ID == "" || token.Secret == "" || CheckNodes(token.Nodes) != nil {
		return Token{}, damaged
	}
	return token, nil
}
