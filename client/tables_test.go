package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/record"
)

func (b bucket) newTable(options *client.TableOptions) *client.Table {
	b.t.Helper()
	table, err := b.CreateTable(b.t.Context(), b.name, "t", options)
	must(b.t, err)
	return table
}

// tableNodes lists the nodes of the bucket's tables, which a plain listing hides.
func (b bucket) tableNodes() []client.Entry {
	return gather(b.t, b.List(b.t.Context(), b.name, &client.ListOptions{Prefix: record.TablePrefix + "n/"}))
}

// longKey is as long as a key can be, so that few of them fill a node of any tier.
func longKey(n int) string { return fmt.Sprintf("%04d", n) + strings.Repeat("k", 1020) }

// ssdBucket is a bucket whose records are on one node alone.
func ssdBucket(t *testing.T) (_ bucket, node string) {
	c := connectAdmin(t)
	member := c.Members()[0]
	setTraits := func(traits client.Traits) {
		_, err := c.SetTraits(context.Background(), member.Name, traits, nil)
		must(t, err)
		_, err = c.WaitHandover(context.Background(), nil)
		must(t, err)
	}
	labelled := member.Traits
	labelled.Labels = []string{"disk=ssd"}
	setTraits(labelled)
	t.Cleanup(func() { setTraits(member.Traits) })
	return newBucket(t, client.Policy{Redundancy: client.Redundancy{Clones: 1, Pool: labelled.Labels}}), member.Name
}

func TestATableSplitsUnderWritersAndStaleHandles(t *testing.T) {
	upper, ssd := ssdBucket(t)
	b, ctx := newBucket(t, client.Policy{}), t.Context()
	const writers, keys = 4, 1200
	stale := b.newTable(&client.TableOptions{IndexBucket: upper.name})
	must(t, stale.Set(ctx, client.MapEntry{Key: longKey(0)}))

	order := rand.New(rand.NewPCG(1, 2)).Perm(keys / 10)
	inParallel(t, writers, func(writer int) error {
		own, err := b.OpenTable(ctx, b.name, "t")
		for i := writer; err == nil && i < len(order); i += writers {
			var run []client.MapEntry
			for n := 10 * order[i]; len(run) < 10; n++ {
				run = append(run, client.MapEntry{Key: longKey(n), Value: fmt.Append(nil, n)})
			}
			err = own.Set(ctx, run...)
		}
		return err
	})

	// The first handle still takes the first leaf for the whole table.
	model := map[string]string{}
	for n := range keys {
		model[longKey(n)] = fmt.Sprint(n)
	}
	must(t, stale.Set(ctx, client.MapEntry{Key: longKey(keys / 2), Value: []byte("changed")}))
	must(t, stale.Delete(ctx, longKey(1), longKey(keys-2), "never there"))
	model[longKey(keys/2)] = "changed"
	delete(model, longKey(1))
	delete(model, longKey(keys-2))
	if last, err := stale.Get(ctx, longKey(keys-1)); err != nil || string(last.Value) != model[longKey(keys-1)] {
		t.Errorf("the last entry is %q, %v", last.Value, err)
	}
	_, err := stale.Get(ctx, longKey(1))
	fails(t, err, client.ErrNotFound)

	fresh, err := b.OpenTable(ctx, b.name, "t")
	must(t, err)
	for _, scan := range []struct{ prefix, from string }{{"", ""}, {"03", ""}, {"03", "035"}, {"", "1190"}, {"03", "04"}, {"9", ""}} {
		want := slices.DeleteFunc(slices.Sorted(maps.Keys(model)), func(key string) bool { return !strings.HasPrefix(key, scan.prefix) || key < scan.from })
		got := gather(t, fresh.Scan(ctx, scan.prefix, scan.from))
		if !slices.EqualFunc(got, want, func(e client.MapEntry, key string) bool { return e.Key == key && string(e.Value) == model[key] }) {
			t.Errorf("the scan %+v gave %d entries that are not the model's %d", scan, len(got), len(want))
		}
	}

	// The root splits in the background, once it has some 32 children.
	for began := time.Now(); len(upper.tableNodes()) < 3; time.Sleep(10 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("the root has not split, with %d leaves", len(b.tableNodes()))
		}
	}
	for _, node := range upper.tableNodes() {
		if at, err := b.Lookup(ctx, upper.name, node.Name); err != nil || len(at.Clones) != 1 || at.Clones[0].Node != ssd {
			t.Errorf("an upper node is at %+v, %v, want it on %s alone", at.Clones, err, ssd)
		}
	}
	if listed := gather(t, b.List(ctx, b.name, nil)); len(listed) != 0 {
		t.Errorf("a plain listing shows %d of the table's objects", len(listed))
	}

	task, err := b.DropTable(ctx, b.name, "t")
	must(t, err)
	successor := b.newTable(nil)
	must(t, b.WaitTask(ctx, task))
	if left := len(b.tableNodes()) + len(upper.tableNodes()); left != 2 {
		t.Errorf("%d nodes are left, want only the root and the leaf of the new table", left)
	}
	fails(t, stale.Set(ctx, client.MapEntry{Key: "late"}), client.ErrNotFound)
	if entries := gather(t, successor.Scan(ctx, "", "")); len(entries) != 0 {
		t.Errorf("the new table has %d entries", len(entries))
	}
}

