package badger

import (
	"errors"
	"io/fs"
	"path/filepath"
	"strings"
	"time"

	"github.com/dgraph-io/badger/v4"

	"github.com/ringstore/ringstore/storage"
)

// purpose is why garbage is collected, which decides how hard to try.
type purpose int

const (
	unasked purpose = iota
	forRoom
	onRequest
)

const (
	// A log file is rewritten when this share of it is garbage.
	unaskedShare = 0.5
	urgentShare  = 0.02

	// minUrgentGarbage keeps a full store from collecting for every write
	// that it refuses.
	minUrgentGarbage = 64 << 10
	// ampleRoom ends a collection that a refused write is waiting for.
	ampleRoom = 4 * maxLogFileBytes

	unaskedPause = 10 * time.Second
	paddingBytes = 1 << 20
)

// collector is the state that collections pass on to each other.
type collector struct {
	// thorough says that, since Open, a collection has left no garbage but
	// what the estimate covers.
	thorough bool
	// pinnedAt is the version of a reader that held up the last collection.
	pinnedAt uint64
}

// Compact rewrites the tables and every log file that holds garbage. Space that
// a cursor or snapshot holds returns in a later collection.
func (e *Engine) Compact() error {
	if err := e.enter(); err != nil {
		return err
	}
	defer e.leave()
	return e.collect(onRequest)
}

func (e *Engine) collectUnasked() {
	for {
		select {
		case <-e.stop:
			return
		case <-e.wake:
		}
		if err := e.collect(unasked); err != nil {
			e.logger.Warn("badger: collecting garbage failed", "error", err)
		}
		select {
		case <-e.stop:
			return
		case <-time.After(unaskedPause):
		}
	}
}

func (e *Engine) collect(why purpose) error {
	e.collecting.Lock()
	defer e.collecting.Unlock()
	garbage := e.space.knownGarbage()
	oldest, newest := e.versions.horizon()
	stillPinned := oldest < newest && oldest == e.collector.pinnedAt
	switch {
	case why == unasked && (stillPinned || !e.space.addGarbage(0)),
		why == forRoom && (stillPinned || e.collector.thorough && garbage < minUrgentGarbage):
		return nil
	}
	if err := e.space.requireDisk(collectionBytes); err != nil {
		return err
	}
	if why != unasked && garbage >= minUrgentGarbage {
		if err := e.retireActiveLog(); err != nil {
			return err
		}
	}
	// Merging drops dead versions, which tells Badger where its garbage is.
	oldest, _ = e.versions.horizon()
	if err := e.mergeTables(); err != nil {
		return err
	}
	finished, err := e.rewriteLogs(why)
	if err != nil {
		return err
	}
	if oldest < newest {
		e.collector.pinnedAt = oldest
	} else if finished {
		e.space.addGarbage(-garbage)
		e.collector = collector{thorough: why != unasked}
	}
	return e.space.measure()
}

// writeOwn commits changes to the engine's own keys.
func (e *Engine) writeOwn(entries ...entry) error {
	e.queue.turn <- struct{}{}
	defer func() { <-e.queue.turn }()
	if err := e.write(entries...); err != nil {
		return err
	}
	e.versions.publish()
	return nil
}

// retireActiveLog pads the log file being written until Badger starts another.
// Badger never collects that file, nor any other while it has the most garbage.
func (e *Engine) retireActiveLog() error {
	active, err := e.activeLog()
	padding := sealed(paddingKey, make([]byte, paddingBytes))
	for now := active; err == nil && now == active; {
		if err = e.writeOwn(padding); err == nil {
			now, err = e.activeLog()
		}
	}
	return errors.Join(err, e.writeOwn(entry{key: paddingKey}))
}

func (e *Engine) activeLog() (name string, err error) {
	err = eachFile(e.space.dir, func(file fs.FileInfo) error {
		if filepath.Ext(file.Name()) == ".vlog" && len(file.Name()) >= len(name) {
			name = file.Name()
		}
		return nil
	})
	return name, err
}

// mergeTables brings everything written so far into one level. Dropping a key
// is the only way to make Badger flush its memtable, and the tombstones at both
// ends make the flushed table overlap all others.
func (e *Engine) mergeTables() error {
	if err := e.writeOwn(sealed(flushKey, nil), entry{key: lowestKey}, entry{key: highestKey}); err != nil {
		return err
	}
	e.queue.turn <- struct{}{}
	err := e.db.DropPrefix(flushKey)
	if err != nil {
		e.fail(err)
	}
	<-e.queue.turn
	if err != nil {
		return err
	}
	return e.db.Flatten(1)
}

// rewriteLogs frees log files, and reports whether it did all that it could.
//
// Badger writes a moved value back at its old version, above any tombstone
// that hides it. Were that tombstone dropped before the two meet, the deleted
// value would return. So nothing is dropped until the tables are merged again,
// and a mark makes Open see to that after a crash.
func (e *Engine) rewriteLogs(why purpose) (finished bool, err error) {
	e.versions.setKeepAll(true)
	if err := e.writeOwn(sealed(collectingKey, nil)); err != nil {
		return false, err
	}
	share := urgentShare
	if why == unasked {
		share = unaskedShare
	}
	moved := false
	for err == nil && !e.stopping() {
		if err = e.space.requireDisk(recoveryBytes + maxLogFileBytes); err != nil {
			break
		}
		err = e.db.RunValueLogGC(share)
		if errors.Is(err, badger.ErrNoRewrite) {
			finished, err = true, nil
			break
		}
		moved = true
		// An open cursor keeps a rewritten file, and Badger then picks it again.
		if err != nil && strings.Contains(err.Error(), "already marked for deletion") {
			err = nil
			break
		}
		if err == nil && why == forRoom {
			if err = e.space.measure(); e.Usage().Free >= ampleRoom {
				break
			}
		}
	}
	return finished, errors.Join(err, e.endRewrite(moved))
}

func (e *Engine) endRewrite(moved bool) error {
	if moved {
		if err := e.mergeTables(); err != nil {
			return err
		}
	}
	e.versions.setKeepAll(false)
	return e.writeOwn(entry{key: collectingKey})
}

func (e *Engine) stopping() bool {
	select {
	case <-e.stop:
		return true
	default:
		return false
	}
}

// recoverWork finishes what a crash interrupted.
func (e *Engine) recoverWork() error {
	_, err := e.read(e.versions.written, collectingKey)
	if err != nil && !errors.Is(err, storage.ErrNotFound) {
		return err
	}
	collecting := err == nil
	e.versions.setKeepAll(collecting)
	if err := e.finishJournal(); err != nil || !collecting {
		return err
	}
	return e.endRewrite(true)
}
