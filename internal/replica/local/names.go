package local

import (
	"encoding/binary"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/storage"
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

func (n PackedNames) add(name []byte, vote paxos.Vote, summary []byte) PackedNames {
	n = append(binary.BigEndian.AppendUint16(n, uint16(len(name))), name...)
	if !vote.Cast() {
		return binary.BigEndian.AppendUint16(n, 0)
	}
	n = binary.BigEndian.AppendUint16(n, uint16(voteBytes+len(summary)))
	return append(PackedNames(appendVote(keyWriter(n), vote)), summary...)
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
func (sh *Shelf) PackNames(bucket ringstate.BucketID, prefix, from string, limit int) (_ PackedNames, more bool, err error) {
	var scattered []Named
	if from = max(prefix, from); sh.mayScatter() {
		// One more than the limit shows whether there are more.
		err = sh.scanValues(newKey(keyName).object(bucket, prefix), newKey(keyName).object(bucket, from), func(key, value []byte) (bool, error) {
			v := keyReader(slices.Clone(value))
			vote := v.vote()
			scattered = append(scattered, Named{Name: string(key[namePrefixBytes:]), Vote: vote, Summary: v})
			return len(scattered) <= limit, nil
		})
		if err != nil {
			return nil, false, err
		}
	}
	p := &namePage{room: limit, scattered: scattered}
	err = sh.scan(escaped(bucket, prefix), escaped(bucket, from), func(cursor storage.Cursor) (bool, error) {
		if !isHeader(cursor.Key()) {
			return true, nil
		}
		value, err := cursor.Value()
		if h := parseHeader(value); h.Vote.Cast() {
			p.merge(nameIn(cursor.Key()), h)
		}
		return !p.more, err
	})
	for _, named := range p.scattered {
		p.add([]byte(named.Name), named.Vote, named.Summary)
	}
	return p.names, p.more, err
}

// namePage merges the names of both layouts.
type namePage struct {
	names     PackedNames
	room      int
	more      bool
	scattered []Named
}

func (p *namePage) merge(name []byte, h header) {
	for ; len(p.scattered) > 0 && p.scattered[0].Name <= string(name); p.scattered = p.scattered[1:] {
		if named := p.scattered[0]; named.Name != string(name) {
			p.add([]byte(named.Name), named.Vote, named.Summary)
		}
	}
	p.add(name, h.Vote, h.summary)
}

func (p *namePage) add(name []byte, vote paxos.Vote, summary []byte) {
	if p.more = p.room == 0; p.more {
		return
	}
	if p.names == nil {
		p.names = make(PackedNames, 0, p.room*usualNamedBytes)
	}
	p.names, p.room = p.names.add(name, vote, summary), p.room-1
}

// PackDueNames is PackNames for the records that have work waiting.
func (sh *Shelf) PackDueNames(bucket ringstate.BucketID, from string, limit int) (names PackedNames, more bool, err error) {
	base := Key{Bucket: bucket}.due(record.DueNow)
	err = sh.scanValues(base, Key{Bucket: bucket, Name: from}.due(record.DueNow), func(key, _ []byte) (bool, error) {
		if more = limit == 0; more {
			return false, nil
		}
		name := key[len(base):]
		vote, summary, err := sh.summary(Key{Bucket: bucket, Name: string(name)})
		names, limit = names.add(name, vote, summary), limit-1
		return true, err
	})
	return names, more, err
}

// summary finds a record's entry in the name index, without knowing its sector.
func (sh *Shelf) summary(key Key) (paxos.Vote, []byte, error) {
	if sh.mayScatter() {
		value, err := sh.find(key.under(keyName))
		if err != nil {
			return paxos.Vote{}, nil, err
		}
		if v := keyReader(value); value != nil {
			vote := v.vote()
			return vote, v, nil
		}
	}
	value, err := sh.find(key.part(partHeader))
	h := parseHeader(value)
	return h.Vote, h.summary, err
}
