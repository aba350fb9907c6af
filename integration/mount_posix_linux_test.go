package integration

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/crc32"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/hanwen/go-fuse/v2/posixtest"
	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/client"
)

func TestAMountIsAsPOSIXAsALocalFolder(t *testing.T) {
	r := newFilesystem(t, 3, "--erasure", "2+1")
	m := r.mount("home")
	// These are not parallel, since one of them counts the descriptors of this process.
	for _, name := range slices.Sorted(maps.Keys(posixtest.All)) {
		// That one wants two descriptors of one process to exclude each other, as on no local file system.
		if name != "FcntlFlockLocksFile" {
			must(t, os.Mkdir(m.path(name), 0o755))
			t.Run(name, func(t *testing.T) { posixtest.All[name](t, m.path(name)) })
		}
	}
	other := r.mount("home", "--cache", "4MiB", "--cache-dir", t.TempDir())
	for seed := range uint64(size(2, 40)) {
		name, local := fmt.Sprint("seed", seed), t.TempDir()
		must(t, os.Mkdir(m.path(name), 0o755))
		for step := range uint64(300) {
			want, what := someCall(rand.New(rand.NewPCG(seed, step)), local)
			if got, _ := someCall(rand.New(rand.NewPCG(seed, step)), m.path(name)); got != want {
				t.Fatalf("seed %d, step %d, %s: got %.200s, and a local folder %.200s", seed, step, what, got, want)
			}
		}
		sameTree(t, local, other.path(name))
	}
	r.fsck()
}

func TestALongFileIsReadRightFromAnywhere(t *testing.T) {
	r := newFilesystem(t, 3, "--erasure", "2+1")
	random := rand.NewChaCha8([32]byte{1})
	data := make([]byte, 21<<20+5)
	_, _ = random.Read(data) // it cannot fail
	must(t, os.WriteFile(r.mount("home").path("long"), data, 0o644))
	// The last has the cache on disk that the one before it has filled.
	cached := []string{"--cache", "4MiB", "--cache-dir", t.TempDir()}
	for _, flags := range [][]string{nil, cached, cached} {
		m := r.mount("home", flags...)
		file, err := os.Open(m.path("long"))
		must(t, err)
		for draw := range 20 {
			got := make([]byte, 1+rand.New(random).IntN(3<<20)>>draw)
			offset := rand.New(random).IntN(len(data) - len(got))
			if _, err := file.ReadAt(got, int64(offset)); err != nil || !bytes.Equal(got, data[offset:][:len(got)]) {
				t.Fatalf("with %q, the %d bytes at %d are wrong: %v", flags, len(got), offset, err)
			}
		}
		must(t, file.Close())
		if got, err := os.ReadFile(m.path("long")); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("with %q, the file is wrong: %v", flags, err)
		}
		m.unmount()
	}
	r.fsck()
}

