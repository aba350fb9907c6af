package sim

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/task"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

func (s *scene) commit(build func(*txbuilder.Tx)) error {
	tx := txbuilder.New(ctx, s.session)
	build(tx)
	return errOf(tx.Commit())
}

func increment(names ...string) func(*txbuilder.Tx) error {
	return func(tx *txbuilder.Tx) error {
		for _, name := range names {
			found, err := tx.Get(at(name))
			if err != nil {
				return err
			}
			tx.Put(at(name), fmt.Append(nil, balanceOf(found.Data)+1), api.Put{})
		}
		return nil
	}
}

func TestThirtyTwoContendersAllFinishAndNoneStarves(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		const clients, each = 32, 3
		var longest time.Duration
		began := s.now
		s.must(sched.Each(s.self, clients, make([]int, clients), func(int) error {
			own := s.as(adminKey, nil)
			for range each {
				began := s.now
				if _, err := txbuilder.Run(ctx, own, increment("x", "y")); err != nil {
					return err
				}
				longest = max(longest, s.now-began)
			}
			return nil
		}))
		s.logf("the longest took %s of %s", longest, s.now-began)
		// A client that starved would wait for nearly all the others' turns.
		s.expect(longest < (s.now-began)*2/3, "one transaction took %s of %s", longest, s.now-began)
		s.holds("x", fmt.Sprint(clients*each))
		s.holds("y", fmt.Sprint(clients*each))
	})
}

func TestACoordinatorsDeathLeavesAllOrNothingAndNoLockForLong(t *testing.T) {
	outcomes := map[string]bool{}
	for delay := range 16 {
		play(t, 3, cloned, func(s *scene) {
			s.must(errOf(txbuilder.Run(ctx, s.session, increment("x", "y"))))
			s.self.sleep(time.Second)
			client, coordinator := s.spawn("client"), s.holder("x", 0)
			client.Go(func() {
				tx := txbuilder.New(ctx, s.connect(client, session.Options{}))
				tx.Put(at("x"), []byte("2"), api.Put{})
				tx.Put(at("y"), []byte("2"), api.Put{})
				_, _ = tx.Commit()
			})
			s.self.sleep(time.Duration(delay) * time.Millisecond)
			client.kill()
			s.crash(coordinator)
			died := s.now
			s.must(errOf(s.session.Append(ctx, at("y"), strings.NewReader("+"), session.PutOptions{})))
			s.expect(s.now-died < 3*time.Second, "y was locked for %s", s.now-died)
			x, err := read(s.session, "x", session.ReadOptions{})
			s.must(err)
			s.holds("y", x+"+")
			outcomes[x] = true
		})
	}
	if !outcomes["1"] || !outcomes["2"] {
		t.Errorf("the deaths should fall on both sides of the decision, and gave only %v", outcomes)
	}
}

func TestTransactionsOnDifferentEntriesDoNotAbortEachOther(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.must(sched.Each(s.self, 10, []string{"a", "b", "c", "d", "e", "f", "g", "h", "i", "j"}, func(key string) error {
			return s.commit(func(tx *txbuilder.Tx) {
				for _, name := range []string{"m", "n"} {
					tx.RequireEntry(at(name), record.EntryChange{Key: key, Absent: true})
					tx.SetEntry(at(name), key, []byte(key), 0)
				}
			})
		}))
		entries, _, err := s.session.Select(ctx, at("n"), record.Query{Limit: 100})
		s.expect(err == nil && len(entries) == 10, "the map has %+v, %v", entries, err)
		report, err := s.holder("m", 0).core.Store.Shelf(0).Report(ctx, local.KeyOf(s.latest, s.latest.Buckets[0].ID, "m"), paxos.Vote{})
		s.must(err)
		home, err := record.Decode(report.Value)
		s.expect(err == nil && len(home.Outcomes) == 10, "the home has seen %d transactions: %v", len(home.Outcomes), err)

		require := func(c record.EntryChange) error {
			return s.commit(func(tx *txbuilder.Tx) { tx.RequireEntry(at("n"), c) })
		}
		stamp := entries[0].Stamp
		s.must(errors.Join(require(record.EntryChange{Key: "a", Stamp: stamp, Exists: true}), require(record.EntryChange{Key: "a", Before: stamp + 1})))
		for _, c := range []record.EntryChange{{Key: "a", Before: stamp}, {Key: "a", Stamp: stamp + 1}, {Key: "a", Absent: true}, {Key: "z", Exists: true}} {
			s.fails(require(c), wire.Condition, fmt.Sprintf("%+v", c))
		}
	})
}

