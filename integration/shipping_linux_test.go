package integration

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func needs(t *testing.T, name string) {
	if _, err := exec.LookPath(name); err != nil {
		t.Skipf("%s is not installed", name)
	}
}

func TestNodesThatShareAFileFormARing(t *testing.T) {
	t.Parallel()
	r := &testRing{dir: t.TempDir()}
	r.user = user{t: t, profile: filepath.Join(r.dir, "n1", "client.yaml")}
	founder, joiner := r.newNode(), r.newNode()
	start := func(n *testNode, role string) {
		n.process = program(t, "start", "--dir", n.dir, "--name", n.name, "--listen", n.listen, "--http", n.http, role, filepath.Join(r.dir, "token")).start()
	}
	for range 2 {
		start(joiner, "--join-file")
		start(founder, "--invite-file")
		r.awaitReady()
		r.ok("ready", "--dir", joiner.dir)
		if nodes := report[client.Status](r.user, "status", "--wait").Nodes; len(nodes) != 2 {
			t.Fatalf("the nodes are %+v", nodes)
		}
		for _, n := range r.nodes {
			n.signal(syscall.SIGTERM)
			n.exits(0)
		}
	}
	r.run("ready", "--dir", joiner.dir).exits(5, "does not answer")
}

func TestPrometheusTakesTheAlertsAndThePanelsQueries(t *testing.T) {
	needs(t, "promtool")
	type panel struct{ Targets []struct{ Expr string } }
	rules := "groups:\n- name: panels\n  rules:\n"
	for i, p := range decode[struct{ Panels []panel }](t, readFile(t, "../configs/grafana.json")).Panels {
		for j, target := range p.Targets {
			rules += fmt.Sprintf("  - {record: panel_%d_%d, expr: %q}\n", i, j, strings.ReplaceAll(target.Expr, "$__rate_interval", "5m"))
		}
	}
	panels := filepath.Join(t.TempDir(), "panels.yml")
	writeFile(t, panels, rules, 0o600)
	if said := outside(t, "..", nil, "promtool", "check", "rules", "configs/alerts.yml", panels); strings.Contains(said, " 0 rules") {
		t.Error(said)
	}
}

func TestSystemdTakesTheUnit(t *testing.T) {
	needs(t, "systemd-analyze")
	unit := filepath.Join(t.TempDir(), "ringstore.service")
	writeFile(t, unit, strings.ReplaceAll(readFile(t, "../configs/ringstore.service"), "/usr/bin/ringstore", executable), 0o644)
	// A setting that it does not know is only a warning.
	if said := outside(t, "..", nil, "systemd-analyze", "verify", unit); strings.Contains(said, "ringstore.service") {
		t.Error(said)
	}
}
