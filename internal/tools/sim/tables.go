package sim

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// presence is what acknowledgements have shown of a table's key, which is set once and then deleted.
type presence uint8

const (
	maybePresent presence = iota
	surelyPresent
	surelyDeleted
)

// turnPrefix begins the keys of which the table must never have two.
const turnPrefix = "50/"

func (u *user) openTable() (err error) {
	if u.table == nil {
		u.table, err = table.Open(context.Background(), u.session, tableName)
	}
	return err
}

// changeTable adds keys, or deletes a run of them, so that leaves split and merge.
func (u *user) changeTable() {
	var writes []table.Write
	after := surelyPresent
	if u.chance(0.4) {
		from := fmt.Sprintf("%02d", u.random.IntN(70))
		for _, key := range slices.Sorted(maps.Keys(u.inTable)) {
			if key >= from && u.inTable[key] == surelyPresent && len(writes) < 8 {
				writes, after = append(writes, table.Write{Key: key, Delete: true}), surelyDeleted
			}
		}
	}
	if len(writes) == 0 {
		for range 1 + u.random.IntN(6) {
			u.writers++
			key := fmt.Sprintf("%02d-%d", u.random.IntN(100), u.writers)
			writes = append(writes, table.Write{Key: key, Value: []byte(key)})
		}
	}
	for _, w := range writes {
		u.inTable[w.Key] = maybePresent
	}
	err := u.openTable()
	if err == nil {
		err = u.table.Write(context.Background(), writes)
	}
	if u.judge(tableName, call{verb: "table write"}, err) == done {
		for _, w := range writes {
			u.inTable[w.Key] = after
		}
	} else if errors.Is(err, wire.NotFound) {
		u.fail("a write took the table for dropped: %v", err)
	}
}

// takeTurn sets a key if its range is empty, and otherwise deletes the one that is there.
func (u *user) takeTurn() {
	if u.session.State().Level() < 2 || u.openTable() != nil {
		return
	}
	u.writers++
	own := fmt.Sprint(turnPrefix, u.writers)
	_, err := txbuilder.Run(context.Background(), u.session, func(tx *txbuilder.Tx) error {
		first, err := u.table.FirstIn(tx, record.Prefixed(turnPrefix))
		if err != nil {
			return err
		}
		if first == nil {
			return u.table.WriteIn(tx, table.Write{Key: own, Value: []byte(own)})
		}
		second, err := u.table.FirstIn(tx, record.Range{From: first.Key + "\x00", To: record.Prefixed(turnPrefix).To})
		if second != nil {
			return wire.Errorf(wire.Internal, "both %s and %s were set in an empty range", first.Key, second.Key)
		}
		return errors.Join(err, u.table.WriteIn(tx, table.Write{Key: first.Key, Delete: true}))
	})
	u.judge(tableName, call{verb: "turn"}, err)
}

func (u *user) checkTable() error {
	t, err := table.Open(context.Background(), u.session, tableName)
	if err != nil {
		return err
	}
	var keys []string
	for entry, err := range t.Scan(context.Background(), "", "") {
		last := ""
		if len(keys) > 0 {
			last = keys[len(keys)-1]
		}
		_, sent := u.inTable[entry.Key]
		firstTurn := strings.HasPrefix(entry.Key, turnPrefix) && !strings.HasPrefix(last, turnPrefix)
		if err != nil || !sent && !firstTurn || string(entry.Value) != entry.Key || last >= entry.Key {
			return fmt.Errorf("after %q the table has %+v: %w", keys, entry, err)
		}
		keys = append(keys, entry.Key)
	}
	for _, key := range slices.Sorted(maps.Keys(u.inTable)) {
		found, err := t.Get(context.Background(), key)
		known, listed := u.inTable[key], slices.Contains(keys, key)
		if err != nil || listed != (found != nil) || known == surelyPresent && !listed || known == surelyDeleted && listed {
			return fmt.Errorf("the table's key %q: known as %d, in a scan %t, found %+v: %w", key, known, listed, found, err)
		}
	}
	return nil
}
