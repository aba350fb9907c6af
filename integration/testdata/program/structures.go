package main

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"path"
	"slices"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/client/entity"
)

func (s stock) at(name string) client.Pointer { return client.Pointer{Bucket: s.cloned, Name: name} }

// fillMap makes a map, one of whose entries points to a counted object.
func (s stock) fillMap() {
	get(s.Transact(ctx, func(tx *client.Tx) error {
		counted := tx.Allocate(s.sharded, []byte("counted"))
		tx.SetEntry(s.at("map"), client.MapEntry{Key: "pointer", Value: []byte(counted.String())})
		tx.SetEntry(s.at("map"), client.MapEntry{Key: "temporary", Value: []byte("value"), Expires: time.Now().Add(year)})
		return nil
	}))
}

func (s stock) mapEntries() (entries []client.MapEntry, counted client.Pointer) {
	entries = get(s.Entries(ctx, s.at("map")))
	same(len(entries), 2)
	must(counted.UnmarshalText(entries[0].Value))
	return entries, counted
}

func (s stock) readMap() {
	entries, counted := s.mapEntries()
	same(string(entries[1].Value), "value")
	object := get(s.GetTogether(ctx, counted))[0]
	same(fmt.Sprint(string(object.Data), object.References), "counted1")
	fmt.Println("map", counted, entries[0].Timestamp, entries[1].Expires.UnixNano())
}

func (s stock) changeMap() {
	entries, counted := s.mapEntries()
	get(s.Transact(ctx, func(tx *client.Tx) error {
		tx.RequireEntry(s.at("map"), "pointer", client.EntryCondition{Timestamp: entries[0].Timestamp})
		tx.DeleteEntry(s.at("map"), "pointer")
		tx.AddReferences(counted, -1)
		return nil
	}))
	same(len(get(s.Entries(ctx, s.at("map")))), 1)
	same(s.lacks(counted.Bucket, counted.Name), true)
}

// tableRows are enough for the table's first leaf to split several times.
const tableRows = 100

func (s stock) row(i int) client.MapEntry {
	key := fmt.Sprintf("row %03d", i)
	return client.MapEntry{Key: key, Value: []byte(s.noise(key, 1000))}
}

func (s stock) setRows(table *client.Table, from, to int) {
	for i := from; i < to; i += 4 {
		must(table.Set(ctx, s.row(i), s.row(i+1), s.row(i+2), s.row(i+3)))
	}
}

func (s stock) hasRows(table *client.Table, count int) {
	rows := all(table.Scan(ctx, "", ""))
	same(len(rows), count)
	for i, row := range rows {
		same([]string{row.Key, string(row.Value)}, []string{s.row(i).Key, string(s.row(i).Value)})
	}
	last := get(table.Get(ctx, s.row(count-1).Key))
	fmt.Println("table", last.Key, last.Timestamp)
}

func (s stock) fillTable() {
	s.setRows(get(s.CreateTable(ctx, s.sharded, "rows", &client.TableOptions{IndexBucket: s.cloned})), 0, tableRows)
}

func (s stock) readTable() { s.hasRows(get(s.OpenTable(ctx, s.sharded, "rows")), tableRows) }

func (s stock) changeTable() {
	table := get(s.OpenTable(ctx, s.sharded, "rows"))
	s.setRows(table, tableRows, tableRows+40)
	s.hasRows(table, tableRows+40)
	s.outliveMerges(s.sharded, s.cloned)
	s.outliveMerges(s.cloned, "")
}

