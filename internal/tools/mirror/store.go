package mirror

import (
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"io"
	"iter"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

// store is one side of a sync. Its methods but list and close are called from several goroutines.
type store interface {
	// list yields the entries in the order of their paths' bytes.
	list(ctx context.Context) iter.Seq2[entry, error]
	describe(ctx context.Context, e entry) (*object, error)
	// open describes what it reads. The reader ends in an error unless the data was whole and sound.
	open(ctx context.Context, e entry) (*object, io.ReadCloser, error)
	// put stores the object only if the data ends cleanly.
	put(ctx context.Context, o *object, data io.Reader) error
	// retouch makes what is there like the object, whose data it has already.
	retouch(ctx context.Context, o, there *object) error
	remove(ctx context.Context, path string) error
	close()
}

// entry is what a listing says of a file, a link, a folder or an object.
type entry struct {
	// path is below the location. That of a folder is empty or ends in a slash.
	path     string
	size     int64
	etag     string
	modified time.Time
	// file is nil if the listing does not tell.
	file *folder.Attributes
	// version is set for a version of an object, and deleted for a delete marker.
	version string
	deleted bool
	// filled is for a folder on disk that has entries, and so needs no object to stand for it.
	filled bool
	// trouble is why it cannot be read.
	trouble error
}

func (e entry) isFolder() bool {
	return e.size == 0 && (e.path == "" || strings.HasSuffix(e.path, "/"))
}

// object is an entry with all that is known of it.
type object struct {
	entry
	metadata, headers map[string]string
	tags              []ringstate.Tag
	lock              record.Lock
	// copyOf is the ETag of the object that this one was copied from, where it could not have the same.
	copyOf string
	// opaque says that the ETag is no digest of the data, whatever it looks like.
	opaque bool
	// parts are known only when the data has been read.
	parts []record.Part
}

// attributes dates an object that is no file's by when it was stored.
func (o *object) attributes() folder.Attributes {
	if o.file != nil {
		return *o.file
	}
	a := folder.AttributesOf(o.metadata)
	a.Time = cmp.Or(a.Time, o.modified)
	return a
}

// hasMD5 reports whether the ETag is the MD5 of the data.
func (o *object) hasMD5() bool {
	sum, err := hex.DecodeString(o.etag)
	return !o.opaque && err == nil && len(sum) == md5.Size
}

var (
	errChanged  = errors.New("it changed while it was being read")
	errNotUTF8  = errors.New("its name is not UTF-8")
	errUnsound  = errors.New("the data that came does not fit its size or its ETag")
	errInTheWay = errors.New("a file or link is in the way of its folder")
)

// unfit is a thing that the target can never hold. That says nothing against the source's listing.
type unfit struct{ error }

func (u unfit) Unwrap() error { return u.error }

var errGone = errors.New("it has gone since it was listed")
