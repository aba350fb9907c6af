package storage_test

import (
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/tools/golden"
	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/pool"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	engine, err := pool.Create(pool.Options{Devices: []pool.Device{{Path: filepath.Join(t.TempDir(), "pool"), Size: 64 << 20}}})
	if err != nil {
		t.Fatal(err)
	}
	defer engine.Close()
	content := storage.NewContentStore(engine, storage.DefaultClass)
	hash, err := content.Put(storage.SHA256, []byte("data"), storage.Attributes{Expires: time.Unix(2_000_000_000, 5), DropCost: 6, Copies: 7})
	if err != nil {
		t.Fatal(err)
	}
	golden.Constants(s, "text of hashes", hash.String(), storage.Sum(storage.BLAKE3, []byte("data")).String())

	var entries []string
	cursor := engine.Cursor(storage.DefaultClass, nil)
	defer cursor.Close()
	for cursor.Next() {
		value, err := cursor.Value()
		if err != nil {
			t.Fatal(err)
		}
		entries = append(entries, fmt.Sprintf("%x:%x", cursor.Key(), value))
	}
	s.Includes("keys and values of the content store", entries)
}
