package main

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/remote"
)

// ownNotification is the ID of the notification that --notify sets.
const ownNotification = "notify"

// feedFlags are those for replication and notifications. What they leave out stays as the bucket has it.
type feedFlags struct {
	*pflag.FlagSet
	replica, webhook string
	rules            edits[[]client.ReplicationRule]
	filters          edits[client.Notification]
	again            bool
}

// eventFamilies are the short names of kinds of event.
var eventFamilies = map[string]string{"put": "s3:ObjectCreated:*", "delete": "s3:ObjectRemoved:*", "expire": "s3:LifecycleExpiration:*", "tag": "s3:ObjectTagging:*"}

func ends(setting string) bool { return setting == "" || setting == "none" }

func newFeedFlags(command *cobra.Command) *feedFlags {
	type rules = []client.ReplicationRule
	f := &feedFlags{FlagSet: command.Flags()}
	f.StringVar(&f.replica, "replicate-to", "", "have the nodes copy every object and every change to `REMOTE:BUCKET`, or none")
	listFlag(command, &f.rules, "replicate-prefix", "replicate only the names that begin with these `PREFIXES`", asText, func(r *rules, prefixes []string) {
		deletes := !slices.ContainsFunc(*r, func(rule client.ReplicationRule) bool { return !rule.Deletes })
		if *r = nil; len(prefixes) == 0 {
			prefixes = []string{""}
		}
		for _, prefix := range prefixes {
			*r = append(*r, client.ReplicationRule{Prefix: prefix, Deletes: deletes})
		}
	})
	switchFlag(command, &f.rules, "replicate-deletes", "with =false, leave in the replica what is deleted here", func(r *rules, on bool) {
		for i := range *r {
			(*r)[i].Deletes = on
		}
	})
	f.BoolVar(&f.again, "replicate-again", false, "compare every object with the replica anew, and send what differs")
	f.StringVar(&f.webhook, "notify", "", "have the nodes post events to this `URL`, or none")
	listFlag(command, &f.filters, "notify-events", "post only these `EVENTS`: put, delete, expire, tag, or S3's names (default put,delete,expire)",
		func(name string) (string, error) { return cmp.Or(eventFamilies[name], name), nil }, func(n *client.Notification, v []string) { n.Events = v })
	editFlag(command, &f.filters, "notify-prefix", "post only for the names that begin with this `PREFIX`", asText, func(n *client.Notification, v string) { n.Prefix = v })
	editFlag(command, &f.filters, "notify-suffix", "post only for the names that end with this `SUFFIX`", asText, func(n *client.Notification, v string) { n.Suffix = v })
	check(command, func([]string) error {
		if name, bucket, _ := strings.Cut(f.replica, ":"); !ends(f.replica) && (remote.CheckName(name) != nil || bucket == "" || strings.ContainsAny(bucket, ":/")) {
			return errors.New("--replicate-to takes REMOTE:BUCKET, where `ringstore remote add` has named the remote, or none")
		}
		return nil
	})
	return f
}

func (f *feedFlags) given(family string) (found bool) {
	f.Visit(func(flag *pflag.Flag) { found = found || strings.HasPrefix(flag.Name, family) })
	return found
}

// resolve adds what the flags say to the options' settings. The bucket need not exist yet.
func (f *feedFlags) resolve(ctx context.Context, a *app, c *client.Client, bucket string, options *client.ChangeOptions) (made secretReport, err error) {
	if !f.given("replicate-") && !f.given("notify") {
		return made, nil
	}
	present, err := c.Bucket(ctx, bucket)
	if err != nil && !errors.Is(err, client.ErrNoBucket) {
		return made, err
	}
	s := cmp.Or(options.Settings, &client.Settings{})
	if options.Settings, s.Targets = s, new([]client.Target); f.given("replicate-") {
		if err := f.resolveReplication(ctx, a, c, present.Replication, s); err != nil {
			return made, err
		}
	}
	if f.given("notify") {
		if made, err = f.resolveWebhook(ctx, c, bucket, present.Notifications, s); options.DryRun {
			made = secretReport{}
		}
	}
	return made, err
}

func (f *feedFlags) resolveReplication(ctx context.Context, a *app, c *client.Client, present *client.Replication, s *client.Settings) error {
	named := f.Changed("replicate-to")
	if named && ends(f.replica) {
		s.Replication = &client.Replication{}
		return nil
	}
	if !named && present == nil {
		return usagef("the bucket is not replicated: give --replicate-to too")
	}
	r := cmp.Or(present, &client.Replication{Rules: []client.ReplicationRule{{Deletes: true}}})
	f.rules.apply(&r.Rules)
	if s.Replication, r.Again = r, f.again; !named {
		return nil
	}
	r.Target, r.Bucket, _ = strings.Cut(f.replica, ":")
	target, store, err := storeTarget(r.Target)
	if errors.Is(err, client.ErrNotFound) {
		// Another administrator may have given it to the ring.
		if known, _ := c.Targets(ctx); slices.ContainsFunc(known, func(t client.Target) bool { return t.Name == r.Target }) {
			return nil
		}
	}
	if err != nil {
		return err
	}
	*s.Targets = append(*s.Targets, target)
	return a.probeReplica(ctx, store, r.Bucket)
}

func (f *feedFlags) resolveWebhook(ctx context.Context, c *client.Client, bucket string, present []client.Notification, s *client.Settings) (made secretReport, err error) {
	named, own := f.Changed("notify"), client.OwnWebhook(bucket)
	if s.Notifications = &present; named && ends(f.webhook) {
		present = nil
		return made, nil
	}
	at := slices.IndexFunc(present, func(n client.Notification) bool { return n.Target == own })
	if at < 0 && !named {
		return made, usagef("the bucket has no webhook of its own: give --notify too")
	} else if at < 0 {
		at, present = len(present), append(present, client.Notification{ID: ownNotification, Target: own})
	}
	if f.filters.apply(&present[at]); !named {
		return made, nil
	}
	target, made, err := webhookTarget(ctx, c, own, f.webhook)
	*s.Targets = append(*s.Targets, target)
	return made, err
}

// describeFeeds is for describeBucket.
func describeFeeds(b client.Bucket) (parts []string) {
	if r := b.Replication; r != nil {
		deletes := slices.ContainsFunc(r.Rules, func(rule client.ReplicationRule) bool { return rule.Deletes })
		parts = append(parts, "replicated to "+r.Target+":"+r.Bucket+map[bool]string{true: " with deletes", false: " without deletes"}[deletes])
	}
	if len(b.Notifications) > 0 {
		parts = append(parts, counted(len(b.Notifications), "notification"))
	}
	if b.Website != nil {
		parts = append(parts, "website")
	}
	return parts
}
