package record

import (
	"slices"

	"github.com/ringstore/ringstore/internal/cluster"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Extent is a run of an object's bytes: a hole, a chunk, or a manifest, which
// is a chunk that lists further extents.
type Extent struct {
	_    struct{} `cbor:",toarray"`
	Size int64
	// Level is zero for a hole or a chunk. A manifest's is above its children's.
	Level uint8
	Hash  storage.Hash
	// Write is the operation that stored the chunk. A hole has none.
	Write OpID
}

// Hole reports whether the extent reads as zeros and has no chunk.
func (e Extent) Hole() bool { return e.Write == OpID{} }

// Content is the root of an object's tree of extents.
type Content struct {
	// Origin is the write that began the tree. Revisions share chunks only if
	// they have the same origin.
	Origin  OpID           `cbor:"1,keyasint"`
	Form    cluster.FormID `cbor:"2,keyasint"`
	Extents []Extent       `cbor:"3,keyasint,omitempty"`
}

// Same reports whether the contents are one tree.
func (c Content) Same(other Content) bool {
	return c.Origin == other.Origin && slices.Equal(c.Extents, other.Extents)
}

// Ref is a back-reference: one use of a chunk, at one place in one object.
type Ref struct {
	_      struct{} `cbor:",toarray"`
	Bucket cluster.BucketID
	Origin OpID
	Write  OpID
	Offset int64
	Chunk  Chunk
}

// Chunk is a chunk in one form, which is what a holder keeps a piece of.
type Chunk struct {
	_    struct{} `cbor:",toarray"`
	Hash storage.Hash
	Form cluster.FormID
}

// Holding is who holds the chunk.
func (c Chunk) Holding(state *cluster.State) cluster.Holding {
	return state.Holding(cluster.Group{Form: c.Form}, state.SectorOf(ring.ID(c.Hash.Digest)))
}

// Ref is the reference by which the content uses an extent's chunk.
func (c Content) Ref(bucket cluster.BucketID, e Extent, offset int64) Ref {
	return Ref{Bucket: bucket, Origin: c.Origin, Write: e.Write, Offset: offset, Chunk: Chunk{Hash: e.Hash, Form: c.Form}}
}

// Kin lists the contents of the kept revisions that have the given origin.
func (r *Record) Kin(origin OpID) []Content {
	var kin []Content
	for _, v := range r.Versions {
		if v.Content != nil && v.Content.Origin == origin && !slices.ContainsFunc(kin, v.Content.Same) {
			kin = append(kin, *v.Content)
		}
	}
	return kin
}

// ForgetGarbage drops the entries whose chunks have been released.
func (r *Record) ForgetGarbage(released []Content) (changed bool) {
	before := len(r.Garbage)
	// An entry may stand twice, for two revisions with one tree, and a release
	// speaks only for as many as it saw.
	for _, done := range released {
		if at := slices.IndexFunc(r.Garbage, done.Same); at >= 0 {
			r.Garbage = slices.Delete(r.Garbage, at, at+1)
		}
	}
	return len(r.Garbage) < before
}