func TestAnObjectGoesWithItsLastReference(t *testing.T) {
	play(t, 3, twoPlusOne, func(s *scene) {
		add := func(delta int64) error {
			return s.commit(func(tx *txbuilder.Tx) {
				tx.Step(at("counted")).References = delta
				tx.Append(at("a log"), []byte("."))
			})
		}
		made := s.put("counted", text("c", 2))
		s.must(add(2))
		s.must(errOf(s.tryPut("counted", text("d", 2), session.PutOptions{If: record.Condition{Revision: made.Revision}})))
		s.fails(add(-3), wire.Condition, "fewer references than none")
		s.must(add(-1))
		s.holds("counted", text("d", 2))
		s.must(add(-1))
		s.fails(s.tryGet("counted"), wire.NotFound, "the object at zero")
		s.holds("a log", "...")
		s.rest(1)
	})
}

func TestATransactionNeedsTheRightToEveryObject(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.bucket("closed", cloned)
		s.edit(api.Change{CreateKey: &ringstate.Key{ID: "u", Name: "u", Secret: secret}})
		s.edit(api.Change{Allow: &api.Allow{Key: "u", Bucket: "b", Rights: ringstate.Read | ringstate.Write}})
		admin := s.session
		s.session = s.as("u", nil)
		for what, touch := range map[string]func(*txbuilder.Tx){
			"a put":         func(tx *txbuilder.Tx) { tx.Put(at("closed:k"), nil, api.Put{}) },
			"a requirement": func(tx *txbuilder.Tx) { tx.Require(at("closed:k"), record.Condition{Absent: true}) },
		} {
			s.fails(s.commit(func(tx *txbuilder.Tx) {
				tx.Put(at("k"), nil, api.Put{})
				touch(tx)
			}), wire.Denied, what)
		}
		s.fails(errOf(s.session.Snapshot(ctx, []api.Address{at("k"), at("closed:k")})), wire.Denied, "a read of both")
		s.session = admin
		s.rest(0)
	})
}

func TestATaskThatIsKilledAtEveryStepMakesEachOnce(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		const steps = 8
		var id string
		s.must(s.commit(func(tx *txbuilder.Tx) { id = task.Start(tx, "b", "count", []byte("0")) }))
		ended, tried := false, map[int]int{}
		s.self.Go(func() { ended = task.Wait(ctx, s.session, "b", id) == nil })
		for !ended {
			runner := s.spawn(fmt.Sprint("runner", len(s.processes)))
			runner.Go(func() {
				_ = task.Serve(ctx, s.connect(runner, session.Options{}), "b", "count", func(tx *txbuilder.Tx, state []byte) ([]byte, bool, error) {
					n, _ := strconv.Atoi(string(state))
					// It dies before, during or just after the step's commit, until that is made.
					s.after(s.between(0, 6*time.Millisecond)*time.Duration(tried[n]), runner.kill)
					tried[n]++
					tx.Append(at("log"), state)
					return fmt.Append(nil, n+1), n+1 == steps, nil
				})
			})
			s.await("the runner's death", func() bool { return runner.dead || ended })
		}
		s.holds("log", "01234567")
		for n := range steps {
			s.expect(tried[n] > 1, "step %d was never interrupted", n)
		}
	})
}

