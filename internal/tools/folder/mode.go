package folder

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"time"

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
	// ownersAccess is what every folder keeps, so that a later copy can change what is in it.
	ownersAccess fs.FileMode = 0o700
)

// modeOf takes an object that says nothing, or nothing sensible, for a usual file.
func modeOf(object client.Object) (kind, fs.FileMode) {
	a := AttributesOf(object.Metadata)
	return a.kind(), a.permissions()
}

// IsFolderMark reports whether Put or a sync made the entry to stand for a folder.
func IsFolderMark(ctx context.Context, c *client.Client, entry client.Entry, at time.Time) (bool, error) {
	if entry.IsPrefix || entry.Deleted || entry.Size > 0 || !strings.HasSuffix(entry.Name, "/") {
		return false, nil
	}
	object, err := c.Stat(ctx, entry.Bucket, entry.Name, &client.StatOptions{At: at})
	if errors.Is(err, client.ErrNotFound) {
		return false, nil
	}
	kind, _ := modeOf(object)
	return kind == folder, err
}
