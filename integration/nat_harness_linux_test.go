package integration

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

// The ways in which a NAT maps ports, in nftables' words.
const (
	keepsPorts = "masquerade"
	// A new port for each destination defeats hole punching.
	randomPorts = "masquerade fully-random"
)

// natRules let nothing in that was not asked for. The counter has the UDP bytes
// that come in from anyone but host 1, which is where the tests have their relay.
const natRules = `table ip router {
	counter punched {}
	chain out { type nat hook postrouting priority srcnat; oifname "eth0" %s; }
	chain self { type filter hook input priority filter; iifname "eth0" drop; }
	chain through {
		type filter hook forward priority filter;
		iifname "eth0" ct state != { established, related } drop
		iifname "eth0" ip protocol udp ip saddr != %s counter name punched
	}
}
`

func (n network) nft(host int, input string, args ...string) (string, error) {
	command := exec.Command("ip", append([]string{"netns", "exec", n.namespace(host), "nft"}, args...)...)
	command.Stdin = strings.NewReader(input)
	out, err := command.CombinedOutput()
	return string(out), err
}

// behind makes a host a NAT router, and returns a new host behind it. All such
// hosts have the same private address, as in homes.
func (n network) behind(router int, mapping string) (host int) {
	if out, err := n.nft(router, "table ip trial { chain c { type nat hook postrouting priority srcnat; masquerade; }; }\ndelete table ip trial\n", "-f", "-"); err != nil {
		n.t.Skipf("this needs the nft command and a kernel that masquerades: %v: %s", err, out)
	}
	if out, err := n.nft(router, fmt.Sprintf(natRules, mapping, n.address(1)), "-f", "-"); err != nil {
		n.t.Fatalf("set up the NAT: %v: %s", err, out)
	}
	host = 100 + router
	n.addHost(host)
	outer, inner := n.namespace(router), n.namespace(host)
	n.ip("netns", "exec", outer, "sh", "-c", "echo 1 > /proc/sys/net/ipv4/ip_forward")
	n.ip("-n", outer, "link", "add", "lan", "up", "type", "veth", "peer", "name", "eth0", "netns", inner)
	n.ip("-n", outer, "address", "add", "192.168.1.1/24", "dev", "lan")
	n.ip("-n", inner, "address", "add", "192.168.1.2/24", "dev", "eth0")
	n.ip("-n", inner, "link", "set", "eth0", "up")
	n.ip("-n", inner, "route", "add", "default", "via", "192.168.1.1")
	return host
}

// punchedBytes reads a router's counter.
func (n network) punchedBytes(router int) int {
	out, err := n.nft(router, "", "list", "counter", "ip", "router", "punched")
	found := regexp.MustCompile(`bytes (\d+)`).FindStringSubmatch(out)
	if err != nil || found == nil {
		n.t.Fatalf("read the counter: %v: %s", err, out)
	}
	bytes, err := strconv.Atoi(found[1])
	must(n.t, err)
	return bytes
}

// spreadRing is a ring whose nodes and commands run on the hosts of a network.
// The node on host 1 founds it.
type spreadRing struct {
	network
	dir   string
	admin user
	nodes map[int]*process
	// mounts is a script that gives each program mounts of its own.
	mounts string
}

func newSpreadRing(t *testing.T, hosts int) *spreadRing {
	dir := t.TempDir()
	return &spreadRing{newNetwork(t, hosts), dir, user{t: t, profile: filepath.Join(dir, "n1", "client.yaml")}, map[int]*process{}, ""}
}

func (r *spreadRing) on(host int, p *process) *process {
	if r.mounts != "" {
		p = withMounts(r.t, r.mounts, p)
	}
	return r.network.on(host, p)
}

func (r *spreadRing) name(host int) string { return fmt.Sprint("n", host) }

// ok runs a command on a host, and returns what it prints.
func (r *spreadRing) ok(host int, input string, args ...string) string {
	r.t.Helper()
	p := r.on(host, r.admin.command(args...))
	p.Stdin = strings.NewReader(input)
	return p.start().exits(0).stdout.String()
}

// add returns when the host's new node is a full member.
func (r *spreadRing) add(host int, flags ...string) {
	r.t.Helper()
	if host != 1 {
		flags = append(flags, "--join", strings.TrimSpace(r.ok(1, "", "invite")))
	}
	r.ok(host, "", append([]string{"init", "--dir", filepath.Join(r.dir, r.name(host)), "--name", r.name(host), "--engine", *engine, "--http", ""}, flags...)...)
	r.start(host)
}

// everywhere is the flag for a node that others can dial.
const everywhere = "--listen=0.0.0.0:7400"

func (r *spreadRing) start(host int) {
	r.t.Helper()
	p := r.on(host, program(r.t, "node", "--dir", filepath.Join(r.dir, r.name(host))))
	p.Env = append(p.Env, "RINGSTORE_LOG_LEVEL=debug")
	r.t.Cleanup(func() {
		if r.t.Failed() {
			r.t.Logf("the log of %s:\n%s", r.name(host), tail(p.stderr.String()))
		}
	})
	r.nodes[host] = p.start()
	eventually(r.t, r.name(host)+" to be ready", func() bool {
		if !p.running() {
			r.t.Fatalf("%s\nended with %v", p, p.ProcessState)
		}
		return strings.Contains(p.stderr.String(), "msg=ready")
	})
}

// awaitLog waits for any of the hosts' nodes to log a line that matches.
func (r *spreadRing) awaitLog(pattern string, hosts ...int) {
	r.t.Helper()
	line := regexp.MustCompile(pattern)
	eventually(r.t, "a line in the log like "+pattern, func() bool {
		var logs strings.Builder
		for _, host := range hosts {
			logs.WriteString(r.nodes[host].stderr.String())
		}
		return line.MatchString(logs.String())
	})
}

// storeShards stores an object of which three nodes have a shard each. Reading
// it takes two of them.
func (r *spreadRing) storeShards(host int) (content string) {
	r.t.Helper()
	content = noiseText(1, 2<<20)
	r.ok(host, "", "bucket", "create", "b", "--erasure", "2+1")
	r.ok(host, content, "put", "-", "b/k")
	r.ok(host, "", "status", "--wait")
	return content
}

func (r *spreadRing) reads(host int, want string, flags ...string) {
	r.t.Helper()
	if got := r.ok(host, "", append([]string{"get", "b/k", "-"}, flags...)...); got != want {
		r.t.Fatalf("host %d reads %d bytes that are not the %d stored", host, len(got), len(want))
	}
}