func TestAnotherNodeGoesOnEmptyingABucket(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.must(sched.Each(s.self, 16, make([]int, 250), func(int) error { return errOf(s.tryPut(fmt.Sprint(s.random.Uint64()), "", session.PutOptions{})) }))
		id, err := task.EmptyBucket(ctx, s.session, "b")
		s.must(err)
		runner := s.holder(record.TaskPrefix+id, 0)
		clear(s.sent)
		s.await("the first deletions", func() bool { return s.sent[accept] > 100 })
		s.crash(runner)
		left, err := s.session.List(ctx, api.List{Address: at("")})
		s.expect(err == nil && len(left.Entries) > 0, "the task was over before its runner died: %v", err)
		s.must(task.Wait(ctx, s.session, "b", id))
		s.start(runner)
		s.rest(0)
	})
}

func TestATableGrowsTiersInTheirOwnBucketAndStaleHandlesFindEveryKey(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.bucket("upper", cloned)
		stale, err := table.Create(ctx, s.session, at("t"), "upper", 100)
		s.must(err)
		s.must(stale.Write(ctx, []table.Write{{Key: "first"}}))
		keys := []string{"first"}
		for i := range 150 {
			keys = append(keys, fmt.Sprint(i*7919%1000))
		}
		s.must(sched.Each(s.self, 4, slices.Collect(slices.Chunk(keys, 5)), func(some []string) error {
			own, err := table.Open(ctx, s.session, at("t"))
			for _, key := range some {
				err = errors.Join(err, own.Write(ctx, []table.Write{{Key: key, Value: []byte(key)}}))
			}
			return err
		}))
		s.must(s.settle())
		for _, key := range keys {
			found, err := stale.Get(ctx, key)
			s.expect(err == nil && found != nil && string(found.Value) == key, "%s: %+v, %v", key, found, err)
		}
		status, err := s.session.Status(ctx)
		s.expect(err == nil && status.Buckets[0].Objects > 20 && status.Buckets[1].Objects > 5, "the buckets are %+v: %v", status.Buckets, err)

		id, err := task.DropTable(ctx, s.session, at("t"))
		s.must(errors.Join(err, task.Wait(ctx, s.session, "b", id)))
		s.fails(stale.Write(ctx, []table.Write{{Key: "late"}}), wire.NotFound, "a write to the dropped table")
		s.rest(0)
	})
}

// pauseUntil waits for something to hold of the second clone of a record.
func (s *scene) pauseUntil(what, name string, holds func(*record.Record) bool) {
	s.await(what, func() bool {
		holder := s.holder(name, 1)
		bucket, err := s.latest.NamedBucket(at(name).Bucket)
		s.must(err)
		report, err := holder.core.Store.Shelf(0).Report(ctx, local.KeyOf(s.latest, bucket.ID, at(name).Name), paxos.Vote{})
		s.must(err)
		rec, err := registers.Copy{Report: report}.Record()
		return err == nil && holds(rec)
	})
}

func TestAnObjectExistsAsSoonAsItsTransactionIsAcknowledged(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		for i := range 10 {
			name := fmt.Sprint("z", i)
			s.must(s.commit(func(tx *txbuilder.Tx) {
				tx.Put(at("a"), nil, api.Put{})
				tx.Put(at(name), nil, api.Put{})
			}))
			s.must(s.commit(func(tx *txbuilder.Tx) { tx.Step(at(name)).References = 1 }))
		}
	})
}

func TestForcingABucketAwayLeavesNoHalfTransactionInOthers(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.bucket("kept", cloned)
		client, coordinator := s.spawn("client"), s.holder("home", 0)
		client.Go(func() {
			tx := txbuilder.New(ctx, s.connect(client, session.Options{}))
			for _, name := range []string{"home", "kept:y", "kept:z"} {
				tx.Put(at(name), []byte("new"), api.Put{})
			}
			_, _ = tx.Commit()
		})
		s.pauseUntil("the decision", "home", func(rec *record.Record) bool { return len(rec.Decisions) > 0 })
		client.kill()
		s.crash(coordinator)
		s.holds("home", "new")
		s.edit(api.Change{DeleteBucket: "b", Force: true})
		s.holds("kept:y", "new")
		s.holds("kept:z", "new")
	})
}

