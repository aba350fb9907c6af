package integration

import (
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringstore/ringstore/client"
)

var soak = flag.Duration("soak", 0, "run the soak test for so long, and at least through every fault once")

// stepFollower is added to the program. It keeps time.Step at the seconds that a file has.
const stepFollower = `package main

import (
	"os"
	"strconv"
	"time"
)

func init() {
	follow := func() {
		text, _ := os.ReadFile(os.Getenv("CLOCK_STEP"))
		time.Step, _ = strconv.ParseInt(string(text), 10, 64)
	}
	follow()
	go func() {
		for range time.Tick(100 * time.Millisecond) {
			follow()
		}
	}()
}
`

// buildWithClock builds the program on a package time whose clock can be stepped, since
// Linux has no namespace for the date. So libp2p and the engines see the wrong time too.
func buildWithClock(t *testing.T) string {
	dir, source := t.TempDir(), filepath.Join(goSource(t), "time", "time.go")
	const reading = "func Now() Time {\n\tsec, nsec, mono := runtimeNow()\n"
	patched := strings.Replace(readFile(t, source), reading, reading+"\tsec += Step\n", 1)
	if !strings.Contains(patched, "sec += Step") {
		t.Fatalf("%s reads the clock in another way than this test knows", source)
	}
	writeFile(t, filepath.Join(dir, "time.go"), patched+"\nvar Step int64\n", 0o644)
	writeFile(t, filepath.Join(dir, "step.go"), stepFollower, 0o644)
	added, err := filepath.Abs("../cmd/ringstore/step.go")
	must(t, err)
	overlay, err := json.Marshal(map[string]map[string]string{"Replace": {source: filepath.Join(dir, "time.go"), added: filepath.Join(dir, "step.go")}})
	must(t, err)
	writeFile(t, filepath.Join(dir, "overlay.json"), string(overlay), 0o644)
	built := filepath.Join(dir, "ringstore")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-pgo=off", "-overlay", filepath.Join(dir, "overlay.json"), "-o", built, "../cmd/ringstore").CombinedOutput(); err != nil {
		t.Fatalf("build the program: %v\n%s", err, out)
	}
	return built
}

// soakRing is a ring of four or five nodes on both engines, of which one has a wrong clock.
type soakRing struct {
	*testRing
	random  *rand.Rand
	program string
	// members are in order of age. The first keeps the profile, and never leaves.
	members []*testNode
	// rotted have had a damaged store, and would ask for a new disk after another.
	rotted map[*testNode]bool
	// changing is the join or the leave that is going on beside the faults.
	changing func()
}

func (r *soakRing) add(flags ...string) *testNode {
	n := r.newNode()
	n.executable, n.env = r.program, []string{"CLOCK_STEP=" + n.dir + ".step"}
	n.init(append(flags, "--engine", []string{"pool", "pool", "badger"}[len(r.nodes)%3])...).start().exits(0)
	return n.start()
}

func (r *soakRing) someMember() *testNode { return r.members[r.random.IntN(len(r.members))] }

func (r *soakRing) while() { time.Sleep(time.Duration(2000+r.random.IntN(4000)) * time.Millisecond) }

// changeMembers starts a join or a leave, once the last has ended.
func (r *soakRing) changeMembers() {
	if r.settle(); len(r.members) == 4 {
		joiner := r.add("--join", r.invite())
		r.changing = func() { r.members = append(r.members, joiner.awaitReady()) }
		return
	}
	leaver := r.members[1]
	r.members = slices.Delete(r.members, 1, 2)
	leave := r.run("leave", leaver.name)
	r.changing = func() {
		leave.exits(0)
		leaver.exits(0)
		must(r.t, os.RemoveAll(leaver.dir))
	}
}

func (r *soakRing) settle() {
	if r.changing != nil {
		r.changing()
	}
	r.changing = nil
	r.ok("status", "--wait")
}

func (r *soakRing) stepClock() {
	for _, n := range r.nodes {
		_ = os.Remove(n.dir + ".step") // most have none
	}
	// The others must have seen that clock come back, before another goes wrong.
	time.Sleep(time.Duration(len(r.members)+1) * time.Second)
	years := (1 + r.random.Int64N(5)) * (2*r.random.Int64N(2) - 1)
	writeFile(r.t, r.someMember().dir+".step", fmt.Sprint(years*365*24*3600), 0o644)
}

func (r *soakRing) sickDisk(how string) {
	n := r.someMember()
	cure := n.sicken(how)
	r.while()
	// An engine that has failed a sync takes no writes until it is opened again.
	if cure(); how == syncsFail {
		n.kill()
		n.start()
	}
}

