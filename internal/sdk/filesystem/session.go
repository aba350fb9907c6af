package filesystem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	// A session says every beatEvery that it is alive, and the ring ends one that has been silent
	// for SessionTimeout. Safety rests on neither: they only say when.
	beatEvery      = 2 * time.Second
	SessionTimeout = 15 * time.Second
	// trustFor is how long after a beat the volume answers from what it has leased.
	trustFor = SessionTimeout * 2 / 3
	// maxOpenListed bounds the files that a beat names. With more, it keeps all from being freed.
	maxOpenListed = 1500
	// A session takes ever more inode numbers at a time, between these.
	fewestInos, mostInos = 4, 16384
	// stagedAtOnce bounds the slices that one transaction stages or releases.
	stagedAtOnce = api.MaxSteps - 2
)

var errFenced = fmt.Errorf("the ring has ended this mount's session, since it had not heard from it: %w", syscall.EIO)

// Mount describes a session.
type Mount struct {
	ID    string    `cbor:"-"`
	Host  string    `cbor:"1,keyasint,omitempty"`
	Label string    `cbor:"2,keyasint,omitempty"`
	Since time.Time `cbor:"3,keyasint"`
}

// beat is a session's sign of life. Its list of open files was made after the beat before it had been read.
type beat struct {
	Count uint64 `cbor:"1,keyasint"`
	Open  []Ino  `cbor:"2,keyasint,omitempty"`
	// All stands for a list that would be too long.
	All bool `cbor:"3,keyasint,omitempty"`
}

// member is the volume's session. The volume's mutex guards it, apart from what says otherwise.
type member struct {
	id   sessionID
	life context.Context
	end  context.CancelFunc
	// err says why the session is over.
	err   error
	epoch uint64
	// heard is when the last beat began that the ring took, by both clocks. Only the wall clock sees a machine sleep.
	heard, heardWall time.Time

	queue []*change
	// enqueued and flushed count changes, and queuedBytes is the memory of those in between.
	enqueued, flushed uint64
	queuedBytes       int
	work, hurry       sched.Signal
	log               syncLog
	stager            stager
	// room is as it was last heard, less what has been written since.
	room      api.Room
	madeBytes int64

	// serial counts the transactions, of which one runs at a time. The rest belong to the turn of changing.
	serial, slices   uint64
	nextIno, lastIno Ino
	inosAtOnce       Ino
	leasedInARow     int
	lastLeased       time.Time
}

func (m *member) lease() lease { return lease{Session: m.id, Epoch: m.epoch} }

// push adds a change to the queue.
func (m *member) push(c *change) {
	m.queue, m.enqueued, m.queuedBytes = append(m.queue, c), m.enqueued+1, m.queuedBytes+c.dataBytes()+c.entryBytes()
	if m.work.Notify(); needStaging(c) {
		m.stager.add(c)
	}
}

// confirm makes sure that the session, if there is one or one is wanted, was alive a moment ago.
func (v *Volume) confirm(ctx context.Context, wanted bool) error {
	if wanted && v.options.ReadOnly {
		return syscall.EROFS
	}
	look := func() (m *member, abandoned []sessionID, fine bool) {
		v.mu.Lock()
		defer v.mu.Unlock()
		if m = v.member; m == nil {
			// Only a session keeps open files from being freed.
			return nil, v.abandoned, !wanted && v.abandoned == nil && (len(v.files) == 0 || v.options.ReadOnly)
		}
		return m, nil, max(v.rt.Now().Sub(m.heard), v.rt.Wall().Sub(m.heardWall)) < trustFor
	}
	if v.life.Err() != nil {
		return errClosed
	}
	if _, _, fine := look(); fine {
		return nil
	}
	if !v.turns.LockWithin(ctx, beating, lookEvery) {
		return wire.Errorf(wire.Unavailable, "the ring does not answer")
	}
	defer v.turns.Unlock(beating)
	for {
		var err error
		switch m, abandoned, fine := look(); {
		case v.life.Err() != nil:
			return errClosed
		case fine:
			return nil
		case m != nil:
			if err = v.beat(m); errors.Is(err, errFenced) {
				err = nil
			}
		case abandoned != nil:
			if err = v.endSession(ctx, abandoned[0]); err == nil {
				v.mu.Lock()
				v.abandoned = append([]sessionID(nil), v.abandoned[1:]...)
				v.mu.Unlock()
			}
		default:
			err = v.begin(ctx)
		}
		if err != nil {
			return err
		}
	}
}

