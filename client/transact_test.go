package client_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"iter"
	"math"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ringstore/ringstore/client"
)

func (b bucket) at(name string) client.Pointer { return client.Pointer{Bucket: b.name, Name: name} }

func (b bucket) try(build func(*client.Tx)) (map[client.Pointer]client.Revision, error) {
	return b.Transact(b.t.Context(), func(tx *client.Tx) error {
		build(tx)
		return nil
	})
}

func (b bucket) commit(build func(*client.Tx)) map[client.Pointer]client.Revision {
	b.t.Helper()
	revisions, err := b.try(build)
	must(b.t, err)
	return revisions
}

// refuses insists that the transaction fails with a message that has the hints, and
// that a write which it adds does not take effect.
func (b bucket) refuses(want error, build func(*client.Tx), hints ...string) {
	b.t.Helper()
	_, err := b.try(func(tx *client.Tx) {
		tx.Put(b.at("witness"), nil, nil)
		build(tx)
	})
	fails(b.t, err, want)
	for _, hint := range hints {
		if !strings.Contains(err.Error(), hint) {
			b.t.Errorf("the error %q does not say %q", err, hint)
		}
	}
	b.lacks("witness")
}

func (b bucket) lacks(name string) {
	b.t.Helper()
	_, err := b.Stat(b.t.Context(), b.name, name, nil)
	fails(b.t, err, client.ErrNotFound)
}

// as is the bucket under a new key with the rights, which are by bucket.
func (b bucket) as(rights map[string]client.Rights) bucket {
	b.t.Helper()
	key, err := b.CreateKey(b.t.Context(), fmt.Sprint("key-", bucketCount.Add(1)), nil)
	must(b.t, err)
	b.t.Cleanup(func() { must(b.t, b.DeleteKey(context.Background(), key.Name)) })
	for name, granted := range rights {
		must(b.t, b.Allow(b.t.Context(), key.Name, name, granted))
	}
	profile := b.Profile()
	profile.AccessKey, profile.SecretKey = key.AccessKey, key.SecretKey
	return bucket{connect(b.t, profile), b.t, b.name}
}

func gather[T any](t *testing.T, items iter.Seq2[T, error]) (all []T) {
	t.Helper()
	for item, err := range items {
		must(t, err)
		all = append(all, item)
	}
	return all
}

func inParallel(t *testing.T, workers int, work func(worker int) error) {
	t.Helper()
	var group errgroup.Group
	for worker := range workers {
		group.Go(func() error { return work(worker) })
	}
	must(t, group.Wait())
}

func TestEveryUpdateCommitsAndReportsItsRevision(t *testing.T) {
	b := newBucket(t, client.Policy{})
	for _, name := range []string{"appended", "deleted", "bumped", "counted"} {
		b.put(name, []byte("old"))
	}
	held := b.put("held", nil)
	revisions := b.commit(func(tx *client.Tx) {
		tx.Put(b.at("put"), []byte("new"), &client.PutOptions{Metadata: map[string]string{"a": "b"}, TTL: time.Hour})
		tx.Append(b.at("appended"), []byte("er"))
		tx.Delete(b.at("deleted"))
		tx.Delete(b.at("never there"))
		tx.Bump(b.at("bumped"))
		tx.AddReferences(b.at("counted"), 1)
		tx.Require(b.at("held"), client.Condition{Revision: held.Revision})
	})
	want := map[string]string{"put": "new", "appended": "older", "bumped": "old"}
	if len(revisions) != len(want) {
		t.Errorf("the new revisions are %v, want those of %v", revisions, want)
	}
	for name, data := range want {
		b.holds(name, []byte(data), &client.GetOptions{Revision: revisions[b.at(name)]})
	}
	b.holds("held", nil, &client.GetOptions{Revision: held.Revision})
	b.lacks("deleted")
	if put, err := b.Stat(t.Context(), b.name, "put", nil); err != nil || put.Metadata["a"] != "b" || put.Expires.IsZero() {
		t.Errorf("the object is %+v, %v", put, err)
	}
}