// someCall makes a system call beneath a folder, and describes its outcome.
func someCall(random *rand.Rand, dir string) (outcome, what string) {
	somePath := func() string {
		names := []string{dir}
		for len(names) == 1 || len(names) < 3 && random.IntN(3) == 0 {
			names = append(names, []string{"a", "b", "c", "\xff \n"}[random.IntN(4)])
		}
		return filepath.Join(names...)
	}
	path, other, offset, length := somePath(), somePath(), random.Int64N(3<<20)>>random.IntN(16), 1+random.IntN(1<<20)>>random.IntN(20)
	data := bytes.Repeat([]byte{byte(random.Uint32())}, length)
	var seen string
	onFile := func(path string, flags int, use func(fd int) error) error {
		fd, err := unix.Open(path, flags|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0o644)
		if err != nil {
			return err
		}
		return cmp.Or(use(fd), unix.Close(fd))
	}
	write := func(fd int) error { return errorOf(unix.Pwrite(fd, data, offset)) }
	calls := map[string]func() error{
		"mkdir": func() error { return unix.Mkdir(path, 0o755) }, "rmdir": func() error { return unix.Rmdir(path) },
		"unlink": func() error { return unix.Unlink(path) }, "link": func() error { return unix.Link(path, other) },
		"symlink": func() error { return unix.Symlink("nowhere", path) }, "truncate": func() error { return unix.Truncate(path, offset) },
		"rename": func() error { return unix.Renameat2(unix.AT_FDCWD, path, unix.AT_FDCWD, other, uint(random.IntN(3))) },
		"create": func() error { return onFile(path, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, write) },
		"write":  func() error { return onFile(path, unix.O_WRONLY|unix.O_CREAT, write) },
		"append": func() error { return onFile(path, unix.O_WRONLY|unix.O_APPEND, write) },
		"copy": func() error {
			return onFile(path, unix.O_RDONLY, func(from int) error {
				return onFile(other, unix.O_WRONLY, func(to int) error {
					copied, err := unix.CopyFileRange(from, new(offset/3), to, &offset, length, 0)
					seen = fmt.Sprint(copied)
					return err
				})
			})
		},
		"punch": func() error {
			return onFile(path, unix.O_WRONLY, func(fd int) error {
				return unix.Fallocate(fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, int64(length))
			})
		},
		"read": func() error {
			return onFile(path, unix.O_RDONLY, func(fd int) error {
				n, err := unix.Pread(fd, data, offset)
				seen = fmt.Sprint(n, crc32.ChecksumIEEE(data))
				return err
			})
		},
		"stat": func() error {
			var info unix.Stat_t
			err := unix.Lstat(path, &info)
			if seen = fmt.Sprint(info.Mode); info.Mode&unix.S_IFMT != unix.S_IFDIR {
				seen = fmt.Sprint(info.Mode, info.Size, info.Nlink)
			}
			return err
		},
	}
	what = slices.Sorted(maps.Keys(calls))[random.IntN(len(calls))]
	err := calls[what]()
	return fmt.Sprint(seen, err), fmt.Sprintf("%s %q %q %d %d", what, path[len(dir):], other[len(dir):], offset, length)
}

func errorOf(_ int, err error) error { return err }

func TestWhatAMountRefuses(t *testing.T) {
	t.Parallel()
	r := newFilesystem(t, 1, "--quota", "8MiB", "--trash", "1h")
	m := r.mount("home")
	r.run("mount", "home", m.dir).exits(1, "is busy", "umount")
	r.run("mount", "home", m.dir+"-absent").exits(1, "mkdir")
	r.run("mount", "home/absent", t.TempDir()).exits(3, "no directory")
	r.run("mount", "absent", t.TempDir()).exits(3, "bucket create")
	r.run("mount", "home", t.TempDir(), "-o", "nonsense").exits(2, "no mount option")
	r.run("bucket", "set", "home", "--ttl", "1h").exits(1, "file system has no")
	r.ok("bucket", "create", "plain")
	r.run("bucket", "set", "plain", "--filesystem").exits(1, "from its creation")
	r.run("mount", "plain", t.TempDir(), "-o", "rw").exits(1, "--read-only")

	reader := user{t: t, profile: filepath.Join(t.TempDir(), "reader.yaml")}
	r.ok("key", "create", "reader", "--write-profile", reader.profile)
	reader.run("mount", "home", t.TempDir()).exits(6, "key allow")
	r.ok("key", "allow", "reader", "home", "read")
	reader.run("mount", "home", t.TempDir()).exits(6, "--read-only")
	m.shell("mkdir -p docs/old; echo kept > docs/old/note")
	viewer := reader.mount("home/docs", "--read-only")
	if got := readFile(t, viewer.path("old/note")); got != "kept\n" {
		t.Errorf("a reader got %q of what another mount has leased", got)
	}
	isErrno(t, "writing on a read-only mount", os.Mkdir(viewer.path("new"), 0o755), syscall.EROFS)

	large := m.open("large", os.O_WRONLY|os.O_CREATE)
	_, err := large.WriteString(noiseText(1, 12<<20))
	isErrno(t, "writing beyond the quota", err, syscall.EDQUOT)
	must(t, cmp.Or(large.Sync(), large.Close()))
	space := func() (info syscall.Statfs_t) {
		must(t, syscall.Statfs(m.dir, &info))
		return info
	}
	if info := space(); info.Blocks*4096 < 8<<20 || info.Blocks*4096 > 9<<20 || info.Bavail*4096 > 2<<20 {
		t.Errorf("df shows %+v of a full quota of 8 MiB", info)
	}

	m.shell("rm -r docs large; sync .")
	if listed := r.ok("trash", "ls", "home/docs"); !strings.Contains(listed, "docs/old/note") || strings.Contains(listed, "large") {
		t.Errorf("the trash has\n%s", listed)
	}
	r.ok("trash", "restore", "home/docs/old")
	if got := readFile(t, m.path("docs/old/note")); got != "kept\n" {
		t.Errorf("restored %q", got)
	}
	r.ok("trash", "empty", "home")
	eventually(t, "the space to come back", func() bool { return space().Bavail*4096 > 7<<20 })
	m.shell("head -c 4M /dev/urandom > again; sync again")
	m.unmount()
	for _, entry := range report[[]client.AuditEntry](r.user, "audit", "home") {
		if entry.Name != "" && entry.Outcome == "done" {
			t.Errorf("the audit log has one of the file system's own objects: %+v", entry)
		}
	}
	if logged := r.ok("audit", "home"); !strings.Contains(logged, "Mount") {
		t.Errorf("the audit log has no mount:\n%s", logged)
	}
	if found := r.fsck(); found.Files != 2 || found.Trashed != 0 {
		t.Errorf("the check found %+v", found)
	}
}

