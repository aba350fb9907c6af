package integration

import (
	"encoding/json"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/profile"
)

// withMounts gives a prepared run its own mounts, which a shell script makes.
func withMounts(t *testing.T, script string, p *process) *process {
	path, err := exec.LookPath("unshare")
	if err == nil {
		err = exec.Command(path, "--mount", "true").Run()
	}
	if err != nil {
		t.Skipf("this needs unshare and the privilege to make mount namespaces: %v", err)
	}
	p.Path, p.Args = path, append([]string{"unshare", "--mount", "--propagation", "private", "sh", "-ec", script + `; exec "$@"`, "sh"}, p.Args...)
	return p
}

// useNames gives the programs on every host a hosts file, and a DNS server that never answers.
func (r *spreadRing) useNames(count int, hosts string) {
	const server = 53
	files := map[string]string{"hosts": hosts, "resolv.conf": "nameserver " + r.address(server) + "\n"}
	var mounts []string
	for name, text := range files {
		writeFile(r.t, filepath.Join(r.dir, name), text, 0o644)
		mounts = append(mounts, fmt.Sprintf("mount --bind '%s' /etc/%s", filepath.Join(r.dir, name), name))
	}
	r.mounts = strings.Join(mounts, "; ")
	for host := 1; host <= count; host++ {
		r.ip("-n", r.namespace(host), "neighbour", "add", r.address(server), "lladdr", "02:00:00:00:00:53", "dev", "eth0")
	}
}

func (r *spreadRing) file(host int, name string) string {
	return filepath.Join(r.dir, r.name(host), name)
}

func (r *spreadRing) stop(hosts ...int) {
	for _, host := range hosts {
		r.nodes[host].kill()
	}
}

// profileAt is the administrator's, with only the first node, at the addresses.
func (r *spreadRing) profileAt(addresses ...string) user {
	p, err := profile.Load(r.admin.profile)
	must(r.t, err)
	p.Nodes = slices.DeleteFunc(p.Nodes, func(n profile.Node) bool { return n.Name != r.name(1) })
	p.Nodes[0].Addresses = addresses
	u := user{t: r.t, profile: filepath.Join(r.t.TempDir(), "client.yaml")}
	must(r.t, p.Save(u.profile))
	return u
}

func TestAllInterfacesMeansBothVersionsOfIP(t *testing.T) {
	t.Parallel()
	r := newSpreadRing(t, 2)
	for host := 1; host <= 2; host++ {
		if out, err := exec.Command("ip", "-n", r.namespace(host), "address", "add", fmt.Sprintf("fd77::%d/64", host), "dev", "eth0", "nodad").CombinedOutput(); err != nil {
			t.Skipf("this needs IPv6: %v: %s", err, out)
		}
	}
	r.add(1, "--listen=[::]:7400")
	for _, address := range []string{r.address(1) + ":7400", "[fd77::1]:7400"} {
		if status := r.on(2, r.profileAt(address).command("status", "--json")).start().exits(0).stdout.String(); !strings.Contains(status, address) {
			t.Errorf("the node is not listed at %s: %s", address, status)
		}
	}
}

func TestANameThatResolvesToLoopbackIsPointedOut(t *testing.T) {
	t.Parallel()
	r := newSpreadRing(t, 1)
	r.useNames(1, "127.0.0.1 localhost\n127.0.1.1 nas.lan both.lan\n"+r.address(1)+" both.lan\n")
	setUp := func(dir, host string) *process {
		return r.on(1, program(t, "init", "--dir", dir, "--name", "n1", "--listen", host+":7400", "--http", host+":7480")).start()
	}
	for _, host := range []string{"localhost", "both.lan"} {
		if p := setUp(t.TempDir(), host).exits(0); p.stderr.String() != "" {
			t.Errorf("a needless warning: %s", p)
		}
	}
	setUp(r.file(1, ""), "nas.lan").exits(0, "nas.lan resolves to 127.0.1.1", "advertise to [nas.lan:7400]", "set http to 0.0.0.0:7480")
	r.start(1)
	r.awaitLog("resolves to 127.0.1.1.*nas.lan:7400", 1)
	r.awaitLog("resolves to 127.0.1.1.*nas.lan:7480", 1)
	if said := r.ok(1, "", "doctor"); !strings.Contains(said, "resolves to 127.0.1.1") {
		t.Errorf("doctor says:\n%s", said)
	}
}

