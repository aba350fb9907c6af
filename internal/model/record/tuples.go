package record

import "github.com/ringstore/ringstore/internal/base/wire"

// Extent, Outcome and Part are tuples that can grow, as package wire describes. A new
// field goes at the end, and stays zero until the ring is at the level that brings it.
// The numbers here are the fields that each had at the first level, and never change.
const (
	firstExtentFields  = 4
	firstOutcomeFields = 4
	firstPartFields    = 2
)

type (
	plainExtent  Extent
	plainOutcome Outcome
	plainPart    Part
)

// MarshalCBOR implements cbor.Marshaler.
func (e *Extent) MarshalCBOR() ([]byte, error) {
	return wire.EncodeTuple((*plainExtent)(e), firstExtentFields)
}

// UnmarshalCBOR implements cbor.Unmarshaler.
func (e *Extent) UnmarshalCBOR(data []byte) error {
	return wire.DecodeTuple(data, (*plainExtent)(e), firstExtentFields)
}

// MarshalCBOR implements cbor.Marshaler.
func (o *Outcome) MarshalCBOR() ([]byte, error) {
	return wire.EncodeTuple((*plainOutcome)(o), firstOutcomeFields)
}

// UnmarshalCBOR implements cbor.Unmarshaler.
func (o *Outcome) UnmarshalCBOR(data []byte) error {
	return wire.DecodeTuple(data, (*plainOutcome)(o), firstOutcomeFields)
}

// MarshalCBOR implements cbor.Marshaler.
func (p *Part) MarshalCBOR() ([]byte, error) {
	return wire.EncodeTuple((*plainPart)(p), firstPartFields)
}

// UnmarshalCBOR implements cbor.Unmarshaler.
func (p *Part) UnmarshalCBOR(data []byte) error {
	return wire.DecodeTuple(data, (*plainPart)(p), firstPartFields)
}
