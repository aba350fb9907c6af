package integration

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// What strace does to a node's syncs.
const (
	syncsFail  = "error=EIO"
	syncsHang  = "delay_enter=600s"
	syncsCrawl = "delay_enter=1500ms"
)

// sicken makes the node's disk misbehave, until cure is called.
func (n *testNode) sicken(how string) (cure func()) {
	n.t.Helper()
	const calls = "fsync,fdatasync,msync"
	p := program(n.t, "-f", "-p", fmt.Sprint(n.Process.Pid), "-o", os.DevNull, "-e", "trace="+calls, "-e", "inject="+calls+":"+how)
	if p.Path, p.Err = exec.LookPath("strace"); p.Err != nil {
		n.t.Skip("strace is not installed")
	}
	p.start()
	eventually(n.t, "strace to attach", func() bool {
		if !p.running() {
			n.t.Skipf("this needs the privilege to trace a process: %s", p)
		}
		return strings.Contains(p.stderr.String(), "attached")
	})
	return p.kill
}

// rot flips a bit wherever a stopped node's pool has the name of an object.
func (n *testNode) rot(name string) {
	n.t.Helper()
	// The check leaves nothing in the log, so that the name is in pages of the tree.
	program(n.t, "store", "check", "--dir", n.dir).start().exits(0)
	file, err := os.OpenFile(filepath.Join(n.dir, "store.pool"), os.O_RDWR, 0)
	must(n.t, err)
	defer file.Close()
	data, err := io.ReadAll(file)
	must(n.t, err)
	if !bytes.Contains(data, []byte(name)) {
		n.t.Fatalf("the store of %s does not have %q", n.name, name)
	}
	for at := bytes.Index(data, []byte(name)); at >= 0; at = bytes.Index(data, []byte(name)) {
		data[at] ^= 1
		_, err := file.WriteAt(data[at:at+1], int64(at))
		must(n.t, err)
	}
}

// takeImage copies the folder of a stopped node, and returns the function that puts the copy back.
func (n *testNode) takeImage() (restore func()) {
	n.t.Helper()
	image := filepath.Join(n.t.TempDir(), "image")
	must(n.t, exec.Command("cp", "-a", "--sparse=always", n.dir, image).Run())
	return func() {
		must(n.t, os.RemoveAll(n.dir))
		must(n.t, os.Rename(image, n.dir))
	}
}

func (n *testNode) awaitLog(phrase string) {
	n.t.Helper()
	eventually(n.t, fmt.Sprintf("%s to log %q", n.name, phrase), func() bool {
		if !n.running() {
			n.t.Fatalf("%s\nended with %v", n.process, n.ProcessState)
		}
		return strings.Contains(n.stderr.String(), phrase)
	})
}

const renewing = "emptied and filled anew"

func (n *testNode) fetch(path string) (status int, body string) {
	n.t.Helper()
	response, err := http.Get("http://" + n.http + path)
	must(n.t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	must(n.t, err)
	return response.StatusCode, string(data)
}

// sickRing is three nodes that serve Go clients, and S3's through the node that is to fall sick.
type sickRing struct {
	s3Ring
	victim *testNode
	load   *load
	admin  *client.Client
}

func newSickRing(t testing.TB) sickRing {
	ring := newRing(t, 3)
	r := sickRing{s3Ring: s3Ring{ring, report[client.Key](ring.user, "key", "create", "s3", "--admin")}, victim: ring.nodes[0], admin: ring.connect()}
	r.ok("bucket", "create", "data")
	r.load = r.startLoad("data", 1<<20+1)
	r.load.goesOn()
	return r
}

// work changes the ring, and makes each kind of call through the victim.
func (r sickRing) work(round int) {
	ctx, text, through := r.t.Context(), noiseText(byte(round), 100_000), r.through(0)
	r.load.timed("a new bucket", func() error {
		_, err := r.admin.CreateBucket(ctx, fmt.Sprint("bucket", round), client.Policy{}, nil)
		return err
	})
	r.load.timed("a put by S3", func() error { return through.put("by-s3", text) })
	r.load.timed("a get by S3", func() error {
		through.has("by-s3", text)
		return nil
	})
	r.load.timed("an append", func() error {
		_, err := r.admin.Append(ctx, "data", "log", strings.NewReader("line\n"), nil)
		return err
	})
	r.load.goesOn()
}

// awaitTrouble works until the status shows the victim's trouble, and returns how long that took.
func (r sickRing) awaitTrouble(kinds ...string) time.Duration {
	began, round := time.Now(), 0
	eventually(r.t, "the trouble to show", func() bool {
		round++
		r.work(round)
		status, err := r.admin.Status(r.t.Context())
		must(r.t, err)
		trouble := nodeStatus(r.t, status, r.victim.name).Trouble
		return trouble != nil && strings.Contains(strings.Join(kinds, " "), trouble.Kind)
	})
	return time.Since(began)
}

func TestANodeWhoseDiskFailsOrHangsCostsNoErrorAndIsReported(t *testing.T) {
	for name, how := range map[string]string{"fails": syncsFail, "hangs": syncsHang} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newSickRing(t)
			cure := r.victim.sicken(how)
			r.awaitTrouble("failed")
			r.work(100)
			status := report[client.Status](r.user, "status")
			if status.Short == 0 || status.Buckets[0].Survives.Nodes != 0 {
				t.Errorf("the status has %d bytes short, and says that %+v survives", status.Short, status.Buckets[0])
			}
			if said := r.run("doctor").exits(1).stdout.String(); !strings.Contains(said, "the store of n1 takes no writes") {
				t.Errorf("doctor says:\n%s", said)
			}
			if code, _ := r.victim.fetch("/healthz"); code != http.StatusServiceUnavailable {
				t.Errorf("/healthz answers %d", code)
			}
			if _, metrics := r.victim.fetch("/metrics"); !strings.Contains(metrics, "ringstore_store_failed 1") || strings.Contains(metrics, "ringstore_short_bytes 0") {
				t.Errorf("the metrics are:\n%s", metrics)
			}
			cure()
			r.victim.signal(syscall.SIGTERM)
			r.victim.wait()
			r.victim.start().awaitReady()
			r.load.verify()
			if short := r.atRest().Short; short != 0 {
				t.Errorf("%d bytes are still short", short)
			}
		})
	}
}

