package local

import (
	"bytes"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/storage"
)

// Feed is what one bucket sends to one target: its events to a webhook, or with none its objects to a store.
type Feed struct {
	Bucket  ringstate.BucketID `cbor:"1,keyasint"`
	Webhook string             `cbor:"2,keyasint,omitempty"`
}

func (f Feed) prefix() keyWriter {
	return append(append(newKey(keyBacklog).number(uint64(f.Bucket)), f.Webhook...), 0)
}

func (k Key) owing(d record.Debt) []byte {
	return append(Feed{k.Bucket, d.Webhook}.prefix().number(uint64(d.Since)), k.Name...)
}

// stageBacklog keeps the index of debts in step with a record's summary.
func (sh *Shelf) stageBacklog(batch *storage.Batch, key Key, old, next record.Backlog) {
	if old == next {
		return
	}
	for d := range old.All() {
		batch.Delete(sh.class, key.owing(d))
	}
	for d := range next.All() {
		batch.Put(sh.class, key.owing(d), keyWriter(nil).number(uint64(d.After)).number(uint64(d.Count)).number(uint64(d.Bytes)))
	}
}

func (s *Store) announce(key Key, backlog record.Backlog) {
	if backlog != "" && s.Owing != nil {
		for d := range backlog.All() {
			s.Owing(Feed{key.Bucket, d.Webhook})
		}
	}
}

// Owed is a debt of one record.
type Owed struct {
	Name string
	record.Debt
}

// Backlog lists a feed's debts as this holder has them, oldest first.
func (sh *Shelf) Backlog(f Feed, from Position) ([]Owed, Position, error) {
	prefix := f.prefix()
	return page(sh, prefix, from, pageSize, func(key, value []byte) (Owed, error) {
		k, v := keyReader(key[len(prefix):]), keyReader(value)
		d := record.Debt{Webhook: f.Webhook, Since: int64(k.number()), After: int64(v.number()), Count: int64(v.number()), Bytes: int64(v.number())}
		return Owed{Name: string(k), Debt: d}, nil
	})
}

// Feeds lists those that have debts.
func (sh *Shelf) Feeds() (feeds []Feed, err error) {
	cursor := sh.store.engine.Cursor(sh.class, []byte{keyBacklog})
	defer cursor.Close()
	for from := []byte{keyBacklog}; cursor.Seek(from); {
		k := keyReader(cursor.Key()[1:])
		f := Feed{Bucket: ringstate.BucketID(k.number())}
		f.Webhook = string(k[:bytes.IndexByte(k, 0)])
		feeds, from = append(feeds, f), f.prefix()
		from[len(from)-1]++
	}
	return feeds, cursor.Err()
}
