package ringstate

import (
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	maxNotifications = 100
	// MaxWebhooks bounds those of one bucket, since a record keeps a queue for each.
	MaxWebhooks = 4
)

// EventKind is what has happened to an object. Its number is stored, so a new one goes last.
type EventKind uint8

// The kinds of event.
const (
	ObjectPut EventKind = iota + 1
	ObjectPosted
	ObjectCopied
	ObjectCompleted
	ObjectDeleted
	MarkerCreated
	ObjectExpired
	MarkerByExpiry
	TagsPut
	TagsDeleted
	ACLPut
	RetentionPut
	// EventsDropped stands for events that a full queue has lost. No filter leaves it out.
	EventsDropped
)

var eventNames = []string{
	"", "ObjectCreated:Put", "ObjectCreated:Post", "ObjectCreated:Copy", "ObjectCreated:CompleteMultipartUpload",
	"ObjectRemoved:Delete", "ObjectRemoved:DeleteMarkerCreated", "LifecycleExpiration:Delete", "LifecycleExpiration:DeleteMarkerCreated",
	"ObjectTagging:Put", "ObjectTagging:Delete", "ObjectAcl:Put", "ObjectRetention:Put", "Ringstore:EventsDropped",
}

// String is Amazon's name, without "s3:".
func (k EventKind) String() string {
	if int(k) >= len(eventNames) {
		return "Unknown"
	}
	return eventNames[k]
}

// Fits reports whether a name such as s3:ObjectCreated:* covers the kind.
func (k EventKind) Fits(pattern string) bool {
	pattern, isS3 := strings.CutPrefix(pattern, "s3:")
	family, wild := strings.CutSuffix(pattern, ":*")
	return isS3 && (pattern == k.String() || wild && strings.HasPrefix(k.String(), family+":"))
}

// UsualEvents are those by which an object comes or goes.
var UsualEvents = []string{"s3:ObjectCreated:*", "s3:ObjectRemoved:*", "s3:LifecycleExpiration:*"}

// Notification has some of a bucket's events posted to a webhook.
type Notification struct {
	ID     string   `cbor:"1,keyasint"`
	Target string   `cbor:"2,keyasint"`
	Events []string `cbor:"3,keyasint"`
	Prefix string   `cbor:"4,keyasint,omitempty"`
	Suffix string   `cbor:"5,keyasint,omitempty"`
	// Form and ARN are how S3's client wrote it, so that it reads the same back.
	Form string `cbor:"6,keyasint,omitempty"`
	ARN  string `cbor:"7,keyasint,omitempty"`
}

// Wants reports whether the event passes the filters.
func (n *Notification) Wants(kind EventKind, name string) bool {
	return strings.HasPrefix(name, n.Prefix) && strings.HasSuffix(name, n.Suffix) && slices.ContainsFunc(n.Events, kind.Fits)
}

// Webhooks names the targets of the bucket's notifications, in order.
func (s *Settings) Webhooks() (targets []string) {
	for i := range s.Notifications {
		targets = append(targets, s.Notifications[i].Target)
	}
	slices.Sort(targets)
	return slices.Compact(targets)
}

func checkEvents(patterns []string) error {
	for _, pattern := range patterns {
		known := false
		for kind := ObjectPut; kind < EventsDropped; kind++ {
			known = known || kind.Fits(pattern)
		}
		if !known {
			return wire.Errorf(wire.Invalid, "the ring has no event %.100q: it has s3:%s, and each family with :*", pattern, strings.Join(eventNames[1:EventsDropped], ", s3:"))
		}
	}
	if len(patterns) == 0 {
		return wire.Errorf(wire.Invalid, "a notification needs a kind of event, such as %s", UsualEvents[0])
	}
	return nil
}

func (d *Draft) setNotifications(b *Bucket, to []Notification) error {
	s := &b.Settings
	if s.Notifications = to; len(to) > maxNotifications || len(s.Webhooks()) > MaxWebhooks {
		return wire.Errorf(wire.Invalid, "a bucket has at most %d notifications, to %d webhooks", maxNotifications, MaxWebhooks)
	}
	for i, n := range to {
		switch {
		case d.Target(n.Target, WebhookTarget) == nil:
			return wire.Errorf(wire.Invalid, "the ring has no webhook named %.100q: an administrator adds one with `ringstore target add`", n.Target)
		case strings.HasPrefix(n.Target, OwnWebhook("")) && n.Target != OwnWebhook(b.Name):
			return wire.Errorf(wire.Invalid, "the webhook %q belongs to another bucket", n.Target)
		case n.ID == "" || slices.ContainsFunc(to[:i], func(other Notification) bool { return other.ID == n.ID }):
			return wire.Errorf(wire.Invalid, "each notification needs an ID of its own")
		}
		if err := checkEvents(n.Events); err != nil {
			return err
		}
	}
	return nil
}
