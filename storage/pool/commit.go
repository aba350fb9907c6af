package pool

import (
	"fmt"
	"slices"
	"sync"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/header"
	"github.com/ringstore/ringstore/storage/internal/journal"
	"github.com/ringstore/ringstore/storage/internal/memtable"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// maxDeltaBytes bounds a group of batches. One batch alone may be larger.
const maxDeltaBytes = 1 << 20

// firstSegmentSlots is the size of a quiet pool's log. Under load it doubles.
const firstSegmentSlots = space.GroupSlots

// togetherBytes is the size up to which a value is written with the others of its group.
const togetherBytes = 16 << 10

// request is a batch whose larger values are written, waiting for a delta.
type request struct {
	ops []memtable.Op
	// unwritten are those of the ops that are still in the caller's form, and whose values go outside.
	unwritten []int
	bytes     int   // of its keys and stored values
	outside   int64 // of its large values

	// ready is closed when the request is done, or has to lead the next group.
	ready chan struct{}
	done  bool
	err   error
}

// commitQueue lines up requests. The first one's own goroutine commits it with
// those behind it, so a lone writer never waits for another goroutine.
type commitQueue struct {
	mu      sync.Mutex
	waiting []*request
	// leaving counts the writers of the present group that have yet to return.
	leaving int
}

// commit returns when the request is durable and visible, or has failed.
func (p *Pool) commit(req *request) error {
	defer p.queue.leave()
	if p.queue.join(req); req.done {
		return req.err
	}
	p.commitMu.Lock()
	group := p.queue.takeGroup()
	err := p.commitGroup(group)
	p.commitMu.Unlock()
	for _, other := range group[1:] {
		other.done, other.err = true, err
		close(other.ready)
	}
	return err
}

// join returns when the request is done, or is to lead.
func (q *commitQueue) join(req *request) {
	q.mu.Lock()
	if q.waiting = append(q.waiting, req); len(q.waiting) == 1 && q.leaving == 0 {
		q.mu.Unlock()
		return
	}
	req.ready = make(chan struct{})
	q.mu.Unlock()
	<-req.ready
}

// takeGroup removes the requests that share the next delta.
func (q *commitQueue) takeGroup() []*request {
	q.mu.Lock()
	defer q.mu.Unlock()
	count, bytes := 1, q.waiting[0].bytes
	for ; count < len(q.waiting) && bytes+q.waiting[count].bytes <= maxDeltaBytes; count++ {
		bytes += q.waiting[count].bytes
	}
	group := slices.Clone(q.waiting[:count])
	q.waiting, q.leaving = slices.Delete(q.waiting, 0, count), count
	return group
}

// leave lets the last writer of a group start the next. By then the others are
// back with their next batches, so busy writers share one sync instead of
// falling into two groups that take turns.
func (q *commitQueue) leave() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.leaving--; q.leaving == 0 && len(q.waiting) > 0 {
		close(q.waiting[0].ready)
	}
}

func (p *Pool) commitGroup(group []*request) error {
	if err := p.failure.Load(); err != nil {
		return *err
	}
	values, err := p.writeValues(group)
	if err != nil {
		p.store.Discard(values...)
		return err
	}
	var ops []memtable.Op
	var outsideBytes, debt int64
	for _, req := range group {
		ops, outsideBytes = append(ops, req.ops...), outsideBytes+req.outside
	}
	for i := range ops {
		if ops[i].Key.Dup == newDuplicate {
			ops[i].Key.Dup = p.nextDup
			p.nextDup++
		}
		debt += opDebt(ops[i])
	}
	delta, err := p.log.Encode(ops)
	if err == nil {
		err = p.fitDelta(&delta)
	}
	if err != nil {
		p.store.Discard(append(values, delta.Blocks...)...)
		return err
	}
	if err := p.log.Commit(p.tail, delta.Body); err != nil {
		return p.fail(err)
	}

	before := p.active.table.Bytes()
	p.active.apply(ops, delta.Blocks)
	p.active.outside += outsideBytes
	p.active.debt += debt
	p.debt.Add(debt)
	p.publish(*p.view.Load())
	p.traffic.Add(p.active.table.Bytes() - before + outsideBytes)
	if p.gauge() || before == 0 {
		p.nudge()
	}
	return nil
}