// Begin starts the session, which otherwise the first change does.
func (v *Volume) Begin(ctx context.Context) error {
	return v.patiently(ctx, true, func() error { return nil })
}

func (v *Volume) begin(ctx context.Context) error {
	m := &member{id: sessionID(v.rt.Random() | 1), work: v.rt.NewSignal(), hurry: v.rt.NewSignal(), inosAtOnce: fewestInos}
	m.stager = stager{work: v.rt.NewSignal(), done: v.rt.NewSignal()}
	if v.options.Leases {
		room, err := v.session.Room(ctx, v.bucket)
		if err != nil {
			return err
		}
		m.room = *room
	}
	m.heard, m.heardWall = v.rt.Now(), v.rt.Wall()
	tx, at := txbuilder.New(ctx, v.session), v.sessionAt(m.id)
	tx.Frees = true
	tx.RequireEntry(v.superblock(), record.EntryChange{Key: formatKey, Exists: true})
	tx.SetEntry(v.superblock(), mountKey+number(m.id), wire.Encode(&Mount{Host: v.options.Host, Label: v.options.Label, Since: v.session.Now()}), 0)
	// This makes an empty map, and tells the audit log that a session begins.
	tx.Require(v.mailboxOf(m.id), record.Condition{Absent: true})
	tx.DeleteEntry(v.mailboxOf(m.id), "")
	tx.SetEntry(at, aliveKey, nil, 0)
	tx.SetEntry(at, beatKey, wire.Encode(&beat{}), 0)
	tx.SetEntry(at, serialKey+number(m.serial), nil, 0)
	if _, err := tx.Commit(); errors.Is(err, wire.Condition) {
		return wire.Errorf(wire.NoBucket, "the file system %q has been deleted", v.bucket)
	} else if err != nil {
		return err
	}
	m.life, m.end = context.WithCancel(v.life)
	v.mu.Lock()
	v.member = m
	v.mu.Unlock()
	v.rt.Go(func() { v.keepAlive(m) })
	v.rt.Go(func() { v.keepHouse(m) })
	v.rt.Go(func() { v.keepStaging(m) })
	if v.options.Leases {
		v.rt.Go(func() { v.flushQueue(m) })
		v.rt.Go(func() { v.serveRecalls(m) })
	}
	return nil
}

func (v *Volume) keepAlive(m *member) {
	for pause := beatEvery; sched.Sleep(m.life, v.rt, pause) && v.turns.Lock(m.life, beating) == nil; {
		if pause = beatEvery; v.beat(m) != nil {
			pause = beatEvery / 8
		}
		v.turns.Unlock(beating)
	}
}

// beat loses the session if the ring has ended it.
func (v *Volume) beat(m *member) error {
	began, wall, at := v.rt.Now(), v.rt.Wall(), v.sessionAt(m.id)
	_, err := txbuilder.Run(m.life, v.session, func(tx *txbuilder.Tx) error {
		found, err := v.entries(m.life, at, record.Query{Keys: []string{aliveKey, beatKey}})
		if err != nil {
			return err
		}
		if found[aliveKey] == nil || found[beatKey] == nil {
			return errFenced
		}
		last, err := decode[beat]("a session", found[beatKey].Value)
		tx.Frees = true
		tx.Saw(at, aliveKey, found[aliveKey])
		tx.Saw(at, beatKey, found[beatKey])
		tx.SetEntry(at, beatKey, wire.Encode(v.nextBeat(m, last)), 0)
		return err
	})
	switch {
	case m.life.Err() != nil:
		return errFenced
	case err == nil:
		v.mu.Lock()
		m.heard, m.heardWall = began, wall
		v.mu.Unlock()
	case errors.Is(err, errFenced), errors.Is(err, wire.NoBucket):
		v.lose(m, err)
	}
	return err
}

func (v *Volume) nextBeat(m *member, last beat) *beat {
	v.mu.Lock()
	defer v.mu.Unlock()
	next := &beat{Count: last.Count + 1, Open: slices.Collect(maps.Keys(v.files))}
	// A file that has been closed may still have changes on their way.
	for _, c := range m.queue {
		next.Open = append(next.Open, c.orphans...)
	}
	slices.Sort(next.Open)
	if next.Open = slices.Compact(next.Open); len(next.Open) > maxOpenListed {
		next.Open, next.All = nil, true
	}
	return next
}

