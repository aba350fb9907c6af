package record

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/storage"
)

const (
	// BlobPrefix begins the names of blobs, which go on with the blob's hash.
	BlobPrefix = Hidden + "b"
	// MaxLinks bounds the blobs that one links to, and maxReferrers those that
	// link to one.
	MaxLinks     = 1024
	maxReferrers = 16384
	// BlobMagic begins what is hashed for a blob with links.
	BlobMagic = "ringstore blob 1\x00"
)

// BlobName is the name of a blob's record.
func BlobName(hash storage.Hash) string { return BlobPrefix + hash.String() }

// BlobOf is the hash in a name, if that is a blob's.
func BlobOf(name string) (storage.Hash, bool) {
	text, ok := strings.CutPrefix(name, BlobPrefix)
	if !ok {
		return storage.Hash{}, false
	}
	hash, err := storage.ParseHash(text)
	return hash, err == nil && hash.String() == text
}

// BlobHash names a blob, given the hash and the start of its data. With no links
// that is the data's own hash, unless the data could pass for a list of links.
func BlobHash(data storage.Hash, start []byte, links []storage.Hash) storage.Hash {
	if len(links) == 0 && !strings.HasPrefix(string(start), BlobMagic) {
		return data
	}
	text := binary.BigEndian.AppendUint32([]byte(BlobMagic), uint32(len(links)))
	for _, link := range links {
		text = append(text, link.Bytes()...)
	}
	return storage.Sum(data.Algorithm, append(text, data.Bytes()...))
}

// Blob is what a blob's record has beside its one revision. The blob lives while
// it has a pin or a referrer.
type Blob struct {
	Life `cbor:"1,keyasint"`
	// Pinned blobs are kept in at least Copies copies, if that is set.
	Pinned    bool   `cbor:"2,keyasint,omitempty"`
	Copies    int    `cbor:"3,keyasint,omitempty"`
	Referrers []Edge `cbor:"4,keyasint,omitempty"`
}

// Life is one life of a blob: the upload that began it, and what it links to.
type Life struct {
	Upload OpID           `cbor:"1,keyasint"`
	Links  []storage.Hash `cbor:"2,keyasint,omitempty"`
}

// Edge is a link, as the blob that it leads to keeps it.
type Edge struct {
	_      struct{} `cbor:",toarray"`
	Parent storage.Hash
	Upload OpID
	// Added is the stamp under which the edge was last added, until the parent's
	// record has been seen to bear it out.
	Added uint64
}

// ErrNoBlob is for a blob that does not exist.
var ErrNoBlob = wire.Errorf(wire.NotFound, "no such blob")

// Link adds the edge from a parent whose upload has begun.
func (r *Record) Link(parent storage.Hash, upload OpID, stamp uint64) error {
	switch {
	case r.Blob == nil:
		return ErrNoBlob
	case len(r.Blob.Referrers) >= maxReferrers:
		return wire.Errorf(wire.OverLimit, "%d blobs link to it, which is the most it takes", maxReferrers)
	}
	others := slices.DeleteFunc(r.Blob.Referrers, func(e Edge) bool { return e.Parent == parent && e.Upload == upload })
	r.Blob.Referrers = append(others, Edge{Parent: parent, Upload: upload, Added: stamp})
	return nil
}

// Unlink drops the edge from a parent's life that is over.
func (r *Record) Unlink(parent storage.Hash, upload OpID) (changed bool) {
	if r.Blob == nil {
		return false
	}
	before := len(r.Blob.Referrers)
	r.Blob.Referrers = slices.DeleteFunc(r.Blob.Referrers, func(e Edge) bool { return e.Parent == parent && e.Upload == upload })
	changed = len(r.Blob.Referrers) < before
	r.reap()
	return changed
}

// ConfirmEdge marks an edge as borne out, unless it has been added again since.
func (r *Record) ConfirmEdge(edge Edge) (changed bool) {
	if r.Blob == nil {
		return false
	}
	at := slices.Index(r.Blob.Referrers, edge)
	if at >= 0 {
		r.Blob.Referrers[at].Added = 0
	}
	return at >= 0
}

// UnconfirmedEdges lists the edges that may be left from an upload that died.
func (r *Record) UnconfirmedEdges() []Edge {
	if r.Blob == nil {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(r.Blob.Referrers), func(e Edge) bool { return e.Added == 0 })
}

// Unpin takes the blob's pin away.
func (r *Record) Unpin() error {
	if r.Blob == nil {
		return ErrNoBlob
	}
	r.Blob.Pinned, r.Blob.Copies = false, 0
	r.reap()
	return nil
}

// reap deletes a blob that nothing keeps alive.
func (r *Record) reap() {
	if r.Blob.Pinned || len(r.Blob.Referrers) > 0 {
		return
	}
	if len(r.Blob.Links) > 0 {
		r.Ended = append(r.Ended, r.Blob.Life)
	}
	r.Discard(r.Versions[0])
	r.Versions, r.Blob = nil, nil
}
