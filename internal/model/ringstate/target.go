package ringstate

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	maxTargets     = 256
	maxURLBytes    = 2048
	maxSecretBytes = 256
)

var targetName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,99}$`)

// TargetKind says what is at a target's address.
type TargetKind uint8

const (
	// StoreTarget is an S3 store, and WebhookTarget takes events by POST.
	StoreTarget TargetKind = iota + 1
	WebhookTarget
)

func (k TargetKind) String() string {
	if k == WebhookTarget {
		return "webhook"
	}
	return "store"
}

// Target is an address that the nodes may call. It is of level 2. Only an administrator
// sets one, and no client's view of the ring has any.
type Target struct {
	Name string     `cbor:"1,keyasint"`
	Kind TargetKind `cbor:"2,keyasint"`
	// URL is as secret as the key, since a webhook's path often is its key.
	URL string `cbor:"3,keyasint"`
	// Secret goes with a store's AccessKey, or signs a webhook's requests.
	Secret    string `cbor:"4,keyasint,omitempty"`
	AccessKey string `cbor:"5,keyasint,omitempty"`
	Region    string `cbor:"6,keyasint,omitempty"`
}

func (t *Target) key() string { return t.Name }

// Origin is the part of the URL that may be shown: its scheme, host and port.
func (t *Target) Origin() string {
	address, err := url.Parse(t.URL)
	if err != nil {
		return ""
	}
	return address.Scheme + "://" + address.Host
}

// Shown is the target without what is secret.
func (t *Target) Shown() Target {
	return Target{Name: t.Name, Kind: t.Kind, URL: t.Origin(), AccessKey: t.AccessKey, Region: t.Region}
}

// Validate never quotes the URL or the secret.
func (t *Target) Validate() error {
	address, err := url.Parse(t.URL)
	switch {
	case !targetName.MatchString(t.Name):
		return wire.Errorf(wire.Invalid, "%.100q cannot name a target: use up to 100 letters, digits, dots, hyphens and underscores", t.Name)
	case t.Kind != StoreTarget && t.Kind != WebhookTarget:
		return wire.Errorf(wire.Invalid, "a target is a store or a webhook")
	case err != nil || address.Scheme != "http" && address.Scheme != "https" || address.Hostname() == "" || len(t.URL) > maxURLBytes:
		return wire.Errorf(wire.Invalid, "a target's address is a URL of up to %d bytes that begins with http:// or https://", maxURLBytes)
	case t.Secret == "" || max(len(t.Secret), len(t.AccessKey), len(t.Region)) > maxSecretBytes:
		return wire.Errorf(wire.Invalid, "a target needs a secret, and its secret, key and region have at most %d bytes each", maxSecretBytes)
	case t.Kind == WebhookTarget && len(t.Secret) < minSecretBytes:
		return wire.Errorf(wire.Invalid, "a webhook's secret has at least %d bytes", minSecretBytes)
	case t.Kind == StoreTarget && (t.AccessKey == "" || address.User != nil || strings.Trim(address.Path, "/")+address.RawQuery+address.Fragment != ""):
		return wire.Errorf(wire.Invalid, "a store needs an access key, and an address with no more than a host and a port")
	}
	return nil
}

// Target finds a target of a kind, or returns nil.
func (s *State) Target(name string, kind TargetKind) *Target {
	if t := find(s.Targets, name); t != nil && t.Kind == kind {
		return t
	}
	return nil
}

// UsersOf names the buckets whose settings name the target.
func (s *State) UsersOf(target string) (buckets []string) {
	for _, b := range s.Buckets {
		if b.Settings.uses(target) {
			buckets = append(buckets, b.Name)
		}
	}
	return buckets
}

// SetTarget adds a target, or replaces the one of its name. A store that is in use moves to
// another address only with force. Its buckets then check all their objects against it.
func (d *Draft) SetTarget(t Target, force bool) error {
	if old := d.Target(t.Name, WebhookTarget); old != nil && t.Kind == WebhookTarget && t.Secret == "" {
		t.Secret = old.Secret
	}
	if err := t.Validate(); err != nil {
		return err
	}
	old, users := find(d.Targets, t.Name), d.UsersOf(t.Name)
	moves := old != nil && t.Kind == StoreTarget && old.Origin() != t.Origin()
	switch {
	case old == nil && len(d.Targets) >= maxTargets:
		return wire.Errorf(wire.Conflict, "the ring has %d targets, which is the most it takes: remove one with `ringstore target rm`", maxTargets)
	case old != nil && old.Kind != t.Kind:
		return wire.Errorf(wire.Conflict, "the ring has a %s named %q: choose another name", old.Kind, t.Name)
	case moves && len(users) > 0 && !force:
		return wire.Errorf(wire.Conflict, "the ring's target %q is at %s, and the bucket %q replicates to it: use another name, or move it with `ringstore target add %s --force`", t.Name, old.Origin(), users[0], t.Name)
	}
	put(&d.Targets, &t)
	for i := 0; moves && i < len(users); i++ {
		b := *find(d.Buckets, users[i])
		again := *b.Settings.Replication
		again.Since, b.Settings.Replication = d.Version, &again
		put(&d.Buckets, &b)
	}
	return d.NeedLevel(2, "replication and notifications")
}

// DropTarget forgets a target that no bucket uses.
func (d *Draft) DropTarget(name string) error {
	if find(d.Targets, name) == nil {
		return wire.Errorf(wire.NotFound, "the ring has no target %.100q: `ringstore target ls` lists them", name)
	}
	if users := d.UsersOf(name); len(users) > 0 {
		return wire.Errorf(wire.Conflict, "the bucket %q uses the target %q: change that first", users[0], name)
	}
	drop(&d.Targets, name)
	return nil
}

// StoreARN is what S3's clients call a store, as the role of a replication.
func StoreARN(target string) string { return "arn:aws:iam::000000000000:role/" + target }

// WebhookARN is what they call a webhook, as the queue of a notification.
func WebhookARN(target string) string { return "arn:ringstore:sqs::" + target + ":webhook" }

// OwnWebhook names the target that `bucket set --notify` makes for a bucket.
func OwnWebhook(bucket string) string { return "notify." + bucket }

// dropOwnWebhook forgets that target once nothing uses it, so that none is left behind.
func (d *Draft) dropOwnWebhook(bucket string) {
	if name := OwnWebhook(bucket); d.Target(name, WebhookTarget) != nil && len(d.UsersOf(name)) == 0 {
		drop(&d.Targets, name)
	}
}

func (s *Settings) uses(target string) bool {
	return s.Replication != nil && s.Replication.Target == target ||
		slices.ContainsFunc(s.Notifications, func(n Notification) bool { return n.Target == target })
}
