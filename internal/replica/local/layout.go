package local

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// A record lies in one of two layouts. In the *scattered* one, of the first level, its header,
// its value and its summary are under three unrelated keys, so a write changes three leaves
// of the engine's tree. From level 2 on a write makes it *compact*: the header has the
// summary, and the value's key comes right after it.
//
// A third key lets a handover find a compact record by its sector. It is written only when the
// record is new, and begins with a *lane*. New records take one lane for a long while, so those
// keys land close together too.
const (
	compactLevel   = 2
	lanes          = 64
	recordsPerTurn = 16 << 10

	// The keys of a compact record end in a zero and one of these.
	partHeader = 1
	partValue  = 2
	// escape follows a zero that is part of a name.
	escape = 0xff
)

// header is what is known of a record without reading its value.
type header struct {
	paxos.Acceptor
	due int64
	// size is what the object's revisions count toward a quota, and bytes what
	// the record itself takes.
	size, bytes int64
	live        bool

	// Only a compact header has the rest.
	compact bool
	sector  ring.Sector
	lane    byte
	summary []byte
}

const (
	// ballotBytes is the leading part of a header, on which holders must agree.
	ballotBytes = 24
	voteBytes   = 16
	// These are the lengths of a scattered header, and of a compact one without its summary.
	scatteredBytes = 49
	compactBytes   = scatteredBytes + 3
)

func (h header) appendBallots(to keyWriter) keyWriter {
	return appendVote(to.number(uint64(h.Promised)), h.Vote)
}

func (h header) encode() []byte {
	var live byte
	if h.live {
		live = 1
	}
	value := h.appendBallots(make(keyWriter, 0, compactBytes+len(h.summary)))
	value = append(value.number(uint64(h.due)).number(uint64(h.size)).number(uint64(h.bytes)), live)
	if h.compact {
		value = append(append(value.sector(h.sector), h.lane), h.summary...)
	}
	return value
}

func parseHeader(value []byte) (h header) {
	if value == nil {
		return h
	}
	v := keyReader(value)
	h.Promised, h.Vote = paxos.Ballot(v.number()), v.vote()
	h.due, h.size, h.bytes = int64(v.number()), int64(v.number()), int64(v.number())
	h.live = v.take(1)[0] == 1
	if h.compact = len(v) > 0; h.compact {
		h.sector, h.lane = ring.Sector(binary.BigEndian.Uint16(v.take(2))), v.take(1)[0]
		h.summary = v
	}
	return h
}

func appendVote(k keyWriter, vote paxos.Vote) keyWriter {
	return k.number(uint64(vote.Ballot)).number(vote.Fast)
}

func (k *keyReader) vote() paxos.Vote {
	return paxos.Vote{Ballot: paxos.Ballot(k.number()), Fast: k.number()}
}

func (k Key) scattered() []byte { return newKey(keyHeader).sector(k.Sector).object(k.Bucket, k.Name) }

func (k Key) under(kind byte) []byte { return newKey(kind).object(k.Bucket, k.Name) }

// escaped is the start of the keys of all compact records whose names begin so.
func escaped(bucket ringstate.BucketID, name string) keyWriter {
	return newKey(keyRecord).object(bucket, strings.ReplaceAll(name, "\x00", "\x00\xff"))
}

func (k Key) part(part byte) []byte { return append(escaped(k.Bucket, k.Name), 0, part) }

// nameIn is the name in the key of a compact record.
func nameIn(key []byte) []byte {
	name := key[namePrefixBytes : len(key)-2]
	if bytes.IndexByte(name, 0) < 0 {
		return name
	}
	return bytes.ReplaceAll(name, []byte{0, escape}, []byte{0})
}

func isHeader(compactKey []byte) bool { return compactKey[len(compactKey)-1] == partHeader }

func laneKey(lane byte, sector ring.Sector) keyWriter {
	return append(newKey(keyLane), lane).sector(sector)
}

func (k Key) inLane(lane byte) []byte { return laneKey(lane, k.Sector).object(k.Bucket, k.Name) }

func (k Key) value(h header) []byte {
	if h.compact {
		return k.part(partValue)
	}
	return k.under(keyValue)
}

// mayScatter reports whether the shelf may have scattered records. Whoever reads both layouts
// without a lock reads that one first, since records only ever leave it.
func (sh *Shelf) mayScatter() bool {
	if sh.scattered.Load() == unknown {
		found := int32(none)
		err := sh.scan([]byte{keyHeader}, nil, func(storage.Cursor) (bool, error) { found = some; return false, nil })
		if err != nil {
			return true
		}
		sh.scattered.CompareAndSwap(unknown, found)
	}
	return sh.scattered.Load() == some
}

