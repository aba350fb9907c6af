//go:build unix

package folder

import (
	"io/fs"
	"os"
	"path"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

// With these flags, opening fails or returns at once if a link or a pipe has taken a file's place.
const (
	onlyFolder = syscall.O_DIRECTORY
	noFollow   = syscall.O_NOFOLLOW | syscall.O_NONBLOCK
)

func ownerOf(info fs.FileInfo) (owner, group int, known bool) {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return int(stat.Uid), int(stat.Gid), true
	}
	return 0, 0, false
}

// setLinkTime sets the time of the link itself.
func setLinkTime(root *os.Root, name string, t time.Time) error {
	dir, err := root.Open(path.Dir(name))
	if err != nil {
		return err
	}
	defer dir.Close()
	at := unix.NsecToTimespec(t.UnixNano())
	return unix.UtimesNanoAt(int(dir.Fd()), path.Base(name), []unix.Timespec{at, at}, unix.AT_SYMLINK_NOFOLLOW)
}
