package record

import (
	"strings"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	// MaxNameBytes bounds an object's name, and MaxHiddenBytes a name of the ring's own,
	// which may have an object's in it.
	MaxNameBytes   = 1024
	MaxHiddenBytes = MaxNameBytes + 64
)

// Hidden begins the names of the ring's own objects. It is no part of any UTF-8
// text, so such names sort last and no user's name meets them.
const Hidden = "\xff"

// The names of tables', tasks' and multipart uploads' objects begin with these.
const (
	TablePrefix = Hidden + "t"
	TaskPrefix  = Hidden + "w"
	// DeletionPrefix and RestorePrefix are for the tasks that nodes run, under their starter's key.
	RestorePrefix   = TaskPrefix + ".restore/"
	DeletionPrefix  = TaskPrefix + ".delete/"
	MultipartPrefix = Hidden + "m"
	// FilesystemPrefix is for a file system's objects, and RecallPrefix for those of them
	// through which a mount is asked to give up its leases. Both are of level 2.
	FilesystemPrefix = Hidden + "f"
	RecallPrefix     = FilesystemPrefix + "r/"
)

// IsStructure reports whether the name belongs to a table, a task or a file system.
func IsStructure(name string) bool {
	return strings.HasPrefix(name, TablePrefix) || strings.HasPrefix(name, TaskPrefix) || strings.HasPrefix(name, FilesystemPrefix)
}

// IsNodesTask reports whether the name is that of a task which the nodes run.
func IsNodesTask(name string) bool {
	return strings.HasPrefix(name, DeletionPrefix) || strings.HasPrefix(name, RestorePrefix)
}

// IsMultipart reports whether the name belongs to a multipart upload.
func IsMultipart(name string) bool { return strings.HasPrefix(name, MultipartPrefix) }

// CheckName checks a name that a client gave: an object's, or one of the ring's own.
func CheckName(name string) error {
	_, page := ObjectOfPage(name)
	switch _, blob := BlobOf(name); {
	case blob, IsStructure(name) && len(name) <= MaxNameBytes, (page || IsMultipart(name)) && len(name) <= MaxHiddenBytes:
	case name == "":
		return wire.Errorf(wire.Invalid, "an object's name cannot be empty")
	case len(name) > MaxNameBytes:
		return wire.Errorf(wire.Invalid, "an object's name has at most %d bytes, and this one has %d", MaxNameBytes, len(name))
	case !utf8.ValidString(name):
		return wire.Errorf(wire.Invalid, "the name %q is not UTF-8", name)
	}
	return nil
}
