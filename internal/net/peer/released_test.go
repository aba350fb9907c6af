package peer

import (
	"bufio"
	"bytes"
	"crypto/ed25519"
	"testing"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/tools/golden"
	"github.com/ringstore/ringstore/storage"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	golden.Format[wholeFrame]{Example: exampleFrame(), Encode: (*wholeFrame).encode, Decode: decodeWholeFrame}.Check(s, "frame")
	golden.Constants(s, "kinds of frame", kindRequest, kindReply, kindRefused, kindBusy, kindOversized, kindProceed)
	golden.Constants(s, "answers to a hello", helloAccepted, helloRefused, helloElsewhere, helloPaced, helloIncompatible)
	golden.Constants(s, "protocols", protocolPrefix, memberProtocol, guestProtocol)
	golden.Constants(s, "codes of lanes", laneKind{size: small}.code(), laneKind{size: large}.code(), laneKind{size: large, depth: 2}.code())
	golden.Constants(s, "words among addresses", relayWord, behindWord)
	golden.Constants(s, "version of a reflected address", reflectionVersion)
	s.Same("key of a cached chunk in the DHT", contentID(storage.Sum(storage.BLAKE3, nil)).Bytes())
	golden.Format[wholeHello]{Encode: (*wholeHello).encode, Decode: decodeWholeHello}.Check(s, "hello")
	s.Same("payload of a member's hello", encodeAddresses([]string{"127.0.0.1:7000", "[::1]:7000"}))
	if _, err := released.settle(versions{oldest: 1, newest: 1}); err != nil {
		t.Error(err)
	}

	identity := identityOf(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{7}, ed25519.SeedSize)))
	pass := guestPass{Credential: Credential{ID: "key", Secret: "secret"}, identity: identity}
	golden.Format[wire.Caller]{
		Example: &wire.Caller{Node: identity.NodeID(), Credential: pass.ID},
		Encode:  func(*wire.Caller) []byte { return pass.proof("guest", "node") },
		Decode: func(proof []byte) (*wire.Caller, error) {
			from, _, _ := checkProof(proof, "guest", "node", func(string) (string, bool) { return pass.Secret, true })
			return &from, nil
		},
	}.Check(s, "payload of a guest's hello")
	golden.File(s, new(identity.String()), func(path string, _ *string) error { return identity.Save(path) }, func(path string) (*string, error) {
		loaded, err := LoadIdentity(path)
		return new(loaded.String()), err
	}).Check(s, "identity")
}

// wholeFrame is all that a frame's bytes say.
type wholeFrame struct {
	Kind frameKind
	Call uint64
	wire.Frame
}

func exampleFrame() *wholeFrame {
	f := golden.Filled[wholeFrame]()
	f.Kind, f.Body = kindReply, []byte("body")
	return f
}

func (f *wholeFrame) encode() []byte {
	return append(append(headerOf(f.Kind, f.Call, f.Frame).appendTo(nil), f.Body...), f.Bulk...)
}

func decodeWholeFrame(data []byte) (*wholeFrame, error) {
	r := bufio.NewReader(bytes.NewReader(data))
	h, err := readHeader(r, data[0], wire.MaxBodyBytes)
	if err != nil {
		return nil, err
	}
	frame, err := h.readPayload(r)
	return &wholeFrame{Kind: h.kind, Call: h.call, Frame: frame}, err
}

// wholeHello is a hello whose fields can be seen from outside.
type wholeHello struct {
	Oldest, Newest, Code uint8
	Payload              []byte
}

func (h *wholeHello) encode() []byte {
	var data bytes.Buffer
	_ = hello{versions: versions{oldest: h.Oldest, newest: h.Newest}, code: h.Code, payload: h.Payload}.write(&data) // a buffer does not fail
	return data.Bytes()
}

func decodeWholeHello(data []byte) (*wholeHello, error) {
	h, err := readHello(bytes.NewReader(data))
	return &wholeHello{Oldest: h.versions.oldest, Newest: h.versions.newest, Code: h.code, Payload: h.payload}, err
}
