package dashboard_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func (b *tab) joinCommand() string {
	b.t.Helper()
	b.press("Show the command")
	return b.shownValues()[0]
}

// openNode goes to a node's page.
func (b *tab) openNode(name string) {
	b.t.Helper()
	b.press("Nodes")
	b.see("#nodes", name)
	b.press(name)
	b.see("main h1", "Nodes / "+name)
}

func (r *testRing) member(name string) client.Member {
	r.t.Helper()
	m, err := r.admin.Member(r.t.Context(), name)
	must(r.t, err)
	return m
}

func (r *testRing) settle() {
	r.t.Helper()
	_, err := r.admin.WaitHandover(r.t.Context(), nil)
	must(r.t, err)
}

// machine stands for another one: it has the program, an empty home folder, and nothing of the ring.
type machine struct {
	t   *testing.T
	bin string
}

func newMachine(t *testing.T) machine {
	m := machine{t, t.TempDir()}
	if out, err := exec.Command("go", "build", "-o", m.bin, repository+"/cmd/ringstore").CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	return m
}

// run pastes a command into a shell, and returns the function that signals it.
func (m machine) run(command string) func(syscall.Signal) {
	sh := exec.Command("sh", "-c", command)
	sh.Dir, sh.SysProcAttr = m.t.TempDir(), &syscall.SysProcAttr{Setpgid: true}
	sh.Env, sh.Stderr = []string{"PATH=" + m.bin, "HOME=" + filepath.Join(sh.Dir, "a home")}, m.t.Output()
	if err := sh.Start(); err != nil {
		m.t.Fatal(err)
	}
	signal := func(s syscall.Signal) { _ = syscall.Kill(-sh.Process.Pid, s) } // it may have ended
	m.t.Cleanup(func() {
		signal(syscall.SIGKILL)
		_ = sh.Wait() // it reports the signal
	})
	return signal
}

// addNode does so by the page's command, and returns once the ring lists the node.
func (b *tab) addNode(m machine, name string) func(syscall.Signal) {
	b.t.Helper()
	b.setField("name", name)
	signal := m.run(b.joinCommand())
	b.see("#arrivals", name)
	b.press("Close")
	return signal
}

func TestNodesInABrowser(t *testing.T) {
	t.Parallel()
	b, r := openTab(t), startRing(t, 3, io.Discard)
	r.put("photos", "big", strings.Repeat("0123456789", 300_000))
	runSteps(t, b, r, []browserStep{{"too few to leave", refuseToShrink}, {"weight and zone", changeTraits}, {"disks", addAndDrainDisk}, {"upkeep", scrubAndDiagnose}}...)
}

func TestNodesComeAndGoInABrowser(t *testing.T) {
	skipUnlessLong(t)
	t.Parallel()
	b, r, m := openTab(t), startRing(t, 3, io.Discard), newMachine(t)
	r.put("photos", "big", strings.Repeat("0123456789", 300_000))
	var signal func(syscall.Signal)
	runSteps(t, b, r, []browserStep{
		{"add", func(_ *testing.T, b *tab, r *testRing) {
			b.visit("Nodes")
			b.press("Add a node")
			b.see("dialog", "only on loopback")
			b.setField("zone", "garage")
			signal = b.addNode(m, "attic")
			r.settle()
		}},
		{"own node hangs and dies", func(t *testing.T, b *tab, r *testRing) { loseOwnNode(t, b, r, signal) }},
		{"replace", func(t *testing.T, b *tab, r *testRing) { replaceNode(t, b, r, m) }},
		{"leave", letNodeLeave},
	}...)
}

func refuseToShrink(t *testing.T, b *tab, r *testRing) {
	b.openNode("node3")
	b.press("Leave the ring")
	b.see("dialog .plan", "add a node first, lower the bucket's policy, or accept less redundancy.")
	b.holdChanges()
	b.press("Leave")
	if sent := b.eval("held"); sent != "0" {
		t.Errorf("%s calls were sent before the loss of redundancy was accepted", sent)
	}
	b.eval("release()")
	b.confirm("Cancel")
	r.member("node3")
}

func changeTraits(t *testing.T, b *tab, r *testRing) {
	b.press("Change")
	b.setField("name", "node2")
	b.press("Show what would move")
	b.see("dialog .problem", "node2")
	b.setField("name", "node3")
	b.setField("weight", "1.5 TB")
	b.setField("zone", "Cellar")
	b.press("Show what would move")
	b.see("dialog .plan", "What would happen")
	if m := r.member("node3"); m.Zone != "" {
		t.Errorf("the plan has changed the node to %+v", m)
	}
	b.confirm("Change")
	b.see("#node", "Cellar")
	if m := r.member("node3"); m.Weight != 1_500_000_000_000>>20 {
		t.Errorf("the weight is %d", m.Weight)
	}
	if focused := b.eval("document.activeElement.textContent"); focused != "Change" {
		t.Errorf("the keyboard is at %.40q", focused)
	}
	r.settle()
}