func TestAFailedRequirementNamesTheObjectAndItsRevision(t *testing.T) {
	b := newBucket(t, client.Policy{})
	old, present := b.put("k", nil).Revision, b.put("k", nil).Revision.String()
	for _, read := range []bool{false, true} {
		require := func(name string, c client.Condition) func(*client.Tx) {
			return func(tx *client.Tx) {
				if tx.Require(b.at(name), c); read {
					_, _ = tx.Get(b.at(name))
				}
			}
		}
		b.refuses(client.ErrCondition, require("k", client.Condition{Revision: old}), b.name+"/k", present)
		b.refuses(client.ErrCondition, require("k", client.Condition{Absent: true}), b.name+"/k", present)
		b.refuses(client.ErrCondition, require("none", client.Condition{Exists: true}), b.name+"/none", "does not exist")
		b.commit(require("k", client.Condition{Exists: true}))
	}
	b.refuses(client.ErrCondition, func(tx *client.Tx) { tx.Bump(b.at("none")) }, b.name+"/none")
	b.refuses(client.ErrInvalid, func(tx *client.Tx) {
		tx.Require(b.at("k"), client.Condition{Exists: true})
		tx.Require(b.at("k"), client.Condition{Absent: true})
	}, "contradict")
	b.refuses(client.ErrNoBucket, func(tx *client.Tx) { tx.Delete(client.Pointer{Bucket: "nowhere", Name: "k"}) })
}

func TestATransactionReadsItsOwnWrites(t *testing.T) {
	b := newBucket(t, client.Policy{})
	b.put("k", []byte("a"))
	b.commit(func(tx *client.Tx) { tx.SetEntry(b.at("map"), client.MapEntry{Key: "e"}) })
	b.commit(func(tx *client.Tx) {
		sees := func(want string) {
			t.Helper()
			if got, err := tx.Get(b.at("k")); err != nil || string(got) != want {
				t.Errorf("read %q, %v, want %q", got, err, want)
			}
		}
		tx.Append(b.at("k"), []byte("b"))
		sees("ab")
		tx.Delete(b.at("k"))
		_, err := tx.Get(b.at("k"))
		fails(t, err, client.ErrNotFound)
		tx.Append(b.at("k"), []byte("c"))
		sees("c")
		tx.Delete(b.at("map"))
		_, err = tx.Entry(b.at("map"), "e")
		fails(t, err, client.ErrNotFound)
	})
	b.holds("k", []byte("c"), nil)
	b.lacks("map")
}

func TestAnErrorThatRestsOnAStaleReadIsNotReturned(t *testing.T) {
	b := newBucket(t, client.Policy{})
	b.put("k", []byte("first"))
	_, err := b.Transact(t.Context(), func(tx *client.Tx) error {
		data, _ := tx.Get(b.at("k"))
		if string(data) == "first" {
			b.put("k", []byte("second"))
		}
		tx.Put(b.at("written"), nil, nil)
		return errors.New(string(data))
	})
	if err == nil || err.Error() != "second" {
		t.Errorf("got the error %v, want the one of the second read", err)
	}
	b.lacks("written")
}

func TestTransfersKeepTheTotalInEveryRead(t *testing.T) {
	b, other := newBucket(t, client.Policy{}), newBucket(t, erasureCoded)
	accounts := []client.Pointer{b.at("x"), other.at("y")}
	const workers, each = 6, 5
	balance := func(text []byte) int {
		n, _ := strconv.Atoi(string(text))
		return n
	}
	inParallel(t, workers, func(int) error {
		for range each {
			_, err := b.Transact(t.Context(), func(tx *client.Tx) error {
				for i, p := range accounts {
					text, err := tx.Get(p)
					if err != nil && !errors.Is(err, client.ErrNotFound) {
						return err
					}
					tx.Put(p, fmt.Append(nil, balance(text)+2*i-1), nil)
				}
				return nil
			})
			if err != nil {
				return err
			}
			found, err := b.GetTogether(t.Context(), accounts...)
			if err != nil || balance(found[0].Data)+balance(found[1].Data) != 0 {
				return errors.Join(err, fmt.Errorf("the accounts are %+v", found))
			}
		}
		return nil
	})
	other.holds("y", fmt.Append(nil, workers*each), nil)
}

