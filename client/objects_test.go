package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/ringstore/ringstore/client"
)

func TestObjectsOfEverySizeComeBack(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{})
	for _, size := range []int{0, 1, 32 << 10, 32<<10 + 1, 1 << 20, 1<<20 + 1, 3<<20 + 5} {
		data := noise(1, size)
		// A wrong hint, and a reader that gives its end with its last bytes.
		put, err := b.Put(t.Context(), b.name, "k", iotest.DataErrReader(bytes.NewReader(data)), &client.PutOptions{SizeHint: 7})
		must(t, err)
		b.holds("k", data, nil)
		if stat, err := b.Stat(t.Context(), b.name, "k", nil); err != nil || stat.Size != int64(size) || stat.Revision != put.Revision || !stat.Modified.Equal(put.Modified) {
			t.Fatalf("stat gave %+v, %v after a put that gave %+v", stat, err, put)
		}
	}

	data := noise(1, 3<<20+5)
	for _, part := range []client.Range{{}, {Offset: 1<<20 - 1, Length: 2}, {Offset: 5, Length: client.ToEnd}, {Offset: 3 << 20, Length: 100}, {Offset: 3<<20 + 5, Length: client.ToEnd}} {
		want := data[part.Offset:]
		if part.Length >= 0 {
			want = want[:min(int64(len(want)), part.Length)]
		}
		b.holds("k", want, &client.GetOptions{Range: &part})
	}
	_, err := b.Get(t.Context(), b.name, "k", io.Discard, &client.GetOptions{Range: &client.Range{Offset: 3<<20 + 6}})
	fails(t, err, client.ErrOutOfRange)
}

func TestConditions(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{})
	putIf := func(condition client.Condition) (client.Object, error) {
		return b.Put(t.Context(), b.name, "k", strings.NewReader("text"), &client.PutOptions{If: condition})
	}
	_, err := putIf(client.Condition{Exists: true})
	fails(t, err, client.ErrCondition)
	first, err := putIf(client.Condition{Absent: true})
	must(t, err)
	_, err = putIf(client.Condition{Absent: true})
	fails(t, err, client.ErrCondition)
	_, err = putIf(client.Condition{Absent: true, Revision: first.Revision})
	fails(t, err, client.ErrInvalid)
	second, err := putIf(client.Condition{Revision: first.Revision})
	must(t, err)

	outdated := &client.Condition{Revision: first.Revision}
	_, err = b.Truncate(t.Context(), b.name, "k", 0, outdated)
	fails(t, err, client.ErrCondition)
	_, err = b.Delete(t.Context(), b.name, "k", outdated)
	fails(t, err, client.ErrCondition)
	deletion, err := b.Delete(t.Context(), b.name, "k", &client.Condition{Revision: second.Revision})
	if err != nil || !deletion.Deleted || deletion.Revision <= second.Revision || second.Revision <= first.Revision {
		t.Fatalf("the revisions are %s, %s and %+v (%v)", first.Revision, second.Revision, deletion, err)
	}
	_, err = b.Delete(t.Context(), b.name, "k", nil)
	fails(t, err, client.ErrNotFound)
	_, err = b.Stat(t.Context(), "no-such-bucket", "k", nil)
	fails(t, err, client.ErrNoBucket)
}

// cancelAtEnd is a source that a cancellation cuts short.
type cancelAtEnd context.CancelFunc

func (c cancelAtEnd) Read([]byte) (int, error) {
	c()
	return 0, io.EOF
}

func TestFailedSourceStoresNothing(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{})
	b.put("k", []byte("before"))
	for _, size := range []int{10, 2 << 20} {
		_, err := b.Put(t.Context(), b.name, "k", io.MultiReader(bytes.NewReader(noise(1, size)), iotest.ErrReader(io.ErrUnexpectedEOF)), nil)
		fails(t, err, io.ErrUnexpectedEOF)
		ctx, cancel := context.WithCancel(t.Context())
		_, err = b.Put(ctx, b.name, "k", io.MultiReader(bytes.NewReader(noise(1, size)), cancelAtEnd(cancel)), nil)
		fails(t, err, context.Canceled)
		b.holds("k", []byte("before"), nil)
	}
}