func TestARingServesWhileDNSIsSilent(t *testing.T) {
	t.Parallel()
	r := newSpreadRing(t, 3)
	r.useNames(3, "127.0.0.1 localhost\n")
	for host := 1; host <= 2; host++ {
		r.add(host, "--listen", r.address(host)+":7400", "--advertise", r.name(host)+".lan:7400")
	}
	r.ok(3, "", "bucket", "create", "b")
	r.ok(3, "text", "put", "-", "b/k")
	r.reads(3, "text")
	r.on(3, r.profileAt("n1.lan:7400").command("status")).start().exits(5, "n1.lan:7400: no answer from DNS")
}

func TestARingComesBackAfterAllItsNodesHaveMoved(t *testing.T) {
	t.Parallel()
	r := newSpreadRing(t, 4)
	for host := 1; host <= 3; host++ {
		r.add(host, everywhere)
	}
	content := r.storeShards(4)
	r.admin = r.profileAt(r.address(11) + ":7400")
	r.stop(1, 2, 3)
	for host := 1; host <= 3; host++ {
		r.move(host, 10+host)
	}
	// All that anybody is told is where the first node is.
	for host := 2; host <= 3; host++ {
		path := r.file(host, "members.yaml")
		writeFile(t, path, strings.ReplaceAll(readFile(t, path), r.address(1)+":", r.address(11)+":"), 0o600)
	}
	// The edits outlast a run in which nobody answers, and one without a quorum.
	r.start(2)
	r.stop(2)
	r.start(1)
	r.ok(4, "", "member", "ls")
	for _, path := range []string{r.admin.profile, r.file(1, "client.yaml"), r.file(2, "members.yaml")} {
		if text := readFile(t, path); !strings.Contains(text, r.address(11)+":") {
			t.Fatalf("%s lacks the first node's new address:\n%s", path, text)
		}
	}

	r.start(2)
	r.start(3)
	eventually(t, "the ring to list the new addresses", func() bool {
		p := r.on(4, r.admin.command("status", "--json")).start()
		var status client.Status
		if p.wait() != 0 || json.Unmarshal([]byte(p.stdout.String()), &status) != nil {
			return false
		}
		return !slices.ContainsFunc([]int{1, 2, 3}, func(host int) bool {
			return !slices.Contains(nodeStatus(t, status, r.name(host)).Addresses, r.address(10+host)+":7400")
		})
	})
	r.reads(4, content)
	for _, path := range []string{r.admin.profile, r.file(1, "client.yaml"), r.file(2, "members.yaml"), r.file(3, "members.yaml")} {
		eventually(t, path+" to lose the old addresses", func() bool {
			r.ok(4, "", "member", "ls")
			text := readFile(t, path)
			return !slices.ContainsFunc([]int{1, 2, 3}, func(host int) bool { return strings.Contains(text, r.address(host)+":") })
		})
	}
	r.stop(1)
	r.reads(4, content)
}

func TestAKeyFileOnAReadOnlyMount(t *testing.T) {
	t.Parallel()
	r, keys := newSpreadRing(t, 1), t.TempDir()
	r.ok(1, "", "init", "--dir", r.file(1, ""), "--http", "", "--key-file", filepath.Join(keys, "store.key"))
	r.mounts = fmt.Sprintf("mount --bind '%[1]s' '%[1]s'; mount -o remount,bind,ro '%[1]s'", keys)
	r.start(1)
	content := noiseText(1, 1<<20)
	r.ok(1, "", "bucket", "create", "b")
	r.ok(1, content, "put", "-", "b/k")
	r.stop(1)
	r.start(1)
	r.reads(1, content)
}

// Go's runtime ends a program that has crashed with the exit code 2.
func TestTheUnitRestartsANodeThatHasCrashed(t *testing.T) {
	unit := map[string][]string{}
	for line := range strings.Lines(readFile(t, "../configs/ringstore.service")) {
		key, value, _ := strings.Cut(line, "=")
		unit[key] = append(unit[key], strings.Fields(value)...)
	}
	if !slices.Equal(unit["Restart"], []string{"on-failure"}) || !slices.Equal(unit["RestartPreventExitStatus"], []string{"6"}) || unit["SuccessExitStatus"] != nil {
		t.Errorf("the unit must restart after every failure but a refusal by the ring: %v", unit)
	}
	_, keyFile, _ := strings.Cut(readFile(t, "../configs/mirrored.yaml"), "\nkey_file: ")
	if folder := filepath.Dir(keyFile); !slices.Contains(unit["ReadWritePaths"], "-"+folder) {
		t.Errorf("the node cannot add a key to the example's key file in %s", folder)
	}
}
