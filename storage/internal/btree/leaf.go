package btree

// Leaf is a sorted list of entries in the compact form of a page, for use outside a tree.
// It never changes. The zero value is empty, and values may be empty too.
type Leaf struct{ page page }

// Len counts the entries.
func (l Leaf) Len() int {
	if l.page == nil {
		return 0
	}
	return l.page.count()
}

// Size is the length of the page.
func (l Leaf) Size() int { return len(l.page) }

// Entry is a key and its value, which the caller must not change.
func (l Leaf) Entry(index int) (key Key, value []byte) {
	e := l.page.entry(index)
	return e.key, e.value
}

// Search finds the first entry at or after key.
func (l Leaf) Search(key Key) (index int, exact bool) {
	if l.page == nil {
		return 0, false
	}
	return l.page.search(key)
}

// With returns a leaf that has one entry in place of those from start up to end.
func (l Leaf) With(start, end int, key Key, value []byte) Leaf {
	added := entry{key, value}
	b := newBuilder(0, l.Len()-(end-start)+1, l.sizeWithout(start, end)+added.maxSize())
	b.copy(l.page, 0, start)
	b.add(added)
	b.copy(l.page, end, l.Len())
	return Leaf{b.page}
}

// Without returns a leaf that lacks the entries from start up to end.
func (l Leaf) Without(start, end int) Leaf {
	b := newBuilder(0, l.Len()-(end-start), l.sizeWithout(start, end))
	b.copy(l.page, 0, start)
	b.copy(l.page, end, l.Len())
	return Leaf{b.page}
}

func (l Leaf) sizeWithout(start, end int) int {
	if start == end {
		return max(len(l.page), pageHeader)
	}
	return len(l.page) - 4*(end-start) - (l.page.offset(end-1) + len(l.page.raw(end-1)) - l.page.offset(start))
}

// Split cuts a leaf of two or more entries near its middle byte. The bound is
// above the left keys, and not above the right ones.
func (l Leaf) Split() (left Leaf, bound Key, right Leaf) {
	middle, at := (l.page.offset(0)+len(l.page))/2, 1
	for at < l.Len()-1 && l.page.offset(at) < middle {
		at++
	}
	return l.Without(at, l.Len()), between(l.page.entry(at-1).key, l.page.entry(at).key), l.Without(0, at)
}
