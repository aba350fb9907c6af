package sim

import (
	"errors"
	"fmt"
	"math"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const mountPatience = 2 * time.Second

// volume is a mount of "files" in a process of its own.
type volume struct {
	*filesystem.Volume
	s    *scene
	self *process
}

func (s *scene) volume(name string) *volume {
	v := &volume{s: s, self: s.spawn(name)}
	v.do(func() {
		var err error
		v.Volume, err = filesystem.Open(ctx, s.connect(v.self, session.Options{}), "files", filesystem.Options{Leases: true, Patience: mountPatience})
		s.must(err)
		s.must(v.Begin(ctx))
	})
	return v
}

// do runs calls in the volume's process, and waits for them.
func (v *volume) do(calls func()) {
	done := false
	v.self.Go(func() {
		defer func() { done = true }()
		calls()
	})
	v.s.await("a mount's calls", func() bool { return done })
}

func (v *volume) create(name, data string) *filesystem.File {
	f, _, err := v.CreateFile(ctx, filesystem.Root, name, filesystem.New{}, filesystem.Writing)
	v.s.must(err)
	v.s.must(f.Write(ctx, 0, []byte(data)))
	return f
}

func (v *volume) open(name string, access filesystem.Access) *filesystem.File {
	attr, err := v.Lookup(ctx, filesystem.Root, name)
	v.s.must(err)
	f, _, err := v.Open(ctx, attr.Ino, access)
	v.s.must(err)
	return f
}

func (v *volume) shows(f *filesystem.File, want string) {
	buffer := make([]byte, len(want)+1)
	n, err := f.Read(ctx, 0, buffer)
	v.s.expect(err == nil && string(buffer[:n]) == want, "the file has %q, not %q: %v", buffer[:n], want, err)
}

// pausePastSession returns once the volume runs again.
func (v *volume) pausePastSession() {
	v.self.frozenUntil = v.s.now + 2*filesystem.SessionTimeout
	v.s.self.sleep(2*filesystem.SessionTimeout + time.Second)
}

func (s *scene) withoutQuorum(script func()) {
	s.crash(s.nodes[0])
	s.crash(s.nodes[1])
	script()
	s.start(s.nodes[0])
	s.start(s.nodes[1])
	s.self.sleep(10 * time.Second)
}

func TestWhatIsClosedWithoutAQuorumIsMadeUpFor(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a, b := s.volume("a"), s.volume("b")
		whole := filesystem.Lock{Kind: filesystem.Exclusive, Flock: true, Owner: 1, End: math.MaxUint64}
		var f *filesystem.File
		a.do(func() { s.must(a.create("file", "old").Close(ctx)) })
		b.do(func() { s.must(b.open("file", filesystem.Reading).Close(ctx)) })
		a.do(func() {
			f = a.open("file", filesystem.Writing)
			s.must(errOf(f.SetLock(ctx, whole)))
		})
		// A file that two mounts want is leased to neither, so each change to it needs the ring.
		b.do(func() { s.must(b.open("file", filesystem.Reading).Close(ctx)) })
		s.withoutQuorum(func() {
			a.do(func() {
				s.must(f.Write(ctx, 0, []byte("new")))
				s.expect(f.DropLocks(ctx, whole.Owner, true) != nil && f.Close(ctx) != nil, "a close has succeeded without a quorum")
			})
		})
		b.do(func() {
			f := b.open("file", filesystem.Writing)
			s.must(errOf(f.SetLock(ctx, whole)))
			b.shows(f, "new")
		})
		a.do(func() { s.must(a.Close(ctx)) })
	})
}

func TestASilentRingIsWaitedForOnce(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a, b := s.volume("a"), s.volume("b")
		const count = 30
		var files []*filesystem.File
		b.do(func() {
			for i := range count {
				s.must(b.create(fmt.Sprint(i), "").Close(ctx))
			}
			s.must(b.Close(ctx))
		})
		a.do(func() {
			for i := range count {
				files = append(files, a.open(fmt.Sprint(i), filesystem.Writing))
			}
		})
		s.withoutQuorum(func() {
			a.do(func() {
				for _, f := range files {
					s.must(f.Write(ctx, 0, []byte("lost")))
				}
				began := s.now
				s.expect(a.Close(ctx) != nil, "the loss was not reported")
				s.expect(s.now-began < count*mountPatience, "closing took %v", s.now-began)
				s.expect(filesystem.Errno(files[0].Write(ctx, 0, []byte("late"))) == syscall.EIO, "a closed volume has taken a write")
			})
		})
	})
}

func TestOneProgramsSyncHidesNoLossFromAnother(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a := s.volume("a")
		var early *filesystem.Dir
		a.do(func() {
			s.must(a.create("changed", "old").Close(ctx))
			s.must(a.create("unrelated", "old").Close(ctx))
			s.must(a.Sync(ctx))
			early = a.OpenDir(filesystem.Root)
			f := a.open("changed", filesystem.Writing)
			s.must(f.Write(ctx, 0, []byte("new")))
			s.must(f.Close(ctx))
		})
		a.pausePastSession()
		a.do(func() {
			reportsOnce := func(who string, sync func() error) {
				s.expect(errors.Is(sync(), syscall.EIO), "%s was not told of the loss", who)
				s.must(sync())
			}
			syncOf := func(name string) func() error {
				f := a.open(name, filesystem.Reading)
				return func() error { return f.Sync(ctx) }
			}
			reportsOnce("the first to ask", syncOf("unrelated"))
			s.must(syncOf("unrelated")())
			reportsOnce("the file itself", syncOf("changed"))
			reportsOnce("a directory that is opened later", func() error { return a.Sync(ctx) })
			reportsOnce("a directory that was open", func() error { return early.Sync(ctx) })
			s.expect(a.Drops() > 0, "copies of the lost writes would be kept")
		})
	})
}

func TestAFileThatIsOnlyReadOutlivesTheSessionAndItsName(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a, b := s.volume("a"), s.volume("b")
		var f *filesystem.File
		b.do(func() { s.must(b.create("file", "kept").Close(ctx)) })
		a.do(func() { f = a.open("file", filesystem.Reading) })
		a.pausePastSession()
		a.do(func() { a.shows(f, "kept") })
		b.do(func() { s.must(b.Remove(ctx, filesystem.Root, "file", false)) })
		s.self.sleep(30 * time.Second)
		a.do(func() { a.shows(f, "kept") })
	})
}

func TestAnIdleMountHearsOfAFullQuota(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a := s.volume("a")
		var f *filesystem.File
		a.do(func() {
			f = a.create("file", text("file", 4))
			s.must(f.Sync(ctx))
		})
		s.self.sleep(10 * time.Second)
		s.edit(api.Change{SetBucket: &api.BucketPolicy{Name: "files", Policy: ringstate.Policy{Redundancy: cloned.Redundancy, Quota: 1}}})
		s.self.sleep(time.Minute)
		a.do(func() {
			err := f.Write(ctx, 0, []byte(text("more", 8)))
			s.expect(filesystem.Errno(err) == syscall.EDQUOT, "a write beyond the quota gave %v", err)
			s.must(a.Close(ctx))
		})
	})
}
