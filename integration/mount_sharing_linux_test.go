package integration

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func TestTwoMountsShareWorkWhileNodesComeAndGo(t *testing.T) {
	t.Parallel()
	for _, tool := range []string{"git", "sqlite3"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skipf("%s is not installed", tool)
		}
	}
	r := newFilesystem(t, 3)
	a, b := r.mount("home"), r.mount("home")
	origin := &mounted{a.process, sampleTree(t, int(size(10, 1000)))}
	const git = "git -c user.name=test -c user.email=test@localhost "
	writeFile(t, origin.path("go.mod"), "module example\n", 0o644)
	writeFile(t, origin.path("main.go"), "package main\n\nfunc main() { println(\"built\") }\n", 0o644)
	origin.shell("git init -q; git add .; " + git + "commit -qm first")
	a.shell("sqlite3 db 'create table rows(who, n); create table total(n); insert into total values(0)'")

	appends, rows := size(50, 1000), size(5, 200)
	var work sync.WaitGroup
	for who, m := range map[string]*mounted{"a": a, "b": b} {
		work.Go(func() { m.shell(fmt.Sprintf("for i in $(seq %d); do echo %s $i >> log; done", appends, who)) })
		work.Go(func() {
			m.shell(fmt.Sprintf(`for i in $(seq %d); do sqlite3 -cmd '.timeout 600000' db "begin immediate; insert into rows values('%s', $i); update total set n = n + 1; commit"; done`, rows, who))
		})
		work.Go(func() {
			m.shell(fmt.Sprintf(`git clone -q --no-local %q %s; cd %[2]s; echo more > more; git add more; %scommit -qm second; go build -buildvcs=false -o program main.go`, origin.dir, who, git))
		})
	}
	eventually(t, "the work to begin", func() bool { return errorOfStat(a.path("log")) == nil })
	r.nodes[1].kill()
	r.ok("remove", "n2", "--force")
	r.join()
	work.Wait()

	for who, m := range map[string]*mounted{"b": a, "a": b} {
		if got := m.shell("cd " + who + "; git fsck --full; git status --short; git rev-list --count HEAD; ./program"); got != "?? program\n2\nbuilt\n" {
			t.Errorf("the other mount's clone gives\n%s", got)
		}
		if got := m.shell("sqlite3 db 'pragma integrity_check; select count(*), (select n from total) from rows'"); got != fmt.Sprintf("ok\n%d|%[1]d\n", 2*rows) {
			t.Errorf("the database gives\n%s", got)
		}
		if got := m.shell(fmt.Sprintf("cmp <(sed -n 's/^%s //p' log) <(seq %d); wc -l < log", who, appends)); got != fmt.Sprintln(2*appends) {
			t.Errorf("the log has %s lines", got)
		}
	}
	a.unmount()
	b.unmount()
	r.fsck()
}

func errorOfStat(path string) error {
	_, err := os.Stat(path)
	return err
}

