package filesystem

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	// contendedFor is how long no lease is taken on an inode after two sessions have wanted it.
	contendedFor = 10 * time.Second
	// rememberedLeases bounds the sessions, and the contended inodes, that are remembered.
	rememberedLeases = 16384
	// leasedAhead is how many inode numbers on either side leaseAhead looks at.
	leasedAhead = 64
	ended       = math.MaxUint64
)

var recallBackoff = sched.Backoff{First: time.Millisecond, Max: 100 * time.Millisecond}

// leasedError is a read of an inode whose latest state may be in another's memory.
type leasedError struct {
	lease
	ino Ino
}

func (e *leasedError) Error() string { return "the inode is leased to another mount" }

// released says that a session's leases before an epoch are over, and when that was learned.
type released struct{ before, at uint64 }

type leaseMemory struct {
	released *lru.Cache[sessionID, released]
	// releases counts what has been added to released.
	releases  uint64
	contended *lru.Cache[Ino, time.Time]
}

func newLeaseMemory() (m leaseMemory) {
	// These fail only on a size below one.
	m.released, _ = lru.New[sessionID, released](rememberedLeases)
	m.contended, _ = lru.New[Ino, time.Time](rememberedLeases)
	return m
}

// checkHolder says whether an inode that has been read is as its last holder left it. The caller has the mutex.
func (v *Volume) checkHolder(n *inode, r reading) error {
	known, _ := v.leases.released.Get(n.Holder.Session)
	switch {
	case n.Holder.Session == 0:
	case v.member != nil && n.Holder.Session == v.member.id:
		if r.upsets != v.cache.upsets {
			return errOvertaken
		}
	case n.Holder.Epoch >= known.before:
		return &leasedError{n.Holder, n.Ino}
	case known.at > r.releases:
		return errOvertaken
	}
	return nil
}

// mayLease needs the mutex.
func (v *Volume) mayLease(ino Ino) bool {
	since, contended := v.leases.contended.Peek(ino)
	return v.options.Leases && (!contended || v.rt.Now().Sub(since) > contendedFor)
}

// leaseAhead has an operation that must go to the ring for a file take the files around it too, once
// several have in a row, as when a tree is removed. Those were made together, and share its leaf.
// The caller has the mutex.
func (o *op) leaseAhead() {
	at := slices.IndexFunc(o.inodes, func(t *touched) bool { return !t.leased && t.read != 0 && t.Kind() != Directory && o.mayLease(t.Ino) })
	if at < 0 {
		return
	}
	m, now := o.member, o.rt.Now()
	if m.leasedInARow++; now.Sub(m.lastLeased) > time.Second || o.age == fresh {
		m.leasedInARow = 0
	}
	if m.lastLeased = now; m.leasedInARow < 3 {
		return
	}
	for middle, ino := o.inodes[at].Ino, o.inodes[at].Ino-min(o.inodes[at].Ino, leasedAhead); ino <= middle+leasedAhead; ino++ {
		n := o.cache.nodes[ino]
		if o.objects() >= api.MaxSteps-10 || n == nil || n.IsDir() || n.Links == 0 || o.holds(&n.inode) || !o.mayLease(ino) || now.Sub(n.checked) > contendedFor {
			continue
		}
		if !slices.ContainsFunc(o.inodes, func(t *touched) bool { return t.Ino == ino }) {
			o.inodes = append(o.inodes, &touched{view: n.view, read: n.Version, changed: true})
		}
	}
}

// epochOf is a session's, or ended once that has been fenced off and has no log left to replay.
func (s *store) epochOf(ctx context.Context, id sessionID) (uint64, error) {
	found, err := s.entries(ctx, s.sessionAt(id), record.Query{Keys: []string{aliveKey, epochKey, logKey}})
	if found[aliveKey] == nil && logRecordsIn(found) == 0 {
		return ended, err
	}
	return numberIn(cmp.Or(found[epochKey], &record.Entry{}).Value), nil
}