func TestARequirementOfAbsenceWritesAnExpiryDown(t *testing.T) {
	r, later := record.Empty(0), record.Edit{Stamp: 2, Now: time.Unix(20, 0)}
	r.Push(record.Version{Expires: time.Unix(10, 0).UnixNano()}, record.Edit{Stamp: 1, Now: time.Unix(1, 0)})
	step, err := r.Vote(record.Step{If: record.Condition{Absent: true}}, 2, later)
	if r.Make(step, 2, 2, record.Edit{Stamp: 3, Now: time.Unix(5, 0)}); err != nil || r.Head() != nil {
		t.Errorf("a slower clock still finds %+v: %v", r.Head(), err)
	}
}

func TestATaskDoesNotLendItsStartersRights(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.edit(api.Change{CreateKey: &ringstate.Key{ID: "u", Name: "u", Secret: secret}})
		s.edit(api.Change{Allow: &api.Allow{Key: "u", Bucket: "b", Rights: ringstate.Read | ringstate.Write}})
		s.must(sched.Each(s.self, 16, make([]int, 400), func(int) error { return errOf(s.tryPut(fmt.Sprint(s.random.Uint64()), "", session.PutOptions{})) }))
		other := s.as("u", nil)
		id, err := task.EmptyBucket(ctx, s.session, "b")
		s.must(err)
		tx := txbuilder.New(ctx, other)
		tx.Put(at(record.TaskPrefix+id), []byte("another plan"), api.Put{})
		s.fails(errOf(tx.Commit()), wire.Denied, "a change to the task")
		s.must(task.Wait(ctx, s.session, "b", id))
		s.rest(0)
	})
}

func TestABucketAtItsQuotaCanBeEmptied(t *testing.T) {
	play(t, 3, ringstate.Policy{Quota: 20}, func(s *scene) {
		s.put("full", strings.Repeat("x", 20))
		id, err := task.EmptyBucket(ctx, s.session, "b")
		s.must(errors.Join(err, task.Wait(ctx, s.session, "b", id)))
		s.rest(0)
	})
}

func TestARetryKeepsItsHomeAndItsBuckets(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.bucket("other", cloned)
		request := api.Txn{Op: record.OpID{Time: s.session.Tick()}, Steps: []api.Step{{Address: at("other:y"), Put: &api.Put{}}, {Address: at("x"), Put: &api.Put{}}}}
		request.Place(s.latest)
		s.expect(request.Home == 1, "the home is step %d", request.Home)
		send := func() error {
			return errOf(session.AskNode(ctx, s.session, api.TxnMethod, s.latest.Nodes()[0], request))
		}
		s.must(send())
		s.edit(api.Change{DeleteBucket: "b", Force: true})
		s.bucket("b", cloned)
		request.Retry = true
		s.fails(send(), wire.NoBucket, "a retry in a bucket of the same name")
		s.fails(s.tryGet("x"), wire.NotFound, "the new bucket's object")
	})
}

// The sweep of a home that still lists a commit meets an object which has been purged since.
func TestASweepOfAHomeWritesNothingWhereTheIntentIsGone(t *testing.T) {
	playOnce(t, Options{}, 6, cloned, func(s *scene) {
		s.put("home", "1")
		sweeper, purged := s.holder("home", 0), ""
		for i := 0; purged == "" || slices.Contains(s.holdersOf(purged), sweeper.id); i++ {
			purged = fmt.Sprint("purged", i)
		}
		place := func(name string) record.Place { return record.Place{Bucket: s.latest.Buckets[0].ID, Name: name} }
		home := &record.Record{Decisions: []record.Decision{{Txn: record.OpID{Time: 1}, Others: []record.Place{place(purged)}}}}
		s.self.sleep(time.Second)
		before, done := s.batches(), false
		sweeper.process.Go(func() {
			s.must(errOf(sweeper.core.Gateway.Transactions.Tend(ctx, place("home"), home)))
			done = true
		})
		s.await("the sweep", func() bool { return done })
		s.expect(s.batches() == before, "the sweep wrote %d batches", s.batches()-before)
	})
}
