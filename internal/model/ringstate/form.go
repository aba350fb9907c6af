package ringstate

import (
	"cmp"
	"encoding/binary"
	"slices"

	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

// Spread says which nodes hold the data of a sector.
type Spread struct {
	Pool      PoolKey `cbor:"1,keyasint"`
	Holders   int     `cbor:"2,keyasint"`
	Functions string  `cbor:"3,keyasint,omitempty"`
	Chunks    bool    `cbor:"4,keyasint,omitempty"`
}

// Placement is the spread within its pool.
func (s Spread) Placement() ring.Placement {
	return ring.Placement{Clones: s.Holders, Chunks: s.Chunks, Functions: s.Functions}
}

// FormID names a Form, and is never reused. It is the version that made the
// form, followed by formBits that count the forms of that version.
type FormID uint64

const formBits = 8

// Form is one way of keeping chunks. Buckets of one policy share a form, and
// with it their identical chunks.
type Form struct {
	ID     FormID `cbor:"1,keyasint"`
	Spread Spread `cbor:"2,keyasint"`
	// Data is the number of data shards, or zero for whole clones.
	Data      int           `cbor:"3,keyasint,omitempty"`
	Threshold int           `cbor:"4,keyasint"`
	Class     storage.Class `cbor:"5,keyasint,omitempty"`
	// Closed forms seem to be empty, and take no chunks until that is certain.
	Closed bool `cbor:"6,keyasint,omitempty"`
}

func (f *Form) key() string { return string(binary.BigEndian.AppendUint64(nil, uint64(f.ID))) }

// Coded reports whether the form is an erasure code.
func (f *Form) Coded() bool { return f.Data > 0 }

// Parity is the number of parity shards of a coded form.
func (f *Form) Parity() int { return f.Spread.Holders - f.Data }

// WholeCopies is how many whole copies make a write. In a coded form they stand
// in for shards when too few holders are up.
func (f *Form) WholeCopies() int {
	if f.Coded() {
		return max(2, min(f.Parity()+1, f.Data))
	}
	return f.Threshold
}

// Form finds a form, or returns nil.
func (s *State) Form(id FormID) *Form {
	at, ok := slices.BinarySearchFunc(s.Forms, id, func(f *Form, id FormID) int { return cmp.Compare(f.ID, id) })
	if !ok {
		return nil
	}
	return s.Forms[at]
}

// FormerForms lists the forms that no bucket's policy asks for any more. Until one
// is dropped, every handover and removal must allow for data in it.
func (s *State) FormerForms() []*Form {
	asked := map[FormID]bool{}
	for _, b := range s.Buckets {
		for id := range b.redundancies {
			asked[id] = true
		}
	}
	return slices.DeleteFunc(slices.Clone(s.Forms), func(f *Form) bool { return asked[f.ID] })
}

// SetClosed stops a form from taking chunks, or lets it again.
func (d *Draft) SetClosed(id FormID, closed bool) {
	form := *d.Form(id)
	form.Closed = closed
	put(&d.Forms, &form)
}

// DropForm forgets a closed form that no node has a chunk of.
func (d *Draft) DropForm(id FormID) {
	for i, old := range d.Buckets {
		if slices.Contains(old.Forms, id) {
			b := *old
			b.Forms = slices.DeleteFunc(slices.Clone(b.Forms), func(other FormID) bool { return other == id })
			d.Buckets[i] = &b
		}
	}
}
