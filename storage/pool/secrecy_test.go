package pool

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/storage"
)

// plant writes a word into a class, in every form that data takes on a device:
// keys, small and large values, deletes, in the trees and in the log.
func (r *rig) plant(class storage.Class, word string) {
	for round := range 2 {
		e := r.edit().delete(class, word).deleteRange(class, word+"~", word+"~~")
		for i := range 50 {
			e.put(class, fmt.Sprint(word, round, "/", i), bytes.Repeat([]byte(word), i*i))
		}
		if r.must(r.write(e)); round == 0 {
			r.must(r.pool.flush(false))
		}
	}
}

func (r *rig) holds(path, word string) bool { return bytes.Contains(r.disk.Image(path), []byte(word)) }

func TestEncryptionHidesKeysAndValues(t *testing.T) {
	for _, keyFile := range []string{"", "/keys"} {
		r := createdRig(t, Options{Devices: on("/a").Devices, KeyFile: keyFile})
		r.plant(0, "confidential")
		if r.holds("/a", "confidential") != (keyFile == "") {
			t.Errorf("with the key file %q, the word is on the device: %v", keyFile, keyFile != "")
		}
		r.reopen()
		r.verify()
	}
}

func TestEachDeviceHasItsOwnKey(t *testing.T) {
	r := createdRig(t, mirrored(encrypted(on("/a", "/b"))))
	seen := map[string]bool{}
	for class := range uint32(2) {
		r.must(r.put(storage.Class(class), "k", nil))
		for device := range uint32(2) {
			aead, err := r.pool.store.Keys.Cipher(class, device)
			r.must(err)
			seen[string(aead.Seal(nil, make([]byte, aead.NonceSize()), []byte("same"), nil))] = true
		}
	}
	if len(seen) != 4 {
		t.Fatalf("two classes on two devices have %d keys", len(seen))
	}
}

func TestWrongKeyFileIsRefused(t *testing.T) {
	r := createdRig(t, encrypted(on("/a")))
	early, err := r.disk.ReadFile("/keys")
	r.must(errors.Join(err, r.put(1, "k", nil), r.pool.flush(false)))
	r.close()
	other, err := create(Options{Devices: on("/other").Devices, KeyFile: "/otherkeys"}, r.env)
	r.must(errors.Join(err, other.Close()))
	altered := bytes.Clone(early)
	at := bytes.Index(altered, []byte(`"65536": "`)) + len(`"65536": "`)
	copy(altered[at:], "AAAAAAAAAAAA")
	r.must(errors.Join(r.disk.ReplaceFile("/early", early), r.disk.ReplaceFile("/altered", altered), r.disk.ReplaceFile("/junk", []byte("{}"))))

	for _, keyFile := range []string{"", "/absent", "/otherkeys", "/early", "/altered", "/junk"} {
		r.options.KeyFile = keyFile
		r.wantError(r.open(), ErrNoKey, keyFile)
	}
	plain := bareRig(t, 1, on("/a"))
	plain.must(plain.create())
	plain.close()
	plain.options.KeyFile = "/keys"
	plain.wantError(plain.open(), nil, "without encryption")
}

func TestClassesStayOnTheirDevices(t *testing.T) {
	r := createdRig(t, Options{Devices: []Device{{Path: "/a"}, {Path: "/vault", Classes: []storage.Class{1}}}})
	r.plant(0, "ordinary")
	r.plant(1, "restricted")
	r.must(r.pool.Compact())
	r.options = on("/a", "/vault") // without Classes, what is recorded holds
	r.reopen()
	r.plant(1, "restricted too")
	if r.holds("/a", "restricted") || !r.holds("/vault", "restricted") || !r.holds("/a", "ordinary") {
		t.Fatal("a class is on the wrong device")
	}

	// Confining a class later moves it: the audit checks where each block lies.
	r.must(r.pool.AddDevice(Device{Path: "/b", Classes: []storage.Class{0}}))
	r.settle()
	r.verify()
}

func TestEraseClass(t *testing.T) {
	r := createdRig(t, encrypted(on("/a")))
	r.plant(0, "kept")
	r.plant(1, "doomed")
	r.verify()
	before, used := r.disk.Image("/a"), r.pool.Usage().Used
	snapshot, err := r.pool.View()
	r.must(err)
	cursor := r.pool.Scan(1, nil)
	cursor.Next()

	r.must(r.pool.EraseClass(1))
	if bytes := r.pool.cache.Bytes(); bytes != 0 {
		t.Errorf("the cache holds %d bytes", bytes)
	}
	_, err = snapshot.Get(1, []byte("doomed1/1"))
	r.wantError(err, ErrErased)
	_, err = cursor.Value()
	r.wantError(err, ErrErased)
	r.must(r.model.compareClass(snapshot, 0))
	snapshot.Close()
	cursor.Close()
	delete(r.model, 1)
	r.verify()
	if r.must(r.pool.Compact()); r.pool.Usage().Used > used*3/4 {
		t.Errorf("%d of %d bytes are still used", r.pool.Usage().Used, used)
	}
	if keys, _ := r.disk.ReadFile("/keys"); strings.Contains(string(keys), `"1":`) {
		t.Error("the key file still has the key")
	}

	// The class lives on under a new key, which does not open an old image.
	r.plant(1, "reborn")
	r.reopen()
	r.verify()
	r.close()
	r.disk.Install("/a", before, false)
	if err = r.open(); err == nil {
		_, err = r.pool.Get(1, []byte("doomed0/1"))
		r.close()
	}
	r.wantError(err, storage.ErrCorrupt)
}

func TestInterruptedErasureStillRemovesTheKey(t *testing.T) {
	for changes := 1; ; changes++ {
		r := bareRig(t, uint64(changes), encrypted(on("/a")))
		r.must(errors.Join(r.create(), r.put(1, "k", []byte("v"))))
		r.disk.StopAfter(changes)
		if r.pool.EraseClass(1) == nil {
			return
		}
		r.disk.CutPower()
		r.must(r.open())
		_, errValue := r.pool.Get(1, []byte("k"))
		if errKey := r.pool.store.Keys.Require(1); (errValue == nil) != (errKey == nil) {
			t.Fatalf("cut at change %d: the value gives %v, but its key %v", changes, errValue, errKey)
		}
		r.audit()
	}
}
