package badger

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"

	"github.com/ringstore/ringstore/storage"
)

// A Badger key is dataTag, the class and the caller's key, or one of the
// engine's own keys, which sort on either side of those.
const (
	dataTag         = 1
	classedKeyStart = 3
	checksumBytes   = 4
)

var (
	lowestKey     = []byte{0}
	collectingKey = []byte{0, 'c'}
	flushKey      = []byte{0, 'f'}
	journalKey    = []byte{0, 'j'}
	paddingKey    = []byte{0, 'p'}
	highestKey    = []byte{dataTag + 1}
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

func classedKey(class storage.Class, key []byte) []byte {
	return append(append(make([]byte, 0, classedKeyStart+len(key)), dataTag, byte(class>>8), byte(class)), key...)
}

// entry is a write as Badger gets it. A nil value deletes the key.
type entry struct{ key, value []byte }

// sealed returns the entry that sets key. Its value ends with a checksum that
// covers the key too, so that a value under the wrong key is noticed.
func sealed(key, value []byte) entry {
	stored := append(make([]byte, 0, len(value)+checksumBytes), value...)
	return entry{key, binary.BigEndian.AppendUint32(stored, checksum(key, value))}
}

func unseal(key, stored []byte) ([]byte, error) {
	end := len(stored) - checksumBytes
	if end < 0 || binary.BigEndian.Uint32(stored[end:]) != checksum(key, stored[:end]) {
		return nil, fmt.Errorf("%w: the value of Badger key %.60q fails its checksum", storage.ErrCorrupt, key)
	}
	return stored[:end], nil
}

func checksum(key, value []byte) uint32 {
	return crc32.Update(crc32.Checksum(key, castagnoli), castagnoli, value)
}

// encodeJournal gives each entry as its key and value, each after its length.
func encodeJournal(entries []entry) []byte {
	var journal []byte
	for _, e := range entries {
		for _, field := range [][]byte{e.key, e.value} {
			journal = append(binary.BigEndian.AppendUint32(journal, uint32(len(field))), field...)
		}
	}
	return journal
}

func decodeJournal(journal []byte) ([]entry, error) {
	var entries []entry
	for len(journal) > 0 {
		var e entry
		for _, field := range []*[]byte{&e.key, &e.value} {
			if len(journal) < 4 || int64(binary.BigEndian.Uint32(journal)) > int64(len(journal)-4) {
				return nil, fmt.Errorf("%w: the journal is cut short", storage.ErrCorrupt)
			}
			end := 4 + int(binary.BigEndian.Uint32(journal))
			if end > 4 {
				*field = journal[4:end]
			}
			journal = journal[end:]
		}
		entries = append(entries, e)
	}
	return entries, nil
}
