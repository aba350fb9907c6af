package local

import (
	"bytes"
	"maps"
	"slices"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Digest sums up what a holder has of one group in one sector.
type Digest struct {
	Group ringstate.Group
	// Sum is equal on holders that have the same ballots, or references.
	Sum uint64
	// Bytes is the space that the values or pieces take.
	Bytes int64
	// Objects and Size count the objects, for a group of records.
	Objects int64
	Size    int64
}

// digestTable caches the digests of each sector's chunks. A write only marks its sector, which
// is read again when it is next asked for: no running sum can drift.
type digestTable struct {
	dirtyMu sync.Mutex
	dirty   map[ring.Sector]bool

	mu      sync.Mutex
	sectors map[ring.Sector][]Digest
}

// apply is Apply for a batch that changes a sector's chunks.
func (sh *Shelf) apply(batch *storage.Batch, sector ring.Sector) error {
	err := sh.store.engine.Apply(batch)
	t := &sh.digests
	t.dirtyMu.Lock()
	defer t.dirtyMu.Unlock()
	if t.dirty == nil {
		t.dirty = map[ring.Sector]bool{}
	}
	t.dirty[sector] = true
	return err
}

// EachDigest visits, in no order, the digests of all that the shelf holds. They
// cover every write that ended before the call. The visitor must not wait.
func (sh *Shelf) EachDigest(visit func(ring.Sector, Digest)) error {
	t := &sh.digests
	t.mu.Lock()
	defer t.mu.Unlock()
	if err := sh.refreshDigests(); err != nil {
		t.sectors = nil
		return err
	}
	for sector, digests := range t.sectors {
		for _, digest := range digests {
			visit(sector, digest)
		}
	}
	return sh.eachRecordDigest(visit)
}

// Sectors lists, in order, the sectors with a digest that passes the test.
func (sh *Shelf) Sectors(test func(ring.Sector, ringstate.Group) bool) ([]ring.Sector, error) {
	var sectors []ring.Sector
	err := sh.EachDigest(func(sector ring.Sector, d Digest) {
		if test(sector, d.Group) {
			sectors = append(sectors, sector)
		}
	})
	slices.Sort(sectors)
	return slices.Compact(sectors), err
}

func (sh *Shelf) refreshDigests() error {
	t := &sh.digests
	t.dirtyMu.Lock()
	dirty := slices.Sorted(maps.Keys(t.dirty))
	t.dirty = nil
	t.dirtyMu.Unlock()

	everything := t.sectors == nil
	if everything {
		t.sectors = map[ring.Sector][]Digest{}
	} else if len(dirty) == 0 {
		return nil
	}
	for _, sector := range dirty {
		delete(t.sectors, sector)
	}
	for _, kind := range []byte{keyRef, keyPiece} {
		var err error
		if everything {
			err = sh.scan([]byte{kind}, nil, func(cursor storage.Cursor) (bool, error) { return true, t.count(cursor) })
		} else {
			err = sh.recount(kind, dirty)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (sh *Shelf) recount(kind byte, sectors []ring.Sector) error {
	cursor := sh.store.engine.Cursor(sh.class, []byte{kind})
	defer cursor.Close()
	for _, sector := range sectors {
		prefix := newKey(kind).sector(sector)
		for ok := cursor.Seek(prefix); ok && bytes.HasPrefix(cursor.Key(), prefix); ok = cursor.Next() {
			if err := sh.digests.count(cursor); err != nil {
				return err
			}
		}
		if err := cursor.Err(); err != nil {
			return err
		}
	}
	return nil
}

// count adds the entry under the cursor to its sector's digests.
func (t *digestTable) count(cursor storage.Cursor) error {
	key := cursor.Key()
	sector, k := sectorIn(key), keyReader(key[sectorPrefixBytes:])
	if key[0] == keyRef {
		t.digest(sector, ringstate.Group{Form: k.chunk().Form}).Sum += xxhash.Sum64(key)
		return nil
	}
	value, err := cursor.Value()
	if err != nil {
		return err
	}
	_, size := parsePiece(value)
	t.digest(sector, ringstate.Group{Form: k.chunk().Form}).Bytes += size
	return nil
}

func (t *digestTable) digest(sector ring.Sector, group ringstate.Group) *Digest {
	digests := t.sectors[sector]
	at := slices.IndexFunc(digests, func(d Digest) bool { return d.Group == group })
	if at < 0 {
		at, digests = len(digests), append(digests, Digest{Group: group})
		t.sectors[sector] = digests
	}
	return &digests[at]
}
