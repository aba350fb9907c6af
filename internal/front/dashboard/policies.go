package dashboard

import (
	"strings"

	"github.com/ringstore/ringstore/client"
)

// accessPolicy is that of the key or the bucket that the query names. In a change, Digest is that of the text which the user saw.
type accessPolicy struct {
	Text   string `json:"text"`
	Digest string `json:"digest"`
}

func getAccessPolicy(c *call) (p accessPolicy, err error) {
	if c.query.Has("key") {
		p.Text, err = c.client.KeyPolicy(c.ctx, c.query.Get("key"))
	} else {
		p.Text, err = c.client.BucketPolicy(c.ctx, c.query.Get("bucket"))
	}
	p.Digest = digestOf(p.Text)
	return p, err
}

func setAccessPolicy(c *call) (done, error) {
	wanted, err := decode[accessPolicy](c.body)
	if err != nil {
		return done{}, err
	}
	if strings.TrimSpace(wanted.Text) == "" {
		wanted.Text = ""
	}
	if err := c.checkSameBucket(); err != nil {
		return done{}, err
	}
	switch present, err := getAccessPolicy(c); {
	case err != nil:
		return done{}, err
	case present.Digest != wanted.Digest && present.Text != wanted.Text:
		return done{}, changedMeanwhile("the access policy")
	case c.query.Has("key"):
		return done{}, c.client.SetKeyPolicy(c.ctx, c.query.Get("key"), wanted.Text)
	}
	return done{}, c.client.SetBucketPolicy(c.ctx, c.query.Get("bucket"), wanted.Text)
}

func explain(c *call) (client.Decision, error) {
	at := c.address()
	decision, err := c.client.Explain(c.ctx, client.Request{Key: c.query.Get("key"), Action: c.query.Get("action"), Bucket: at.Bucket, Name: at.Name})
	decision.Reason = forPage(decision.Reason)
	return decision, err
}
