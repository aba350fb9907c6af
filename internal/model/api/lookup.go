package api

import "github.com/ringstore/ringstore/ring"

// Lookup asks where an object, or else an ID, lives.
type Lookup struct {
	Sender  `cbor:"1,keyasint"`
	Address `cbor:"2,keyasint"`
	ID      ring.ID `cbor:"3,keyasint"`
}

// Located is the outcome of a Lookup.
type Located struct {
	ID ring.ID `cbor:"1,keyasint"`
	// Route lists the nodes that the lookup passed, the first and last included.
	Route  []ring.NodeID `cbor:"2,keyasint"`
	Clones []Clone       `cbor:"3,keyasint"`
}

// Clone is one holder's copy of a record.
type Clone struct {
	Place   ring.Clone `cbor:"1,keyasint"`
	Reached bool       `cbor:"2,keyasint,omitempty"`
	// Revision is zero if the holder has no such object.
	Revision uint64 `cbor:"3,keyasint,omitempty"`
}
