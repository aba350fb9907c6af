package filesystem

import (
	"cmp"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

const (
	// A few small slices go within their changes' transaction. Others are staged before it, side by side.
	fewSlices, fewBytes = 4, 256 << 10
	// One transaction stages up to stagedBytes, since each also writes the session's record twice.
	stagedBytes, stagingsAtOnce = api.MaxTxnBytes, 4
)

// stager stores slices ahead of their changes' commits, so that the two overlap. The volume's mutex guards it.
type stager struct {
	waiting    []stagedSlice
	work, done sched.Signal
}

type stagedSlice struct {
	newSlice
	of *change
}

// staging is how far a change's slices have come.
type staging struct {
	begun bool
	left  int
	err   error
}

func needStaging(changes ...*change) bool {
	count, bytes := 0, 0
	for _, c := range changes {
		count, bytes = count+len(c.made), bytes+c.dataBytes()
	}
	return count > fewSlices || bytes > fewBytes
}

// add has a change's slices staged, unless that has begun.
func (s *stager) add(c *change) {
	if c.staging.begun {
		return
	}
	c.staging = staging{begun: true, left: len(c.made)}
	for _, made := range c.made {
		s.waiting = append(s.waiting, stagedSlice{made, c})
	}
	s.work.Notify()
}

// next takes the slices for one transaction.
func (s *stager) next() []stagedSlice {
	count := 0
	for bytes := 0; count < min(len(s.waiting), stagedAtOnce) && bytes+s.waiting[count].size() <= stagedBytes; count++ {
		bytes += s.waiting[count].size()
	}
	some := slices.Clone(s.waiting[:count])
	s.waiting = slices.Delete(s.waiting, 0, count)
	return some
}

// keepStaging ends with the session.
func (v *Volume) keepStaging(m *member) {
	defer m.stager.done.Notify()
	for group := sched.NewGroup(v.rt, stagingsAtOnce); m.life.Err() == nil; {
		group.MakeRoom()
		v.mu.Lock()
		some := m.stager.next()
		// Nothing more is stored for a change that cannot be committed.
		refused := len(some) > 0 && !slices.ContainsFunc(some, func(s stagedSlice) bool { return s.of.staging.err == nil })
		v.mu.Unlock()
		if len(some) == 0 {
			m.stager.work.Wait(m.life, sched.Forever)
			continue
		}
		_ = group.Go(func() (err error) { // each change keeps its own failure
			if !refused {
				err = v.stageTogether(m, some)
			}
			v.mu.Lock()
			defer v.mu.Unlock()
			for _, s := range some {
				s.of.staging.left, s.of.staging.err = s.of.staging.left-1, cmp.Or(s.of.staging.err, err)
			}
			m.stager.done.Notify()
			return nil
		})
	}
}

// stage returns once the changes' slices are stored. The session holds them until the changes are committed.
func (v *Volume) stage(m *member, changes []*change) (err error) {
	v.mu.Lock()
	for _, c := range changes {
		m.stager.add(c)
	}
	v.mu.Unlock()
	for _, c := range changes {
		for {
			v.mu.Lock()
			now := c.staging
			v.mu.Unlock()
			if now.left == 0 {
				err = cmp.Or(err, now.err)
				break
			}
			if !m.stager.done.Wait(m.life, sched.Forever) {
				return errFenced
			}
		}
	}
	return err
}

// stageTogether gives each slice the count that its change does, so that the commit need not touch it.
func (v *Volume) stageTogether(m *member, made []stagedSlice) error {
	own := api.Step{Address: v.sessionAt(m.id), Entries: []record.EntryChange{{Key: aliveKey, Exists: true}}}
	var request api.Txn
	size := 0
	for _, s := range made {
		own.Entries, size = append(own.Entries, record.EntryChange{Key: stagedKey + number(s.id.Number), Set: true}), size+s.size()
		request.Steps = append(request.Steps, api.Step{Address: v.sliceAt(s.id), If: record.Condition{Absent: true}, Put: &api.Put{}, Length: s.size(), References: s.of.refs[s.id]})
	}
	slices.SortFunc(own.Entries, func(a, b record.EntryChange) int { return cmp.Compare(a.Key, b.Key) })
	request.Data = buffers.Get(size)[:0]
	defer v.session.Recycle(request.Data[:size])
	for _, s := range made {
		for _, part := range s.parts {
			request.Data = append(request.Data, part...)
		}
	}
	request.Steps = append(request.Steps, own)
	_, err := v.persist(m, func() error {
		_, err := v.session.Commit(m.life, request)
		if !errors.Is(err, wire.Condition) {
			return err
		}
		// Either an earlier attempt has made the slices, or the session is over.
		found, err := v.entries(m.life, v.sessionAt(m.id), record.Query{Keys: []string{aliveKey}})
		if err == nil && found[aliveKey] == nil {
			return errFenced
		}
		return err
	})
	return err
}
