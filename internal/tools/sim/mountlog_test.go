package sim

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
	"github.com/ringstore/ringstore/ring"
)

// syncedFile is the file "file", with what it must hold.
type syncedFile struct {
	*filesystem.File
	s     *scene
	model []byte
}

// logged makes a file and syncs it, so that its later writes can go to the log.
func (v *volume) logged() (f *syncedFile) {
	v.do(func() {
		f = &syncedFile{File: v.create("file", "first"), s: v.s, model: []byte("first")}
		v.s.must(f.Sync(ctx))
	})
	return f
}

func (f *syncedFile) write(offset, size int) {
	data := bytes.Repeat([]byte{byte(1 + f.s.random.IntN(255))}, size)
	f.s.must(f.Write(ctx, int64(offset), data))
	f.model = append(f.model, make([]byte, max(0, offset+size-len(f.model)))...)
	copy(f.model[offset:], data)
}

func (f *syncedFile) sync(offset, size int) {
	f.write(offset, size)
	f.s.must(f.Sync(ctx))
}

func (s *scene) logRecords() (names []string) {
	for listed, err := range s.session.All(ctx, api.List{Address: at("files:" + filesystem.LogPrefix)}) {
		s.must(err)
		names = append(names, listed.Name)
	}
	return names
}

// problems has another mount check the file system.
func (s *scene) problems() (problems []string) {
	checker := s.volume("checker")
	checker.do(func() {
		report, err := checker.Check(ctx)
		s.must(err)
		s.must(checker.Close(ctx))
		problems = report.Problems
	})
	return problems
}

// hasAll reads by path, which waits for the end of a dead mount's session.
func (f *syncedFile) hasAll() {
	s := f.s
	got, err := read(s.session, "files:file", session.ReadOptions{})
	s.expect(err == nil && got == string(f.model), "the file has %d bytes, which are not the %d that were synced: %v", len(got), len(f.model), err)
	problems := s.problems()
	s.expect(problems == nil, "the check found %q", problems)
}

func TestAnFsyncIsOneWriteOfOneRecord(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a, steps := s.volume("a"), 0
		f := a.logged()
		const count = 50
		a.do(func() {
			s.overhear = func(_ ring.NodeID, frame wire.Frame) {
				if t := transactionIn(frame); t != nil {
					steps += len(t.Steps)
				}
			}
			for i := range count {
				f.sync(i*100, 10)
			}
			s.overhear = nil
		})
		// The first also makes the log.
		s.expect(steps >= count && steps <= count+4, "%d fsyncs took %d steps", count, steps)
		s.self.sleep(10 * time.Second)
		s.expect(s.logRecords() == nil, "an idle mount keeps its log")
		a.do(func() {
			f.sync(0, 10)
			s.must(a.Close(ctx))
		})
		s.expect(s.logRecords() == nil, "a mount that has been closed leaves its log")
		f.hasAll()
	})
}

func TestWhatWasSyncedOutlivesItsMount(t *testing.T) {
	const kib = 1 << 10
	for name, script := range map[string]func(*volume, *syncedFile){
		"more than the log holds": func(v *volume, f *syncedFile) {
			for range 400 {
				f.sync(v.s.random.IntN(30*filesystem.BlockBytes), 16*kib)
			}
		},
		"all that it holds for a block of many slices": func(v *volume, f *syncedFile) {
			for i := range 23 {
				f.write(10+i*10, 5)
				v.s.must(f.Flush(ctx))
			}
			v.s.must(f.Sync(ctx))
			for i := range 128 {
				f.sync(kib+i*3*kib, 2*kib)
			}
		},
		"writes over those that were logged": func(v *volume, f *syncedFile) {
			f.sync(0, 100)
			f.write(0, 200*kib)
			v.s.must(f.Sync(ctx))
		},
		"a truncation of what was logged": func(v *volume, f *syncedFile) {
			f.sync(0, 100)
			v.s.must(errOf(v.Update(ctx, f.Ino, filesystem.Update{Size: new(int64(3))})))
			f.model = f.model[:3]
			v.s.must(f.Sync(ctx))
		},
		"an earlier change of names": func(v *volume, f *syncedFile) {
			v.s.must(v.Rename(ctx, filesystem.Root, "file", filesystem.Root, "other", filesystem.Replace))
			f.sync(0, 10)
			f.sync(10, 10)
			v.s.must(v.Rename(ctx, filesystem.Root, "other", filesystem.Root, "file", filesystem.Replace))
			f.sync(20, 10)
		},
	} {
		t.Run(name, func(t *testing.T) {
			playOnce(t, Options{}, 3, cloned, func(s *scene) {
				s.byPath()
				a := s.volume("a")
				f := a.logged()
				a.do(func() { script(a, f) })
				a.self.kill()
				f.hasAll()
				s.expect(s.logRecords() == nil, "the log is still there")

				b := s.volume("b")
				b.do(func() {
					f.File = b.open("file", filesystem.Writing)
					f.sync(1, 1)
					f.sync(2, 1)
				})
				b.self.kill()
				f.hasAll()
			})
		})
	}
}

