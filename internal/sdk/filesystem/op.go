package filesystem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

// opObjects is the count of slices and keys at which an operation takes on no further block.
// With that block's, they still fit into a transaction.
const opObjects = api.MaxSteps - 2*maxUses - 10

var conflictBackoff = sched.Backoff{First: time.Millisecond, Max: 20 * time.Millisecond}

// errConflict is an operation that has read what is no longer so.
var errConflict = fmt.Errorf("another mount has changed the inode: %w", txbuilder.ErrDropped)

// op is one atomic change of the file system, while it is being worked out.
type op struct {
	*Volume
	ctx    context.Context
	member *member
	now    int64
	age    time.Duration
	inodes []*touched
	change
	// more asks to be run again once this has taken effect, and then says what follows that.
	more bool
	then func()
	// replays says that it is for a log, and must not write a block anew.
	replays bool
}

// touched is an inode that an operation has read, as it has left it.
type touched struct {
	view
	// read is the version that it had, which is zero for a new one.
	read            uint64
	leased, changed bool
	// nameless says that it had no name, so that the ring may free it until it has this change.
	nameless bool
	written  []item
}

// change is what the ring is to get of an operation.
type change struct {
	writes []table.Write
	made   []newSlice
	// refs is added to the slices' counts.
	refs map[sliceID]int64
	// requires has the inodes that are not leased, which must still be at their versions.
	requires []*touched
	changed  []Ino
	// lost are the inodes whose users must be told if the ring never gets it.
	lost []Ino
	// orphans are those of the changed that have no name, or had none.
	orphans []Ino
	// frees says that a full ring must take it, and onlyLocks that it means nothing beyond its session.
	frees, onlyLocks bool
	// log, if set, is all that the change does.
	log *logStep
	// The volume's mutex guards staging.
	staging staging
}

type newSlice struct {
	id    sliceID
	parts [][]byte
}

func (s newSlice) size() int { return (len(s.parts)-1)*BlockBytes + len(s.parts[len(s.parts)-1]) }

func (c *change) dataBytes() (bytes int) {
	for _, s := range c.made {
		bytes += s.size()
	}
	return bytes
}

func (c *change) entryBytes() (bytes int) {
	for _, w := range c.writes {
		bytes += len(w.Key) + len(w.Value) + itemOverhead
	}
	return bytes
}

func (v *Volume) newOp(ctx context.Context, m *member, age time.Duration) *op {
	return &op{Volume: v, ctx: ctx, member: m, now: v.session.Now().UnixNano(), age: age, change: change{refs: map[sliceID]int64{}}}
}

