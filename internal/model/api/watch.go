package api

// Watch asks one node for the changes that it has made, after a position, to
// names that begin with Address.Name. It waits a little if there are none.
type Watch struct {
	Sender  `cbor:"1,keyasint"`
	Address `cbor:"2,keyasint"`
	// After is zero to ask only for the present position.
	After Position `cbor:"3,keyasint"`
	// Stream, if set, is shared by calls that wait in line at the node. Each is answered
	// with the changes that follow the last one's, and After counts only for the first.
	Stream uint64 `cbor:"14,keyasint,omitempty"`
}

// Position is a point in one run of one node's changes.
type Position struct {
	_      struct{} `cbor:",toarray"`
	Run    uint64
	Serial uint64
}

// Event is a change to an object.
type Event struct {
	Name     string `cbor:"1,keyasint"`
	Revision uint64 `cbor:"2,keyasint,omitempty"`
	Size     int64  `cbor:"3,keyasint,omitempty"`
	Deleted  bool   `cbor:"4,keyasint,omitempty"`
	// Missed says that changes may have gone unreported: to the named object, or
	// with no name to any.
	Missed bool `cbor:"5,keyasint,omitempty"`
}

// Events is the outcome of a Watch.
type Events struct {
	Events []Event  `cbor:"1,keyasint,omitempty"`
	Next   Position `cbor:"2,keyasint"`
	// Window is how many of the stream's calls the node wants to have waiting. Without it, that is
	// one. A call that the node has no room for is answered at once, with no Next.
	Window int `cbor:"14,keyasint,omitempty"`
}
