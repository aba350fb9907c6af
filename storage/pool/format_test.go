package pool

import (
	"archive/zip"
	"bytes"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path"
	"reflect"
	"testing"

	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/header"
)

var writeSamples = flag.Bool("pool.write-samples", false, "write testdata's pools for the present format version, if they are missing")

// sampleEdits are what every sample holds: the first in its trees, and the second
// in a log that a crash has left open.
var sampleEdits = []func(e *edit){
	func(e *edit) {
		for i := range 40 {
			e.put(0, fmt.Sprintf("key %02d", i), bytes.Repeat([]byte{byte(i)}, i*i))
		}
		e.add(2, "twice", []byte("first")).add(2, "twice", []byte("second")).put(1, "other", nil)
	},
	func(e *edit) {
		e.deleteRange(0, "key 10", "key 20").delete(0, "key 39").add(2, "twice", []byte("third"))
		e.put(1, "large", bytes.Repeat([]byte("large"), 1000))
	},
}

// The samples were written by the release that introduced their version, and are
// never rewritten. They must open in every later one.
func TestStoredSamplesOpen(t *testing.T) {
	for name, options := range map[string]Options{"plain": on("/a"), "sealed": encrypted(mirrored(on("/a", "/b")))} {
		if *writeSamples {
			writeSample(bareRig(t, 1, options), fmt.Sprintf("testdata/%s-%d.zip", name, header.Version))
		}
		for version := 1; version <= header.Version; version++ {
			r := newRig(t, 1, options)
			archive, err := zip.OpenReader(fmt.Sprintf("testdata/%s-%d.zip", name, version))
			r.must(err)
			for _, file := range archive.File {
				data, err := fs.ReadFile(archive, file.Name)
				if r.must(err); "/"+file.Name == options.KeyFile {
					r.must(r.disk.ReplaceFile(options.KeyFile, data))
				} else {
					r.disk.Install("/"+file.Name, data, false)
				}
			}
			for _, change := range sampleEdits {
				e := r.edit()
				change(e)
				r.model = e.after
			}
			r.must(errors.Join(archive.Close(), r.open()))
			r.verify()
			r.fill(5)
			r.must(r.pool.Compact())
			r.verify()
		}
	}
}

func writeSample(r *rig, name string) {
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	r.must(errors.Join(err, r.create()))
	for _, change := range sampleEdits {
		e := r.edit()
		change(e)
		r.must(errors.Join(r.pool.flush(false), r.write(e)))
	}
	archive := zip.NewWriter(file)
	add := func(name string, data []byte) {
		w, err := archive.Create(path.Base(name))
		r.must(err)
		_, err = w.Write(data)
		r.must(err)
	}
	for _, d := range r.options.Devices {
		add(d.Path, r.disk.Image(d.Path))
	}
	if keys, err := r.disk.ReadFile(r.options.KeyFile); err == nil {
		add(r.options.KeyFile, keys)
	}
	r.must(errors.Join(archive.Close(), file.Close()))
}

func FuzzSystemValues(f *testing.F) {
	f.Add(appendAddress(nil, 1, 512), roots{data: []byte("data"), duplicates: true}.encode())
	f.Add(appendAddress(nil, 1, 512), owner{4, btree.Key{Bytes: []byte("key"), Dup: 9}}.encode())
	f.Fuzz(func(t *testing.T, address, value []byte) {
		if r, err := decodeRoots(value); err == nil {
			if again, err := decodeRoots(r.encode()); err != nil || !reflect.DeepEqual(again, r) {
				t.Fatalf("%+v became %+v, %v", r, again, err)
			}
		}
		if extent, key, err := decodeOwner(btree.Key{Bytes: address}, value); err == nil {
			again, keyAgain, err := decodeOwner(reverseKey(extent), owner{extent.Slots, key}.encode())
			if err != nil || again != extent || keyAgain.Compare(key) != 0 {
				t.Fatalf("%+v became %+v, %v", extent, again, err)
			}
		}
	})
}