func TestAFullFileSystemTakesWhatWasSyncedBefore(t *testing.T) {
	for name, fill := range map[string]func(*scene){
		"ring": func(s *scene) {
			for _, n := range s.nodes {
				n.disk.brimming = true
			}
		},
		"quota": func(s *scene) {
			s.edit(api.Change{SetBucket: &api.BucketPolicy{Name: "files", Policy: ringstate.Policy{Redundancy: cloned.Redundancy, Quota: 1}}})
		},
	} {
		t.Run(name, func(t *testing.T) {
			playOnce(t, Options{}, 3, cloned, func(s *scene) {
				s.byPath()
				a := s.volume("a")
				f := a.logged()
				a.do(func() { f.sync(5, 20) })
				fill(s)
				// The ring refuses the mount's own write-back.
				s.self.sleep(10 * time.Second)
				a.do(func() {
					s.expect(f.Sync(ctx) != nil, "the refusal was not reported")
					a.shows(a.open("file", filesystem.Reading), string(f.model))
				})
			})
		})
	}
}

func TestAnFsyncThatWasHeldUpPastItsSessionFails(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a := s.volume("a")
		f := a.logged()
		a.do(func() { f.sync(0, 10) })
		var outcome *error
		a.self.Go(func() {
			s.must(f.Write(ctx, 0, []byte("late")))
			// Only its next message is held up, so it has no way to know that the session is over.
			s.overhear = func(from ring.NodeID, frame wire.Frame) {
				if t := transactionIn(frame); t != nil && onLog(t.Steps[0]) {
					s.overhear, s.distance = nil, map[link]time.Duration{}
					for _, n := range s.nodes {
						s.distance[link{from, n.id}] = 2 * filesystem.SessionTimeout
					}
					s.after(0, func() { s.distance = nil })
					a.self.frozenUntil = s.now + 3*filesystem.SessionTimeout
				}
			}
			outcome = new(f.Sync(ctx))
		})
		s.await("the fsync", func() bool { return outcome != nil })
		s.expect(filesystem.Errno(*outcome) == syscall.EIO, "the fsync gave %v", *outcome)
		f.hasAll()
		s.expect(s.logRecords() == nil, "the late write has left a record")
	})
}

func TestNoFsyncSucceedsThatTheReplayHasMissed(t *testing.T) {
	play(t, 3, cloned, func(s *scene) {
		s.byPath()
		s.self.sleep(s.between(3*time.Second, 5*time.Second))
		a := s.volume("a")
		f := a.logged()
		a.do(func() {
			f.sync(0, 10)
			// The session ends as if it had been silent, and the mount learns that only at its next beat.
			mounts, err := a.Mounts(ctx)
			s.must(err)
			tx := txbuilder.New(ctx, s.session)
			tx.DeleteEntry(at("files:"+record.FilesystemPrefix+"m/"+mounts[0].ID), "a")
			s.must(errOf(tx.Commit()))
			var synced []int64
			for i := int64(0); ; i++ {
				offset := i%20*filesystem.BlockBytes + 10 + i/20
				if f.Write(ctx, offset, []byte("x")) != nil || f.Sync(ctx) != nil {
					break
				}
				synced = append(synced, offset)
			}
			again, got := a.open("file", filesystem.Reading), make([]byte, 1)
			for _, offset := range synced {
				n, err := again.Read(ctx, offset, got)
				s.expect(n == 1 && got[0] == 'x', "the synced byte at %d is not there: %v", offset, err)
			}
		})
	})
}

func TestTheCheckReadsTheLogs(t *testing.T) {
	playOnce(t, Options{}, 3, cloned, func(s *scene) {
		s.byPath()
		a := s.volume("a")
		f := a.logged()
		a.do(func() { f.sync(0, 10) })
		a.self.kill()
		s.expect(s.problems() == nil, "a sound log passes for a problem")
		tx := txbuilder.New(ctx, s.session)
		tx.SetEntry(at("files:"+s.logRecords()[0]), "w", []byte("garbage"), 0)
		tx.SetEntry(at(fmt.Sprint("files:", filesystem.LogPrefix, "stray")), "a", nil, 0)
		s.must(errOf(tx.Commit()))
		problems := s.problems()
		for _, want := range []string{"cannot be read", "belongs to no mount's log"} {
			s.expect(slices.ContainsFunc(problems, func(p string) bool { return strings.Contains(p, want) }), "%q lacks %q", problems, want)
		}
	})
}