// lose gives the session up, with all that depends on it. The next call begins another.
func (v *Volume) lose(m *member, cause error) {
	v.mu.Lock()
	if v.member != m {
		v.mu.Unlock()
		return
	}
	m.end()
	var lost []Ino
	for _, c := range m.queue {
		lost = append(lost, c.lost...)
	}
	for ino, shared := range v.files {
		if shared.beyondLog || shared.spans != nil {
			lost = append(lost, ino)
		}
		v.fail(shared, cause, true)
	}
	if m.err, m.queue, v.member, v.abandoned = cause, nil, nil, append(v.abandoned, m.id); lost != nil {
		v.losses.note(cause, lost...)
	}
	upsets := v.cache.upsets
	v.cache = newInodeCache(v.cache.bound)
	v.cache.upsets = upsets + 1
	v.data.forgetUnsent()
	v.wake()
	v.mu.Unlock()
	if v.options.Lost != nil && !errors.Is(cause, errClosed) {
		v.options.Lost(cause, lost != nil)
	}
}

// newIno needs the turn of changing.
func (v *Volume) newIno(ctx context.Context, m *member) (Ino, error) {
	if m.nextIno == m.lastIno {
		var first Ino
		if _, err := txbuilder.Run(ctx, v.session, func(tx *txbuilder.Tx) error {
			e, err := tx.Entry(v.superblock(), nextInoKey)
			if e == nil {
				return cmp.Or[error](err, syscall.ESTALE)
			}
			first = Ino(numberIn(e.Value))
			tx.SetEntry(v.superblock(), nextInoKey, []byte(number(first+m.inosAtOnce)), 0)
			return nil
		}); err != nil {
			return 0, err
		}
		m.nextIno, m.lastIno, m.inosAtOnce = first, first+m.inosAtOnce, min(8*m.inosAtOnce, mostInos)
	}
	m.nextIno++
	return m.nextIno - 1, nil
}

// endSession ends a session of this volume's. If that has a log, the tender does the rest.
func (s *store) endSession(ctx context.Context, id sessionID) error {
	if err := s.fence(ctx, id, nil); err != nil {
		return err
	}
	if epoch, err := s.epochOf(ctx, id); err != nil || epoch != ended {
		return err
	}
	return s.clearAway(ctx, id)
}

// fence keeps a session's transactions from taking effect. With a beat, it does so only if that is still the last.
func (s *store) fence(ctx context.Context, id sessionID, last *record.Entry) error {
	at, tx := s.sessionAt(id), txbuilder.New(ctx, s.session)
	if tx.DeleteEntry(at, aliveKey); last != nil {
		tx.Saw(at, beatKey, last)
	}
	_, err := tx.Commit()
	return err
}

// clearAway deletes what is left of a session that has ended.
func (s *store) clearAway(ctx context.Context, id sessionID) error {
	if err := s.unstage(ctx, id, func(uint64) bool { return true }); err != nil {
		return err
	}
	at, tx := s.sessionAt(id), txbuilder.New(ctx, s.session)
	tx.Delete(at)
	tx.Delete(s.mailboxOf(id))
	tx.Require(s.superblock(), record.Condition{Exists: true})
	tx.DeleteEntry(s.superblock(), mountKey+number(id))
	if _, err := tx.Commit(); !errors.Is(err, wire.Condition) {
		return err
	}
	return nil
}

// unstage frees those of a session's staged slices whose numbers are picked.
func (s *store) unstage(ctx context.Context, id sessionID, picks func(uint64) bool) (err error) {
	for more := true; more && err == nil; {
		_, err = txbuilder.Run(ctx, s.session, func(tx *txbuilder.Tx) error {
			staged, err := s.under(ctx, s.sessionAt(id), stagedKey)
			staged = slices.DeleteFunc(staged, func(e record.Entry) bool { return !picks(numberIn(e.Key[len(stagedKey):])) })
			more = len(staged) > stagedAtOnce
			for _, e := range staged[:min(len(staged), stagedAtOnce)] {
				tx.Saw(s.sessionAt(id), e.Key, &e)
				tx.DeleteEntry(s.sessionAt(id), e.Key)
				tx.Delete(s.sliceAt(sliceID{Session: id, Number: numberIn(e.Key[len(stagedKey):])}))
			}
			return err
		})
	}
	return err
}

// Mounts lists the file system's sessions.
func (v *Volume) Mounts(ctx context.Context) (mounts []Mount, err error) {
	listed, err := v.under(ctx, v.superblock(), mountKey)
	for _, e := range listed {
		m, err := decode[Mount]("a session", e.Value)
		if err != nil {
			return nil, err
		}
		m.ID = fmt.Sprintf("%016x", numberIn(e.Key[len(mountKey):]))
		mounts = append(mounts, m)
	}
	return mounts, err
}
