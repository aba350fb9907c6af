package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
)

// outside runs another program in a folder, and returns what it prints.
func outside(t *testing.T, dir string, env []string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), args[0], args[1:]...)
	command.Dir, command.Env = dir, append(os.Environ(), env...)
	out, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v\n%s", args, err, out)
	}
	return string(out)
}

// cloneOfHead skips unless the run is a full one, since what follows builds the program again.
func cloneOfHead(t *testing.T) string {
	if !*full {
		t.Skip("give -full")
	}
	source, err := filepath.Abs("..")
	must(t, err)
	dir := t.TempDir()
	outside(t, dir, nil, "git", "clone", "--quiet", "file://"+source, "ringstore")
	return filepath.Join(dir, "ringstore")
}

func simulates(t *testing.T, binary string) {
	t.Helper()
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "file"), []byte(noiseText(1, 3<<20)), 0o644))
	outside(t, t.TempDir(), nil, binary, "simulate", dir, "--nodes", "4")
}

func TestFullInstallFromThePackage(t *testing.T) {
	clone, out := cloneOfHead(t), t.TempDir()
	if _, err := exec.LookPath("dpkg-deb"); err != nil {
		t.Skip("this needs dpkg-deb")
	}
	outside(t, clone, []string{"VERSION=1.2.3", "OUT=" + out}, "packaging/build", "linux/"+runtime.GOARCH)
	must(t, os.RemoveAll(clone))
	outside(t, out, nil, "dpkg-deb", "--extract", "ringstore_1.2.3_"+runtime.GOARCH+".deb", "root")
	binary := filepath.Join(out, "root/usr/bin/ringstore")
	if said := outside(t, out, nil, binary, "version"); !strings.Contains(said, "v1.2.3") {
		t.Errorf("the version is %q", said)
	}
	if unit := readFile(t, filepath.Join(out, "root/usr/lib/systemd/system/ringstore.service")); !strings.Contains(unit, "ExecStart=/usr/bin/ringstore") {
		t.Errorf("the unit does not start the program:\n%s", unit)
	}
	simulates(t, binary)
}

func TestFullInstallFromAClone(t *testing.T) {
	clone, bin := cloneOfHead(t), t.TempDir()
	outside(t, clone, []string{"GOBIN=" + bin}, "go", "install", "./cmd/ringstore")
	must(t, os.RemoveAll(clone))
	simulates(t, filepath.Join(bin, "ringstore"))
}

const application = `package main

import (
	"context"
	"log"
	"os"
	"strings"

	"github.com/ringstore/ringstore/client"
)

func main() {
	c, err := client.Open(context.Background(), os.Args[1], nil)
	if err == nil {
		_, err = c.Put(context.Background(), "b", "k", strings.NewReader("from another module"), nil)
	}
	if err != nil {
		log.Fatal(err)
	}
}
`

func TestFullAnotherModuleImportsTheClient(t *testing.T) {
	clone, dir := cloneOfHead(t), t.TempDir()
	r := newRing(t, 1)
	r.ok("bucket", "create", "b")
	must(t, os.WriteFile(filepath.Join(dir, "main.go"), []byte(application), 0o644))
	outside(t, dir, nil, "go", "mod", "init", "example.com/application")
	outside(t, dir, nil, "go", "mod", "edit", "-replace", fmt.Sprint("github.com/ringstore/ringstore=", clone))
	outside(t, dir, nil, "go", "mod", "tidy")
	outside(t, dir, nil, "go", "run", ".", r.profile)
	r.has("b/k", "from another module")
}
