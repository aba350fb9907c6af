package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/profile"
)

const defaultInvitationTTL = time.Hour

// InviteOptions are the choices for Invite.
type InviteOptions struct {
	// TTL is how long the token is good for. Zero means an hour.
	TTL time.Duration
	// Once limits the token to the first node that uses it.
	Once bool
}

// Invite returns a token with which new nodes can join. It is a secret. If a member
// that answers has an encrypted store, the token makes node.Init encrypt by default.
func (c *Client) Invite(ctx context.Context, options *InviteOptions) (token string, err error) {
	o := orZero(options)
	invite := &api.Invite{Life: cmp.Or(o.TTL, defaultInvitationTTL), Once: o.Once}
	invite.ID, invite.Secret = profile.NewKey()
	changed, err := c.session.Change(ctx, api.Change{Invite: invite})
	if err != nil {
		return "", err
	}
	state := c.session.State()
	return profile.Token{
		Ring: state.RingID, ID: invite.ID, Secret: invite.Secret, Expires: c.Now().Add(invite.Life),
		Nodes: profile.Members(state), RingVersion: state.Version, Encrypted: changed.Encrypted,
	}.String(), nil
}

// Invitation is one that has not expired, without its secret.
type Invitation struct {
	ID      string    `json:"id"`
	Expires time.Time `json:"expires"`
	// Once says that it admits one node. UsedBy names that, if it has come.
	Once   bool   `json:"once"`
	UsedBy string `json:"used_by"`
}

// Invitations lists them in the order in which they expire.
func (c *Client) Invitations(ctx context.Context) ([]Invitation, error) {
	keys, err := c.session.AllKeys(ctx)
	if err != nil {
		return nil, err
	}
	open := convert(keys.Invitations, func(i ringstate.Invitation) Invitation {
		return Invitation{ID: i.ID, Expires: i.Expires.UTC(), Once: i.Once, UsedBy: c.session.State().NameOf(i.UsedBy)}
	})
	slices.SortFunc(open, func(a, b Invitation) int { return a.Expires.Compare(b.Expires) })
	return open, nil
}

// Withdraw ends an invitation, given by its ID or its token. The nodes that it has admitted stay.
func (c *Client) Withdraw(ctx context.Context, invitation string) error {
	if token, err := profile.ParseToken(invitation); err == nil {
		invitation = token.ID
	}
	_, err := c.change(ctx, api.Change{Withdraw: invitation}, nil, invitation)
	return err
}