func TestEditsAndHistoryAgreeWithAByteSlice(t *testing.T) {
	t.Parallel()
	for name, redundancy := range map[string]client.Redundancy{"clones": {}, "erasure": {DataShards: 2, ParityShards: 1}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			b, random := newBucket(t, client.Policy{Redundancy: redundancy, History: 100}), rand.New(rand.NewPCG(1, 2))
			model, kept := []byte{}, map[client.Revision][]byte{}
			last := b.put("k", model)
			for step := range 24 {
				kept[last.Revision], model = model, slices.Clone(model)
				data, offset := noise(byte(step), 1+random.IntN(1<<random.IntN(22))), random.IntN(len(model)+1<<18)
				extend := func(size int) { model = append(model, make([]byte, max(0, size-len(model)))...) }
				var err error
				switch random.IntN(4) {
				case 0:
					last, err = b.WriteAt(t.Context(), b.name, "k", int64(offset), bytes.NewReader(data), nil)
					extend(offset + len(data))
					copy(model[offset:], data)
				case 1:
					last, err = b.Append(t.Context(), b.name, "k", bytes.NewReader(data), nil)
					model = append(model, data...)
				case 2:
					last, err = b.Truncate(t.Context(), b.name, "k", int64(offset), nil)
					extend(offset)
					model = model[:offset]
				case 3:
					earlier := slices.Sorted(maps.Keys(kept))[random.IntN(len(kept))]
					last, err = b.Restore(t.Context(), b.name, "k", earlier, nil)
					model = kept[earlier]
				}
				must(t, err)
			}
			b.holds("k", model, nil)
			for revision, data := range kept {
				b.holds("k", data, &client.GetOptions{Revision: revision})
			}
			if history, err := b.History(t.Context(), b.name, "k"); err != nil || len(history) != len(kept)+1 || history[0].Revision != last.Revision {
				t.Fatalf("the history has %d revisions (%v), want %d with the newest first", len(history), err, len(kept)+1)
			}
		})
	}
}

func TestConcurrentAppendsEachAppearOnce(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{})
	var want []string
	var clients sync.WaitGroup
	for i := range 16 {
		lines := []string{fmt.Sprint(i, "a"), fmt.Sprint(i, "b"), fmt.Sprint(i, "c")}
		want = append(want, lines...)
		c := connect(t, b.Profile())
		clients.Go(func() {
			for _, line := range lines {
				if _, err := c.Append(t.Context(), b.name, "log", strings.NewReader(line+"\n"), nil); err != nil {
					t.Error(err)
				}
			}
		})
	}
	clients.Wait()
	var log strings.Builder
	_, err := b.Get(t.Context(), b.name, "log", &log, nil)
	must(t, err)
	if got := slices.Sorted(strings.FieldsSeq(log.String())); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Fatalf("the log has %v", got)
	}
}

func TestCopyOutlivesItsSource(t *testing.T) {
	t.Parallel()
	from, to := newBucket(t, client.Policy{}), newBucket(t, client.Policy{Redundancy: client.Redundancy{DataShards: 2, ParityShards: 1}, Hash: "sha256"})
	data, metadata := noise(3, 2<<20+9), map[string]string{"color": "grün"}
	_, err := from.Put(t.Context(), from.name, "k", bytes.NewReader(data), &client.PutOptions{Metadata: metadata})
	must(t, err)
	for _, target := range []bucket{from, to} {
		copied, err := from.Copy(t.Context(), from.name, "k", target.name, "copy", nil)
		if err != nil || !maps.Equal(copied.Metadata, metadata) {
			t.Fatalf("the copy is %+v, %v", copied, err)
		}
	}
	_, err = from.Delete(t.Context(), from.name, "k", nil)
	must(t, err)
	from.holds("copy", data, nil)
	to.holds("copy", data, nil)
}

