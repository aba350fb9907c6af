package enginetest

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/storage"
)

// contents is what a class should hold.
type contents map[string][]byte

func (c contents) keys(prefix string) []string {
	var keys []string
	for key := range c {
		if strings.HasPrefix(key, prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}

func (s *store) putAll(c contents) {
	s.Helper()
	var batch storage.Batch
	for _, key := range c.keys("") {
		batch.Put(0, []byte(key), c[key])
	}
	s.must(s.engine.Apply(&batch))
}

// wantContents checks the keys under prefix, by a cursor and by Get.
func (s *store) wantContents(r storage.Reader, class storage.Class, prefix string, want contents) {
	s.Helper()
	cursor := r.Cursor(class, []byte(prefix))
	defer cursor.Close()
	keys := want.keys(prefix)
	s.wantWalk(cursor, cursor.Next(), keys, want)
	for _, key := range keys {
		s.wantValue(r, class, key, want[key])
	}
}

// wantWalk checks that a cursor, whose last move returned found, is on the
// first of keys, and that Next visits exactly the rest.
func (s *store) wantWalk(cursor storage.Cursor, found bool, keys []string, values contents) {
	s.Helper()
	for _, key := range keys {
		if !found {
			s.Fatalf("the cursor ended before %.40q: %v", key, cursor.Err())
		}
		value, err := cursor.Value()
		if string(cursor.Key()) != key {
			s.Fatalf("the cursor is on %.40q, want %.40q", cursor.Key(), key)
		}
		if err != nil || !bytes.Equal(value, values[key]) {
			s.Fatalf("the cursor's value of %.40q is %.20q, %v; want %.20q", key, value, err, values[key])
		}
		found = cursor.Next()
	}
	if found || cursor.Next() {
		s.Fatalf("the cursor went on to %.40q", cursor.Key())
	}
	s.must(cursor.Err())
}

// awkwardKeys are prefixes of one another, have extreme bytes, or differ only
// after a long common start.
func awkwardKeys() contents {
	long := strings.Repeat("l", storage.MaxKeyBytes-1)
	c := contents{}
	for i, key := range []string{
		"\x00", "\x00\x00", "\x00\x01", "!badger!head", "a", "a\x00", "a\x00\x00", "aa", "ab", "ab\xff", "ab\xff\xff",
		"ac", "b", long[:300], long, long + "a", long + "b", "\x7f", "\x80", "\xff", "\xff\x00", "\xff\xff",
	} {
		c[key] = fmt.Append(nil, i)
	}
	return c
}

func testKeyOrder(s *store) {
	want := awkwardKeys()
	s.putAll(want)
	check := func() {
		for _, prefix := range append(want.keys(""), "", "l", "absent", "\xff\xff\xff") {
			s.wantContents(s.engine, 0, prefix, want)
		}
	}
	check()
	s.reopen()
	check()
}

// testSeek reuses each cursor, so that it seeks both ways and after its end.
func testSeek(s *store) {
	want := awkwardKeys()
	s.putAll(want)
	targets := append(want.keys(""), "", "a\x01", "abc", "m", "\xff\xff\xff")
	for _, prefix := range []string{"", "a", "ab", "ll", "none", "\xff"} {
		keys := want.keys(prefix)
		cursor := s.engine.Cursor(0, []byte(prefix))
		for _, target := range targets {
			first, _ := slices.BinarySearch(keys, target)
			s.wantWalk(cursor, cursor.Seek([]byte(target)), keys[first:], want)
		}
		cursor.Close()
	}
}

func testSnapshots(s *store) {
	before := contents{"changed": noise(1, 300_000), "deleted": noise(2, 300_000), "small": []byte("old")}
	s.putAll(before)
	first := s.snapshot()
	defer first.Close()
	after := contents{"changed": noise(3, 300_000), "added": []byte("new"), "small": []byte("new")}
	s.putAll(after)
	s.delete("deleted")
	second := s.snapshot()
	s.delete(after.keys("")...)

	// Freed space must not be reused or handed back under a snapshot.
	s.must(s.engine.Compact())
	last := contents{"x": noise(4, 300_000), "y": noise(5, 300_000)}
	s.putAll(last)
	s.wantContents(second, 0, "", after)
	s.wantAbsent(second, 0, "deleted")
	second.Close()
	s.must(s.engine.Compact())
	s.wantContents(first, 0, "", before)
	s.wantAbsent(first, 0, "added")
	s.wantContents(s.engine, 0, "", last)
}

func testCursorIsFrozen(s *store) {
	want := contents{}
	for i := range 500 {
		want[fmt.Sprintf("key%03d", i)] = noise(i, i*20)
	}
	s.putAll(want)
	keys := want.keys("")
	unmoved, moved := s.engine.Cursor(0, nil), s.engine.Cursor(0, nil)
	defer unmoved.Close()
	defer moved.Close()
	found := moved.Seek([]byte(keys[100]))
	s.delete(keys...)
	s.put("key250 and a half", "new")
	s.put("key499", "new")
	s.must(s.engine.Compact())
	s.wantWalk(moved, found, keys[100:], want)
	s.wantWalk(unmoved, unmoved.Next(), keys, want)
}
