package ringstate

import (
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// Invitation lets new nodes in until it expires.
type Invitation struct {
	ID      string    `cbor:"1,keyasint"`
	Secret  string    `cbor:"2,keyasint"`
	Expires time.Time `cbor:"3,keyasint"`
	// Once limits the invitation to the first node that uses it, UsedBy.
	Once   bool        `cbor:"4,keyasint,omitempty"`
	UsedBy ring.NodeID `cbor:"5,keyasint,omitempty"`
}

func (i *Invitation) key() string { return i.ID }

// expiredInvitationMemory keeps an expired invitation for a while, so that its
// holder is told that it has expired and not that it is wrong.
const expiredInvitationMemory = 7 * 24 * time.Hour

// Invite adds an invitation.
func (d *Draft) Invite(invitation Invitation, now time.Time) error {
	if err := d.checkCredential(invitation.ID, invitation.Secret); err != nil {
		return err
	}
	memory := expiredInvitationMemory
	if len(d.Invitations) >= maxInvitations {
		memory = 0
	}
	d.Invitations = slices.DeleteFunc(d.Invitations, func(i *Invitation) bool { return now.Sub(i.Expires) > memory })
	if len(d.Invitations) >= maxInvitations {
		return wire.Errorf(wire.Conflict, "%d invitations are open, which is the most the ring takes: use one, or let some expire", maxInvitations)
	}
	put(&d.Invitations, &invitation)
	return nil
}

// Redeem checks that the invitation admits the node.
func (d *Draft) Redeem(id string, node ring.NodeID, now time.Time) error {
	const remedy = "get a new token from `ringstore invite`"
	invitation := find(d.Invitations, id)
	switch {
	case invitation == nil:
		return wire.Errorf(wire.Denied, "the token is not an invitation to this ring: %s", remedy)
	case now.After(invitation.Expires):
		return wire.Errorf(wire.Denied, "the token expired at %s: %s", invitation.Expires.Format(time.RFC3339), remedy)
	case invitation.UsedBy != "" && invitation.UsedBy != node:
		return wire.Errorf(wire.Denied, "the token was for one node, and has been used: %s", remedy)
	case invitation.Once:
		used := *invitation
		used.UsedBy = node
		put(&d.Invitations, &used)
	}
	return nil
}

// Withdraw ends an invitation. The nodes that it has admitted stay.
func (d *Draft) Withdraw(id string) error {
	if find(d.Invitations, id) == nil {
		return wire.Errorf(wire.NotFound, "no invitation has the ID %q: `ringstore invite ls` lists them", id)
	}
	drop(&d.Invitations, id)
	return nil
}
