package paths

import (
	"crypto/md5"
	"errors"
	"fmt"
	"syscall"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
)

const (
	// noteName is the extended attribute that has a note.
	noteName = "user.ringstore.object"
	format   = 1
)

// note is what the writer of an object has said of it.
type note struct {
	record.Attributes `cbor:"1,keyasint"`
	// Ino and Writes name the data that the ETag, the checksum and the parts are of. A mount
	// can change the file, or copy the note to another.
	Ino    filesystem.Ino `cbor:"2,keyasint"`
	Writes uint64         `cbor:"3,keyasint,omitempty"`
	// Implied marks a folder that is there only for what is in it.
	Implied bool `cbor:"4,keyasint,omitempty"`
}

func (c *call) setNote(attr filesystem.Attr, n note) error {
	n.Ino, n.Writes = attr.Ino, attr.Writes
	data := wire.Seal(format, &n)
	if len(data) > filesystem.MaxXattrBytes {
		if n.Parts = nil; n.Checksum.Composite {
			n.Checksum = record.Checksum{}
		}
		data = wire.Seal(format, &n)
	}
	if len(data) > filesystem.MaxXattrBytes {
		return wire.Errorf(wire.Invalid, "a file's metadata and headers have at most %d bytes together", filesystem.MaxXattrBytes)
	}
	return c.SetXattr(c.ctx, attr.Ino, noteName, data, filesystem.XattrAny)
}

func (c *call) noteOf(attr filesystem.Attr) (note, error) {
	data, err := c.Xattr(c.ctx, attr.Ino, noteName)
	if err != nil && !errors.Is(err, syscall.ENODATA) && !isAbsent(err) {
		return note{}, err
	}
	return readNote(data, attr), nil
}

// readNote keeps what is true of the file as it is now. Any program on a mount can have written the note.
func readNote(data []byte, attr filesystem.Attr) note {
	n, err := wire.Unseal[note](format, data)
	switch {
	case err != nil || n.Validate() != nil:
		return note{}
	case n.Ino != attr.Ino || n.Writes != attr.Writes:
		// Tools that compare times go by this one, and would pass over the change.
		delete(n.Metadata, record.TimeKey)
		return note{Attributes: record.Attributes{Metadata: n.Metadata, Headers: n.Headers, StorageClass: n.StorageClass}}
	}
	n.Tags = nil
	return *n
}

func (c *call) describe(attr filesystem.Attr) (*record.Version, error) {
	n, err := c.noteOf(attr)
	return versionOf(attr, n.Attributes), err
}

func versionOf(attr filesystem.Attr, said record.Attributes) *record.Version {
	v := &record.Version{Revision: uint64(max(attr.Ctime, 1)), Size: attr.Size, Modified: attr.Mtime, Attributes: said}
	switch {
	case attr.IsDir():
		v.Size, v.ETag = 0, fmt.Sprintf("%x", md5.Sum(nil))
	case v.ETag == "":
		// It has the form of a multipart ETag, so that no client takes it for the MD5 of the data.
		v.ETag = fmt.Sprintf("%x-1", md5.Sum(fmt.Appendf(nil, "%d %d %d", attr.Ino, attr.Writes, attr.Size)))
	}
	return v
}
