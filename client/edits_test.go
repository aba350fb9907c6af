package client_test

import (
	"bytes"
	"slices"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestATransactionWritesPartsAndRenames(t *testing.T) {
	b, data := newBucket(t, client.Policy{}), noise(1, 5<<20)
	_, err := b.Put(t.Context(), b.name, "draft", bytes.NewReader(data), &client.PutOptions{Metadata: map[string]string{"by": "me"}})
	must(t, err)
	b.commit(func(tx *client.Tx) {
		tx.WriteAt(b.at("draft"), 1<<20-2, []byte("seam"))
		must(t, tx.Rename(b.at("draft"), b.at("final")))
		tx.Truncate(b.at("final"), 3<<20)
		tx.Append(b.at("final"), []byte("end"))
		tx.WriteAt(b.at("sparse"), 3, []byte("x"))
	})
	b.holds("final", slices.Concat(data[:1<<20-2], []byte("seam"), data[1<<20+2:3<<20], []byte("end")), nil)
	b.holds("sparse", []byte("\x00\x00\x00x"), nil)
	if object, err := b.Stat(t.Context(), b.name, "final", nil); err != nil || object.Metadata["by"] != "me" {
		t.Errorf("the renamed object is %+v: %v", object, err)
	}

	b.commit(func(tx *client.Tx) { tx.SetEntry(b.at("map"), client.MapEntry{Key: "k"}) })
	b.refuses(client.ErrNotFound, func(tx *client.Tx) { _ = tx.Rename(b.at("draft"), b.at("x")) }, "draft")
	b.refuses(client.ErrConflict, func(tx *client.Tx) { _ = tx.Rename(b.at("map"), b.at("x")) }, "map")
	b.refuses(client.ErrConflict, func(tx *client.Tx) { tx.WriteAt(b.at("map"), 0, nil) }, "map")
	b.refuses(client.ErrCondition, func(tx *client.Tx) { tx.Truncate(b.at("draft"), 0) }, "does not exist")
	b.refuses(client.ErrInvalid, func(tx *client.Tx) { tx.WriteAt(b.at("final"), -1, nil) }, "negative")
	b.refuses(client.ErrInvalid, func(tx *client.Tx) { tx.WriteAt(b.at("final"), 1<<62, nil) }, "offset")
	scatter := func(count int64) func(*client.Tx) {
		return func(tx *client.Tx) {
			for i := range count {
				tx.WriteAt(b.at("sparse"), 2*i, []byte("y"))
			}
		}
	}
	b.commit(scatter(64))
	b.refuses(client.ErrInvalid, scatter(65), "at most 64")
}

func TestATransactionRequiresThatARangeIsEmpty(t *testing.T) {
	b := newBucket(t, client.Policy{})
	table := b.newTable(nil)
	b.commit(func(tx *client.Tx) {
		tx.RequireEmpty(b.at("map"), client.KeyRange{})
		must(t, table.In(tx).RequireEmpty(client.KeyRange{}))
		for _, key := range []string{"b", "d\xff"} {
			tx.SetEntry(b.at("map"), client.MapEntry{Key: key})
			must(t, table.In(tx).Set(client.MapEntry{Key: key}))
		}
	})
	for keys, want := range map[client.KeyRange]error{
		{To: "b"}: nil, {From: "b\x00", To: "d\xff"}: nil, {From: "e"}: nil, client.KeysWithPrefix("c\xff"): nil,
		{}: client.ErrCondition, {From: "b", To: "c"}: client.ErrCondition, client.KeysWithPrefix("d\xff"): client.ErrCondition,
		{From: "c", To: "c"}: client.ErrInvalid,
	} {
		_, err := b.try(func(tx *client.Tx) { tx.RequireEmpty(b.at("map"), keys) })
		fails(t, err, want)
		_, err = b.try(func(tx *client.Tx) { _ = table.In(tx).RequireEmpty(keys) })
		fails(t, err, want)
	}
	b.put("plain", nil)
	b.refuses(client.ErrConflict, func(tx *client.Tx) { tx.RequireEmpty(b.at("plain"), client.KeyRange{}) }, "not a map")
}
