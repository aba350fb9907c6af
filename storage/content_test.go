package storage_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/badger"
)

const class = 5

var noon = time.Date(2030, 1, 1, 12, 0, 0, 7, time.UTC)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func newEngine(t *testing.T, maxBytes int64) storage.Engine {
	engine, err := badger.Open(t.TempDir(), badger.Options{MaxBytes: maxBytes})
	must(t, err)
	t.Cleanup(func() { must(t, engine.Close()) })
	return engine
}

// fixture is a content store whose objects are named by their text.
type fixture struct {
	*storage.ContentStore
	t      *testing.T
	engine storage.Engine
}

func newFixture(t *testing.T, maxBytes int64) fixture {
	engine := newEngine(t, maxBytes)
	return fixture{storage.NewContentStore(engine, class), t, engine}
}

func hashOf(text string) storage.Hash { return storage.Sum(storage.BLAKE3, []byte(text)) }

func (f fixture) stage(batch *storage.Batch, text string, a storage.Attributes) {
	f.t.Helper()
	must(f.t, f.Stage(batch, hashOf(text), []byte(text), a))
}

func (f fixture) replace(text string, a storage.Attributes) {
	f.t.Helper()
	var batch storage.Batch
	f.stage(&batch, text, a)
	must(f.t, f.engine.Apply(&batch))
}

func (f fixture) spoil(tag byte, text string) {
	var batch storage.Batch
	batch.Put(class, append([]byte{tag}, hashOf(text).Bytes()...), []byte{0, 1, 2})
	must(f.t, f.engine.Apply(&batch))
}

// wantTags checks the first bytes of all stored keys.
func (f fixture) wantTags(want string) {
	f.t.Helper()
	cursor := f.engine.Cursor(class, nil)
	defer cursor.Close()
	var tags []byte
	for cursor.Next() {
		tags = append(tags, cursor.Key()[0])
	}
	if string(tags) != want {
		f.t.Fatalf("the keys begin with %q, want %q", tags, want)
	}
}

func (f fixture) wantObjects(texts ...string) {
	f.t.Helper()
	for _, text := range texts {
		if data, err := f.Get(hashOf(text)); err != nil || string(data) != text {
			f.t.Fatalf("Get(%.20q) = %.20q, %v", text, data, err)
		}
	}
}

func TestPutGetDelete(t *testing.T) {
	f := newFixture(t, 0)
	for _, algorithm := range []storage.Algorithm{storage.BLAKE3, storage.SHA256} {
		for _, data := range [][]byte{nil, []byte("text")} {
			want := storage.Attributes{Size: 99, Expires: noon, DropCost: 3, Copies: 2}
			h, err := f.Put(algorithm, data, want)
			must(t, err)
			want.Size = int64(len(data))
			if got, err := f.Stat(h); got != want || err != nil {
				t.Fatalf("Stat = %+v, %v; want %+v", got, err, want)
			}
			if got, err := f.Get(h); !bytes.Equal(got, data) || err != nil {
				t.Fatalf("Get = %q, %v", got, err)
			}
			must(t, errors.Join(f.Delete(h), f.Delete(h)))
			f.wantTags("")
			_, getErr := f.Get(h)
			if _, err := f.Stat(h); !errors.Is(err, storage.ErrNotFound) || !errors.Is(getErr, storage.ErrNotFound) {
				t.Fatalf("after Delete: %v, %v", err, getErr)
			}
		}
	}
	if _, err := f.Put(9, nil, storage.Attributes{}); err == nil {
		t.Error("Put accepted an unknown algorithm")
	}
	if _, err := f.Get(storage.Hash{Algorithm: 9}); err == nil || errors.Is(err, storage.ErrNotFound) {
		t.Errorf("Get with an unknown algorithm: %v", err)
	}
	if _, err := f.Put(storage.BLAKE3, make([]byte, storage.MaxBatchBytes), storage.Attributes{}); !errors.Is(err, storage.ErrTooLarge) {
		t.Errorf("Put of too much: %v", err)
	}
}

func TestStoredFormat(t *testing.T) {
	var batch storage.Batch
	newFixture(t, 0).stage(&batch, "abc", storage.Attributes{Expires: time.Unix(2, 7), DropCost: 9, Copies: 4})
	var got []string
	for _, w := range batch.Writes() {
		got = append(got, fmt.Sprintf("%c%x=%x", w.Key[0], w.Key[1:], w.Value))
	}
	h, expiry := hex.EncodeToString(hashOf("abc").Bytes()), "800000000000000200000007"
	want := []string{
		"c" + h + "=01" + "0000000000000003" + expiry + "00000009" + "04",
		"d" + h + "=616263",
		"e" + expiry + h + "=",
		"f00000009" + h + "=",
	}
	if !slices.Equal(got, want) {
		t.Fatalf("got %q\nwant %q", got, want)
	}
}

