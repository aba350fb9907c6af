package pool

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/ringstore/ringstore/storage"
)

var blockDevice = flag.String("pool.format-device", "", "a block device that TestRealBlockDevice may destroy")

// fillAndResume fills a pool, and requires reads, deletes and then writes to work.
func fillAndResume(t *testing.T, options Options, whenFull func()) {
	p, err := Create(options)
	check(t, err)
	value := incompressible(300 << 10)
	write := func(change func(*Batch)) error {
		var batch Batch
		change(&batch)
		return p.Write(&batch)
	}
	count := 0
	for ; err == nil; count++ {
		err = write(func(b *Batch) { b.Put(0, fmt.Append(nil, count), value) })
	}
	if !errors.Is(err, storage.ErrNoSpace) || count < 10 {
		t.Fatalf("after %d values: %v", count, err)
	}
	whenFull()
	check(t, p.Close())
	p, err = Open(options)
	check(t, err)
	if report := checkSound(t, p); report.Keys != int64(count-1) {
		t.Fatalf("%d keys of %d", report.Keys, count-1)
	}
	check(t, write(func(b *Batch) { b.Delete(0, []byte("1")); b.Delete(0, []byte("5")) }))
	check(t, write(func(b *Batch) { b.Put(0, []byte("again"), value) }))
	check(t, errors.Join(write(func(b *Batch) { b.DeleteRange(0, nil, nil) }), p.Compact()))
	checkSound(t, p)
	check(t, p.Close())
}

func TestRealFullFileSystem(t *testing.T) {
	dir := os.Getenv(childVariable)
	if dir == "" {
		// The mount lives in the child's own namespaces, and goes with it.
		child := exec.Command(os.Args[0], "-test.run=^TestRealFullFileSystem$")
		child.Env = append(os.Environ(), childVariable+"="+t.TempDir())
		child.SysProcAttr = &syscall.SysProcAttr{
			Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
			UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
			GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
		}
		var exit *exec.ExitError
		if out, err := child.CombinedOutput(); errors.As(err, &exit) && exit.ExitCode() != cannotMount {
			t.Fatalf("%s", out)
		} else if err != nil {
			t.Skipf("no file system can be mounted here: %v", err)
		}
		return
	}
	if syscall.Mount("none", dir, "tmpfs", 0, "size=24m") != nil {
		os.Exit(cannotMount)
	}
	path := filepath.Join(dir, "pool")
	fillAndResume(t, on(path), func() {
		if err := os.WriteFile(filepath.Join(dir, "rest"), make([]byte, 24<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
			t.Fatalf("taking the rest gave %v", err)
		}
	})
	if apparent, taken := footprint(t, path); apparent > 1<<20 || taken > 1<<20 {
		t.Fatalf("an emptied file has %d bytes and takes %d", apparent, taken)
	}
}

const cannotMount = 77

func TestRealBlockDevice(t *testing.T) {
	if *blockDevice == "" {
		t.Skip("it needs -pool.format-device")
	}
	options := Options{Devices: []Device{{Path: *blockDevice, Format: true}}}
	fillAndResume(t, options, func() {
		if _, err := Open(options); !errors.Is(err, storage.ErrLocked) {
			t.Fatalf("a second Open gave %v", err)
		}
	})
}
