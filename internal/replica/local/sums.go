package local

import (
	"maps"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// recordSums keeps the digests of a shelf's records as they change, since no key order
// would let one sector's be read again cheaply. The headers are all read once, when the digests
// are first asked for.
type recordSums struct {
	mu sync.Mutex
	// writing has the header that each write under way began with.
	writing map[Key]header
	// sums is nil while the digests are neither known nor being counted.
	sums sums
}

type sums map[shelved]tally

type shelved struct {
	sector ring.Sector
	bucket ringstate.BucketID
}

// tally is a Digest, with the number of records that are in it.
type tally struct {
	sum                           uint64
	records, bytes, objects, size int64
}

func (t *tally) add(other tally, sign int64) {
	t.sum += uint64(sign) * other.sum
	t.records, t.bytes = t.records+sign*other.records, t.bytes+sign*other.bytes
	t.objects, t.size = t.objects+sign*other.objects, t.size+sign*other.size
}

func (s sums) add(at shelved, more tally, sign int64) {
	t := s[at]
	if t.add(more, sign); t == (tally{}) {
		delete(s, at)
	} else {
		s[at] = t
	}
}

// count adds a record, or with a sign of -1 takes it away. The sum does not depend on its layout.
func (s sums) count(key Key, h header, sign int64) {
	if s == nil || h.Blank() {
		return
	}
	t := tally{sum: xxhash.Sum64(h.appendBallots(key.scattered())), records: 1, bytes: h.bytes, size: h.size}
	if h.live {
		t.objects = 1
	}
	s.add(shelved{key.Sector, key.Bucket}, t, sign)
}

// change is what a batch does to one record's header.
type change struct {
	key       Key
	old, next header
}

// applyRecords is Apply for a batch that changes records, whose locks the caller holds.
func (sh *Shelf) applyRecords(batch *storage.Batch, changes ...change) error {
	r := &sh.recordSums
	r.mu.Lock()
	for _, c := range changes {
		r.writing[c.key] = c.old
	}
	r.mu.Unlock()

	err, unsure := sh.store.engine.Apply(batch), false
	for i := 0; err != nil && i < len(changes); i++ {
		// A batch that has failed may be there all the same.
		h, unreadable := sh.header(changes[i].key)
		changes[i].next, unsure = h, unsure || unreadable != nil
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	for _, c := range changes {
		delete(r.writing, c.key)
		r.sums.count(c.key, c.old, -1)
		r.sums.count(c.key, c.next, 1)
	}
	if unsure {
		r.sums = nil
	}
	return err
}

// Recount has the records' digests read anew when they are next asked for.
func (sh *Shelf) Recount() {
	sh.digests.mu.Lock()
	defer sh.digests.mu.Unlock()
	sh.recordSums.forget()
}

func (r *recordSums) forget() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.sums = nil
}

// eachRecordDigest runs for one caller at a time.
func (sh *Shelf) eachRecordDigest(visit func(ring.Sector, Digest)) error {
	r := &sh.recordSums
	if err := sh.countRecords(); err != nil {
		r.forget()
		return err
	}
	// Writers need the lock, and there may be a digest for each sector of each bucket.
	r.mu.Lock()
	counted := maps.Clone(r.sums)
	r.mu.Unlock()
	if counted == nil {
		return wire.Errorf(wire.Unavailable, "the disk failed while its records were being counted")
	}
	for at, t := range counted {
		visit(at.sector, Digest{Group: ringstate.Group{Bucket: at.bucket}, Sum: t.sum, Bytes: t.bytes, Objects: t.objects, Size: t.size})
	}
	return nil
}

// countRecords reads a snapshot, unless the sums are known. The snapshot may or may not have the
// writes that were under way, so those records count as they were before.
func (sh *Shelf) countRecords() error {
	r := &sh.recordSums
	r.mu.Lock()
	if r.sums != nil {
		r.mu.Unlock()
		return nil
	}
	r.sums = sums{}
	snapshot, err := sh.store.engine.Snapshot()
	writing := maps.Clone(r.writing)
	r.mu.Unlock()
	if err != nil {
		return err
	}
	defer snapshot.Close()

	found := sums{}
	for key, old := range writing {
		found.count(key, old, 1)
	}
	err = eachHeader(snapshot, sh.class, func(key Key, h header) {
		if _, counted := writing[key]; !counted {
			found.count(key, h, 1)
		}
	})
	r.mu.Lock()
	defer r.mu.Unlock()
	for at, t := range found {
		if r.sums != nil {
			r.sums.add(at, t, 1)
		}
	}
	return err
}

func eachHeader(snapshot storage.Snapshot, class storage.Class, visit func(Key, header)) error {
	for _, kind := range []byte{keyHeader, keyRecord} {
		err := walk(snapshot.Cursor(class, []byte{kind}), []byte{kind}, func(cursor storage.Cursor) (bool, error) {
			key := cursor.Key()
			if kind == keyRecord && !isHeader(key) {
				return true, nil
			}
			value, err := cursor.Value()
			if h := parseHeader(value); h.compact {
				bucket := keyReader(key[1:])
				visit(Key{Sector: h.sector, Bucket: ringstate.BucketID(bucket.number()), Name: string(nameIn(key))}, h)
			} else if err == nil {
				visit(keyAt(sectorIn(key), key[sectorPrefixBytes:]), h)
			}
			return true, err
		})
		if err != nil {
			return err
		}
	}
	return nil
}