func TestStageKeepsIndexesRight(t *testing.T) {
	f := newFixture(t, 0)
	f.replace("a", storage.Attributes{Expires: noon, DropCost: 1})
	f.replace("a", storage.Attributes{Expires: noon, DropCost: 1})
	f.wantTags("cdef")
	var batch storage.Batch
	f.stage(&batch, "a", storage.Attributes{Expires: noon.Add(time.Hour), DropCost: 2})
	f.stage(&batch, "a", storage.Attributes{DropCost: 3})
	f.stage(&batch, "b", storage.Attributes{Expires: noon})
	must(t, f.StageDelete(&batch, hashOf("b")))
	batch.Put(class, []byte("Reference"), nil)
	f.wantTags("cdef")
	must(t, f.engine.Apply(&batch))
	f.wantTags("Rcdf")
}

func TestPutNeverWeakensAClaim(t *testing.T) {
	f := newFixture(t, 0)
	later := noon.Add(time.Hour)
	for _, c := range []struct{ put, want storage.Attributes }{
		{storage.Attributes{Expires: later, DropCost: 1, Copies: 3}, storage.Attributes{Expires: later, DropCost: 1, Copies: 3}},
		{storage.Attributes{Expires: noon, DropCost: 2, Copies: 1}, storage.Attributes{Expires: later, DropCost: 2, Copies: 3}},
		{storage.Attributes{}, storage.Attributes{Copies: 3}},
		{storage.Attributes{Expires: noon, DropCost: 1}, storage.Attributes{Copies: 3}},
	} {
		h, err := f.Put(storage.BLAKE3, nil, c.put)
		must(t, err)
		if got, err := f.Stat(h); got != c.want || err != nil {
			t.Fatalf("after putting %+v: %+v, %v", c.put, got, err)
		}
	}
}

func TestDamagedObjects(t *testing.T) {
	f := newFixture(t, 0)
	for _, text := range []string{"deleted", "repaired"} {
		f.replace(text, storage.Attributes{Expires: noon, DropCost: 1})
		f.spoil('c', text)
		f.spoil('d', text)
		_, getErr := f.Get(hashOf(text))
		if _, err := f.Stat(hashOf(text)); !errors.Is(err, storage.ErrCorrupt) || !errors.Is(getErr, storage.ErrCorrupt) {
			t.Fatalf("Stat: %v; Get: %v", err, getErr)
		}
	}
	must(t, f.Delete(hashOf("deleted")))
	f.replace("repaired", storage.Attributes{})

	// The old index entries could not be found, and must condemn nothing.
	f.wantTags("cdeeff")
	expired, expireErr := f.Expire(noon)
	if freed, err := f.Evict(100); expired != 0 || freed != 0 || err != nil || expireErr != nil {
		t.Fatalf("expired %d, %v; freed %d, %v", expired, expireErr, freed, err)
	}
	f.wantTags("cd")
	f.wantObjects("repaired")
}

func TestExpire(t *testing.T) {
	f := newFixture(t, 0)
	var batch storage.Batch
	const many = 600
	for i := range many {
		f.stage(&batch, fmt.Sprint(i), storage.Attributes{Expires: noon.AddDate(-i, 0, 0)})
	}
	f.stage(&batch, "just after", storage.Attributes{Expires: noon.Add(1)})
	f.stage(&batch, "far off", storage.Attributes{Expires: noon.AddDate(5000, 0, 0)})
	f.stage(&batch, "never", storage.Attributes{})
	must(t, f.engine.Apply(&batch))
	if count, err := f.Expire(noon); count != many || err != nil {
		t.Fatalf("Expire = %d, %v", count, err)
	}
	f.wantTags("cccdddee")
	f.wantObjects("just after", "far off", "never")
}

func TestEvictTakesTheCheapestFirst(t *testing.T) {
	f := newFixture(t, 0)
	for text, cost := range map[string]uint32{"kept": 0, "aaaa": 1, "bbbb": 255, "cccc": 256, "dddd": 1<<32 - 1} {
		f.replace(text, storage.Attributes{DropCost: cost})
	}
	for _, c := range []struct {
		ask, freed int64
		left       []string
	}{
		{0, 0, []string{"kept", "aaaa", "bbbb", "cccc", "dddd"}},
		{5, 8, []string{"kept", "cccc", "dddd"}},
		{100, 8, []string{"kept"}},
	} {
		if freed, err := f.Evict(c.ask); freed != c.freed || err != nil {
			t.Fatalf("Evict(%d) = %d, %v", c.ask, freed, err)
		}
		f.wantObjects(c.left...)
	}
	f.wantTags("cd")
}

func TestPutEvictsWhenFull(t *testing.T) {
	f := newFixture(t, 16<<20)
	text := func(i int) string { return string(bytes.Repeat([]byte{byte(i)}, 4<<20)) }
	put := func(i int, cost uint32) error {
		_, err := f.Put(storage.BLAKE3, []byte(text(i)), storage.Attributes{DropCost: cost})
		return err
	}
	must(t, errors.Join(put(0, 0), put(1, 9), put(2, 5)))
	if err := put(3, 4); !errors.Is(err, storage.ErrNoSpace) {
		t.Fatalf("a cheap copy displaced dearer ones: %v", err)
	}
	must(t, put(4, 0))
	f.wantObjects(text(0), text(1), text(4))
	must(t, put(5, 0))
	if err := put(6, 0); !errors.Is(err, storage.ErrNoSpace) {
		t.Fatalf("with nothing left to evict: %v", err)
	}
	f.wantObjects(text(0), text(4), text(5))
}