// outliveMerges uses handles that remember leaves which the ring has merged away.
func (s stock) outliveMerges(bucket, index string) {
	// Other tables may still be splitting, so their nodes are left out by the table's part of the name.
	byTable := func() map[string]int {
		counts := map[string]int{}
		for _, node := range all(s.List(ctx, bucket, &client.ListOptions{Prefix: "\xfftn/"})) {
			counts[path.Dir(node.Name)]++
		}
		return counts
	}
	others := byTable()
	leaves := func() (count int) {
		for id, nodes := range byTable() {
			if others[id] == 0 {
				count += nodes
			}
		}
		return count
	}
	table := get(s.CreateTable(ctx, bucket, "shrinking", &client.TableOptions{IndexBucket: index}))
	s.setRows(table, 0, tableRows)
	stale, keys := get(s.OpenTable(ctx, bucket, "shrinking")), []string{}
	for i := range tableRows {
		keys = append(keys, get(stale.Get(ctx, s.row(i).Key)).Key)
	}
	same(leaves() > 3, true)
	must(table.Delete(ctx, keys...))
	for began := time.Now(); leaves() > 2; time.Sleep(10 * time.Millisecond) {
		same(time.Since(began) < time.Minute, true)
	}
	last := s.row(tableRows - 1)
	must(stale.Set(ctx, last))
	same(get(stale.Get(ctx, last.Key)).Value, last.Value)
	same(len(all(stale.Scan(ctx, "", s.row(tableRows/2).Key))), 1)
	must(s.WaitTask(ctx, get(s.DropTable(ctx, bucket, "shrinking"))))
	same(errors.Is(stale.Set(ctx, last), client.ErrNotFound), true)
}

var (
	signer  = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	numbers = []float32{6.5, 9, 7.25}
)

func (s stock) slice(name string) *entity.Slice {
	return entity.NewStore(s.Client, get(s.OpenTable(ctx, s.cloned, "entities"))).Slice("station", name)
}

func day(id, sky string) entity.Tuple {
	return entity.Tuple{Type: "day", ID: id, Fields: []entity.Value{entity.ValueOf(sky), entity.ValueOf(2.5)}}
}

func greyDays(slice *entity.Slice) (ids []string) {
	for _, tuple := range all(slice.Find(ctx, "day", 0, entity.ValueOf("grey"))) {
		same(get(entity.Decode[float64](tuple.Fields[1])), 2.5)
		ids = append(ids, tuple.ID)
	}
	slices.Sort(ids)
	return ids
}

func (s stock) fillEntity() {
	get(s.CreateTable(ctx, s.cloned, "entities", nil))
	for _, slice := range []*entity.Slice{s.slice("open"), s.slice("frozen")} {
		must(slice.Index(ctx, "day", 0))
		get(s.Transact(ctx, func(tx *client.Tx) error {
			return errors.Join(slice.Put(tx, day("1", "grey")), slice.Put(tx, day("2", "clear")), entity.SetNumbers(slice, tx, "noon", 0, numbers))
		}))
	}
	s.put(s.cloned, "snapshot", string(get(s.slice("frozen").Freeze(ctx, signer))))
}

func (s stock) readEntity() {
	open := s.slice("open")
	same(greyDays(open), []string{"1"})
	var noon []float32
	get(s.Transact(ctx, func(tx *client.Tx) (err error) {
		noon, err = entity.Numbers[float32](open, tx, "noon", 0, 3)
		return err
	}))
	same(noon, numbers)
	id := client.BlobID(s.text(s.cloned, "snapshot", 0))
	snapshot := get(entity.ReadSnapshot(ctx, s.Client, s.cloned, id, signer.Public().(ed25519.PublicKey)))
	same([]int{len(snapshot.Tuples), len(snapshot.Arrays)}, []int{2, 1})
}

func (s stock) changeEntity() {
	open, frozen := s.slice("open"), s.slice("frozen")
	get(s.Transact(ctx, func(tx *client.Tx) error { return open.Put(tx, day("2", "grey")) }))
	same(greyDays(open), []string{"1", "2"})
	_, err := s.Transact(ctx, func(tx *client.Tx) error { return frozen.Put(tx, day("2", "grey")) })
	same(errors.Is(err, entity.ErrFrozen), true)
}
