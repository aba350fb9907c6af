package client

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Target is an address that the nodes may call: another S3 store, or a webhook.
type Target struct {
	Name string `json:"name"`
	// Webhook says that it takes events by POST, and is no store.
	Webhook bool `json:"webhook"`
	// URL is, from Targets, only the scheme, the host and the port.
	URL string `json:"url"`
	// Secret goes with a store's AccessKey, or signs a webhook's requests. The ring never shows
	// it. A webhook that is set again without one keeps its own.
	Secret    string `json:"-"`
	AccessKey string `json:"access_key,omitempty"`
	Region    string `json:"region,omitempty"`
}

// ARN is what S3's clients call the target: the role of a replication, or the queue of a notification.
func (t Target) ARN() string {
	if t.Webhook {
		return ringstate.WebhookARN(t.Name)
	}
	return ringstate.StoreARN(t.Name)
}

func (t Target) internal() ringstate.Target {
	kind := ringstate.StoreTarget
	if t.Webhook {
		kind = ringstate.WebhookTarget
	}
	return ringstate.Target{Name: t.Name, Kind: kind, URL: t.URL, Secret: t.Secret, AccessKey: t.AccessKey, Region: t.Region}
}

// NewWebhookSecret makes a secret in the form that the libraries for Standard Webhooks read.
func NewWebhookSecret() string {
	var key [32]byte
	rand.Read(key[:])
	return "whsec_" + base64.StdEncoding.EncodeToString(key[:])
}

// SetTarget adds a target, or replaces the one of its name. It needs an administrator's key, and
// Options.Force to move a store that is in use to another address.
func (c *Client) SetTarget(ctx context.Context, target Target, options *ChangeOptions) error {
	if err := c.session.NeedLevel(ctx, 2, "replication and notifications"); err != nil {
		return err
	}
	_, err := c.change(ctx, api.Change{SetTarget: new(target.internal())}, options, target.Name)
	return err
}

// RemoveTarget forgets a target. It fails with ErrConflict while a bucket uses it.
func (c *Client) RemoveTarget(ctx context.Context, name string) error {
	_, err := c.change(ctx, api.Change{DropTarget: name}, nil, name)
	return err
}

// Targets lists the targets by name. It needs an administrator's key.
func (c *Client) Targets(ctx context.Context) ([]Target, error) {
	targets, err := c.session.Targets(ctx)
	return convert(targets, func(t ringstate.Target) Target {
		return Target{Name: t.Name, Webhook: t.Kind == ringstate.WebhookTarget, URL: t.URL, AccessKey: t.AccessKey, Region: t.Region}
	}), err
}

// Feed is how far a bucket's replica, or one of its webhooks, is behind.
type Feed struct {
	Bucket string `json:"bucket"`
	Target string `json:"target"`
	// Replica is the bucket at the target. It is empty for a webhook.
	Replica string `json:"replica,omitempty"`
	// Pending counts the objects or events that wait, Bytes is about how much data that is, and
	// Lag is how long the oldest has waited.
	Pending int64         `json:"pending"`
	Bytes   int64         `json:"bytes"`
	Lag     time.Duration `json:"lag_ns"`
	// Partial says that more may be waiting: existing objects are still being queued, or too few nodes have answered.
	Partial bool `json:"partial"`
	// Sent and Dropped count what the nodes have delivered and given up, since each of them started.
	Sent    int64 `json:"sent"`
	Dropped int64 `json:"dropped"`
	// Problem is the latest failure, while something is pending.
	Problem string `json:"problem,omitempty"`
}

// CaughtUp reports whether nothing is waiting.
func (f Feed) CaughtUp() bool { return f.Pending == 0 && !f.Partial }

func feedOf(f api.FeedStatus) Feed {
	return Feed{
		Bucket: f.Bucket, Target: f.Target, Replica: f.Replica, Pending: f.Pending, Bytes: f.Bytes, Lag: f.Oldest, Partial: f.Partial,
		Sent: f.Sent, Dropped: f.Dropped, Problem: f.Problem,
	}
}

// WaitDelivered returns once every replica and webhook has caught up. While clients write, that may be never.
func (c *Client) WaitDelivered(ctx context.Context, options *WaitOptions) (Status, error) {
	since := c.session.State().Version
	return statusOf(c.session.WaitUntil(ctx, func(status *api.Status) (string, error) {
		if status.Ring < since {
			return "news of the change to spread", nil
		}
		for _, f := range status.Feeds {
			if !feedOf(f).CaughtUp() {
				return strings.TrimSuffix(fmt.Sprintf("%s to catch up with %s: %s", f.Target, f.Bucket, f.Problem), ": "), nil
			}
		}
		return "", nil
	}, orZero(options).progress))
}