// recall returns once a lease is over: its holder has given it up, or the ring has ended its session.
func (v *Volume) recall(ctx context.Context, l *leasedError) error {
	for round := 0; ; round++ {
		epoch, err := v.epochOf(ctx, l.Session)
		if err != nil {
			return err
		}
		v.mu.Lock()
		if known, _ := v.leases.released.Get(l.Session); epoch > known.before {
			v.leases.releases++
			v.leases.released.Add(l.Session, released{epoch, v.leases.releases})
		}
		own := slices.Contains(v.abandoned, l.Session) || v.member != nil && v.member.id == l.Session
		if epoch <= l.Epoch && !own {
			v.leases.contended.Add(l.ino, v.rt.Now())
		}
		v.mu.Unlock()
		if epoch > l.Epoch || own {
			return nil
		}
		if round == 0 {
			tx := txbuilder.New(ctx, v.session)
			tx.Frees = true
			tx.Require(v.mailboxOf(l.Session), record.Condition{Exists: true})
			tx.SetEntry(v.mailboxOf(l.Session), number(l.Epoch)+number(l.ino), nil, 0)
			if _, err := tx.Commit(); err != nil && !errors.Is(err, wire.Condition) {
				return err
			}
		}
		if !recallBackoff.Sleep(ctx, v.rt, round) || v.life.Err() != nil {
			return cmp.Or(ctx.Err(), errClosed)
		}
	}
}

// serveRecalls answers the mailbox until the session is over. It looks now and then in case word of a recall is lost.
func (v *Volume) serveRecalls(m *member) {
	mail, mailbox := v.rt.NewSignal(), v.mailboxOf(m.id)
	v.rt.Go(func() {
		for again := true; again; again = sched.Sleep(m.life, v.rt, beatEvery) {
			_ = v.session.Watch(m.life, mailbox, mail.Notify, func(api.Event) error {
				mail.Notify()
				return nil
			})
		}
	})
	for mail.Wait(m.life, beatEvery); m.life.Err() == nil; mail.Wait(m.life, beatEvery) {
		if recalls, err := v.under(m.life, mailbox, ""); err == nil && len(recalls) > 0 {
			_ = v.release(m, recalls) // they stay in the mailbox
		}
	}
}

// nextEpoch refuses while a file has synced writes only in the log, which no replay would make once its lease is over.
func (v *Volume) nextEpoch(m *member) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if len(m.log.unapplied) > 0 {
		return false
	}
	m.epoch++
	v.cache.upsets++
	return true
}

// release gives up all leases, if one of the recalls is for this epoch, and empties the mailbox.
func (v *Volume) release(m *member, recalls []record.Entry) error {
	if err := v.turns.Lock(m.life, changing); err != nil {
		return err
	}
	defer v.turns.Unlock(changing)
	current := false
	v.mu.Lock()
	for _, e := range recalls {
		v.leases.contended.Add(Ino(numberIn(e.Key[min(8, len(e.Key)):])), v.rt.Now())
		current = current || numberIn(e.Key) == m.epoch
	}
	v.mu.Unlock()
	if current {
		if err := cmp.Or(v.writeBackLeased(m), v.drain(m.life, m)); err != nil {
			return err
		}
		if !v.nextEpoch(m) {
			return errConflict
		}
	}
	// The epoch only ever goes up, however late an earlier attempt comes.
	at := v.sessionAt(m.id)
	_, err := txbuilder.Run(m.life, v.session, func(tx *txbuilder.Tx) error {
		_, err := tx.Entry(at, epochKey)
		tx.Frees = true
		tx.RequireEntry(at, record.EntryChange{Key: aliveKey, Exists: true})
		tx.SetEntry(at, epochKey, []byte(number(m.epoch)), 0)
		for _, e := range recalls {
			tx.DeleteEntry(v.mailboxOf(m.id), e.Key)
		}
		return err
	})
	return err
}