func TestRightsAreCheckedForEveryObject(t *testing.T) {
	open, readable, closed := newBucket(t, client.Policy{}), newBucket(t, client.Policy{}), newBucket(t, client.Policy{})
	user := open.as(map[string]client.Rights{open.name: client.Read | client.Write, readable.name: client.Read})
	kept := readable.put("k", []byte("kept"))
	for _, write := range []func(*client.Tx, client.Pointer){
		func(tx *client.Tx, p client.Pointer) { tx.Put(p, nil, nil) },
		func(tx *client.Tx, p client.Pointer) { tx.Append(p, []byte("x")) },
		(*client.Tx).Delete,
		(*client.Tx).Bump,
		func(tx *client.Tx, p client.Pointer) { tx.AddReferences(p, 1) },
		func(tx *client.Tx, p client.Pointer) { tx.SetEntry(p, client.MapEntry{Key: "e"}) },
		func(tx *client.Tx, p client.Pointer) { tx.DeleteEntry(p, "e") },
		func(tx *client.Tx, p client.Pointer) { tx.Allocate(p.Bucket, nil) },
		func(tx *client.Tx, p client.Pointer) { tx.StartTask(p.Bucket, "kind", nil) },
	} {
		user.refuses(client.ErrDenied, func(tx *client.Tx) { write(tx, readable.at("k")) }, readable.name)
	}
	readable.holds("k", []byte("kept"), &client.GetOptions{Revision: kept.Revision})

	user.refuses(client.ErrDenied, func(tx *client.Tx) { tx.Require(closed.at("k"), client.Condition{Absent: true}) })
	user.refuses(client.ErrDenied, func(tx *client.Tx) { tx.RequireEntry(closed.at("k"), "e", client.EntryCondition{Absent: true}) })
	_, err := user.GetTogether(t.Context(), open.at("k"), closed.at("k"))
	fails(t, err, client.ErrDenied)
	_, err = user.Entries(t.Context(), closed.at("k"))
	fails(t, err, client.ErrDenied)

	user.commit(func(tx *client.Tx) {
		data, err := tx.Get(readable.at("k"))
		must(t, err)
		tx.Put(open.at("copy"), data, nil)
	})
	open.holds("copy", []byte("kept"), nil)
}

var erasureCoded = client.Policy{Redundancy: client.Redundancy{DataShards: 2, ParityShards: 1}}

func TestLargeDataInErasureCodedBuckets(t *testing.T) {
	coded, cloned := newBucket(t, erasureCoded), newBucket(t, client.Policy{History: 2})
	base, first, second, more := noise(1, 1<<20+7), noise(2, 2<<20+1), noise(3, 1<<20-1), noise(4, 1<<20)
	coded.put("log", base)
	write := func(tx *client.Tx) {
		tx.Put(coded.at("first"), first, nil)
		tx.Put(cloned.at("second"), second, nil)
		tx.Append(coded.at("log"), more)
	}
	coded.refuses(client.ErrCondition, func(tx *client.Tx) {
		write(tx)
		tx.Require(coded.at("log"), client.Condition{Absent: true})
	})
	coded.refuses(client.ErrInvalid, func(tx *client.Tx) {
		write(tx)
		tx.Append(coded.at("log"), []byte("!"))
	}, "object 4", coded.name+"/log")
	coded.lacks("first")
	coded.commit(write)
	coded.commit(func(tx *client.Tx) { tx.Bump(coded.at("first")) })

	found, err := coded.GetTogether(t.Context(), coded.at("first"), cloned.at("second"), coded.at("log"))
	must(t, err)
	for i, want := range [][]byte{first, second, slices.Concat(base, more)} {
		if !bytes.Equal(found[i].Data, want) {
			t.Errorf("object %d has %d bytes that are not the %d wanted", i, len(found[i].Data), len(want))
		}
	}
}

