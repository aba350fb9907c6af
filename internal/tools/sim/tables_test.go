package sim

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/task"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

func numbered(from, to int, deletes bool) (writes []table.Write) {
	for n := from; n < to; n++ {
		writes = append(writes, table.Write{Key: fmt.Sprintf("%04d", n), Value: []byte("value"), Delete: deletes})
	}
	return writes
}

func (s *scene) scan(t *table.Table) (keys []string) {
	for entry, err := range t.Scan(ctx, "", "") {
		s.must(err)
		keys = append(keys, entry.Key)
	}
	return keys
}

func (s *scene) tableNodes(buckets ...string) (count int) {
	for _, bucket := range buckets {
		for _, err := range s.session.All(ctx, api.List{Address: api.Address{Bucket: bucket, Name: record.TablePrefix + "n/"}}) {
			s.must(err)
			count++
		}
	}
	return count
}

// grownTable has 120 keys in three tiers, and its handle remembers every leaf.
func (s *scene) grownTable(upper string) *table.Table {
	t, err := table.Create(ctx, s.session, at("t"), upper, 150)
	s.must(err)
	s.must(t.Write(ctx, numbered(0, 120, false)))
	s.must(s.settle())
	for _, w := range numbered(0, 120, false) {
		s.must(errOf(t.Get(ctx, w.Key)))
	}
	s.expect(s.tableNodes("b") > 20, "the table has only %d nodes", s.tableNodes("b"))
	return t
}

func TestAnEmptiedTableShrinksToTwoNodesUnderScansAndStaleHandles(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.bucket("upper", cloned)
		stale := s.grownTable("upper")
		kept := []string{"0000", "0061", "0119"}
		deletes := slices.DeleteFunc(numbered(0, 120, true), func(w table.Write) bool { return slices.Contains(kept, w.Key) })
		s.random.Shuffle(len(deletes), func(i, j int) { deletes[i], deletes[j] = deletes[j], deletes[i] })
		s.must(sched.Each(s.self, 4, slices.Collect(slices.Chunk(deletes, 10)), func(some []table.Write) error {
			own := table.At(s.session, stale.Definition)
			err, keys := own.Write(ctx, some), s.scan(own)
			s.expect(!slices.ContainsFunc(kept, func(key string) bool { return !slices.Contains(keys, key) }), "a scan amid merges gave %q", keys)
			return err
		}))
		s.self.sleep(5 * time.Second)
		s.expect(s.tableNodes("b") == len(kept), "%d leaves are left for %d keys", s.tableNodes("b"), len(kept))
		for _, w := range numbered(0, 120, false) {
			found, err := stale.Get(ctx, w.Key)
			s.expect(err == nil && (found != nil) == slices.Contains(kept, w.Key), "%s: %+v, %v", w.Key, found, err)
		}
		s.must(stale.Write(ctx, numbered(0, 120, true)))
		s.rest(3)

		s.must(stale.Write(ctx, numbered(0, 30, false)))
		s.expect(len(s.scan(stale)) == 30, "the table has grown again to %q", s.scan(stale))
	})
}

func TestAQueueInAFullFileSystemKeepsFewNodes(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		queue := table.At(s.session, table.Definition{ID: 1, Leaves: "files", Upper: "files", NodeBytes: 150})
		tx := txbuilder.New(ctx, s.session)
		table.Plant(tx, queue.Definition, numbered(0, 6, false)...)
		s.must(errOf(tx.Commit()))
		for _, n := range s.nodes {
			n.disk.brimming = true
		}
		s.fails(queue.Write(ctx, numbered(6, 7, false)), wire.NoSpace, "a write into the headroom")
		for head := 0; head < 90; head += 3 {
			s.must(errOf(txbuilder.Run(ctx, s.session, func(tx *txbuilder.Tx) (err error) {
				tx.Frees = true
				for _, w := range append(numbered(head, head+3, true), numbered(head+6, head+9, false)...) {
					err = errors.Join(err, queue.WriteIn(tx, w))
				}
				return err
			})))
			s.self.sleep(100 * time.Millisecond)
		}
		s.self.sleep(time.Second)
		s.expect(len(s.scan(queue)) == 6 && s.tableNodes("files") <= 4, "%d nodes hold %q", s.tableNodes("files"), s.scan(queue))
	})
}

func TestTwoWritersCannotBothFindARangeEmpty(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		t, err := table.Create(ctx, s.session, at("t"), "", 0)
		s.must(err)
		for round := range 4 {
			keys, winners := record.Prefixed(fmt.Sprint(round, "/")), 0
			s.must(sched.Each(s.self, 4, []string{"a", "b", "c", "d"}, func(writer string) error {
				_, err := txbuilder.Run(ctx, s.session, func(tx *txbuilder.Tx) error {
					// Each has a home of its own, so that their intents meet.
					if tx.Put(at(writer), nil, api.Put{}); round%2 == 0 {
						tx.RequireEmpty(at("map"), keys)
						tx.SetEntry(at("map"), keys.From+writer, nil, 0)
						return nil
					}
					return errors.Join(t.RequireEmptyIn(tx, keys), t.WriteIn(tx, table.Write{Key: keys.From + writer}))
				})
				if err == nil {
					winners++
				} else if errors.Is(err, wire.Condition) {
					return nil
				}
				return err
			}))
			s.expect(winners == 1, "in round %d, %d writers found the range empty", round, winners)
		}
		s.must(errOf(task.DropTable(ctx, s.session, at("t"))))
	})
}
