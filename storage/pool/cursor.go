package pool

import (
	"bytes"
	"errors"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/memtable"
)

type cursorPlace uint8

const (
	beforeFirst cursorPlace = iota
	onEntry
	afterLast
)

// Cursor walks keys in byte order, and a key's duplicates in the order in which
// they were added. It starts before the first key, and must be closed. One
// goroutine uses it at a time.
type Cursor struct {
	pool    *Pool
	view    *view // nil once closed
	class   block.Class
	bounds  memtable.Span
	overlay *memtable.Overlay
	place   cursorPlace
	err     error

	// key is a copy, so that no caller can change a cached page.
	key []byte
}

// newCursor takes over one pin of the view.
func (p *Pool) newCursor(v *view, class block.Class, prefix []byte) *Cursor {
	c := &Cursor{pool: p, view: v, class: class}
	c.bounds = memtable.Span{From: c.position(prefix), To: memtable.Position{Class: class + 1}}
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] < 0xff {
			c.bounds.To = c.position(append(prefix[:i:i], prefix[i]+1))
			break
		}
	}
	c.overlay = memtable.NewOverlay(v.tables, p.tree(class, v.catalog[class].data), c.bounds)
	c.err = p.readable(v, class)
	return c
}

func (c *Cursor) position(key []byte) memtable.Position {
	return memtable.Position{Class: c.class, Key: btree.Key{Bytes: key}}
}

// usable reports whether the cursor may move.
func (c *Cursor) usable() bool {
	switch {
	case c.view != nil:
		if err := c.pool.readable(c.view, c.class); err != nil {
			c.err = err
		}
	case c.err == nil:
		c.err = storage.ErrClosed
	}
	if c.err != nil {
		c.place = afterLast
	}
	return c.err == nil
}

// seekable is usable, but forgets damage: a seek may well get past it.
func (c *Cursor) seekable() bool {
	if errors.Is(c.err, storage.ErrCorrupt) {
		c.err = nil
	}
	return c.usable()
}

// moved records the result of a move.
func (c *Cursor) moved(found bool, otherwise cursorPlace) bool {
	if c.place, c.err = otherwise, c.overlay.Err(); found {
		c.place, c.key = onEntry, append(c.key[:0], c.overlay.Entry().Bytes...)
	}
	return found
}

// Next moves to the next entry, and reports whether there is one.
func (c *Cursor) Next() bool {
	switch {
	case !c.usable() || c.place == afterLast:
		return false
	case c.place == beforeFirst:
		return c.moved(c.overlay.Seek(c.bounds.From), afterLast)
	}
	return c.moved(c.overlay.Next(), afterLast)
}

// Prev moves to the entry before, and reports whether there is one. From beyond
// the last entry it moves to the last.
func (c *Cursor) Prev() bool {
	switch {
	case !c.usable() || c.place == beforeFirst:
		return false
	case c.place == afterLast:
		return c.Last()
	}
	return c.moved(c.overlay.Prev(), beforeFirst)
}

// Seek moves to the first entry at or after key, and reports whether there is one.
func (c *Cursor) Seek(key []byte) bool {
	return c.seekable() && c.moved(c.overlay.Seek(c.position(key)), afterLast)
}

// Last moves to the last entry, and reports whether there is one.
func (c *Cursor) Last() bool {
	return c.seekable() && c.moved(c.overlay.SeekBefore(c.bounds.To), beforeFirst)
}

// Key is the present key, which is valid until the cursor moves.
func (c *Cursor) Key() []byte {
	if c.place != onEntry {
		return nil
	}
	return c.key
}

// Value reads the present value. A damaged value does not stop the cursor.
func (c *Cursor) Value() ([]byte, error) {
	if !c.usable() {
		return nil, c.err
	}
	if c.place != onEntry {
		return nil, errNoEntry
	}
	return c.pool.readValue(c.class, c.overlay.Entry().Value)
}

var errNoEntry = errors.New("the cursor is on no entry")

// Err is the reason why the last move stopped early, if any.
func (c *Cursor) Err() error { return c.err }

// Close releases the cursor. Closing twice does nothing.
func (c *Cursor) Close() {
	if c.view != nil {
		c.pool.unpin(c.view)
		c.view, c.overlay, c.place = nil, nil, afterLast
	}
}

// DeleteAt removes the one value that a cursor is on, and leaves the key's
// other duplicates.
func (b *Batch) DeleteAt(c *Cursor) {
	if c.place != onEntry {
		b.err = errors.Join(b.err, errNoEntry)
		return
	}
	key := c.overlay.Entry().Key
	b.add(memtable.DeleteOne, storage.Class(c.class), bytes.Clone(key.Bytes), key.Dup, nil)
}
