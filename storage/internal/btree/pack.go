package btree

import (
	"errors"

	"github.com/ringstore/ringstore/storage"
)

// Pages are cut to about targetBytes once they pass maxBytes, and take in a
// neighbour when they fall below minBytes.
const (
	minBytes    = 1536
	targetBytes = 3968
	maxBytes    = 6 << 10

	// minChildren keeps the tree shallow, however long its keys are.
	minChildren = 3
)

// packer turns a stream of one level's entries into pages.
type packer struct {
	merger
	level  int
	packed []entry // the pages so far, as their parent's entries

	loose []entry // not yet in a page
	size  int     // of loose
	low   Key     // a bound between packed and loose
}

func (k *packer) add(low Key, entries []entry) {
	if len(k.loose) == 0 {
		k.low = low
	}
	k.loose = append(k.loose, entries...)
	for _, e := range entries {
		k.size += e.size()
	}
}

// least is the fewest entries that a page of this level should have.
func (k *packer) least() int {
	if k.level == 0 {
		return 1
	}
	return minChildren
}

func (k *packer) underfull() bool {
	return len(k.loose) > 0 && (k.size < minBytes || len(k.loose) < k.least())
}

// take passes on an existing page, with ops applied to it.
func (k *packer) take(child entry, ops []Op) (changed bool, err error) {
	var entries []entry
	if len(ops) > 0 {
		p, err := k.load(child.value, k.level, false)
		if err != nil {
			return false, err
		}
		if k.level > 0 {
			entries, changed, err = k.apply(p, ops)
		} else if p, err = k.applyToLeaf(p, ops); p != nil {
			// Most leaves keep a good size, and need not be taken apart.
			if len(p) >= minBytes && len(p) <= maxBytes && !k.underfull() {
				k.drop(child.value)
				if err := k.flush(true); err != nil {
					return false, err
				}
				k.low = child.key
				return true, k.emit(p)
			}
			entries, changed = p.entries(), true
		}
		if err != nil {
			return false, err
		}
	}
	if !changed {
		if entries, err = k.neighbour(child); err != nil {
			return false, err
		}
		if entries == nil {
			err = k.flush(true)
			k.packed = append(k.packed, child)
			return false, err
		}
	}
	k.drop(child.value)
	k.add(child.key, entries)
	return changed, k.flush(false)
}

// neighbour reads a page if the loose entries are too few to stand alone. A
// damaged one is left where it is.
func (k *packer) neighbour(child entry) ([]entry, error) {
	if !k.underfull() {
		return nil, nil
	}
	p, err := k.load(child.value, k.level, false)
	if errors.Is(err, storage.ErrCorrupt) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return p.entries(), nil
}

// finish writes what is loose, joined to the page before it if it is little.
func (k *packer) finish() error {
	if last := len(k.packed) - 1; last >= 0 {
		left, right := k.packed[last], k.loose
		entries, err := k.neighbour(left)
		if err != nil {
			return err
		}
		if entries != nil {
			k.drop(left.value)
			k.packed, k.loose, k.size = k.packed[:last], nil, 0
			k.add(left.key, append(entries, right...))
		}
	}
	return k.flush(true)
}

// flush writes pages. Unless all is set, it keeps back enough to end well.
func (k *packer) flush(all bool) error {
	buffer := k.loose
	defer func() { k.loose = append(buffer[:0], k.loose...) }()
	for len(k.loose) > 0 && (all || k.size > 2*maxBytes && len(k.loose) >= 2*k.least()) {
		count, size := k.cut()
		if err := k.emit(encodePage(k.level, k.loose[:count])); err != nil {
			return err
		}
		if count < len(k.loose) && k.level == 0 {
			k.low = between(k.loose[count-1].key, k.loose[count].key)
		}
		k.loose, k.size = k.loose[count:], k.size-size
	}
	return nil
}

// emit writes a page whose keys lie above those of the pages so far.
func (k *packer) emit(p page) error {
	write := k.Store.Write
	if k.Vital || k.level > 0 {
		write = k.Store.WriteTwice
	}
	ref, err := write(k.Class, p)
	if err != nil {
		return err
	}
	k.edit.Written = append(k.edit.Written, ref)
	k.Cache.add(ref, p)
	if first := p.entry(0).key; k.level > 0 || first.Compare(k.low) < 0 {
		k.low = first
	}
	k.packed = append(k.packed, entry{k.low, ref})
	return nil
}

// cut says how many loose entries go into the next page.
func (k *packer) cut() (count, size int) {
	if k.size <= maxBytes || len(k.loose) < 2*k.least() {
		return len(k.loose), k.size
	}
	goal := min(targetBytes, k.size/2)
	for _, e := range k.loose[:len(k.loose)-k.least()] {
		if count >= k.least() && size+e.size()/2 > goal {
			break
		}
		count, size = count+1, size+e.size()
	}
	return count, size
}
