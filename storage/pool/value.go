package pool

import (
	"bytes"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/codec"
)

// In a leaf, a table or the log, a value begins with one of these.
const (
	valueInline  = 0 // the bytes follow
	valueOutside = 1 // a pointer to a block follows
)

// inlineBytes is the longest value that a leaf holds beside a short key.
const inlineBytes = 1024

// fitsInline allows for the key, which the reverse map would have to repeat.
func fitsInline(key, value []byte) bool { return len(value) <= inlineBytes+len(key) }

// outside is the block that holds a stored value, or nil.
func outside(stored []byte) block.Ref {
	if len(stored) > 0 && stored[0] == valueOutside {
		return stored[1:]
	}
	return nil
}

// readValue returns a stored value's bytes, which the caller owns.
func (p *Pool) readValue(class block.Class, stored []byte) ([]byte, error) {
	switch {
	case len(stored) == 0 || stored[0] > valueOutside:
		return nil, codec.ErrMalformed
	case stored[0] == valueInline:
		return bytes.Clone(stored[1:]), nil
	}
	return p.store.Read(class, stored[1:])
}
