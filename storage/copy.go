package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"
)

// Copy copies every class of from, as it is when Copy begins, into the empty
// engine to, and then reads both back and compares them. It never changes from.
// After an error, to holds a part of the data and should be discarded.
func Copy(ctx context.Context, to, from Engine) error {
	if err := requireEmpty(to); err != nil {
		return err
	}
	source, err := from.Snapshot()
	if err != nil {
		return err
	}
	defer source.Close()
	classes, err := from.Classes()
	if err != nil {
		return err
	}
	for _, class := range classes {
		if err := copyClass(ctx, to, source, class); err != nil {
			return fmt.Errorf("copy class %d: %w", class, err)
		}
	}
	for _, class := range classes {
		if err := compareClass(ctx, to, source, class); err != nil {
			return fmt.Errorf("verify the copy of class %d: %w", class, err)
		}
	}
	return nil
}

func requireEmpty(engine Engine) error {
	classes, err := engine.Classes()
	if err != nil {
		return err
	}
	for _, class := range classes {
		cursor := engine.Cursor(class, nil)
		occupied, err := cursor.Next(), cursor.Err()
		cursor.Close()
		if err != nil {
			return err
		}
		if occupied {
			return errors.New("the store to copy into is not empty")
		}
	}
	return nil
}

func copyClass(ctx context.Context, to Engine, from Reader, class Class) error {
	cursor := from.Cursor(class, nil)
	defer cursor.Close()
	batch := new(Batch)
	for cursor.Next() {
		if err := ctx.Err(); err != nil {
			return err
		}
		key := cursor.Key()
		value, err := cursor.Value()
		if err != nil {
			return fmt.Errorf("key %q: %w", key, err)
		}
		if len(batch.writes) == MaxBatchWrites || batch.bytes+len(key)+len(value) > MaxBatchBytes {
			if err := to.Apply(batch); err != nil {
				return err
			}
			batch = new(Batch)
		}
		batch.Put(class, bytes.Clone(key), bytes.Clone(value))
	}
	if err := cursor.Err(); err != nil {
		return err
	}
	return to.Apply(batch)
}

func compareClass(ctx context.Context, to, from Reader, class Class) error {
	want, got := from.Cursor(class, nil), to.Cursor(class, nil)
	defer want.Close()
	defer got.Close()
	for want.Next() {
		if err := ctx.Err(); err != nil {
			return err
		}
		if !got.Next() || !bytes.Equal(got.Key(), want.Key()) {
			return errors.Join(fmt.Errorf("%w: the keys differ at %q", ErrCorrupt, want.Key()), got.Err())
		}
		wantValue, wantErr := want.Value()
		gotValue, gotErr := got.Value()
		if err := errors.Join(wantErr, gotErr); err != nil {
			return fmt.Errorf("key %q: %w", want.Key(), err)
		}
		if !bytes.Equal(gotValue, wantValue) {
			return fmt.Errorf("%w: the values of key %q differ", ErrCorrupt, want.Key())
		}
	}
	if want.Err() == nil && got.Next() {
		return fmt.Errorf("%w: the copy has the extra key %q", ErrCorrupt, got.Key())
	}
	return errors.Join(want.Err(), got.Err())
}
