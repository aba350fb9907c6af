// Package api is the protocol between a client and a node: its messages and
// methods, and nothing else.
//
// Any node accepts any command. A command names buckets and objects as users
// do, and never takes part in consensus itself.
package api

import (
	"github.com/ringstore/ringstore/ring"
)

const (
	// System is the credential of a node's own work, which may do everything.
	System = "\x00system"
	// Public is that of a request over HTTP that is not signed.
	Public = "\x00public"
	// Operator is that of whoever can read a node's identity, which that node alone accepts.
	Operator = "\x00operator"
)

// Sender says on whose behalf a command runs.
type Sender struct {
	// As is an access key's ID. Only a member's word for it is taken: for a
	// client, it is the key that the client has shown.
	As string `cbor:"1,keyasint,omitempty"`
	// Route lists the nodes that have forwarded the command.
	Route []ring.NodeID `cbor:"2,keyasint,omitempty"`
	// Silent lists nodes that the sender has waited for in vain, so that the
	// receiver need not wait for them all over again.
	Silent []ring.NodeID `cbor:"3,keyasint,omitempty"`
	// Uploading is a member's word that a read is part of a multipart upload, and so
	// needs the right to write. A node of the first release knows no Caller, and goes by this.
	Uploading bool `cbor:"4,keyasint,omitempty"`
	// Caller is a member's word on the request that the command is part of.
	Caller *Caller `cbor:"5,keyasint,omitempty"`
	// Guest says that the command has come straight from a client, and not from a member.
	Guest bool `cbor:"-"`
}

// From gives access to a command's sender.
func (s *Sender) From() *Sender { return s }

// Command is a pointer to a message with a Sender.
type Command[T any] interface {
	*T
	From() *Sender
}
