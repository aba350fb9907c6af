package local

import (
	"encoding/binary"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

const (
	// namePrefixBytes is the length of a type byte and a bucket.
	namePrefixBytes = 9
	usualNamedBytes = 160
)

// Named is an entry of the name index.
type Named struct {
	Name string
	Vote paxos.Vote
	// Summary is an encoded record.Summary.
	Summary []byte
}

// PackedNames are entries of the name index, in order and as they travel: each one's name, and
// then its vote and summary, both behind a length of 2 bytes.
type PackedNames []byte

func (n PackedNames) add(name, value []byte) PackedNames {
	n = append(binary.BigEndian.AppendUint16(n, uint16(len(name))), name...)
	return append(binary.BigEndian.AppendUint16(n, uint16(len(value))), value...)
}

func (n *PackedNames) next() (field []byte, ok bool) {
	if len(*n) < 2 {
		return nil, false
	}
	end := 2 + int(binary.BigEndian.Uint16(*n))
	if end > len(*n) {
		return nil, false
	}
	field, *n = (*n)[2:end], (*n)[end:]
	return field, true
}

// Unpack parses the entries. Their summaries share the memory of n.
func (n PackedNames) Unpack() ([]Named, error) {
	list := make([]Named, 0, len(n)/(usualNamedBytes/2))
	for len(n) > 0 {
		name, hasName := n.next()
		value, hasValue := n.next()
		if !hasName || !hasValue || len(value) > 0 && len(value) < voteBytes {
			return nil, wire.Errorf(wire.Invalid, "a list of names is cut short")
		}
		named := Named{Name: string(name)}
		if v := keyReader(value); len(v) > 0 {
			named.Vote = v.vote()
			named.Summary = v
		}
		list = append(list, named)
	}
	return list, nil
}

// Names lists the bucket's names with the prefix, from a name on. It includes
// tombstones, and reports whether there are more.
func (sh *Shelf) Names(bucket ringstate.BucketID, prefix, from string, limit int) (names []Named, more bool, err error) {
	packed, more, err := sh.PackNames(bucket, prefix, from, limit)
	if err != nil {
		return nil, false, err
	}
	names, err = packed.Unpack()
	return names, more, err
}

// PackNames is Names for another node.
func (sh *Shelf) PackNames(bucket ringstate.BucketID, prefix, from string, limit int) (names PackedNames, more bool, err error) {
	base, start := newKey(keyName).object(bucket, prefix), newKey(keyName).object(bucket, max(prefix, from))
	err = sh.scanValues(base, start, func(key, value []byte) (bool, error) {
		if names == nil {
			names = make(PackedNames, 0, limit*usualNamedBytes)
		}
		if more = limit == 0; !more {
			names, limit = names.add(key[namePrefixBytes:], value), limit-1
		}
		return !more, nil
	})
	return names, more, err
}

// PackDueNames is PackNames for the records that have work waiting.
func (sh *Shelf) PackDueNames(bucket ringstate.BucketID, from string, limit int) (names PackedNames, more bool, err error) {
	base := Key{Bucket: bucket}.due(record.DueNow)
	err = sh.scanValues(base, Key{Bucket: bucket, Name: from}.due(record.DueNow), func(key, _ []byte) (bool, error) {
		if more = limit == 0; more {
			return false, nil
		}
		value, err := sh.find(Key{Bucket: bucket, Name: string(key[len(base):])}.under(keyName))
		names, limit = names.add(key[len(base):], value), limit-1
		return true, err
	})
	return names, more, err
}