// What is known of a shelf's scattered records.
const (
	unknown = iota
	none
	some
)

func (sh *Shelf) header(key Key) (header, error) {
	if sh.mayScatter() {
		if value, err := sh.find(key.scattered()); value != nil || err != nil || !sh.store.compacts.Load() {
			return parseHeader(value), err
		}
	}
	value, err := sh.find(key.part(partHeader))
	return parseHeader(value), err
}

// stageRecord adds the writes that take a record from one header to the next, with a new
// value and its summary if it has one. It completes the next header.
func (sh *Shelf) stageRecord(batch *storage.Batch, key Key, old header, next *header, value, summary []byte) {
	if !old.compact && sh.store.compacts.Load() && (value != nil || old.Blank()) {
		if !old.Blank() {
			sh.stageUnrecord(batch, key, old)
		}
		next.compact, next.sector = true, key.Sector
		next.lane = byte(sh.store.created.Add(1) / recordsPerTurn % lanes)
		batch.Put(sh.class, key.inLane(next.lane), nil)
	}
	if value != nil {
		vote := appendVote(nil, next.Vote)
		batch.Put(sh.class, key.value(*next), slices.Concat(vote, value))
		if next.summary = summary; !next.compact {
			batch.Put(sh.class, key.under(keyName), slices.Concat(vote, summary))
		}
	}
	if next.compact {
		batch.Put(sh.class, key.part(partHeader), next.encode())
	} else {
		sh.scattered.Store(some)
		batch.Put(sh.class, key.scattered(), next.encode())
	}
}

// stageUnrecord deletes a record's keys, but for the one that says when it is due.
func (sh *Shelf) stageUnrecord(batch *storage.Batch, key Key, h header) {
	if batch.Delete(sh.class, key.value(h)); h.compact {
		batch.Delete(sh.class, key.part(partHeader))
		batch.Delete(sh.class, key.inLane(h.lane))
	} else {
		batch.Delete(sh.class, key.scattered())
		batch.Delete(sh.class, key.under(keyName))
	}
}

// RecordsIn lists the records of a sector. One that becomes compact meanwhile may be listed twice.
func (sh *Shelf) RecordsIn(sector ring.Sector, from Position) (records []Held, next Position, err error) {
	if (from == nil || from[0] == keyHeader) && sh.mayScatter() {
		records, next, err = page(sh, newKey(keyHeader).sector(sector), from, pageSize, func(key, value []byte) (Held, error) {
			return Held{Key: keyAt(sector, key[sectorPrefixBytes:]), Acceptor: parseHeader(value).Acceptor}, nil
		})
		if next != nil || err != nil || !sh.store.compacts.Load() {
			return records, next, err
		}
	}
	keys, next, err := sh.lanedKeys(sector, from, pageSize-len(records))
	for i := 0; i < len(keys) && err == nil; i++ {
		var h header
		if h, err = sh.header(keys[i]); !h.Blank() {
			records = append(records, Held{Key: keys[i], Acceptor: h.Acceptor})
		}
	}
	return records, next, err
}

func keyAt(sector ring.Sector, object keyReader) Key {
	return Key{Sector: sector, Bucket: ringstate.BucketID(object.number()), Name: string(object)}
}

// lanedKeys lists a sector's compact records, one lane after another.
func (sh *Shelf) lanedKeys(sector ring.Sector, from Position, limit int) (keys []Key, next Position, err error) {
	cursor := sh.store.engine.Cursor(sh.class, []byte{keyLane})
	defer cursor.Close()
	if from == nil || from[0] != keyLane {
		from = Position(laneKey(0, sector))
	}
	for ok := cursor.Seek(from); ok; {
		key := cursor.Key()
		switch lane, found := key[1], sectorIn(key[1:]); {
		case found < sector:
			ok = cursor.Seek(laneKey(lane, sector))
		case found > sector:
			ok = cursor.Seek(laneKey(lane+1, sector))
		case len(keys) == limit:
			return keys, slices.Clone(key), nil
		default:
			keys, ok = append(keys, keyAt(sector, key[1+sectorPrefixBytes:])), cursor.Next()
		}
	}
	return keys, nil, cursor.Err()
}
