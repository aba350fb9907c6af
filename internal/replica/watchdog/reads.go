package watchdog

import (
	"errors"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/storage"
)

// Get is the engine's.
func (e *Engine) Get(class storage.Class, key []byte) ([]byte, error) {
	if err := e.refusal(&e.reads); err != nil {
		return nil, err
	}
	defer e.reads.end(e.reads.begin(e.rt.Now()))
	value, err := e.Engine.Get(class, key)
	return value, e.judgeGet(class, key, err)
}

// GetPart is storage.GetPart on the engine.
func (e *Engine) GetPart(class storage.Class, key []byte, offset, length int) ([]byte, error) {
	if err := e.refusal(&e.reads); err != nil {
		return nil, err
	}
	defer e.reads.end(e.reads.begin(e.rt.Now()))
	part, err := storage.GetPart(e.Engine, class, key, offset, length)
	return part, e.judgeGet(class, key, err)
}

func (e *Engine) judgeGet(class storage.Class, key []byte, err error) error {
	if errors.Is(err, storage.ErrCorrupt) && e.mendable(key) && e.findable(class, key) {
		return err
	}
	return e.judge(err)
}

// findable tells a damaged value, which a cursor can still find, from a damaged page.
func (e *Engine) findable(class storage.Class, key []byte) bool {
	c := e.Engine.Cursor(class, key)
	defer c.Close()
	return c.Seek(key)
}

// judge takes the error of a read that is not about one value which can be mended.
func (e *Engine) judge(err error) error {
	switch code := wire.CodeOf(err); {
	case code == wire.Damaged:
		return e.noteDamage(err)
	case code == wire.Internal && !errors.Is(err, storage.ErrNotFound):
		return wire.Errorf(wire.Unavailable, "the disk has failed a read (%v)", err)
	}
	return err
}

// Cursor is the engine's.
func (e *Engine) Cursor(class storage.Class, prefix []byte) storage.Cursor {
	return &cursor{Cursor: e.Engine.Cursor(class, prefix), watch: e}
}

// Snapshot is the engine's, with cursors that are watched.
func (e *Engine) Snapshot() (storage.Snapshot, error) {
	s, err := e.Engine.Snapshot()
	if err != nil {
		return nil, err
	}
	return snapshot{s, e}, nil
}

type snapshot struct {
	storage.Snapshot
	watch *Engine
}

func (s snapshot) Cursor(class storage.Class, prefix []byte) storage.Cursor {
	return &cursor{Cursor: s.Snapshot.Cursor(class, prefix), watch: s.watch}
}

// cursor times only its seeks. Steps are too many, and a disk that hangs holds up a seek soon enough.
type cursor struct {
	storage.Cursor
	watch   *Engine
	refusal error
}

func (c *cursor) Seek(key []byte) bool {
	e := c.watch
	if c.refusal = e.refusal(&e.reads); c.refusal != nil {
		return false
	}
	defer e.reads.end(e.reads.begin(e.rt.Now()))
	return c.Cursor.Seek(key)
}

func (c *cursor) Value() ([]byte, error) {
	value, err := c.Cursor.Value()
	if err == nil || errors.Is(err, storage.ErrCorrupt) && c.watch.mendable(c.Key()) {
		return value, err
	}
	return nil, c.watch.judge(err)
}

func (c *cursor) Err() error {
	if c.refusal != nil {
		return c.refusal
	}
	return c.watch.judge(c.Cursor.Err())
}