func TestExpiryAndLimits(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{TTL: time.Hour, MaxObjectSize: 100})
	if object := b.put("usual", nil); object.Expires.Sub(object.Modified) != time.Hour {
		t.Errorf("an object of %v expires at %v, want an hour later", object.Modified, object.Expires)
	}
	brief, err := b.Put(t.Context(), b.name, "brief", strings.NewReader("text"), &client.PutOptions{TTL: 20 * time.Millisecond})
	must(t, err)
	time.Sleep(time.Until(brief.Expires) + time.Millisecond)
	_, err = b.Stat(t.Context(), b.name, "brief", nil)
	fails(t, err, client.ErrNotFound)
	_, err = b.Put(t.Context(), b.name, "large", bytes.NewReader(noise(1, 101)), nil)
	fails(t, err, client.ErrOverLimit)
	for _, name := range []string{"", "\xff", strings.Repeat("n", 1025)} {
		_, err = b.Put(t.Context(), b.name, name, strings.NewReader("text"), nil)
		fails(t, err, client.ErrInvalid)
	}
}

func TestBulkAndListingAcrossPages(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{History: 1})
	var items []client.Item
	var names []string
	for i := range 1100 {
		names = append(names, fmt.Sprintf("d%d/%04d", i/500, i))
		items = append(items, client.Item{Name: names[i], Data: []byte(names[i])})
	}
	_, err := b.PutMany(t.Context(), b.name, items)
	must(t, err)
	_, err = b.DeleteMany(t.Context(), b.name, names[1098:])
	must(t, err)

	for _, test := range []struct {
		options client.ListOptions
		want    []string
	}{
		{client.ListOptions{}, names[:1098]},
		{client.ListOptions{Delimiter: "/"}, []string{"d0/", "d1/", "d2/"}},
		{client.ListOptions{Delimiter: "/", After: "d0/"}, []string{"d1/", "d2/"}},
		{client.ListOptions{Prefix: "d1/", Delimiter: "/", After: names[996]}, names[997:1000]},
		{client.ListOptions{Prefix: "d2/109", Deleted: true}, names[1090:]},
		{client.ListOptions{Prefix: "e"}, nil},
	} {
		var got []string
		for entry, err := range b.List(t.Context(), b.name, &test.options) {
			must(t, err)
			if got = append(got, entry.Name); entry.IsPrefix != strings.HasSuffix(entry.Name, "/") || entry.Deleted != slices.Contains(names[1098:], entry.Name) {
				t.Fatalf("%+v gave the entry %+v", test.options, entry)
			}
		}
		if !slices.Equal(got, test.want) {
			t.Errorf("%+v gave %d names, want %d: %.200v", test.options, len(got), len(test.want), fmt.Sprint(got))
		}
	}

	results, err := b.GetMany(t.Context(), b.name, names[1096:1099])
	if !errors.Is(err, client.ErrNotFound) || string(results[0].Data) != names[1096] || string(results[1].Data) != names[1097] || !errors.Is(results[2].Err, client.ErrNotFound) {
		t.Errorf("two objects and a deleted one gave %+v, %v", results, err)
	}
}

func TestWatchEndsWithItsLoopOrItsContext(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{})
	for event, err := range b.Watch(t.Context(), b.name, "") {
		if err != nil || event.Kind != client.EventReady {
			t.Fatalf("the first event is %+v, %v", event, err)
		}
		break
	}

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var seen []client.EventKind
	var ended error
	for event, err := range b.Watch(ctx, b.name, "in/") {
		switch seen, ended = append(seen, event.Kind), err; event.Kind {
		case client.EventReady:
			b.put("out", nil)
			b.put("in/k", nil)
		case client.EventPut:
			_, err := b.Delete(ctx, b.name, event.Name, &client.Condition{Revision: event.Revision})
			must(t, err)
		case client.EventDelete:
			cancel()
		}
	}
	if want := []client.EventKind{client.EventReady, client.EventPut, client.EventDelete, ""}; !slices.Equal(seen, want) || !errors.Is(ended, context.Canceled) {
		t.Errorf("the watch gave %v and then %v, want %v and the cancellation", seen, ended, want)
	}
}
