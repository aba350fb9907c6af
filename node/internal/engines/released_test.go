package engines

import (
	"bytes"
	"errors"
	"fmt"
	"testing"

	"github.com/ringstore/ringstore/internal/tools/golden"
	"github.com/ringstore/ringstore/storage"
)

func TestReleasedFormats(t *testing.T) {
	s := golden.Open(t)
	const size = 64 << 20
	for _, c := range []struct {
		name string
		spec Spec
	}{
		{"pool", Spec{Kind: Pool, Devices: []Device{{Path: "a.pool", Size: size}}}},
		{"encrypted mirrored pool", Spec{Kind: Pool, Devices: []Device{{Path: "a.pool", Size: size}, {Path: "b.pool", Size: size}}, Mirror: true, KeyFile: "keys"}},
		{"badger", Spec{Kind: Badger, Devices: []Device{{Path: "store.badger"}}}},
	} {
		c.spec.Owner, c.spec.CacheBytes = "owner", 1<<20
		s.Folder(c.name, func() error { return writeSampleStore(c.spec) }, func() error { return readSampleStore(c.spec) })
	}
}

// sampleWrites have an empty value, a small one, and one that both engines keep apart from its key.
var sampleWrites = []struct {
	class storage.Class
	key   string
	value []byte
}{
	{storage.DefaultClass, "empty", nil},
	{storage.DefaultClass, "small", []byte("value")},
	{3, "large", bytes.Repeat([]byte("large"), 1000)},
}

func writeSampleStore(spec Spec) error {
	store, err := Create(spec, false)
	if err != nil {
		return err
	}
	var puts, deletion storage.Batch
	for _, w := range sampleWrites {
		puts.Put(w.class, []byte(w.key), w.value)
	}
	puts.Put(storage.DefaultClass, []byte("deleted"), []byte("value"))
	deletion.Delete(storage.DefaultClass, []byte("deleted"))
	return errors.Join(store.Claim(spec.Owner), store.Apply(&puts), store.Apply(&deletion), store.Close())
}

func readSampleStore(spec Spec) error {
	stranger := spec
	stranger.Owner = "another"
	if store, err := Open(stranger); err == nil {
		return errors.Join(errors.New("the store has lost its owner"), store.Close())
	}
	store, err := Open(spec)
	if err != nil {
		return err
	}
	var faults []error
	for _, w := range sampleWrites {
		if got, err := store.Get(w.class, []byte(w.key)); err != nil || !bytes.Equal(got, w.value) {
			faults = append(faults, err, fmt.Errorf("%q holds %.20q", w.key, got))
		}
	}
	if _, err := store.Get(storage.DefaultClass, []byte("deleted")); !errors.Is(err, storage.ErrNotFound) {
		faults = append(faults, err, errors.New("a deleted key is not reported as missing"))
	}
	var more storage.Batch
	more.Put(storage.DefaultClass, []byte("later"), []byte("value"))
	return errors.Join(append(faults, store.Apply(&more), store.Close())...)
}
