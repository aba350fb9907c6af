package enginetest

import (
	"bytes"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/ringstore/ringstore/storage"
)

const sharedKeys = 12

// testConcurrentBatches has every batch give all shared keys one value, so a
// view with two values has seen part of a batch.
func testConcurrentBatches(s *store) {
	const writers, rounds = 8, 25
	write := func(writer, round int) error {
		own, value := fmt.Appendf(nil, "own/%d/%d", writer, round), noise(writer*rounds+round, 8+round*300)
		var batch storage.Batch
		for i := range sharedKeys {
			batch.Put(0, fmt.Appendf(nil, "shared/%d", i), value)
		}
		batch.Put(0, own, own)
		if err := s.engine.Apply(&batch); err != nil {
			return err
		}
		_, err := s.engine.Get(0, own)
		return err
	}
	s.must(write(0, 0))
	var writing, watching sync.WaitGroup
	var done atomic.Bool
	watching.Go(func() {
		for !done.Load() && !s.Failed() {
			if err := errors.Join(cursorSeesOneBatch(s.engine), snapshotSeesOneBatch(s.engine)); err != nil {
				s.Error(err)
			}
		}
	})
	want := contents{}
	for writer := range writers {
		for round := range rounds {
			own := fmt.Sprintf("own/%d/%d", writer, round)
			want[own] = []byte(own)
		}
		writing.Go(func() {
			for round := range rounds {
				err := write(writer, round)
				if err == nil && writer == 0 && round == rounds/2 {
					err = s.engine.Compact()
				}
				if err != nil {
					s.Errorf("writer %d, round %d: %v", writer, round, err)
					return
				}
			}
		})
	}
	writing.Wait()
	done.Store(true)
	watching.Wait()
	last, err := s.engine.Get(0, []byte("shared/0"))
	s.must(err)
	s.reopen()
	s.wantValue(s.engine, 0, "shared/0", last)
	s.must(cursorSeesOneBatch(s.engine))
	s.wantContents(s.engine, 0, "own/", want)
}

func cursorSeesOneBatch(r storage.Reader) error {
	cursor := r.Cursor(0, []byte("shared/"))
	defer cursor.Close()
	var values [][]byte
	for cursor.Next() {
		value, err := cursor.Value()
		if err != nil {
			return err
		}
		values = append(values, bytes.Clone(value))
	}
	return errors.Join(cursor.Err(), fromOneBatch("a cursor", values))
}

func snapshotSeesOneBatch(engine storage.Engine) error {
	snapshot, err := engine.Snapshot()
	if err != nil {
		return err
	}
	defer snapshot.Close()
	values := make([][]byte, sharedKeys)
	for i := range values {
		if values[i], err = snapshot.Get(0, fmt.Appendf(nil, "shared/%d", i)); err != nil {
			return err
		}
	}
	return fromOneBatch("a snapshot", values)
}

func fromOneBatch(viewer string, values [][]byte) error {
	if len(values) != sharedKeys {
		return fmt.Errorf("%s saw %d keys, want %d", viewer, len(values), sharedKeys)
	}
	for _, value := range values {
		if !bytes.Equal(value, values[0]) {
			return fmt.Errorf("%s saw part of a batch", viewer)
		}
	}
	return nil
}

func testLocking(s *store) {
	s.put("key", "before")
	second, err := s.opener(s.T, s.dir, s.maxBytes)
	if err == nil {
		_ = second.Close()
	}
	s.wantError("a second open", err, storage.ErrLocked)
	s.put("key", "after")
	s.reopen()
	s.wantValue(s.engine, 0, "key", []byte("after"))
}

func testClosed(s *store) {
	s.put("key", "value")
	engine := s.engine
	s.close()
	_, err := engine.Get(0, []byte("key"))
	s.wantError("Get", err, storage.ErrClosed)
	var batch storage.Batch
	batch.Delete(0, []byte("key"))
	s.wantError("Apply", engine.Apply(&batch), storage.ErrClosed)
	_, err = engine.Snapshot()
	s.wantError("Snapshot", err, storage.ErrClosed)
	_, err = engine.Classes()
	s.wantError("Classes", err, storage.ErrClosed)
	s.wantError("Compact", engine.Compact(), storage.ErrClosed)
	cursor := engine.Cursor(0, nil)
	if cursor.Next() || cursor.Seek([]byte("key")) {
		s.Fatal("a cursor of a closed engine moved")
	}
	s.wantError("Cursor", cursor.Err(), storage.ErrClosed)
	cursor.Close()
	engine.Usage()
	if err := engine.Close(); err != nil {
		s.wantError("a second Close", err, storage.ErrClosed)
	}
	s.open()
	s.wantValue(s.engine, 0, "key", []byte("value"))
}

// testCloseUnderLoad closes the engine under writers and readers. Each must end
// with ErrClosed, and whatever was acknowledged must be there afterwards.
func testCloseUnderLoad(s *store) {
	const writers, writesBeforeClose = 4, 5
	engine := s.engine
	var started, running sync.WaitGroup
	started.Add(writers)
	var acknowledged [writers][]string
	for writer := range writers {
		running.Go(func() {
			warm := sync.OnceFunc(started.Done)
			defer warm()
			var err error
			for i := 0; err == nil; i++ {
				if i == writesBeforeClose {
					warm()
				}
				key := fmt.Appendf(nil, "%d/%d", writer, i)
				var batch storage.Batch
				batch.Put(0, key, key)
				if err = engine.Apply(&batch); err == nil {
					acknowledged[writer] = append(acknowledged[writer], string(key))
					_, err = engine.Get(0, key)
				}
			}
			if !errors.Is(err, storage.ErrClosed) {
				s.Errorf("writer %d ended with %v, want ErrClosed", writer, err)
			}
		})
	}
	started.Wait()
	s.close()
	running.Wait()
	s.open()
	for _, keys := range acknowledged {
		for _, key := range keys {
			s.wantValue(s.engine, 0, key, []byte(key))
		}
	}
}
