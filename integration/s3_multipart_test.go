package integration

import (
	"fmt"
	"runtime"
	"slices"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// crash kills the nodes all at once.
func crash(nodes []*testNode) {
	for _, n := range nodes {
		n.signal(syscall.SIGKILL)
	}
	for _, n := range nodes {
		n.kill()
	}
}

func (r s3Ring) revive(nodes []*testNode) {
	for _, n := range nodes {
		n.start()
	}
	r.awaitReady()
	r.ok("status", "--wait")
}

// freesAll insists that gc leaves next to nothing of what took so many bytes.
func (r s3Ring) freesAll(filled int64) {
	r.t.Helper()
	r.ok("gc")
	if left := r.held(); left > filled/100 {
		r.t.Fatalf("%d of %d bytes are left after gc", left, filled)
	}
}

func TestS3PartsOutliveRestartsAndTheirSpaceComesBack(t *testing.T) {
	t.Parallel()
	eachRedundancy(t, func(t *testing.T, r s3Ring) {
		kept, dropped := r.through(0).begin("kept"), r.through(1).begin("dropped")
		for i, bytes := range []int64{leastPart + 1, leastPart + 70_001, 1000} {
			r.through(i).addPart(kept, noiseText(byte(i), bytes))
		}
		r.through(2).addPart(dropped, noiseText(9, leastPart))
		crash(r.nodes)
		r.revive(r.nodes)
		r.ok("gc")
		r.through(0).lacks("kept")

		filled := r.held()
		must(t, r.through(0).abort(dropped))
		r.ok("gc")
		if freed := filled - r.held(); freed < leastPart*3/2 {
			t.Errorf("aborting an upload of %d bytes freed %d", leastPart, freed)
		}

		// Space would not show data that was read and stored again, since equal chunks are shared.
		before, known := r.traffic()
		must(t, r.through(1).complete(kept))
		if after, _ := r.traffic(); !known {
			t.Log("this system does not tell what completing wrote")
		} else if report[[]client.Bucket](r.user, "bucket", "ls")[0].Policy.DataShards > 0 {
			// A holder that is slow just now makes 2+1 store whole copies. The simulation has none.
			t.Logf("completing had the nodes write and send %d bytes", after-before)
		} else if t.Logf("completing %d bytes had the nodes write and send %d", len(kept.text), after-before); after-before > int64(len(kept.text))/10 {
			t.Error("that is more than a tenth")
		}
		r.ok("gc")
		r.through(2).has("kept", kept.text)
		must(t, r.through(2).remove("kept"))
		r.freesAll(filled)
	})
}

// traffic is the bytes that the nodes have written to files and sockets. Only Linux tells.
func (r s3Ring) traffic() (bytes int64, known bool) {
	if runtime.GOOS != "linux" {
		return 0, false
	}
	for _, n := range r.nodes {
		var read, written int64
		_, err := fmt.Sscanf(readFile(r.t, fmt.Sprintf("/proc/%d/io", n.Process.Pid)), "rchar: %d\nwchar: %d", &read, &written)
		must(r.t, err)
		bytes += written
	}
	return bytes, true
}

func TestS3CompleteInterruptedByACrashIsWholeOrAbsent(t *testing.T) {
	t.Parallel()
	for _, killed := range []int{1, 3} {
		t.Run(fmt.Sprint(killed, " killed"), func(t *testing.T) {
			t.Parallel()
			eachRedundancy(t, func(t *testing.T, r s3Ring) { interruptCompletions(t, r, r.nodes[:killed]) })
		})
	}
}

func interruptCompletions(t *testing.T, r s3Ring, victims []*testNode) {
	uploads := make([]*upload, 16)
	for i := range uploads {
		e, seed := r.through(i), byte(i)
		if uploads[i] = e.begin(fmt.Sprint(i)); i%8 == 1 {
			e.addPart(uploads[i], noiseText(seed+50, leastPart))
		}
		e.addPart(uploads[i], noiseText(seed, 200_000))
	}
	filled := r.held()
	outcomes := completeUntilCrash(r.through(0), uploads, victims)
	r.revive(victims)
	tally := map[string]int{}
	for i, u := range uploads {
		// The abort decides what the crash left open.
		switch code := s3Code(r.through(i).abort(u)); {
		case code == "" && outcomes[i] != nil:
			u.text = ""
			tally["interrupted and absent"]++
		case code == "NoSuchUpload" && outcomes[i] != nil:
			tally["interrupted and whole"]++
		case code == "NoSuchUpload":
			tally["acknowledged"]++
		default:
			t.Fatalf("completing %s gave %v, and then aborting it %q", u.key, outcomes[i], code)
		}
	}
	t.Log(tally)
	r.ok("gc")
	for i, u := range uploads {
		if e := r.through(i + 1); u.text == "" {
			e.lacks(u.key)
		} else {
			e.has(u.key, u.text)
			must(t, e.remove(u.key))
		}
	}
	r.freesAll(filled)
}

// completeUntilCrash begins the completions one after another, so that each is at another
// stage when the first to end brings the crash.
func completeUntilCrash(e endpoint, uploads []*upload, victims []*testNode) []error {
	outcomes, crashOnce := make([]error, len(uploads)), sync.OnceFunc(func() { crash(victims) })
	var completions sync.WaitGroup
	for i, u := range uploads {
		completions.Go(func() {
			outcomes[i] = e.complete(u)
			crashOnce()
		})
		time.Sleep(2 * time.Millisecond)
	}
	completions.Wait()
	if !slices.Contains(outcomes, nil) {
		e.t.Fatalf("a completion failed before the crash: %v", outcomes)
	}
	return outcomes
}
