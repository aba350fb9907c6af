package api

import (
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// ExamineMethod has the node that gets it call every other member.
var ExamineMethod = rpc.Method[Query, Examination]{ID: 126, Audience: rpc.Anyone, Timeout: commandTimeout}

// Examination is what one node finds of all members, itself included.
type Examination struct {
	Probes map[ring.NodeID]Probe `cbor:"1,keyasint"`
}

// Probe is the outcome of one node's call to another.
type Probe struct {
	// Failure is why there was no answer. If there was one, the other fields have it.
	Failure string `cbor:"1,keyasint,omitempty"`
	Release string `cbor:"2,keyasint,omitempty"`
	// Loopback is the loopback address that the name at which the other listens has there, if any.
	Loopback string `cbor:"9,keyasint,omitempty"`
	// Fault is the disk error that has stopped the other's store, if any.
	Fault string `cbor:"3,keyasint,omitempty"`
	// Ahead is the other's clock less the caller's, to within half of RoundTrip.
	Ahead     time.Duration `cbor:"4,keyasint,omitempty"`
	RoundTrip time.Duration `cbor:"5,keyasint,omitempty"`
	// Encryption is that of the other's store.
	Encryption Encryption `cbor:"6,keyasint,omitempty"`
	// Supports is the highest level that the other's program supports.
	Supports ringstate.Level `cbor:"30,keyasint,omitempty"`
}
