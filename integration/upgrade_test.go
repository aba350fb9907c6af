package integration

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
)

// upgradeRing is a ring that the released program has founded.
type upgradeRing struct {
	s3Ring
	old, present build
	// loads wait until each of the loads has made some more calls.
	loads []func()
}

func TestReleasedRingIsUpgraded(t *testing.T) {
	t.Parallel()
	old, present := bothBuilds(t)
	r := newUpgradeRing(t, old, present)
	token := r.with(old).invite("--ttl", "1d")
	stocks := []*stock{r.fill(old, "released", 10)}
	endLoads := r.startLoads()

	t.Log("upgrading node by node")
	r.replace(present, r.nodes[0], (*testNode).kill)
	r.replace(present, r.nodes[1], (*testNode).kill)
	r.add(present, "--join", token).start().awaitReady()
	r.refusesToRise("n3")
	r.refusesWhatNeedsLevel2()
	stocks = append(stocks, r.fill(present, "mixed", 20))
	r.replace(present, r.nodes[2], (*testNode).kill)
	r.isAt(1, true)
	stocks = append(stocks, r.fill(present, "waiting", 30))

	t.Log("going back, with what the new program has stored")
	for _, n := range r.nodes {
		r.replace(old, n, (*testNode).stop)
	}
	r.isAt(1, false)
	for _, s := range stocks {
		s.isWhole(old)
	}

	t.Log("upgrading again, and raising the level")
	for _, n := range r.nodes {
		r.replace(present, n, (*testNode).stop)
	}
	r.run("upgrade").exits(1, "nothing was changed")
	r.isAt(1, true)
	r.ok("upgrade", "--yes")
	r.isAt(2, false)
	endLoads()
	stocks = append(stocks, r.fill(old, "raised", 40))

	t.Log("trying the old program as a node")
	r.oldProgramRefusesTheStores()
	r.oldProgramCannotJoin(token)
	r.oldProgramCannotRebuild(r.nodes[3])

	t.Log("reading and finishing everything")
	r.ok("gc")
	if scrubbed := report[client.Scrubbed](r.user, "scrub"); scrubbed.Checked == 0 || scrubbed.Repaired > 0 {
		t.Errorf("the scrub found %+v", scrubbed)
	}
	for i, s := range stocks {
		s.isWhole(old, present)
		s.finish([]build{present, old}[i%2])
	}
}

// newUpgradeRing has each kind of store on one node.
func newUpgradeRing(t *testing.T, old, present build) *upgradeRing {
	r := &upgradeRing{s3Ring: s3Ring{testRing: &testRing{dir: t.TempDir()}}, old: old, present: present}
	r.user = user{t: t, profile: filepath.Join(r.dir, "n1", "client.yaml")}
	r.add(old, "--engine", "pool", "--zone", "attic", "--label", "disk=ssd").start().awaitReady()
	token := r.with(old).invite()
	r.add(old, "--join", token, "--engine", "badger").start()
	r.add(old, "--join", token, "--engine", "pool", "--encrypt", "--mirror",
		"--device", filepath.Join(r.dir, "a.pool")+":1GiB", "--device", filepath.Join(r.dir, "b.pool")+":1GiB").start()
	r.awaitReady()
	r.key = report[client.Key](r.with(old), "key", "create", "s3", "--admin")
	return r
}

func (r *upgradeRing) add(b build, flags ...string) *testNode {
	r.t.Helper()
	n := r.newNode()
	n.executable = b.ringstore
	n.init(flags...).start().exits(0)
	return n
}

// startLoads runs plain calls from the new client, and transactions from the old.
func (r *upgradeRing) startLoads() (end func()) {
	r.ok("bucket", "create", "load")
	calls := r.startLoad("load", 300_000)
	transactions := r.goProgram(r.old, "load", "load")
	input, err := transactions.StdinPipe()
	must(r.t, err)
	transactions.start()
	r.loads = []func(){calls.goesOn, func() {
		before := len(transactions.stdout.String())
		eventually(r.t, "the transactions to go on", func() bool {
			if !transactions.running() {
				r.t.Fatalf("%s\nended early", transactions)
			}
			return len(transactions.stdout.String()) > before+2
		})
	}}
	r.loadsGoOn()
	return func() {
		r.loadsGoOn()
		must(r.t, input.Close())
		transactions.exits(0)
		calls.verify()
		r.loads = nil
	}
}

