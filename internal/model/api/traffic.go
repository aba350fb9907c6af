package api

import (
	"time"

	"github.com/ringstore/ringstore/internal/net/rpc"
)

// TrafficMethod asks an administrator's view of the last hour's commands.
var TrafficMethod = rpc.Method[Query, Traffic]{ID: 125, Audience: rpc.Anyone, Timeout: commandTimeout}

// SampleEvery is the time that a Sample covers.
const SampleEvery = 10 * time.Second

// Traffic has a sample for each period, oldest first. The last is not over yet.
type Traffic struct {
	Samples []Sample `cbor:"1,keyasint"`
}

// Sample is what clients asked, in one period, of the nodes that are up now.
type Sample struct {
	// Began is in Unix seconds.
	Began int64 `cbor:"1,keyasint"`
	// Reads and Writes count commands on records, and Failures those of any kind that the
	// ring could not serve.
	Reads    int64 `cbor:"2,keyasint,omitempty"`
	Writes   int64 `cbor:"3,keyasint,omitempty"`
	Failures int64 `cbor:"4,keyasint,omitempty"`
	BytesIn  int64 `cbor:"5,keyasint,omitempty"`
	BytesOut int64 `cbor:"6,keyasint,omitempty"`
	// Median and P99 are of all commands, rounded up by at most half.
	Median time.Duration `cbor:"7,keyasint,omitempty"`
	P99    time.Duration `cbor:"8,keyasint,omitempty"`
}
