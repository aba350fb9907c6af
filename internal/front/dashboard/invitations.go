package dashboard

import (
	"time"

	"github.com/ringstore/ringstore/client"
)

func listInvitations(c *call) ([]client.Invitation, error) { return c.client.Invitations(c.ctx) }

func withdraw(c *call) (done, error) { return done{}, c.client.Withdraw(c.ctx, c.query.Get("id")) }

type invitationTerms struct {
	TTL  time.Duration `json:"ttl_ns"`
	Once bool          `json:"once"`
}

func invite(c *call) (token string, err error) {
	terms, err := decode[invitationTerms](c.body)
	if err != nil {
		return "", err
	}
	return c.client.Invite(c.ctx, &client.InviteOptions{TTL: terms.TTL, Once: terms.Once})
}
