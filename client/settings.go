package client

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Retention is the lock that a bucket's new revisions get. The zero value is none.
type Retention struct {
	// Mode is "governance" or "compliance".
	Mode string `json:"mode"`
	Days int    `json:"days"`
}

// Settings change what a bucket has besides its Policy. A nil field leaves its part alone.
type Settings struct {
	// Versioning enables that, or with false suspends it.
	Versioning *bool `json:"versioning,omitempty"`
	// ObjectLock lets revisions be locked, for good. It brings versioning, and Retention brings it.
	ObjectLock bool       `json:"object_lock,omitempty"`
	Retention  *Retention `json:"retention,omitempty"`
	// The rest are as in Bucket.
	MaxRetention   *time.Duration  `json:"max_retention_ns,omitempty"`
	PublicRead     *bool           `json:"public_read,omitempty"`
	PublicPrefixes *[]string       `json:"public_prefixes,omitempty"`
	Encryption     *string         `json:"encryption,omitempty"`
	Filesystem     bool            `json:"filesystem,omitempty"`
	Trash          *time.Duration  `json:"trash_ns,omitempty"`
	Replication    *Replication    `json:"replication,omitempty"`
	Notifications  *[]Notification `json:"notifications,omitempty"`
	// Targets are set in the same step, for those two to name.
	Targets *[]Target `json:"-"`
}

// Configure changes a bucket's settings, all or none. When it returns, every node acts on them.
func (c *Client) Configure(ctx context.Context, bucket string, settings Settings, options *ChangeOptions) error {
	_, present, err := c.freshBucket(ctx, bucket)
	if err != nil {
		return err
	}
	configure, err := c.configuration(ctx, present, &settings)
	if err == nil {
		_, err = c.change(ctx, api.Change{Configure: configure}, options)
	}
	return err
}

// configuration is nil for no settings.
func (c *Client) configuration(ctx context.Context, present *ringstate.Bucket, s *Settings) (*api.Configure, error) {
	if s == nil {
		return nil, nil
	}
	to := &api.Configure{Bucket: present.Name}
	set := func(given bool, aspect ringstate.Aspect) {
		if given {
			to.Aspects = append(to.Aspects, aspect)
		}
	}
	locks := s.Retention != nil && (*s.Retention != Retention{} || present.Settings.Locking) || s.ObjectLock && !present.Settings.Locking
	to.Settings = ringstate.Settings{
		Versioning: ringstate.Enabled, MaxRetention: orZero(s.MaxRetention), PublicRead: orZero(s.PublicRead),
		PublicPrefixes: orZero(s.PublicPrefixes), Encryption: encryptionUnder(orZero(s.Encryption)), Trash: orZero(s.Trash),
	}
	if s.Versioning != nil && !*s.Versioning {
		to.Settings.Versioning = ringstate.Suspended
	}
	for mode, name := range retentionModes {
		if keep := orZero(s.Retention); keep.Mode == name && keep.Days > 0 {
			to.Settings.Retention = ringstate.Retention{Mode: mode, Days: keep.Days}
		}
	}
	if orZero(s.Retention) != (Retention{}) && to.Settings.Retention.Mode == 0 {
		return nil, wire.Errorf(wire.Invalid, "a retention has the mode governance or compliance, and lasts a day or more")
	}
	// Each step must leave the default retention within the greatest.
	shortens := to.Settings.MaxRetention > 0 && (present.Settings.MaxRetention == 0 || to.Settings.MaxRetention < present.Settings.MaxRetention)
	set(s.Versioning != nil || locks, ringstate.SetVersioning)
	set(s.MaxRetention != nil && !shortens, ringstate.SetMaxRetention)
	set(locks, ringstate.SetLocking)
	set(shortens, ringstate.SetMaxRetention)
	set(s.PublicRead != nil, ringstate.SetPublicRead)
	set(s.PublicPrefixes != nil, ringstate.SetPublicPrefixes)
	set(s.Encryption != nil, ringstate.SetEncryption)
	set(s.Filesystem, ringstate.SetFilesystem)
	set(s.Trash != nil, ringstate.SetTrash)
	if s.configureFeeds(to); len(to.Targets) > 0 || s.Replication != nil || s.Notifications != nil {
		return to, c.session.NeedLevel(ctx, 2, "replication and notifications")
	}
	if len(to.Aspects) > 0 && slices.Max(to.Aspects) >= ringstate.SetACL {
		return to, c.session.NeedLevel(ctx, 2, "file systems, greatest retentions, public prefixes and encryption")
	}
	return to, nil
}

// changePolicy replaces the policy of a bucket, with the settings that the options have.
func (c *Client) changePolicy(ctx context.Context, to *api.BucketPolicy, options *ChangeOptions) (Change, error) {
	change := api.Change{SetBucket: to}
	if settings := orZero(options).Settings; settings != nil {
		_, present, err := c.freshBucket(ctx, to.Name)
		if err = cmp.Or(err, c.session.NeedLevel(ctx, 2, "changes of a policy and of settings in one step")); err != nil {
			return Change{}, err
		}
		if change.Configure, err = c.configuration(ctx, present, settings); err != nil {
			return Change{}, err
		}
	}
	return c.change(ctx, change, options)
}