func (r *soakRing) rotPage() {
	r.settle()
	at := slices.IndexFunc(r.members, func(n *testNode) bool {
		_, err := os.Stat(filepath.Join(n.dir, "store.pool"))
		return err == nil && !r.rotted[n]
	})
	if at < 0 {
		return
	}
	n := r.members[at]
	r.rotted[n] = true
	n.stop()
	n.rot("must-not-expire")
	n.start().awaitLog("msg=started")
	r.ok("scrub")
	n.awaitLog(renewing)
	r.settle()
}

func (r *soakRing) oldImage() {
	r.settle()
	n := r.members[1+r.random.IntN(len(r.members)-1)]
	n.kill()
	restore := n.takeImage()
	n.start().awaitReady()
	time.Sleep(4 * time.Second)
	n.kill()
	restore()
	n.start().awaitLog(renewing)
	r.settle()
}

func (r *soakRing) slowLinks() {
	tc := func(args string) {
		if out, err := exec.Command("tc", strings.Fields(args)...).CombinedOutput(); err != nil {
			r.t.Fatalf("tc %s: %v: %s", args, err, out)
		}
	}
	tc("qdisc add dev lo root tbf rate 10mbit burst 128k latency 400ms")
	r.while()
	tc("qdisc delete dev lo root")
}

func (r *soakRing) pause() {
	n := r.someMember()
	n.freeze()
	// Now and then it outlasts tombstones, and the patience of a handover.
	if r.while(); *soak > 10*time.Minute && r.random.IntN(4) == 0 {
		time.Sleep(40 * time.Second)
	}
	n.thaw()
}

func (r *soakRing) cutPower() {
	n := r.someMember()
	n.kill()
	r.while()
	n.start()
}

func TestSoak(t *testing.T) {
	if *soak == 0 {
		t.Skip("this runs with -soak")
	}
	if !isolated(t) {
		return
	}
	seed := rand.Uint64()
	t.Log("the seed of the faults is", seed)
	r := &soakRing{testRing: &testRing{dir: t.TempDir()}, random: rand.New(rand.NewPCG(seed, 0)), program: buildWithClock(t), rotted: map[*testNode]bool{}}
	r.user = user{t: t, profile: filepath.Join(r.dir, "n1", "client.yaml")}
	for r.members = append(r.members, r.add().awaitReady()); len(r.members) < 4; {
		r.members = append(r.members, r.add("--join", r.invite()).awaitReady())
	}
	r.ok("bucket", "create", "cloned", "--ttl", "90d")
	r.ok("bucket", "create", "coded", "--erasure", "2+1")
	r.ok("bucket", "create", "everywhere", "--ttl", "90d")
	// Every node has some of these, whatever its share.
	const lasting = 40
	for i := range lasting {
		r.put(fmt.Sprintf("everywhere/%02d-must-not-expire", i), "text")
	}

	h := &history{t: t, began: time.Now(), calls: map[soakKey][]porcupine.Operation{}}
	ctx, stop := context.WithCancel(t.Context())
	var clients sync.WaitGroup
	defer clients.Wait()
	defer stop()
	for i := range uint64(soakClients) {
		c := r.connect()
		clients.Go(func() { h.work(ctx, c, rand.New(rand.NewPCG(seed, i+1))) })
	}
	faults := []struct {
		name  string
		cause func()
	}{
		{"a clock steps", r.stepClock}, {"the members change", r.changeMembers}, {"a disk fails", func() { r.sickDisk(syncsFail) }},
		{"the links are slow", r.slowLinks}, {"a disk hangs", func() { r.sickDisk(syncsHang) }}, {"a page rots", r.rotPage},
		{"the members change", r.changeMembers}, {"a node pauses", r.pause}, {"a disk crawls", func() { r.sickDisk(syncsCrawl) }},
		{"a node is killed", r.cutPower}, {"an old image is resumed", r.oldImage},
	}
	for turn := 0; (turn < len(faults) || time.Since(h.began) < *soak) && !t.Failed(); turn++ {
		if turn > 0 && turn%len(faults) == 0 {
			r.random.Shuffle(len(faults), func(i, j int) { faults[i], faults[j] = faults[j], faults[i] })
		}
		t.Logf("%v: %s", time.Since(h.began).Round(time.Second), faults[turn%len(faults)].name)
		faults[turn%len(faults)].cause()
		for _, n := range r.members {
			n.awaitReady()
		}
	}
	stop()
	clients.Wait()
	r.settle()
	h.check(r.connect())
	status := r.atRest()
	at := slices.IndexFunc(status.Buckets, func(b client.BucketStatus) bool { return b.Name == "everywhere" })
	if status.Short != 0 || status.Buckets[at].Objects != lasting || strings.Count(r.ok("ls", "everywhere"), "\n") != lasting {
		t.Errorf("in the end the status is %+v", status)
	}
	r.ok("scrub")
}
