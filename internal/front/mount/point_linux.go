package mount

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

const device = "/dev/fuse"

// preparePoint checks that something can be mounted on a folder, and returns its whole path. It
// clears away a mount whose process has died.
func preparePoint(dir string) (string, error) {
	if _, err := os.Stat(device); err != nil {
		return "", fmt.Errorf("there is no %s: run `modprobe fuse`, or give a container --device %[1]s and the right to mount", device)
	}
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	// The folder itself may not answer.
	if above, err := filepath.EvalSymlinks(filepath.Dir(dir)); err == nil {
		dir = filepath.Join(above, filepath.Base(dir))
	}
	if mountedOn(dir) == "fuse."+subtype && errors.Is(syscall.Statfs(dir, new(syscall.Statfs_t)), syscall.ENOTCONN) {
		if err := detach(dir); err != nil {
			return "", fmt.Errorf("a dead mount is on %s, and stays: run `umount -l %[1]s`: %w", dir, err)
		}
	}
	info, err := os.Stat(dir)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("there is no folder %s to mount on: make it with `mkdir`", dir)
	case err != nil:
		return "", err
	case !info.IsDir():
		return "", fmt.Errorf("%s is not a folder: choose another mount point", dir)
	}
	if dir, err = filepath.EvalSymlinks(dir); err == nil && mountedOn(dir) != "" && mountedOn(dir) != "autofs" {
		err = fmt.Errorf("%s is busy, with a file system of the type %s mounted on it: unmount that with `umount %[1]s`, or choose another folder", dir, mountedOn(dir))
	}
	return dir, err
}

// mountedOn is the type of the uppermost file system on a folder, or empty.
func mountedOn(dir string) (kind string) {
	table, _ := os.ReadFile("/proc/self/mounts") // without it, the kernel has the last word
	escaped := strings.NewReplacer(`\`, `\134`, " ", `\040`, "\t", `\011`, "\n", `\012`).Replace(dir)
	for line := range strings.Lines(string(table)) {
		if fields := strings.Split(line, " "); len(fields) > 2 && fields[1] == escaped {
			kind = fields[2]
		}
	}
	return kind
}

func helper() (string, error) {
	if path, err := exec.LookPath("fusermount3"); err == nil {
		return path, nil
	}
	return exec.LookPath("fusermount")
}

// detach unmounts a folder even if it is in use.
func detach(dir string) error {
	err := syscall.Unmount(dir, syscall.MNT_DETACH)
	if program, missing := helper(); errors.Is(err, syscall.EPERM) && missing == nil {
		return exec.Command(program, "-u", "-z", dir).Run()
	}
	return err
}

func explainFailure(err error, o Options) error {
	remedy := "see that you own the folder, and in a container that it has the right to mount"
	if _, missing := helper(); missing != nil && os.Geteuid() != 0 {
		remedy = "without root it needs the program fusermount3, which the package fuse3 has"
	} else if unix.Access(device, unix.R_OK|unix.W_OK) != nil {
		remedy = "this user may not open " + device + ", which usually has the mode 0666"
	} else if o.AllowOther && os.Geteuid() != 0 {
		remedy = "--allow-other needs the line user_allow_other in /etc/fuse.conf"
	}
	return fmt.Errorf("cannot mount on %s (%s): %s", o.Dir, strings.TrimSpace(err.Error()), remedy)
}

// widenReadAhead has the kernel ask for a block at a time, and not for an eighth. Only root may,
// and a mount works without it.
func widenReadAhead(dir string) {
	var stat unix.Statx_t
	if unix.Statx(unix.AT_FDCWD, dir, unix.AT_STATX_DONT_SYNC, 0, &stat) == nil {
		setting := fmt.Sprintf("/sys/class/bdi/%d:%d/read_ahead_kb", stat.Dev_major, stat.Dev_minor)
		_ = os.WriteFile(setting, fmt.Append(nil, filesystem.BlockBytes>>10), 0)
	}
}