// stock stores enough objects for the tree to have many pages, and returns the function that checks them.
func (r sickRing) stock(objects int) (check func()) {
	each := func(do func(name, text string) error) {
		for i := range objects {
			must(r.t, do(fmt.Sprintf("%03d-in-stock-%03d", i, i), noiseText(byte(i), 50)))
		}
	}
	each(func(name, text string) error {
		_, err := r.admin.Put(r.t.Context(), "data", name, strings.NewReader(text), nil)
		return err
	})
	r.ok("status", "--wait")
	return func() { each(r.load.check) }
}

func TestADamagedStoreIsRebuiltWithNoCommand(t *testing.T) {
	needsPool(t)
	// A tree of one page has the node's settings in that too, and cannot be opened.
	for name, objects := range map[string]int{"a page": 600, "the only page": 1} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newSickRing(t)
			check := r.stock(objects)
			r.victim.stop()
			if objects == 1 {
				r.victim.rot("incarnation")
			} else {
				r.victim.rot("in-stock-300")
			}
			r.victim.start().awaitLog(renewing)
			r.work(1)
			r.victim.awaitReady()
			r.load.verify()
			r.ok("status", "--wait")
			r.ok("doctor")
			r.nodes[1].kill()
			check()
			r.victim.stop()
			r.ok("store", "check", "--dir", r.victim.dir)
		})
	}
}

func TestAnOldImageBringsNothingBack(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "data")
	c, victim := r.connect(), r.nodes[0]
	each := func(do func(name string) error) {
		for i := range 40 {
			must(t, do(fmt.Sprint("o", i)))
		}
	}
	each(func(name string) error {
		_, err := c.Put(t.Context(), "data", name, strings.NewReader("text"), nil)
		return err
	})
	victim.stop()
	restore := victim.takeImage()
	victim.start().awaitReady()
	each(func(name string) error {
		_, err := c.Delete(t.Context(), "data", name, nil)
		return err
	})
	r.atRest()
	// The others learn within a second or two how far a store has come.
	time.Sleep(3 * time.Second)
	victim.kill()
	restore()
	victim.start().awaitLog(renewing)
	r.atRest()
	if left := r.ok("ls", "data"); left != "" {
		t.Errorf("these are back:\n%s", left)
	}
}

// BenchmarkSickDisk reports the longest call of any client while one node of three falls
// sick and the ring changes, and how long the status takes to say so.
func BenchmarkSickDisk(b *testing.B) {
	for _, kind := range []struct{ name, how string }{{"fails", syncsFail}, {"hangs", syncsHang}, {"crawls", syncsCrawl}, {"damaged", ""}} {
		b.Run(kind.name, func(b *testing.B) {
			r := newSickRing(b)
			var reported time.Duration
			if kind.how == "" {
				r.stock(600)
				r.victim.stop()
				r.victim.rot("in-stock-300")
				r.load.longestCall()
				r.victim.start().awaitLog("msg=started")
				began := time.Now()
				r.victim.awaitLog("the store cannot be used as it is")
				reported = time.Since(began)
			} else {
				r.load.longestCall()
				defer r.victim.sicken(kind.how)()
				reported = r.awaitTrouble("failed", "slow")
			}
			for round, began := 100, time.Now(); time.Since(began) < 10*time.Second; round++ {
				r.work(round)
			}
			r.load.verify()
			b.ReportMetric(r.load.longestCall().Seconds(), "longest-call-s")
			b.ReportMetric(reported.Seconds(), "reported-s")
		})
	}
}