func (p *Pool) writeValues(group []*request) (written []block.Ref, err error) {
	for _, req := range group {
		for _, i := range req.unwritten {
			ref, err := p.together.Write(req.ops[i].Class, req.ops[i].Value)
			if err != nil {
				return written, err
			}
			written, req.ops[i] = append(written, ref), storedForm(req.ops[i], ref)
		}
	}
	return written, p.together.Flush()
}

// fitDelta makes sure that the open segment has room for a delta.
func (p *Pool) fitDelta(delta *journal.Delta) error {
	if p.tail != nil && p.tail.Room() >= len(delta.Body) {
		return nil
	}
	if len(p.meta.Log) >= maxSegments {
		return fmt.Errorf("%w: the log must be rolled up first", storage.ErrNoSpace)
	}
	// Near full, segments stay small, so that the log does not eat the reserve.
	slots := min(p.segmentSize, p.systemRoom(space.Ordinary)/8/space.SlotBytes)
	slots = max(slots, min(p.systemRoom(space.Deleting)/8/space.SlotBytes, space.GroupSlots), 1)
	segment, err := p.log.NewSegment(slots)
	if err != nil {
		return err
	}
	if err := p.log.Shrink(delta, segment.Room()); err != nil {
		p.store.Free(segment.Copies)
		return err
	}
	p.segmentSize = min(2*p.segmentSize, space.MaxRunSlots)
	return p.replaceTail(&segment)
}

// replaceTail ends the open segment, and records the next one, if any.
func (p *Pool) replaceTail(next *journal.Segment) error {
	p.splitTail()
	unused := p.tail
	p.tail = next
	if err := p.writeMeta(p.nextMeta()); err != nil {
		return err
	}
	if unused != nil {
		p.store.Free(unused.Copies)
	}
	return nil
}

// splitTail gives the deltas in the open segment to the active generation. The
// stored metablock still describes the same log.
func (p *Pool) splitTail() {
	if p.tail == nil || p.tail.Used == 0 {
		return
	}
	closed, rest := p.tail.Split()
	p.active.segments, p.tail = append(p.active.segments, closed), &rest
	if rest.Room() < 0 {
		p.tail = nil
	}
}

// nextMeta describes the present state. The caller holds commitMu.
func (p *Pool) nextMeta() header.Meta {
	m := p.meta.Successor()
	m.NextDup, m.Members, m.Retired, m.Log = p.nextDup, slices.Clone(m.Members), slices.Clone(m.Retired), nil
	if p.frozen != nil {
		m.Log = append(m.Log, p.frozen.segments...)
	}
	if m.Log = append(m.Log, p.active.segments...); p.tail != nil {
		m.Log = append(m.Log, *p.tail)
	}
	return m
}

// writeMeta makes a metablock durable on every device. All that it leads to
// must be synced. The caller holds commitMu.
func (p *Pool) writeMeta(m header.Meta) error {
	if err := p.failure.Load(); err != nil {
		return *err
	}
	signed, err := m.Sign(p.log.Signer)
	for _, d := range p.attached() {
		if err == nil {
			err = signed.Write(d)
		}
	}
	if err == nil {
		err = p.store.Sync()
	}
	if err != nil {
		return p.fail(err)
	}
	p.meta = m
	return nil
}

// amendMeta writes a metablock with a change.
func (p *Pool) amendMeta(change func(*header.Meta)) error {
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	m := p.nextMeta()
	change(&m)
	return p.writeMeta(m)
}

// currentMeta is the last metablock written. Its slices must not be changed.
func (p *Pool) currentMeta() header.Meta {
	p.commitMu.Lock()
	defer p.commitMu.Unlock()
	return p.meta
}