// inode reads one for the operation.
func (o *op) inode(ino Ino) (*touched, error) {
	if at := slices.IndexFunc(o.inodes, func(t *touched) bool { return t.Ino == ino }); at >= 0 {
		return o.inodes[at], nil
	}
	w, err := o.load(o.ctx, ino, o.age)
	if err != nil {
		return nil, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	t := &touched{view: w, read: w.Version, leased: o.holds(&w.inode), nameless: w.Links == 0}
	o.inodes = append(o.inodes, t)
	return t, nil
}

// living is inode for one that is to be changed. Without a name or an open file, it may be freed at any time.
func (o *op) living(ino Ino) (*touched, error) {
	t, err := o.inode(ino)
	if err != nil {
		return nil, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	if t.Doomed || t.Links == 0 && o.files[ino] == nil {
		return nil, syscall.ENOENT
	}
	return t, nil
}

func (o *op) get(t *touched, key string) ([]byte, error) {
	if at := slices.IndexFunc(t.written, func(i item) bool { return i.key == key }); at >= 0 {
		return t.written[at].value, nil
	}
	return o.item(o.ctx, t.view, key)
}

// set deletes the item if the value is nil.
func (t *touched) set(key string, value []byte) {
	t.written = append(slices.DeleteFunc(t.written, func(i item) bool { return i.key == key }), item{key: key, value: value})
	t.changed = true
}

// touch notes a change of the attributes, and modify one of the content.
func (o *op) touch(t *touched)  { t.Ctime, t.changed = o.now, true }
func (o *op) modify(t *touched) { t.Mtime, t.Ctime, t.changed = o.now, o.now, true }

// objects is the most that the operation's transaction touches.
func (o *op) objects() int {
	count := len(o.refs) + len(o.inodes)
	for _, t := range o.inodes {
		count += len(t.written)
	}
	return count
}

// full reports whether the operation should leave further blocks to the next.
func (o *op) full() bool { return o.objects() >= opObjects }

// mutate works an operation out and makes it take effect. It may call build several times.
func (v *Volume) mutate(ctx context.Context, build func(*op) error) error {
	age, conflicts := anyAge, 0
	for more := true; more; {
		err := v.patiently(ctx, true, func() (err error) {
			if err = v.takeTurn(ctx); err == nil {
				more, err = v.attempt(ctx, age, build, func() { v.turns.Unlock(changing) })
			}
			return err
		})
		if errors.Is(err, errConflict) {
			if age, more, conflicts = fresh, true, conflicts+1; conflicts > 1 && !conflictBackoff.Sleep(ctx, v.rt, conflicts-2) {
				return ctx.Err()
			}
		} else if err != nil {
			return err
		}
	}
	return nil
}

// attempt has the turn of changing, and calls done when that can end, which may be after it has returned.
func (v *Volume) attempt(ctx context.Context, age time.Duration, build func(*op) error, done func()) (more bool, err error) {
	defer func() { done() }()
	v.mu.Lock()
	m := v.member
	v.mu.Unlock()
	if m == nil {
		return false, errConflict
	}
	if err := v.makeRoom(ctx, m); err != nil {
		return false, err
	}
	o := v.newOp(ctx, m, age)
	err = build(o)
	if _, leased := errors.AsType[*leasedError](err); leased || passing(err) {
		return false, err
	}
	if err != nil || !slices.ContainsFunc(o.inodes, func(t *touched) bool { return t.changed }) {
		if err = cmp.Or(o.recheck(), err); err == nil && o.then != nil {
			v.mu.Lock()
			o.then()
			v.mu.Unlock()
		}
		return o.more, err
	}
	if queued, err := o.enqueue(); queued || err != nil {
		return o.more, err
	}
	if err := v.drain(ctx, m); err != nil {
		return false, err
	}
	// Nothing else may be sent until the outcome is known, though the caller may not wait for that.
	var outcome *error
	endTurn := done
	done = func() {}
	v.rt.Go(func() {
		defer endTurn()
		err := o.commitNow()
		v.mu.Lock()
		defer v.mu.Unlock()
		outcome = &err
		v.wake()
	})
	if err := v.await(ctx, func() bool { return outcome != nil }); err != nil {
		return false, err
	}
	return o.more, *outcome
}

// recheck says whether an operation that changes nothing has gone by the truth.
func (o *op) recheck() error {
	for _, t := range o.inodes {
		if t.leased || t.read == 0 {
			continue
		}
		w, err := o.load(o.ctx, t.Ino, fresh)
		if errors.Is(err, syscall.ESTALE) || err == nil && w.Version != t.read {
			return errConflict
		} else if err != nil {
			return err
		}
	}
	return nil
}

// enqueue finishes the change. If all that it has read is leased, it takes effect in memory, and is written back later.
func (o *op) enqueue() (queued bool, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	m := o.member
	if m.err != nil {
		return false, errConflict
	}
	o.leaseAhead()
	for _, t := range o.inodes {
		if t.changed && t.Holder != m.lease() {
			if t.Holder, t.Logged = (lease{}), 0; o.mayLease(t.Ino) {
				t.Holder = m.lease()
			}
		}
	}
	o.finish()
	// On a ring that is nearly full, the caller itself must hear of a refusal.
	if o.requires != nil || !o.options.Leases || o.tight(m, o.dataBytes()) && (!o.frees || len(o.made) > 0) {
		return false, nil
	}
	o.apply(1)
	m.push(new(o.change))
	return true, nil
}

// finish works out what the ring is to get.
func (o *op) finish() {
	o.made = slices.DeleteFunc(o.made, func(s newSlice) bool { return o.refs[s.id] == 0 })
	for _, t := range o.inodes {
		if !t.leased && t.read != 0 {
			o.requires = append(o.requires, t)
		}
		if !t.changed {
			continue
		}
		if t.Version, o.changed = t.Version+1, append(o.changed, t.Ino); t.Links == 0 || t.nameless {
			o.orphans = append(o.orphans, t.Ino)
		}
		key := inodeKey(t.Ino)
		o.writes = append(o.writes, table.Write{Key: key, Value: wire.Encode(&t.inode)})
		for _, i := range t.written {
			o.writes = append(o.writes, table.Write{Key: key + i.key, Value: i.value, Delete: i.value == nil})
		}
	}
	if !o.onlyLocks {
		o.lost = o.changed
	}
}

// apply shows the change in the cache. The caller has the mutex.
func (o *op) apply(queued int) {
	for _, t := range o.inodes {
		if later := o.cache.nodes[t.Ino]; !t.changed || later != nil && later.Version > t.Version {
			continue
		}
		for _, i := range t.written {
			t.items.set(i.key, i.value)
		}
		n := o.cache.put(t.view)
		n.checked, n.written, n.queued = o.rt.Now(), true, n.queued+queued
	}
	for _, s := range o.made {
		o.data.add(s, queued == 0)
	}
	made := int64(o.dataBytes())
	o.member.room.Free, o.member.madeBytes = o.member.room.Free-made, o.member.madeBytes+made
	if o.cache.trim(); o.then != nil {
		o.then()
	}
}

// commitNow has the ring take the change, with nothing queued before it.
func (o *op) commitNow() error {
	err := o.commit(o.member, []*change{&o.change}, func(int) {})
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.member.err != nil {
		return o.member.err
	}
	if err == nil {
		o.apply(0)
	}
	return err
}
