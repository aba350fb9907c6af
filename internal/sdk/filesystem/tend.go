package filesystem

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	tendEvery = 2 * time.Second
	// freedAtOnce bounds the inodes that one round frees.
	freedAtOnce = 16384
)

// Tend ends the sessions that have gone silent, replays their logs, and frees what has been deleted,
// until the context ends. Any number may run at once. The function passed gives a time that has surely come.
func Tend(ctx context.Context, s *session.Session, b *ringstate.Bucket, passed func() time.Time) {
	t := &tender{store: storeOf(s, b, 0), silent: map[sessionID]silence{}}
	for sched.Sleep(ctx, t.rt, tendEvery) && t.prepare(ctx) != nil {
	}
	// What fails is tried again in the next round.
	t.rt.Go(func() {
		for from := ""; sched.Sleep(ctx, t.rt, tendEvery); {
			from, _ = t.reclaim(ctx, from, passed())
		}
	})
	for sched.Sleep(ctx, t.rt, tendEvery) {
		_ = t.watchSessions(ctx)
	}
}

type tender struct {
	*store
	silent map[sessionID]silence
}

// silence is since when a session's beat has been the one with a stamp.
type silence struct {
	stamp uint64
	since time.Time
}

// pulse is a session's last beat, which is nil once it has been fenced off.
type pulse struct {
	id         sessionID
	last       *record.Entry
	logRecords int
}

func (s *store) pulses(ctx context.Context) ([]*pulse, error) {
	listed, err := s.under(ctx, s.superblock(), mountKey)
	if err != nil {
		return nil, err
	}
	pulses := make([]*pulse, len(listed))
	for i, e := range listed {
		pulses[i] = &pulse{id: sessionID(numberIn(e.Key[len(mountKey):]))}
	}
	return pulses, sched.Each(s.rt, checksAtOnce, pulses, func(p *pulse) error {
		found, err := s.entries(ctx, s.sessionAt(p.id), record.Query{Keys: []string{aliveKey, beatKey, logKey}})
		if p.logRecords = logRecordsIn(found); found[aliveKey] != nil {
			p.last = found[beatKey]
		}
		return err
	})
}

// watchSessions counts only the time in which the ring has answered it promptly, since in any
// other no mount could have been heard.
func (t *tender) watchSessions(ctx context.Context) error {
	began, before := t.rt.Now(), t.silent
	pulses, err := t.pulses(ctx)
	if t.silent = map[sessionID]silence{}; err != nil || t.rt.Now().Sub(began) > SessionTimeout/3 {
		return err
	}
	for _, p := range pulses {
		s := before[p.id]
		if p.last != nil && p.last.Stamp != s.stamp {
			s = silence{p.last.Stamp, t.rt.Now()}
		}
		if t.silent[p.id] = s; p.last == nil || began.Sub(s.since) >= SessionTimeout {
			err = cmp.Or(err, t.end(ctx, p))
		}
	}
	return err
}

func (t *tender) end(ctx context.Context, p *pulse) error {
	if err := t.fence(ctx, p.id, p.last); err != nil {
		return err
	}
	if err := t.replayLog(ctx, p.id); err != nil {
		return err
	}
	return t.clearAway(ctx, p.id)
}

// reclaim frees what is due in the trash from a key on, and returns the key at which to go on.
func (t *tender) reclaim(ctx context.Context, from string, passed time.Time) (next string, err error) {
	before, err := t.dueBefore(ctx, passed)
	if err != nil {
		return from, err
	}
	var due []string
	for e, err := range t.table.Scan(ctx, trashPrefix, from) {
		if err != nil {
			return from, err
		}
		if at, _ := splitTrashKey(e.Key); at >= before {
			break
		}
		if len(due) == freedAtOnce {
			next = e.Key
			break
		}
		due = append(due, strings.Clone(e.Key))
	}
	if due, err = t.withoutOpen(ctx, due); err != nil {
		return from, err
	}
	for len(due) > 0 && err == nil {
		var freed int
		_, err = txbuilder.Run(ctx, t.session, func(tx *txbuilder.Tx) error {
			tx.Frees = true
			for freed = 0; freed < len(due) && freed < manyItems; freed++ {
				if whole, err := t.free(tx, due[freed]); err != nil || !whole {
					return err
				}
			}
			return nil
		})
		due = due[freed:]
	}
	return next, err
}

// withoutOpen waits until each session has made a list of its open files, and leaves those out.
// A session that begins later can open none of them.
func (t *tender) withoutOpen(ctx context.Context, due []string) ([]string, error) {
	var awaited map[sessionID]uint64
	for len(due) > 0 {
		pulses, err := t.pulses(ctx)
		if err != nil {
			return nil, err
		}
		still := map[sessionID]uint64{}
		for _, p := range pulses {
			count, waits := awaited[p.id]
			if p.last == nil && p.logRecords == 0 || !waits && awaited != nil {
				continue
			}
			// Until its log is sealed, it can still sync the files that it has open.
			if p.last == nil {
				still[p.id] = count
				continue
			}
			last, err := decode[beat]("a session", p.last.Value)
			switch {
			case err != nil:
				return nil, err
			case !waits:
				still[p.id] = last.Count + 2
			case last.Count < count:
				still[p.id] = count
			default:
				due = slices.DeleteFunc(due, func(key string) bool {
					_, ino := splitTrashKey(key)
					_, open := slices.BinarySearch(last.Open, ino)
					return open || last.All
				})
			}
		}
		if awaited = still; len(still) == 0 {
			break
		}
		if !sched.Sleep(ctx, t.rt, beatEvery/2) {
			return nil, ctx.Err()
		}
	}
	return due, nil
}

// free deletes as much of an inode in the trash as the transaction has room for, and reports whether that is all.
func (t *tender) free(tx *txbuilder.Tx, key string) (whole bool, err error) {
	full := func() bool { return tx.Len() > api.MaxSteps-maxUses-4 }
	if full() {
		return false, nil
	}
	at, ino := splitTrashKey(key)
	stored, err := t.table.GetIn(tx, inodeKey(ino))
	if err != nil || stored == nil {
		return true, err
	}
	n, err := decodeInode(ino, stored.Value)
	if err != nil || n.Links > 0 || n.Trashed != at {
		return true, err
	}
	count := 0
	for e, err := range t.table.Scan(tx.Context(), stored.Key, stored.Key+"\x00") {
		if err != nil {
			return false, err
		}
		if count++; full() || count > manyItems {
			n.Doomed, n.Version = true, n.Version+1
			return false, t.table.WriteIn(tx, table.Write{Key: stored.Key, Value: wire.Encode(&n)})
		}
		var b block
		if _, item := splitKey(e.Key); strings.HasPrefix(item, blockItem) {
			b, err = decodeBlock(e.Value)
		}
		for _, used := range b.uses() {
			tx.AddReferences(t.sliceAt(used.Slice), -1)
		}
		if err = cmp.Or(err, t.table.WriteIn(tx, table.Write{Key: e.Key, Delete: true})); err != nil {
			return false, err
		}
	}
	return true, cmp.Or(t.table.WriteIn(tx, table.Write{Key: stored.Key, Delete: true}), t.table.WriteIn(tx, table.Write{Key: key, Delete: true}))
}
