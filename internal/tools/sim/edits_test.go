package sim

import (
	"bytes"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
	"github.com/ringstore/ringstore/ring"
)

func TestTransactionsOfEditsAndRenamesAgreeWithAModelAndLeakNothing(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.bucket("sharded", twoPlusOne)
		s.blocks = []string{text("x", 1), text("y", 2)}
		names, model := []string{"a", "b", "sharded:c"}, map[string]object{}
		for range 25 {
			tx := txbuilder.New(ctx, s.session)
			for range 1 + s.random.IntN(6) {
				name, other, c := names[s.random.IntN(3)], names[s.random.IntN(3)], s.someCall()
				c.ifAbsent = false
				next, allowed := c.apply(model[name])
				switch {
				case model[name].writer != 0 && s.chance(0.35):
					s.must(tx.Rename(at(name), at(other)))
					next, model[name], name = model[name], object{}, other
				case !allowed:
					continue
				case c.verb == verbPut:
					tx.Put(at(name), []byte(c.data), api.Put{})
				case c.verb == verbAppend:
					tx.Append(at(name), []byte(c.data))
				case c.verb == verbWriteAt:
					tx.WriteAt(at(name), int64(c.offset), []byte(c.data))
				case c.verb == verbTruncate:
					tx.Truncate(at(name), int64(c.offset))
				default:
					tx.Delete(at(name))
				}
				if model[name] = next; s.chance(0.3) {
					found, err := tx.Get(at(name))
					s.expect(err == nil && string(found.Data) == next.data, "the transaction reads %q, not %q: %v", found.Data, next.data, err)
				}
			}
			s.must(errOf(tx.Commit()))
			for _, name := range names {
				if model[name].writer == 0 {
					s.fails(s.tryGet(name), wire.NotFound, name)
				} else {
					s.holds(name, model[name].data)
				}
			}
		}
		left := 0
		for _, name := range names {
			left += min(model[name].writer, 1)
		}
		s.rest(left)
	})
}

func TestARenameMovesNoDataAndFailsWhole(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		data := text("large", 20)
		made := s.put("old", data)
		s.put("taken", "")
		rename := func(to string) error {
			return errOf(txbuilder.Run(ctx, s.session, func(tx *txbuilder.Tx) error {
				tx.Require(at(to), record.Condition{Absent: true})
				return tx.Rename(at("old"), at(to))
			}))
		}
		s.fails(rename("taken"), wire.Condition, "a rename onto a name that must be free")
		s.holds("old", data)

		tap, carried := s.options.Tap, 0
		s.options.Tap = func(now time.Duration, from ring.NodeID, frame wire.Frame) {
			carried += bytes.Count(frame.Bulk, []byte("large"))
			tap(now, from, frame)
		}
		s.must(rename("new"))
		s.expect(carried == 0, "the rename carried %d words of the data", carried)
		s.holds("new", data)
		s.expect(carried > 0, "the tap does not see data")
		v, err := s.session.Stat(ctx, at("new"), session.ReadOptions{})
		s.expect(err == nil && v.ETag == made.ETag, "the renamed object is %+v: %v", v, err)
		s.fails(rename("again"), wire.NotFound, "a rename of what has gone")
		s.rest(2)
	})
}
