package api

import (
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/storage"
)

const (
	// RenewEvery is how often an upload or a long read says that it is alive.
	RenewEvery = 2 * time.Second
	// MaxPatchBytes bounds one write into part of an object.
	MaxPatchBytes = 64 << 30
	// MaxListed bounds a page of a listing.
	MaxListed = 1000

	commandTimeout = time.Minute
	// writeTimeout allows for the longest patch. A node that has stopped
	// answering is given up long before it.
	writeTimeout = 15 * time.Minute
)

// The commands on objects.
var (
	WriteMethod    = rpc.Method[Write, Written]{ID: 100, Audience: rpc.Anyone, Timeout: writeTimeout}
	ReadMethod     = rpc.Method[Read, Object]{ID: 101, Audience: rpc.Anyone, Timeout: commandTimeout}
	ListMethod     = rpc.Method[List, Listing]{ID: 102, Audience: rpc.Anyone, Timeout: commandTimeout, Large: true}
	PutChunkMethod = rpc.Method[PutChunk, wire.Empty]{ID: 103, Audience: rpc.Anyone, Timeout: commandTimeout}
	GetChunkMethod = rpc.Method[GetChunk, wire.Bulk]{ID: 104, Audience: rpc.Anyone, Timeout: commandTimeout, Large: true, Yields: true}
	HoldMethod     = rpc.Method[Hold, wire.Empty]{ID: 105, Audience: rpc.Anyone}
	LookupMethod   = rpc.Method[Lookup, Located]{ID: 106, Audience: rpc.Anyone, Timeout: commandTimeout, Patient: true}
	WatchMethod    = rpc.Method[Watch, Events]{ID: 107, Audience: rpc.Anyone, Timeout: commandTimeout}
)

// Address names an object.
type Address struct {
	Bucket string `cbor:"1,keyasint"`
	Name   string `cbor:"2,keyasint"`
}

func (a Address) String() string {
	return a.Bucket + "/" + strings.TrimPrefix(strings.TrimPrefix(a.Name, record.BlobPrefix), record.Hidden)
}

// Write changes an object's record. Exactly one of its kinds is set.
type Write struct {
	Sender  `cbor:"1,keyasint"`
	Address `cbor:"2,keyasint"`
	Op      record.OpID      `cbor:"3,keyasint"`
	Retry   bool             `cbor:"4,keyasint,omitempty"`
	If      record.Condition `cbor:"5,keyasint"`

	Put     *Put     `cbor:"6,keyasint,omitempty"`
	Begin   *Begin   `cbor:"7,keyasint,omitempty"`
	Commit  *Commit  `cbor:"8,keyasint,omitempty"`
	Abandon *Abandon `cbor:"9,keyasint,omitempty"`
	Delete  *Delete  `cbor:"10,keyasint,omitempty"`
	Patch   *Patch   `cbor:"11,keyasint,omitempty"`
	Restore *Restore `cbor:"12,keyasint,omitempty"`
	Pin     *Pin     `cbor:"13,keyasint,omitempty"`
	Amend   *Amend   `cbor:"14,keyasint,omitempty"`
	// Receipts, with a Patch and from level 2 on, are earlier ones that will never be sent again.
	Receipts []record.OpID `cbor:"15,keyasint,omitempty"`
	// Import, from level 2 on, goes with a Put, a Commit or a Delete.
	Import *Import `cbor:"30,keyasint,omitempty"`

	// Bulk is the data of a Put, or of a Patch that staged none.
	wire.Bulk
}

// Import makes a write the copy of a version from another store, with that version's date.
type Import struct {
	// Date is in Unix nanoseconds. It is neither before the newest revision's nor in the future.
	Date int64 `cbor:"1,keyasint"`
	// After is the ID of the newest revision or deletion, or zero for none. If there is another, the write fails.
	After uint64 `cbor:"2,keyasint,omitempty"`
}

// MaxReceipts bounds the receipts of one write.
const MaxReceipts = 64

// Kinds counts the kinds that are set.
func (w *Write) Kinds() (count int) {
	for _, is := range [...]bool{w.Put != nil, w.Begin != nil, w.Commit != nil, w.Abandon != nil, w.Delete != nil, w.Patch != nil, w.Restore != nil, w.Pin != nil, w.Amend != nil} {
		if is {
			count++
		}
	}
	return count
}

