// Package wire defines what travels between processes: frames, the transport
// that carries them, the encoding of their bodies, and errors.
//
// Bodies are CBOR maps, so a later release may add fields. Field numbers,
// method numbers and error codes never change meaning.
package wire
