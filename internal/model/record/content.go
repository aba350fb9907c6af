package record

import (
	"encoding/binary"
	"slices"

	"github.com/ringstore/ringstore/internal/model/ringstate"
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
	Origin  OpID             `cbor:"1,keyasint"`
	Form    ringstate.FormID `cbor:"2,keyasint"`
	Extents []Extent         `cbor:"3,keyasint,omitempty"`
}

// Same reports whether the contents are one tree.
func (c Content) Same(other Content) bool {
	return c.Origin == other.Origin && slices.Equal(c.Extents, other.Extents)
}

// Owner is the object that a reference belongs to. Since a reference names it,
// no write to one object can pose as a write to another.
type Owner struct {
	_      struct{} `cbor:",toarray"`
	Bucket ringstate.BucketID
	// Object is the start of the object's ID.
	Object uint64
}

// OwnerOf is the Owner for an object.
func OwnerOf(bucket ringstate.BucketID, name string) Owner {
	id := bucket.ObjectID(name)
	return Owner{Bucket: bucket, Object: binary.BigEndian.Uint64(id[:])}
}

// Ref is a back-reference: one use of a chunk, at one place in one object.
type Ref struct {
	_      struct{} `cbor:",toarray"`
	Owner  Owner
	Origin OpID
	Write  OpID
	Offset int64
	Chunk  Chunk
}

// Chunk is a chunk in one form, which is what a holder keeps a piece of.
type Chunk struct {
	_    struct{} `cbor:",toarray"`
	Hash storage.Hash
	Form ringstate.FormID
}

// Holding is who holds the chunk.
func (c Chunk) Holding(state *ringstate.State) ringstate.Holding {
	return state.Holding(ringstate.Group{Form: c.Form}, state.SectorOf(ring.ID(c.Hash.Digest)))
}

// Ref is the reference by which the content uses an extent's chunk.
func (c Content) Ref(owner Owner, e Extent, offset int64) Ref {
	return Ref{Owner: owner, Origin: c.Origin, Write: e.Write, Offset: offset, Chunk: Chunk{Hash: e.Hash, Form: c.Form}}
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

// Garbage is content that a revision, or an upload, no longer uses.
type Garbage struct {
	// Revision is zero for an upload. With the origin it names the entry.
	Revision uint64  `cbor:"1,keyasint,omitempty"`
	Content  Content `cbor:"2,keyasint"`
}

// Discard notes that the revision no longer uses its content, if it has any.
func (r *Record) Discard(v Version) {
	if v.Content != nil {
		r.Garbage = append(r.Garbage, Garbage{Revision: v.Revision, Content: *v.Content})
	}
}

// Forget drops the entries whose chunks have been released.
func (r *Record) Forget(released []Garbage) (changed bool) {
	before := len(r.Garbage)
	r.Garbage = slices.DeleteFunc(r.Garbage, func(g Garbage) bool {
		return slices.ContainsFunc(released, func(done Garbage) bool {
			return done.Revision == g.Revision && done.Content.Origin == g.Content.Origin
		})
	})
	return len(r.Garbage) < before
}

// Recode gives the revisions that have the old content the new, which has the
// same bytes. It reports whether there were any.
func (r *Record) Recode(old Content, recoded *Content) (found bool) {
	for i, v := range r.Versions {
		if v.Content != nil && v.Content.Same(old) {
			r.Discard(v)
			r.Versions[i].Content, found = recoded, true
		}
	}
	return found
}