// TTL is the life that the write asks for its revision, or zero.
func (w *Write) TTL() time.Duration {
	switch {
	case w.Put != nil:
		return w.Put.TTL
	case w.Commit != nil:
		return w.Commit.TTL
	case w.Patch != nil:
		return w.Patch.TTL
	}
	return 0
}

// Put replaces the object with at most one chunk of data.
type Put struct {
	record.Attributes `cbor:"1,keyasint"`
	// TTL is the object's life. Zero means the bucket's.
	TTL  time.Duration `cbor:"2,keyasint,omitempty"`
	Lock record.Lock   `cbor:"3,keyasint,omitempty"`
	// These are of level 2. With a Seal, the data is encrypted already.
	ACL  *ringstate.ACL `cbor:"4,keyasint,omitempty"`
	Seal *record.Seal   `cbor:"5,keyasint,omitempty"`
}

// Begin starts an upload, whose ID is that of this operation.
type Begin struct {
	// Size is the expected size, or zero, so that a write can fail early.
	Size int64 `cbor:"1,keyasint,omitempty"`
	// Form is one of the bucket's forms, for recoding. Zero means its usual one.
	Form ringstate.FormID `cbor:"2,keyasint,omitempty"`
	// Sealed says that the sender has seen to the data's encryption.
	Sealed bool `cbor:"3,keyasint,omitempty"`
}

// Staged is a finished upload: its ID, and the root of its stored chunks.
type Staged struct {
	Upload  record.OpID     `cbor:"1,keyasint"`
	Size    int64           `cbor:"2,keyasint"`
	Extents []record.Extent `cbor:"3,keyasint"`
}

// Commit replaces the object with an upload.
type Commit struct {
	Put    `cbor:"1,keyasint"`
	Staged `cbor:"2,keyasint"`
	// Recodes, if set, makes the upload the new content of the revisions that
	// have this one, and makes no new revision.
	Recodes *record.Content `cbor:"3,keyasint,omitempty"`
	// Links are the blobs that a blob keeps alive.
	Links []storage.Hash `cbor:"4,keyasint,omitempty"`
}

// Pin keeps a blob, or with Lift ceases to.
type Pin struct {
	// Copies is the least number of copies. Zero leaves that as it is.
	Copies int  `cbor:"1,keyasint,omitempty"`
	Lift   bool `cbor:"2,keyasint,omitempty"`
}

// Abandon gives an upload up, and frees its chunks.
type Abandon struct {
	Upload record.OpID `cbor:"1,keyasint"`
}

// Delete deletes the object.
type Delete struct {
	// Mark leaves a deletion in a bucket with S3's versioning even if there is no object.
	Mark bool `cbor:"1,keyasint,omitempty"`
}

// Amend changes or removes one revision, which zero makes the present one.
type Amend struct {
	Revision         uint64 `cbor:"1,keyasint,omitempty"`
	record.Amendment `cbor:"2,keyasint"`
	Remove           bool `cbor:"3,keyasint,omitempty"`
	// Bypass lifts a retention in governance mode, and needs the admin right.
	Bypass bool `cbor:"4,keyasint,omitempty"`
}

// Patch changes part of the object.
type Patch struct {
	// Offset is where the data goes, or with Truncate the new size.
	Offset   int64   `cbor:"1,keyasint,omitempty"`
	Append   bool    `cbor:"2,keyasint,omitempty"`
	Truncate bool    `cbor:"3,keyasint,omitempty"`
	Staged   *Staged `cbor:"4,keyasint,omitempty"`
	// Put has the ETag of the data alone, and what is to replace the object's
	// metadata and life, if anything.
	Put `cbor:"5,keyasint"`
}

// Restore makes an earlier revision the present one. With no revision it undoes
// a deletion.
type Restore struct {
	Revision uint64 `cbor:"1,keyasint,omitempty"`
}

// Written is the outcome of a Write.
type Written struct {
	// Version is the revision made, without its data.
	Version record.Version `cbor:"1,keyasint"`
	// Upload is set for a Begin.
	Upload *Upload `cbor:"2,keyasint,omitempty"`
}

// Upload says how to store the chunks of an upload that has begun.
type Upload struct {
	Owner   record.Owner      `cbor:"1,keyasint"`
	Content record.Content    `cbor:"2,keyasint"`
	Hash    storage.Algorithm `cbor:"3,keyasint,omitempty"`
}
