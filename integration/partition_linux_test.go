package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

// network is hosts in network namespaces of the test's own, on a bridge in yet
// another. It has no way out.
type network struct {
	t      *testing.T
	prefix string
}

func (n network) ip(args ...string) {
	n.t.Helper()
	if out, err := exec.Command("ip", args...).CombinedOutput(); err != nil {
		n.t.Fatalf("ip %q: %v\n%s", args, err, out)
	}
}

func (n network) namespace(host int) string { return fmt.Sprint(n.prefix, host) }

func (n network) address(host int) string { return fmt.Sprint("10.77.0.", host) }

// networks counts those that this process has made.
var networks atomic.Int32

func (n network) addHost(host int) {
	if out, err := exec.Command("ip", "netns", "add", n.namespace(host)).CombinedOutput(); err != nil {
		n.t.Skipf("this needs the ip command and the privilege to make network namespaces: %v: %s", err, out)
	}
	n.t.Cleanup(func() { n.ip("netns", "delete", n.namespace(host)) })
	n.ip("-n", n.namespace(host), "link", "set", "lo", "up")
}

// newNetwork makes the hosts 1 to hosts. The bridge is host 0.
func newNetwork(t *testing.T, hosts int) network {
	n := network{t, fmt.Sprintf("ringstore-%d-%d-", os.Getpid(), networks.Add(1))}
	for host := range hosts + 1 {
		n.addHost(host)
	}
	n.ip("-n", n.namespace(0), "link", "add", "bridge0", "up", "type", "bridge")
	for host := 1; host <= hosts; host++ {
		port, inside := fmt.Sprint("port", host), n.namespace(host)
		n.ip("-n", n.namespace(0), "link", "add", port, "type", "veth", "peer", "name", "eth0", "netns", inside)
		n.ip("-n", n.namespace(0), "link", "set", port, "master", "bridge0", "up")
		n.ip("-n", inside, "address", "add", n.address(host)+"/24", "dev", "eth0")
		n.ip("-n", inside, "link", "set", "eth0", "up")
	}
	return n
}

// on moves a prepared run to a host.
func (n network) on(host int, p *process) *process {
	path, err := exec.LookPath("ip")
	must(n.t, err)
	p.Path, p.Args = path, append([]string{"ip", "netns", "exec", n.namespace(host)}, p.Args...)
	return p
}

// move gives a host the address that another number would have.
func (n network) move(host, number int) {
	n.ip("-n", n.namespace(host), "address", "flush", "dev", "eth0")
	n.ip("-n", n.namespace(host), "address", "add", n.address(number)+"/24", "dev", "eth0")
}

// plug connects a host to the bridge, or silently drops all its packets.
func (n network) plug(host int, in bool) {
	master := []string{"nomaster"}
	if in {
		master = []string{"master", "bridge0"}
	}
	n.ip(append([]string{"-n", n.namespace(0), "link", "set", fmt.Sprint("port", host)}, master...)...)
}

func TestPartitionsBetweenNetworkNamespaces(t *testing.T) {
	t.Parallel()
	n, dir := newNetwork(t, 3), t.TempDir()
	admin := user{t: t, profile: filepath.Join(dir, "1", "client.yaml")}
	run := func(host int, input string, args ...string) *process {
		p := n.on(host, admin.command(args...))
		p.Stdin = strings.NewReader(input)
		return p.start()
	}
	reads := func(host int, want string) {
		t.Helper()
		if got := run(host, "", "get", "b/k", "-").exits(0).stdout.String(); got != want {
			t.Fatalf("host %d reads %.20q, want %.20q", host, got, want)
		}
	}
	var join []string
	for host := 1; host <= 3; host++ {
		folder := filepath.Join(dir, fmt.Sprint(host))
		flags := []string{"init", "--dir", folder, "--name", fmt.Sprint("n", host), "--engine", *engine, "--listen", n.address(host) + ":7000", "--http", "127.0.0.1:7001"}
		run(host, "", append(flags, join...)...).exits(0)
		node := run(host, "", "node", "--dir", folder)
		eventually(t, "the node to be ready", func() bool { return strings.Contains(node.stderr.String(), "ready") })
		join = []string{"--join", strings.TrimSpace(run(host, "", "invite").exits(0).stdout.String())}
	}
	before, during := noiseText(1, 100_000), noiseText(2, 100_000)
	run(1, "", "bucket", "create", "b").exits(0)
	run(1, before, "put", "-", "b/k").exits(0)
	run(1, "", "status", "--wait").exits(0)

	// The minority says that it cannot answer, and the majority goes on.
	n.plug(3, false)
	refusals := []*process{run(3, "", "get", "b/k", "-"), run(3, "", "get", "b/absent", "-")}
	run(1, during, "put", "-", "b/k").exits(0)
	reads(2, during)
	for _, p := range refusals {
		p.exits(5)
	}
	n.plug(3, true)
	run(1, "", "status", "--wait").exits(0)

	// Hosts 1 and 3 lose only each other, and each makes a quorum with host 2.
	n.ip("-n", n.namespace(1), "route", "add", "blackhole", n.address(3))
	reads(3, during)
	run(3, "from 3", "put", "-", "b/k").exits(0)
	reads(1, "from 3")
	n.ip("-n", n.namespace(1), "route", "delete", "blackhole", n.address(3))
	run(1, "", "status", "--wait").exits(0)
	n.plug(2, false)
	reads(1, "from 3")
}