// It is not parallel, since a child that another test forked would hang on closing the paused mount's files.
func TestADeadMountLetsGoAndAPausedOneCannotWrite(t *testing.T) {
	r := newFilesystem(t, 3)
	dying, pausing, other := r.mount("home"), r.mount("home"), r.mount("home")
	other.shell("echo old > read-elsewhere; mkdir d p")
	reader := pausing.open("read-elsewhere", os.O_RDONLY)
	synced := noiseText(1, 3<<20)
	kept, scratch, late := dying.open("d/kept", os.O_RDWR|os.O_CREATE), dying.open("d/scratch", os.O_RDWR|os.O_CREATE), pausing.open("p/late", os.O_RDWR|os.O_CREATE)
	whole := &syscall.Flock_t{Type: syscall.F_WRLCK}
	must(t, cmp.Or(errorOf(kept.WriteString(synced)), errorOf(scratch.WriteString(synced)), os.Remove(scratch.Name()), errorOf(late.WriteString("early")),
		syscall.Flock(int(kept.Fd()), syscall.LOCK_EX), syscall.FcntlFlock(late.Fd(), syscall.F_SETLK, whole), scratch.Sync(), kept.Sync(), late.Sync()))
	rival, lateRival := other.open("d/kept", os.O_RDWR), other.open("p/late", os.O_RDWR)
	isErrno(t, "flock from another mount", syscall.Flock(int(rival.Fd()), syscall.LOCK_SH|syscall.LOCK_NB), syscall.EAGAIN)
	isErrno(t, "fcntl from another mount", syscall.FcntlFlock(lateRival.Fd(), syscall.F_SETLK, whole), syscall.EAGAIN)

	// A file that is open on one mount outlasts its removal on another, and the round that frees what went with it.
	other.shell("echo x > with-it; rm read-elsewhere with-it; sync .")
	eventually(t, "the closed file to be freed", func() bool { return r.fsck().Trashed == 2 })
	if got, err := io.ReadAll(reader); err != nil || string(got) != "old\n" {
		t.Errorf("the open file gives %q, %v", got, err)
	}

	// The second fsync goes only to the mount's log.
	logged := dying.open("d/logged", os.O_RDWR|os.O_CREATE)
	must(t, cmp.Or(errorOf(logged.WriteString("one")), logged.Sync(), errorOf(logged.WriteString("two")), logged.Sync()))
	dying.kill()
	c := r.connect()
	pausing.signal(syscall.SIGSTOP)
	began := time.Now()
	must(t, cmp.Or(syscall.Flock(int(rival.Fd()), syscall.LOCK_EX), syscall.FcntlFlock(lateRival.Fd(), syscall.F_SETLKW, whole)))
	t.Logf("the locks came back after %v", time.Since(began).Round(time.Second))
	must(t, cmp.Or(errorOf(lateRival.WriteString("rival")), lateRival.Sync()))
	eventually(t, "the unlinked files to be freed", func() bool {
		found, err := c.CheckFilesystem(t.Context(), "home")
		return err == nil && found.Trashed == 0 && found.Size == int64(len(synced)+len("rival")+len("onetwo"))
	})
	t.Logf("the space came back after %v", time.Since(began).Round(time.Second))
	pausing.signal(syscall.SIGCONT)

	isErrno(t, "writing after the pause", cmp.Or(errorOf(late.WriteAt([]byte("late!"), 0)), late.Sync()), syscall.EIO)
	again := r.mountOn(dying.dir, "home")
	if readFile(t, again.path("d/kept")) != synced || readFile(t, again.path("d/logged")) != "onetwo" || readFile(t, pausing.path("p/late")) != "rival" {
		t.Error("what was synced is not there")
	}
	pausing.shell("echo anew > p/late; sync p/late")
	r.fsck()
}

func TestAMountWaitsForAQuorumAndRecovers(t *testing.T) {
	t.Parallel()
	r := newFilesystem(t, 3)
	m := r.mount("home", "--timeout", "2s")
	file := m.open("file", os.O_RDWR|os.O_CREATE)
	must(t, cmp.Or(errorOf(file.WriteString("before, ")), file.Sync()))
	r.nodes[0].kill()
	r.nodes[1].kill()
	must(t, errorOf(file.WriteString("during, ")))
	isErrno(t, "fsync without a quorum", file.Sync(), syscall.EIO)
	r.nodes[0].start().awaitReady()
	eventually(t, "the mount to recover", func() bool { return file.Sync() == nil })
	must(t, cmp.Or(errorOf(file.WriteString("after")), file.Close()))
	if got := readFile(t, r.mount("home").path("file")); got != "before, during, after" {
		t.Errorf("the file has %q", got)
	}
}

// The kernel tells a mount of a file's last close only after that has returned.
func TestALockOfAnOpenFileEndsWithItsLastClose(t *testing.T) {
	t.Parallel()
	m := newFilesystem(t, 1).mount("home")
	rival := m.open("file", os.O_RDWR|os.O_CREATE)
	for round := range 300 {
		// A child of a parallel test would have the descriptor too, between its fork and its exec.
		syscall.ForkLock.RLock()
		holder, err := unix.Open(rival.Name(), unix.O_RDWR, 0)
		err = cmp.Or(err, unix.FcntlFlock(uintptr(holder), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}), unix.Close(holder))
		syscall.ForkLock.RUnlock()
		found := unix.Flock_t{Type: unix.F_WRLCK}
		if err == nil && round%2 == 0 {
			err = unix.FcntlFlock(rival.Fd(), unix.F_OFD_GETLK, &found)
		}
		if err != nil || round%2 == 0 && found.Type != unix.F_UNLCK {
			t.Fatalf("in round %d, a closed file still has the lock: %+v, %v", round, found, err)
		}
	}
}
