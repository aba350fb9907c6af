package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// testRing is a ring of processes, with its administrator as the user.
type testRing struct {
	user
	dir   string
	nodes []*testNode
}

// testNode is one node's folder and ports, and its latest process.
type testNode struct {
	*process
	t                       testing.TB
	name, dir, listen, http string
	// env is added to the environment of its processes.
	env []string
	// executable, if set, is run in place of the program under test.
	executable string
}

// newRing starts a ring, and returns when all its nodes are members.
func newRing(t testing.TB, nodes int) *testRing {
	t.Helper()
	r := &testRing{dir: t.TempDir()}
	r.user = user{t: t, profile: filepath.Join(r.dir, "n1", "client.yaml")}
	r.initNode().start().awaitReady()
	if nodes > 1 {
		token := r.invite()
		for range nodes - 1 {
			r.initNode("--join", token).start()
		}
		r.awaitReady()
	}
	return r
}

// newNode makes no files. The nodes are named n1, n2 and so on.
func (r *testRing) newNode() *testNode {
	name := fmt.Sprintf("n%d", len(r.nodes)+1)
	n := &testNode{t: r.t, name: name, dir: filepath.Join(r.dir, name), listen: freeAddress(r.t), http: freeAddress(r.t)}
	r.nodes = append(r.nodes, n)
	return n
}

// init prepares the run of init for the node. Later flags override earlier ones.
func (n *testNode) init(flags ...string) *process {
	return program(n.t, append([]string{"init", "--dir", n.dir, "--name", n.name, "--listen", n.listen, "--http", n.http, "--engine", *engine, "--weight", "1"}, flags...)...).of(n.executable)
}

func (r *testRing) initNode(flags ...string) *testNode {
	r.t.Helper()
	n := r.newNode()
	n.init(flags...).start().exits(0)
	return n
}

func (u user) invite(flags ...string) string {
	u.t.Helper()
	return strings.TrimSpace(u.ok(append([]string{"invite"}, flags...)...))
}

// join adds a node, and returns when it is a full member.
func (r *testRing) join(flags ...string) *testNode {
	r.t.Helper()
	return r.initNode(append([]string{"--join", r.invite()}, flags...)...).start().awaitReady()
}

// awaitReady waits for every node whose process is running.
func (r *testRing) awaitReady() {
	r.t.Helper()
	for _, n := range r.nodes {
		if n.process != nil && n.running() {
			n.awaitReady()
		}
	}
}

// start runs the node, for the first time or again. A failed test shows its log.
func (n *testNode) start() *testNode {
	n.t.Helper()
	p := program(n.t, "node", "--dir", n.dir).of(n.executable)
	p.Env = append(p.Env, n.env...)
	n.t.Cleanup(func() {
		if n.t.Failed() {
			n.t.Logf("the log of %s:\n%s", n.name, tail(p.stderr.String()))
		}
	})
	n.process = p.start()
	return n
}

func (n *testNode) awaitReady() *testNode {
	n.t.Helper()
	web := &http.Client{Timeout: 5 * time.Second, Transport: &http.Transport{DisableKeepAlives: true}}
	eventually(n.t, n.name+" to be ready", func() bool {
		if !n.running() {
			n.t.Fatalf("%s\nended with %v", n.process, n.ProcessState)
		}
		response, err := web.Get("http://" + n.http + "/readyz")
		if err != nil {
			return false
		}
		defer response.Body.Close()
		return response.StatusCode == http.StatusOK
	})
	return n
}

// stop asks the node to end, and insists that it does so cleanly.
func (n *testNode) stop() {
	n.t.Helper()
	n.signal(syscall.SIGTERM)
	n.exits(0)
}

// freeze makes the node hang with its connections open, until thaw.
func (n *testNode) freeze() { n.signal(syscall.SIGSTOP) }

func (n *testNode) thaw() { n.signal(syscall.SIGCONT) }

// user runs client commands under one profile.
type user struct {
	t       testing.TB
	profile string
	// executable, if set, is run in place of the program under test.
	executable string
}

// command prepares a run.
func (u user) command(args ...string) *process {
	p := program(u.t, args...).of(u.executable)
	p.Env = append(p.Env, "RINGSTORE_PROFILE="+u.profile)
	return p
}

// run starts a command.
func (u user) run(args ...string) *process {
	u.t.Helper()
	return u.command(args...).start()
}

// feed starts a command with the text as its standard input.
func (u user) feed(text string, args ...string) *process {
	u.t.Helper()
	p := u.command(args...)
	p.Stdin = strings.NewReader(text)
	return p.start()
}

// ok insists that a command succeeds, and returns its standard output.
func (u user) ok(args ...string) string {
	u.t.Helper()
	return u.run(args...).exits(0).stdout.String()
}

func (u user) put(address, text string) {
	u.t.Helper()
	u.feed(text, "put", "-", address).exits(0)
}

// has insists that the object holds the text.
func (u user) has(address, text string, flags ...string) {
	u.t.Helper()
	if got := u.ok(append([]string{"get", address, "-"}, flags...)...); got != text {
		u.t.Fatalf("%s holds %d bytes, %.60q; want %d bytes, %.60q", address, len(got), got, len(text), text)
	}
}

// connect opens a Go client, for load that would be slow as processes.
func (u user) connect() *client.Client {
	u.t.Helper()
	c, err := client.Open(u.t.Context(), u.profile, nil)
	if err != nil {
		u.t.Fatal(err)
	}
	u.t.Cleanup(func() { _ = c.Close() })
	return c
}

// report runs a command with --json, and decodes what it prints.
func report[T any](u user, args ...string) T {
	u.t.Helper()
	return decode[T](u.t, u.ok(append(args, "--json")...))
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("ringstore printed %s: %v", text, err)
	}
	return value
}

// atRest is a status that has every node's figures, once repair has ended and the copies that
// it has made needless are freed. A node that is slow for a moment has none in a plain status.
func (u user) atRest() client.Status {
	u.t.Helper()
	u.ok("status", "--wait")
	u.ok("gc")
	return report[client.Status](u, "status", "--wait")
}

// nodeStatus finds a node in a status.
func nodeStatus(t testing.TB, status client.Status, name string) client.NodeStatus {
	t.Helper()
	for _, node := range status.Nodes {
		if node.Name == name {
			return node
		}
	}
	t.Fatalf("%s is not in the status: %+v", name, status)
	return client.NodeStatus{}
}
