package client

import (
	"context"
	"iter"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
)

// AuditOptions pick entries of the audit log. A zero field picks all.
type AuditOptions struct {
	// Bucket, and Prefix within it, are what was acted on.
	Bucket, Prefix string
	// Key is a name or an AccessKey.
	Key          string
	Since, Until time.Time
	// Denied picks only refusals.
	Denied bool
}

// AuditEntry is one thing that was done, or refused.
type AuditEntry struct {
	Time time.Time `json:"time"`
	// Key is a name, and is empty for a key that the ring does not know. Address is the client's.
	Key      string   `json:"key,omitempty"`
	Address  string   `json:"address,omitempty"`
	Action   string   `json:"action"`
	Bucket   string   `json:"bucket,omitempty"`
	Name     string   `json:"name,omitempty"`
	Revision Revision `json:"revision,omitzero"`
	// Outcome is "done", "denied", or "unsure" for a change that may have taken effect.
	Outcome string `json:"outcome"`
	Detail  string `json:"detail,omitempty"`
}

var outcomes = map[api.AuditOutcome]string{api.Done: "done", api.Refused: "denied", api.Unsure: "unsure"}

// Audit yields entries of the audit log, newest first. It needs an administrator's key.
func (c *Client) Audit(ctx context.Context, options *AuditOptions) iter.Seq2[AuditEntry, error] {
	o := orZero(options)
	query := api.AuditQuery{Address: address(o.Bucket, o.Prefix), Key: o.Key, Since: nanosOf(o.Since), Until: nanosOf(o.Until), Refused: o.Denied}
	return func(yield func(AuditEntry, error) bool) {
		if err := c.session.NeedLevel(ctx, 2, "audit logs"); err != nil {
			yield(AuditEntry{}, err)
			return
		}
		for e, err := range c.session.Audit(ctx, query) {
			entry := AuditEntry{
				Time: timeOf(e.Time), Key: e.Key, Address: e.Source, Action: e.Action, Bucket: e.Bucket, Name: e.Name,
				Revision: Revision(e.Revision), Outcome: outcomes[e.Outcome], Detail: e.Detail,
			}
			if !yield(entry, err) {
				return
			}
		}
	}
}