func (r *upgradeRing) loadsGoOn() {
	for _, goesOn := range r.loads {
		goesOn()
	}
}

// replace restarts a node with the build's program, as the manual says to.
func (r *upgradeRing) replace(b build, n *testNode, end func(*testNode)) {
	r.t.Helper()
	end(n)
	r.loadsGoOn()
	n.executable = b.ringstore
	n.start().awaitReady()
	r.with(b).ok("status", "--wait")
	r.loadsGoOn()
}

func (r *upgradeRing) isAt(level int, waiting bool) {
	r.t.Helper()
	if status := report[client.Status](r.user, "status", "--wait"); status.Level != level || status.UpgradeWaiting != waiting {
		r.t.Fatalf("the level is %d, and an upgrade is waiting: %v; want %d and %v", status.Level, status.UpgradeWaiting, level, waiting)
	}
}

// refusesToRise asks through every node, the one with the old program too.
func (r *upgradeRing) refusesToRise(because string) {
	r.t.Helper()
	r.isAt(1, false)
	for _, n := range r.nodes {
		r.run("upgrade", "--yes", "--node", n.name).exits(1, "not ready for level 2", because)
	}
	r.isAt(1, false)
}

// refusesWhatNeedsLevel2 sends commands to the node with the old program, which would pass over their new fields.
func (r *upgradeRing) refusesWhatNeedsLevel2() {
	r.t.Helper()
	r.ok("bucket", "create", "data")
	r.ok("key", "create", "limited")
	for _, line := range []string{
		"key allow limited data/prefix read", "key allow limited data put", "key create brief --ttl 1h", "key rotate limited", "kms create named",
		"bucket set data --encrypt", "bucket set data --public-prefix a", "put - data/sealed --encrypt", "security --refuse-v2", "audit",
	} {
		r.feed("", append(strings.Fields(line), "--node", "n3")...).exits(1, "level 2")
	}
	e, ctx := r.through(0), r.t.Context()
	_, sealed := e.PutObject(ctx, &s3.PutObjectInput{Bucket: e.bucket, Key: new("sealed"), ServerSideEncryption: "AES256"})
	_, shared := e.PutObject(ctx, &s3.PutObjectInput{Bucket: e.bucket, Key: new("sealed"), ACL: "public-read"})
	_, policed := e.PutBucketPolicy(ctx, &s3.PutBucketPolicyInput{Bucket: e.bucket, Policy: new(`{"Statement":{"Effect":"Deny","Principal":"*","Action":"*","Resource":"*"}}`)})
	for _, err := range []error{sealed, shared, policed} {
		if s3Code(err) != "NotImplemented" {
			r.t.Errorf("S3 gives %v", err)
		}
	}
	e.lacks("sealed")
	r.ok("bucket", "rm", "data")
	r.ok("key", "rm", "limited")
}

func (r *upgradeRing) oldProgramRefusesTheStores() {
	r.t.Helper()
	for _, n := range r.nodes[:3] {
		r.replace(r.present, n, func(n *testNode) {
			n.stop()
			n.executable = r.old.ringstore
			n.start().exits(1, "the store has format 2", "upgrade ringstore")
		})
	}
}

// oldProgramCannotJoin also shows that the refusal has spoiled neither the folder nor the invitation.
func (r *upgradeRing) oldProgramCannotJoin(token string) {
	r.t.Helper()
	n := r.add(r.old, "--join", token)
	n.start().exits(1, "the ring is at level 2", "upgrade ringstore on "+n.name)
	if members := report[[]client.Member](r.user, "member", "ls"); len(members) != len(r.nodes)-1 {
		r.t.Fatalf("after the refusal the members are %+v", members)
	}
	n.executable = r.present.ringstore
	n.start().awaitReady()
	r.ok("status", "--wait")
}

// oldProgramCannotRebuild gives a member the old program and an empty store, which that accepts.
func (r *upgradeRing) oldProgramCannotRebuild(n *testNode) {
	r.t.Helper()
	r.replace(r.present, n, func(n *testNode) {
		n.stop()
		r.with(r.old).ok("store", "reset", "--dir", n.dir, "--yes")
		n.executable = r.old.ringstore
		n.start()
		eventually(r.t, n.name+" to be refused by name", func() bool {
			return strings.Contains(n.stderr.String(), "upgrade ringstore on "+n.name)
		})
		n.kill()
	})
}
