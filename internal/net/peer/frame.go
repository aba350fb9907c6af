package peer

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	headerBytes = 37
	// maxGuestBodyBytes bounds the body of a guest's request.
	maxGuestBodyBytes = 1 << 20
	// readBufferBytes is small because yamux has buffered the stream already.
	readBufferBytes = 4 << 10
)

// frameKind tells a request from the possible answers to one.
type frameKind uint8

const (
	kindRequest frameKind = iota + 1
	kindReply
	// The remaining kinds have no payload.
	kindRefused   // the sender is no longer accepted
	kindBusy      // the request was dropped to end a stall
	kindOversized // the request was served, but its reply is out of bounds
	kindProceed   // on a paced lane: the request's payload may follow
)

// maxUnpacedBytes is the largest payload that a paced lane sends right behind
// its header. A larger one waits for kindProceed.
const maxUnpacedBytes = 4 << 10

const (
	flagLarge  = 1 << 0
	flagFailed = 1 << 1
)

var errMalformed = errors.New("malformed frame")

// header is what precedes a frame's body and bulk data.
type header struct {
	kind        frameKind
	flags       uint8
	method      uint16
	call        uint64
	ring, clock uint64
	body, bulk  uint32
}

func checkSizes(body, bulk, maxBody int64) error {
	if body > maxBody {
		return fmt.Errorf("a body of %d bytes exceeds the bound of %d", body, maxBody)
	}
	if bulk > wire.MaxBulkBytes {
		return fmt.Errorf("bulk data of %d bytes exceeds the bound of %d", bulk, wire.MaxBulkBytes)
	}
	return nil
}

func headerOf(kind frameKind, call uint64, f wire.Frame) header {
	h := header{
		kind: kind, method: f.Method, call: call, ring: f.Ring, clock: f.Clock,
		body: uint32(len(f.Body)), bulk: uint32(len(f.Bulk)),
	}
	if f.Large {
		h.flags |= flagLarge
	}
	if f.Failed {
		h.flags |= flagFailed
	}
	return h
}

func (h header) payloadBytes() int64 { return int64(h.body) + int64(h.bulk) }

func (h header) appendTo(b []byte) []byte {
	b = append(b, released.newest, byte(h.kind), h.flags)
	b = binary.BigEndian.AppendUint16(b, h.method)
	b = binary.BigEndian.AppendUint64(b, h.call)
	b = binary.BigEndian.AppendUint64(b, h.ring)
	b = binary.BigEndian.AppendUint64(b, h.clock)
	b = binary.BigEndian.AppendUint32(b, h.body)
	return binary.BigEndian.AppendUint32(b, h.bulk)
}

// readHeader returns only headers whose payload may be allocated.
func readHeader(r *bufio.Reader, version uint8, maxBody int64) (header, error) {
	b, err := r.Peek(headerBytes)
	if err != nil {
		return header{}, err
	}
	h := header{
		kind:   frameKind(b[1]),
		flags:  b[2],
		method: binary.BigEndian.Uint16(b[3:]),
		call:   binary.BigEndian.Uint64(b[5:]),
		ring:   binary.BigEndian.Uint64(b[13:]),
		clock:  binary.BigEndian.Uint64(b[21:]),
		body:   binary.BigEndian.Uint32(b[29:]),
		bulk:   binary.BigEndian.Uint32(b[33:]),
	}
	switch {
	case b[0] != version:
		return header{}, fmt.Errorf("%w: version %d, not %d", errMalformed, b[0], version)
	case h.kind < kindRequest || h.kind > kindProceed || h.flags&^(flagLarge|flagFailed) != 0:
		return header{}, fmt.Errorf("%w: kind %d with flags %#x", errMalformed, h.kind, h.flags)
	case h.kind > kindReply && h.payloadBytes() > 0:
		return header{}, fmt.Errorf("%w: kind %d has a payload", errMalformed, h.kind)
	}
	if err := checkSizes(int64(h.body), int64(h.bulk), maxBody); err != nil {
		return header{}, fmt.Errorf("%w: %w", errMalformed, err)
	}
	_, err = r.Discard(headerBytes)
	return h, err
}

// readPayload allocates body and bulk apart, so that keeping one frees the other.
func (h header) readPayload(r io.Reader) (wire.Frame, error) {
	f := wire.Frame{
		Method: h.method, Ring: h.ring, Clock: h.clock,
		Large: h.flags&flagLarge != 0, Failed: h.flags&flagFailed != 0,
	}
	var err error
	if f.Body, err = readBytes(r, h.body); err == nil {
		f.Bulk, err = readBytes(r, h.bulk)
	}
	return f, err
}

func (h header) skipPayload(r *bufio.Reader) error {
	_, err := r.Discard(int(h.payloadBytes()))
	return err
}

func readBytes(r io.Reader, size uint32) ([]byte, error) {
	if size == 0 {
		return nil, nil
	}
	b := buffers.Get(int(size))
	_, err := io.ReadFull(r, b)
	return b, err
}
