package api

import (
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/seal"
)

// Read reads an object's record.
type Read struct {
	Sender  `cbor:"1,keyasint"`
	Address `cbor:"2,keyasint"`
	// Revision asks for an earlier revision.
	Revision uint64 `cbor:"3,keyasint,omitempty"`
	// Stale accepts, when there is no quorum, the newest copy within reach.
	Stale bool `cbor:"4,keyasint,omitempty"`
	// History asks for the revisions, newest first, and Data for inline data too.
	History bool `cbor:"5,keyasint,omitempty"`
	Data    bool `cbor:"6,keyasint,omitempty"`
	// Query asks for some entries of a map.
	Query *record.Query `cbor:"7,keyasint,omitempty"`
	// Deletions gives a deletion that is found in place of a revision, and no error.
	Deletions bool `cbor:"8,keyasint,omitempty"`
	// Before, from level 2 on, leaves the revisions with this ID or a later one out of a history.
	Before uint64 `cbor:"9,keyasint,omitempty"`
	// Opens says that the sender knows of encrypted objects.
	Opens bool `cbor:"10,keyasint,omitempty"`
	// Merges says that the sender knows that a table's node may have been merged away.
	Merges bool `cbor:"14,keyasint,omitempty"`
}

// Object is the outcome of a Read.
type Object struct {
	Owner record.Owner `cbor:"1,keyasint"`
	// Versions has the revision asked for, or the history, newest first.
	Versions []record.Version `cbor:"2,keyasint"`
	// Blob is set for a blob, without its referrers, which Referrers counts.
	Blob      *record.Blob `cbor:"3,keyasint,omitempty"`
	Referrers int          `cbor:"4,keyasint,omitempty"`
	// Entries answers a Query.
	Entries    []record.Entry `cbor:"5,keyasint,omitempty"`
	References int64          `cbor:"6,keyasint,omitempty"`
	// Next, if set, is the Before of the rest of a history. Page, if set, is the record that
	// has the revision in place of the object's. Both are of level 2.
	Next uint64 `cbor:"7,keyasint,omitempty"`
	Page string `cbor:"8,keyasint,omitempty"`
	// Key opens the data of a revision that a named key has sealed. Locked says why there is none.
	Key    *seal.Key `cbor:"9,keyasint,omitempty"`
	Locked string    `cbor:"10,keyasint,omitempty"`
}

// Carried is how much data the object has inline.
func (o *Object) Carried() (bytes int) {
	for i := range o.Versions {
		bytes += len(o.Versions[i].Inline)
	}
	return bytes
}

// List asks for one page of the names that begin with Address.Name.
type List struct {
	Sender  `cbor:"1,keyasint"`
	Address `cbor:"2,keyasint"`
	// Start is the least name wanted.
	Start string `cbor:"3,keyasint,omitempty"`
	// Delimiter folds the names that have it after the prefix into one entry.
	Delimiter string `cbor:"4,keyasint,omitempty"`
	Limit     int    `cbor:"5,keyasint,omitempty"`
	// Deleted adds the deleted objects that still have a history.
	Deleted bool `cbor:"6,keyasint,omitempty"`
}

// Listed is an object, or with Prefix set the common start of several.
type Listed struct {
	_       struct{} `cbor:",toarray"`
	Name    string
	Prefix  bool
	Summary record.Summary
}

// Listing is a page, which may be short or empty and still not the last.
type Listing struct {
	Entries []Listed `cbor:"1,keyasint"`
	// Next is the Start of the next page, or empty at the end.
	Next string `cbor:"2,keyasint,omitempty"`
}