func TestAnOrdinaryBucketMountsForReading(t *testing.T) {
	t.Parallel()
	needsFUSE(t)
	r := newRing(t, 1)
	r.ok("bucket", "create", "plain")
	want := map[string]string{"a": "hidden by the folder", "a.txt": "text", "a/b/large": noiseText(1, 3<<20), "a/empty": "", "odd//name": "x"}
	for name, text := range want {
		r.put("plain/"+name, text)
	}
	// mount(8) calls the program by this name.
	dir, helper := t.TempDir(), filepath.Join(t.TempDir(), "mount.ringstore")
	t.Cleanup(func() { detach(dir) })
	call := program(t, "plain", dir, "-n", "-o", "ro,_netdev,noexec,profile="+r.profile)
	must(t, os.Symlink(call.Path, helper))
	call.Args[0] = helper
	m := &mounted{call.start().exits(0), dir}
	if said := m.stderr.String(); said != "" {
		t.Errorf("mount(8) would print %q, where it is silent for other file systems", said)
	}
	if got := m.shell("find . | sort | xargs"); got != ". ./a ./a.txt ./a/b ./a/b/large ./a/empty ./odd\n" {
		t.Errorf("the mount has %s", got)
	}
	r.put("plain/a.txt", "replaced")
	if readFile(t, m.path("a/b/large")) != want["a/b/large"] || readFile(t, m.path("a.txt")) != "replaced" {
		t.Error("the files are not the objects")
	}
	isErrno(t, "writing", os.Remove(m.path("a.txt")), syscall.EROFS)
}

func TestAMountTrustsSetuidFilesAndDevicesOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root's mounts can trust them")
	}
	r := newFilesystem(t, 1)
	for options, want := range map[string]int64{
		"defaults":                    unix.ST_NOSUID | unix.ST_NODEV,
		"allow_suid":                  unix.ST_NODEV,
		"nosuid,allow_suid,allow_dev": unix.ST_NOSUID,
	} {
		m := r.mount("home", "-o", options)
		var info unix.Statfs_t
		must(t, unix.Statfs(m.dir, &info))
		if got := int64(info.Flags) & (unix.ST_NOSUID | unix.ST_NODEV); got != want { //nolint:unconvert // It has 32 bits on some machines.
			t.Errorf("with %s the kernel has the flags %#x, want %#x", options, got, want)
		}
		m.unmount()
	}
	r.run("mount", "home", t.TempDir(), "-o", "ro,user_id=0,remount").exits(2, "unmount it")
}
