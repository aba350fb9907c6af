package integration

import (
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

func paths(t *testing.T, dir string) []string { return slices.Sorted(maps.Keys(describeTree(t, dir))) }

func TestGetNeverWritesOutsideItsTarget(t *testing.T) {
	t.Parallel()
	r, dir := newRing(t, 1), t.TempDir()
	r.ok("bucket", "create", "b")
	outside, target := filepath.Join(dir, "outside"), filepath.Join(dir, "target")
	writeFile(t, filepath.Join(outside, "precious"), "precious", 0o644)
	must(t, os.Mkdir(target, 0o755))
	must(t, os.Symlink(outside, filepath.Join(target, "absolute")))
	must(t, os.Symlink("../outside", filepath.Join(target, "relative")))
	must(t, os.Symlink("../outside/precious", filepath.Join(target, "replaced")))
	must(t, os.Link(filepath.Join(outside, "precious"), filepath.Join(target, "shared")))
	before := describeTree(t, outside)

	unmappable := []string{
		"../outside/precious", "x/../../outside/new", outside + "/new", "./dot", "two//slashes", "zero\x00byte", "data/", "..",
		"absolute/precious", "relative/new", "relative/deeper/new", "a", "trap", strings.Repeat("long", 200),
	}
	fine := []string{"a-", "a.txt", "a/b", "replaced", "shared", "trap/precious", "z"}
	c := r.connect()
	for _, name := range slices.Concat(unmappable, fine) {
		_, err := c.Put(t.Context(), "b", "t/"+name, strings.NewReader(name), nil)
		must(t, err)
	}
	// A stored link must not become a way out for the names below it.
	r.feed(outside, "put", "--meta", "unix-mode=120777", "-", "b/t/trap").exits(0)

	get := r.run("get", "-r", "b/t", target).exits(1)
	if got := strings.Count(get.stderr.String(), "ringstore: left out "); got != len(unmappable) || strings.Contains(get.stderr.String(), "\x00") {
		t.Errorf("%s\nreports %d objects, want %d", get, got, len(unmappable))
	}
	for _, name := range fine {
		if got := readFile(t, filepath.Join(target, name)); got != name {
			t.Errorf("%s holds %q", name, got)
		}
	}
	if entries, _ := os.ReadDir(dir); len(entries) != 2 || !maps.Equal(before, describeTree(t, outside)) {
		t.Errorf("something was written outside the target: %v", paths(t, dir))
	}
}

func TestGetWritesThroughATemporaryFile(t *testing.T) {
	t.Parallel()
	r, dir := newRing(t, 1), t.TempDir()
	r.ok("bucket", "create", "b")
	r.put("b/k", "new")
	// A hole makes the object long to fetch, and takes no time to store.
	r.ok("cp", "b/k", "b/huge")
	r.ok("truncate", "b/huge", "4GiB")
	target := filepath.Join(dir, "file")
	writeFile(t, target, "old", 0o600)
	untouched := func(after string) {
		t.Helper()
		if got := paths(t, dir); len(got) != 2 || readFile(t, target) != "old" {
			t.Fatalf("after %s the folder has %v, and the target is not as it was", after, got)
		}
	}

	r.run("get", "b/missing", target).exits(3)
	r.run("get", "b/k", target, "--offset", "4").exits(1, "3 bytes")
	untouched("failures")
	get := r.run("get", "b/huge", target)
	eventually(t, "the temporary file", func() bool { entries, _ := os.ReadDir(dir); return len(entries) == 2 })
	get.signal(syscall.SIGINT)
	get.exits(1, "interrupted")
	untouched("an interruption")

	r.ok("get", "b/k", target)
	if info, err := os.Stat(target); err != nil || info.Mode() != 0o600 || readFile(t, target) != "new" {
		t.Errorf("the target is %v (%v), want the new text in a file that is still private", info, err)
	}

	pipe := filepath.Join(dir, "pipe")
	must(t, syscall.Mkfifo(pipe, 0o600))
	reader, err := os.OpenFile(pipe, os.O_RDWR, 0)
	must(t, err)
	defer reader.Close()
	r.ok("get", "b/k", pipe)
	if info, err := os.Lstat(pipe); err != nil || info.Mode().Type() != os.ModeNamedPipe {
		t.Fatalf("the pipe was replaced by %v (%v)", info, err)
	}
	if got, err := io.ReadAll(io.LimitReader(reader, 3)); err != nil || string(got) != "new" {
		t.Errorf("the pipe gave %q, %v", got, err)
	}
}

// nobody is a user with no rights, for tests that run as root, who can read anything.
const nobody = 65534

func TestPutReportsWhatItCannotStore(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	r.ok("bucket", "create", "b")
	dir, err := os.MkdirTemp(home, "")
	must(t, err)
	must(t, os.Chmod(dir, 0o755))
	source, owner := filepath.Join(dir, "source"), user{t: t, profile: filepath.Join(dir, "client.yaml")}
	writeFile(t, owner.profile, readFile(t, r.profile), 0o644)
	writeFile(t, filepath.Join(dir, "elsewhere/private"), "not part of the tree", 0o644)

	writeFile(t, filepath.Join(source, "good"), "good", 0o644)
	writeFile(t, filepath.Join(source, "unreadable"), "text", 0)
	must(t, os.Mkdir(filepath.Join(source, "closed"), 0))
	must(t, syscall.Mkfifo(filepath.Join(source, "pipe"), 0o644))
	must(t, os.Symlink("../elsewhere", filepath.Join(source, "link")))
	writeFile(t, filepath.Join(source, strings.Repeat("n", 200)), "text", 0o644)
	complaints := []string{"unreadable: permission denied", "closed: permission denied", "pipe: it is a device, pipe or socket", "at most 1024 bytes", "never followed"}
	// Some file systems refuse such a name themselves.
	if os.WriteFile(filepath.Join(source, "latin\xe9"), nil, 0o644) == nil {
		complaints = append(complaints, `latin\xe9" is not UTF-8`)
	}

	prefix := strings.Repeat("p", 900) + "/"
	put := owner.command("put", "-r", source, "b/"+prefix)
	if os.Geteuid() == 0 {
		put.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
	}
	put.start().exits(1, complaints...)
	if got, want := r.ok("ls", "-r", "b"), prefix+"good\n"+prefix+"link\n"; got != want {
		t.Errorf("the bucket has\n%s\nwant the file and the link", strings.ReplaceAll(got, prefix, ""))
	}
	r.has("b/"+prefix+"link", "../elsewhere")
}