func addAndDrainDisk(t *testing.T, b *tab, r *testRing) {
	store, err := r.admin.Devices(t.Context(), "node3")
	must(t, err)
	old := store.Devices[0].Path
	added := filepath.Join(filepath.Dir(old), "Second disk.pool")
	must(t, os.WriteFile(added, []byte(strings.Repeat("someone's data", 1000)), 0o600))
	b.press("Add a disk")
	b.setField("path", added)
	b.setField("size", "1.5 GB")
	b.press("Add")
	b.see("dialog .problem", "choose to erase it")
	b.setField("format", "on")
	b.confirm("Add")
	b.press("Drain " + old)
	b.see("dialog .plan", added)
	b.confirm("Drain")
	b.see("#notices", "is drained")
	store, err = r.admin.Devices(t.Context(), "node3")
	if must(t, err); len(store.Devices) != 1 || store.Devices[0].Path != added || store.Devices[0].Size != 1_500_000_000 {
		t.Fatalf("the disks are %+v", store.Devices)
	}
	b.see("main", "Its disks hold 1.4 GiB")
	b.press("Fit its weight to its disks")
	b.press("Show what would move")
	b.see("dialog .plan", "What would happen")
	b.confirm("Change")
	b.see("#node", "Weight\n1.4 GiB")
	r.settle()
}

func scrubAndDiagnose(_ *testing.T, b *tab, _ *testRing) {
	b.visit("Upkeep")
	b.see("#findings", "Clocks\nFine")
	b.press("Start a scrub")
	b.see("#scrub", "No damage is left")
	b.see("#scrub", "MiB), and repaired 0.")
}

// moveTo signs in at another node.
func (b *tab) moveTo(r *testRing, name string) {
	b.t.Helper()
	own := *r
	own.origin = "http://" + r.member(name).HTTP
	b.eval(fmt.Sprintf("location.href = %q", own.link(patience)))
	b.until("the other node's page", func() bool { return b.evalAcrossPages("location.origin") == own.origin })
	b.see(".legend", name)
}

func loseOwnNode(t *testing.T, b *tab, r *testRing, signal func(syscall.Signal)) {
	b.moveTo(r, "attic")
	b.typeIn("name", "photos/big")
	for _, s := range []syscall.Signal{syscall.SIGSTOP, syscall.SIGKILL} {
		signal(syscall.SIGCONT)
		b.see("#health", "Your data is safe")
		b.see("#clones", "Has it")
		b.until("the banner to go", func() bool { return b.count("#offline[hidden]") == "1" })
		signal(s)
		b.see("#offline", "attic does not answer")
		b.see("#health", "not known")
		b.until("the finder to withdraw its word", func() bool { return !strings.Contains(b.text("#clones"), "Has it") })
	}
	if offered := b.text("#offline a"); offered != "node1\nnode2\nnode3" {
		t.Errorf("the page offers %q", offered)
	}
	b.press("node1")
	b.until("the first node's page", func() bool { return b.evalAcrossPages("location.origin") == r.origin })
	b.see("#health", "attic is down")
}

func replaceNode(t *testing.T, b *tab, r *testRing, m machine) {
	b.visit("Upkeep")
	b.see("#findings", "\nattic at ")
	b.see("#findings", "remove it on its page")
	b.openNode("attic")
	b.press("Replace")
	b.addNode(m, "attic2")
	b.see("dialog .plan", "attic")
	// The plan changes if the join ends meanwhile, and must then be agreed to again.
	b.until("the removal", func() bool {
		b.eval("document.querySelector('dialog form:not([aria-busy])')?.requestSubmit()")
		return b.count("dialog") == "0"
	})
	r.settle()
	b.see("main", "no longer")
	if zone := r.member("attic2").Zone; zone != "garage" {
		t.Errorf("the new node has the zone %q", zone)
	}
}

func letNodeLeave(t *testing.T, b *tab, r *testRing) {
	status, err := r.admin.Status(t.Context())
	must(t, err)
	share := status.Nodes[slices.IndexFunc(status.Nodes, func(n client.NodeStatus) bool { return n.Name == "attic2" })].Share
	shown := b.eval(fmt.Sprintf("(%f).toLocaleString('en', { maximumFractionDigits: 0 }) + '%%'", 100*share))
	b.press("Overview")
	b.see(".legend [data-node=attic2]", shown)
	b.openNode("attic2")
	b.see("#node", "Share\n"+shown)
	b.press("Leave the ring")
	b.see("dialog .plan", "attic2\n\t\n"+shown+" → 0%")

	// Someone else comes first, and the plan holds no more.
	_, err = r.Grow(t.Context(), 1)
	must(t, err)
	b.press("Leave")
	b.see("dialog .problem", "this is the new plan")
	r.member("attic2")
	b.confirm("Leave")
	b.see("main", "no longer")
	if got := r.read("photos", "big"); len(got) != 3_000_000 {
		t.Errorf("the object has %d bytes", len(got))
	}
}