func TestOneTransactionMayBringALeafMoreThanAMapHolds(t *testing.T) {
	b := newBucket(t, client.Policy{})
	table, value := b.newTable(nil), noise(1, 16<<10)
	const entries = 45
	b.commit(func(tx *client.Tx) {
		for i := range entries {
			must(t, table.In(tx).Set(client.MapEntry{Key: fmt.Sprint(i), Value: value}))
		}
	})
	found := gather(t, table.Scan(t.Context(), "", ""))
	if len(found) != entries || slices.ContainsFunc(found, func(e client.MapEntry) bool { return !bytes.Equal(e.Value, value) }) {
		t.Errorf("the table has the keys %v, or wrong values", keysOf(found))
	}
}

func TestBadUseOfTables(t *testing.T) {
	b, upper, ctx := newBucket(t, client.Policy{}), newBucket(t, client.Policy{}), t.Context()
	table := b.newTable(&client.TableOptions{IndexBucket: upper.name})
	_, err := b.CreateTable(ctx, b.name, "t", nil)
	fails(t, err, client.ErrExists)
	_, err = b.CreateTable(ctx, b.name, "", nil)
	fails(t, err, client.ErrInvalid)
	_, err = b.CreateTable(ctx, b.name, "u", &client.TableOptions{IndexBucket: "nowhere"})
	fails(t, err, client.ErrNoBucket)
	_, err = b.OpenTable(ctx, b.name, "u")
	fails(t, err, client.ErrNotFound)
	_, err = b.DropTable(ctx, b.name, "u")
	fails(t, err, client.ErrNotFound)

	for _, bad := range []client.MapEntry{{Key: longKey(0) + "k"}, {Key: "z", Value: make([]byte, 16<<10+1)}} {
		fails(t, table.Set(ctx, client.MapEntry{Key: "0"}, bad), client.ErrInvalid)
		b.refuses(client.ErrInvalid, func(tx *client.Tx) { fails(t, table.In(tx).Set(bad), client.ErrInvalid) })
	}
	reader := b.as(map[string]client.Rights{b.name: client.Read, upper.name: client.Read})
	readOnly, err := reader.OpenTable(ctx, b.name, "t")
	must(t, err)
	fails(t, readOnly.Set(ctx, client.MapEntry{Key: "0"}), client.ErrDenied)
	_, err = reader.DropTable(ctx, b.name, "t")
	fails(t, err, client.ErrDenied)
	if entries := gather(t, readOnly.Scan(ctx, "", "")); len(entries) != 0 {
		t.Errorf("refused writes left %q", keysOf(entries))
	}
	if names, err := b.Tables(ctx, b.name); err != nil || !slices.Equal(names, []string{"t"}) {
		t.Errorf("the tables are %q, %v", names, err)
	}
}

func TestATableCanBeDroppedAfterItsIndexBucket(t *testing.T) {
	b, ctx := newBucket(t, client.Policy{}), t.Context()
	_, err := b.CreateBucket(ctx, "short-lived", client.Policy{}, nil)
	must(t, err)
	b.newTable(&client.TableOptions{IndexBucket: "short-lived"})
	must(t, b.DeleteBucket(ctx, "short-lived", &client.ChangeOptions{Force: true}))
	task, err := b.DropTable(ctx, b.name, "t")
	must(t, errors.Join(err, b.WaitTask(ctx, task)))
	if left := b.tableNodes(); len(left) != 0 {
		t.Errorf("%d nodes are left", len(left))
	}
}
