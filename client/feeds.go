package client

import (
	"cmp"
	"slices"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Replication has the nodes copy a bucket's objects to a Bucket of a Target. Only an
// administrator can choose those two. In Settings, the zero value ends it.
type Replication struct {
	Target string `json:"target"`
	Bucket string `json:"bucket"`
	// Rules pick the objects. With none, all are copied, and so are deletions.
	Rules []ReplicationRule `json:"rules"`
	// Again has every object compared with the replica anew.
	Again bool `json:"again,omitempty"`
}

// ReplicationRule covers the names with a prefix. Of several, the highest priority counts.
type ReplicationRule struct {
	ID       string `json:"id,omitempty"`
	Prefix   string `json:"prefix"`
	Deletes  bool   `json:"deletes"`
	Disabled bool   `json:"disabled,omitempty"`
	Priority int    `json:"priority,omitempty"`
}

// Notification has the nodes post some of a bucket's events to a Target.
type Notification struct {
	ID     string `json:"id"`
	Target string `json:"target"`
	// Events has names such as "s3:ObjectCreated:*". With none, it is all by which an object comes or goes.
	Events []string `json:"events"`
	Prefix string   `json:"prefix,omitempty"`
	Suffix string   `json:"suffix,omitempty"`
}

// Website describes a bucket's static site. S3's PutBucketWebsite sets it.
type Website struct {
	Index string `json:"index,omitempty"`
	Error string `json:"error,omitempty"`
	// RedirectTo is the host that gets all requests, if one does.
	RedirectTo string `json:"redirect_to,omitempty"`
	// Rules counts the routing rules.
	Rules int `json:"rules,omitempty"`
}

// OwnWebhook names a target that belongs to one bucket. It goes when that no longer uses it.
func OwnWebhook(bucket string) string { return ringstate.OwnWebhook(bucket) }

// configureFeeds adds the settings on replication and notifications.
func (s *Settings) configureFeeds(to *api.Configure) {
	to.Targets = convert(orZero(s.Targets), Target.internal)
	if r := s.Replication; r != nil {
		to.Aspects, to.Settings.Replication = append(to.Aspects, ringstate.SetReplication), r.internal()
	}
	if s.Notifications == nil {
		return
	}
	to.Aspects = append(to.Aspects, ringstate.SetNotifications)
	for _, n := range *s.Notifications {
		if len(n.Events) == 0 {
			n.Events = ringstate.UsualEvents
		}
		to.Settings.Notifications = append(to.Settings.Notifications, ringstate.Notification{
			ID: cmp.Or(n.ID, n.Target), Target: n.Target, Events: n.Events, Prefix: n.Prefix, Suffix: n.Suffix,
		})
	}
}

func (r *Replication) internal() *ringstate.Replication {
	if r.Target+r.Bucket == "" && len(r.Rules) == 0 {
		return nil
	}
	to := &ringstate.Replication{Target: r.Target, Bucket: r.Bucket, Rules: convert(r.Rules, func(rule ReplicationRule) ringstate.ReplicationRule {
		return ringstate.ReplicationRule{ID: rule.ID, Prefix: rule.Prefix, Deletes: rule.Deletes, Disabled: rule.Disabled, Priority: rule.Priority}
	})}
	if len(r.Rules) == 0 {
		to.Rules = []ringstate.ReplicationRule{{Deletes: true}}
	}
	if r.Again {
		to.Since = 1
	}
	return to
}

func replicationOf(r *ringstate.Replication) *Replication {
	if r == nil {
		return nil
	}
	return &Replication{Target: r.Target, Bucket: r.Bucket, Rules: convert(r.Rules, func(rule ringstate.ReplicationRule) ReplicationRule {
		return ReplicationRule{ID: rule.ID, Prefix: rule.Prefix, Deletes: rule.Deletes, Disabled: rule.Disabled, Priority: rule.Priority}
	})}
}

func notificationsOf(all []ringstate.Notification) (shown []Notification) {
	for _, n := range all {
		shown = append(shown, Notification{ID: n.ID, Target: n.Target, Events: slices.Clone(n.Events), Prefix: n.Prefix, Suffix: n.Suffix})
	}
	return shown
}

func websiteOf(w *ringstate.Website) *Website {
	if w == nil {
		return nil
	}
	return &Website{Index: w.Index, Error: w.Error, RedirectTo: orZero(w.RedirectAll).Host, Rules: len(w.Rules)}
}