func TestAHundredObjectsAndNoMore(t *testing.T) {
	b := newBucket(t, client.Policy{})
	pointers := make([]client.Pointer, 101)
	for i := range pointers {
		pointers[i] = b.at(fmt.Sprintf("%01024d", i))
	}
	putAll := func(tx *client.Tx) {
		for _, p := range pointers[:100] {
			tx.Put(p, []byte(p.Name), nil)
		}
	}
	b.refuses(client.ErrInvalid, putAll, "100 objects, not 101")
	if listed := gather(t, b.List(t.Context(), b.name, nil)); len(listed) != 0 {
		t.Fatalf("the refused transaction left %d objects", len(listed))
	}
	revisions := b.commit(putAll)

	// An object that is named twice counts once.
	found, err := b.GetTogether(t.Context(), append(pointers[:100:100], pointers[0])...)
	must(t, err)
	for i, r := range found {
		if p := pointers[i%100]; string(r.Data) != p.Name || r.Object.Revision != revisions[p] {
			t.Errorf("object %d is at revision %s with %d bytes, want %s", i, r.Object.Revision, len(r.Data), revisions[p])
		}
	}
	_, err = b.GetTogether(t.Context(), pointers...)
	fails(t, err, client.ErrInvalid)
	if found, err := b.GetTogether(t.Context()); err != nil || len(found) != 0 {
		t.Errorf("a read of nothing gave %v, %v", found, err)
	}
}

func TestAnObjectGoesAtZeroReferences(t *testing.T) {
	b := newBucket(t, erasureCoded)
	var p client.Pointer
	made := b.commit(func(tx *client.Tx) { p = tx.Allocate(b.name, noise(1, 100_000)) })[p]
	add := func(delta int64) func(*client.Tx) { return func(tx *client.Tx) { tx.AddReferences(p, delta) } }
	has := func(references int64, revision client.Revision) {
		t.Helper()
		found, err := b.GetTogether(t.Context(), p)
		must(t, err)
		if r := found[0]; r.References != references || r.Object.Revision != revision {
			t.Fatalf("it has %d references at revision %s, want %d at %s", r.References, r.Object.Revision, references, revision)
		}
	}
	inParallel(t, 4, func(int) error {
		_, err := b.try(add(1))
		return err
	})
	has(5, made)
	rewritten := b.put(p.Name, []byte("other data")).Revision
	b.refuses(client.ErrCondition, add(-6), "has 5 references")
	b.refuses(client.ErrInvalid, func(tx *client.Tx) {
		add(math.MaxInt64)(tx)
		add(math.MaxInt64)(tx)
	})
	b.commit(add(-4))
	has(1, rewritten)
	b.commit(add(-1))
	b.lacks(p.Name)
	b.refuses(client.ErrCondition, add(1), "does not exist")

	b.commit(func(tx *client.Tx) {
		tx.AddReferences(tx.Allocate(b.name, nil), -1)
		tx.Delete(tx.Allocate(b.name, nil))
	})
	if left := gather(t, b.List(t.Context(), b.name, nil)); len(left) != 0 {
		t.Errorf("objects without references are left: %v", left)
	}
}

func TestPointersSurviveJSON(t *testing.T) {
	want, got := []client.Pointer{{}, {Bucket: "b", Name: "a/../多"}}, []client.Pointer{}
	text, err := json.Marshal(want)
	must(t, errors.Join(err, json.Unmarshal(text, &got)))
	if string(text) != `["","b/a/../多"]` || !slices.Equal(got, want) {
		t.Errorf("%v became %s and then %v", want, text, got)
	}
	for _, bad := range []string{"b", "b/", "/k"} {
		fails(t, new(client.Pointer).UnmarshalText([]byte(bad)), client.ErrInvalid)
	}
}
