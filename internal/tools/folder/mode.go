package folder

import (
	"context"
	"errors"
	"io/fs"
	"maps"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/client"
)

// modeKey is the metadata that holds a file's kind and permissions, in octal as
// in stat(2). It is a stored format: another meaning needs another key.
const modeKey = "unix-mode"

// kind is the type bits of such a mode.
type kind uint32

const (
	folder   kind = 0o040000
	regular  kind = 0o100000
	link     kind = 0o120000
	kindBits      = 0o170000

	// usualFile and usualFolder are what the umask is applied to.
	usualFile   fs.FileMode = 0o666
	usualFolder fs.FileMode = 0o777
)

func withMode(metadata map[string]string, kind kind, mode fs.FileMode) map[string]string {
	with := make(map[string]string, len(metadata)+1)
	maps.Copy(with, metadata)
	with[modeKey] = strconv.FormatUint(uint64(kind)|uint64(mode.Perm()), 8)
	return with
}

// modeOf takes an object that says nothing, or nothing sensible, for a usual file.
func modeOf(object client.Object) (kind, fs.FileMode) {
	mode, err := strconv.ParseUint(object.Metadata[modeKey], 8, 32)
	switch kind := kind(mode & kindBits); {
	case err == nil && kind == regular:
		return regular, fs.FileMode(mode).Perm()
	case err == nil && (kind == link || kind == folder):
		return kind, usualFile
	}
	return regular, usualFile
}

// IsFolderMark reports whether Put made the entry to stand for an empty folder.
func IsFolderMark(ctx context.Context, c *client.Client, entry client.Entry) (bool, error) {
	if entry.IsPrefix || entry.Deleted || entry.Size > 0 || !strings.HasSuffix(entry.Name, "/") {
		return false, nil
	}
	object, err := c.Stat(ctx, entry.Bucket, entry.Name, nil)
	if errors.Is(err, client.ErrNotFound) {
		return false, nil
	}
	kind, _ := modeOf(object)
	return kind == folder, err
}
