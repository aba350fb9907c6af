package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	sourceBucket, replicaBucket = "source", "replica"
	followedNames               = 5
	// catchUpLimit is how long a replica may take to become identical, once all is calm.
	catchUpLimit = 4 * time.Minute
)

// following is the part of a run that writes to a bucket with a replica and a webhook. In the
// end the replica must be identical, and the webhook must have had each acknowledged write.
type following struct {
	*targets
	// versioned keeps every revision, and mutual has the replica written to and replicated back.
	versioned, mutual bool
	acknowledged      []followedWrite
	writes            int
}

type followedWrite struct {
	at       api.Address
	revision uint64
	// data is nil for a deletion.
	data *string
	// announced says that the bucket had its webhook by then.
	announced bool
}

// planFeeds must come before the first node starts. It returns nil for a run that has none.
func (w *world) planFeeds() *following {
	draw := w.streamOf("feeds")
	if !draw.chance(0.1) && !w.options.Feeds || w.release < 2 {
		return nil
	}
	w.targets = w.newTargets()
	f := &following{targets: w.targets, versioned: draw.chance(0.5)}
	f.ringed, f.strict = draw.chance(0.5), draw.chance(0.5)
	f.mutual = f.ringed && draw.chance(0.5)
	return f
}

// follow is the change that has a bucket replicated to another, and its events posted.
func follow(bucket, replica string) api.Change {
	return api.Change{Configure: &api.Configure{
		Bucket: bucket, Aspects: []ringstate.Aspect{ringstate.SetReplication, ringstate.SetNotifications},
		Targets: []ringstate.Target{
			{Name: "store", Kind: ringstate.StoreTarget, URL: "http://store.test", AccessKey: adminKey, Secret: secret},
			{Name: "hook", Kind: ringstate.WebhookTarget, URL: "http://hook.test", Secret: secret},
		},
		Settings: ringstate.Settings{
			Replication:   &ringstate.Replication{Target: "store", Bucket: replica, Rules: []ringstate.ReplicationRule{{Deletes: true}}},
			Notifications: []ringstate.Notification{{ID: "all", Target: "hook", Events: ringstate.UsualEvents}},
		},
	}}
}

// open makes the buckets, and gives the source some objects before it is replicated.
func (f *following) open(admin *session.Session) error {
	ctx, versioning := context.Background(), &api.Configure{Settings: ringstate.Settings{Versioning: ringstate.Enabled}}
	if f.versioned {
		versioning.Aspects = []ringstate.Aspect{ringstate.SetVersioning}
	}
	for _, name := range []string{sourceBucket, replicaBucket} {
		if _, err := admin.Change(ctx, api.Change{CreateBucket: &api.BucketPolicy{Name: name}, Configure: versioning}); err != nil {
			return err
		}
	}
	for i := range 2 * followedNames {
		f.write(admin, api.Address{Bucket: sourceBucket, Name: fmt.Sprint("k", i%(followedNames+2))}, false)
	}
	_, err := admin.Change(ctx, follow(sourceBucket, replicaBucket))
	if err == nil && f.mutual {
		_, err = admin.Change(ctx, follow(replicaBucket, sourceBucket))
	}
	return err
}

func (f *following) write(s *session.Session, at api.Address, announced bool) {
	var v *record.Version
	var data *string
	var err error
	if f.writes++; f.chance(0.25) {
		v, err = s.Delete(context.Background(), at, record.Condition{})
	} else {
		data = new(strings.Repeat(fmt.Sprint("write ", f.writes, ";"), 1+f.random.IntN(20)))
		v, err = s.Put(context.Background(), at, strings.NewReader(*data), session.PutOptions{})
	}
	if f.logf("followed write to %s: %v", at, err); err == nil {
		f.acknowledged = append(f.acknowledged, followedWrite{at, v.Revision, data, announced})
	}
}

// storm writes until the time, while the targets misbehave and are away for a while. It calls begin for each writer.
func (f *following) storm(until time.Duration, begin func() (done func())) {
	f.mishaps, f.lateness = f.random.Float64()*0.2, 20*time.Second
	f.after(f.between(time.Millisecond, until-f.now), func() { f.awayUntil = f.now + f.between(time.Second, 20*time.Second) })
	for i, bucket := range []string{sourceBucket, map[bool]string{false: sourceBucket, true: replicaBucket}[f.mutual]} {
		p, done := f.spawn(fmt.Sprint("follower", i)), begin()
		p.Go(func() {
			defer done()
			for s := f.connect(p, session.Options{}); f.now < until; p.sleep(f.between(time.Millisecond, 400*time.Millisecond)) {
				f.write(s, api.Address{Bucket: bucket, Name: fmt.Sprint("k", f.random.IntN(followedNames))}, true)
			}
		})
	}
}

// close checks the outcome, and deletes the buckets.
func (f *following) close(self *process, admin *session.Session) error {
	f.mishaps = 0
	for f.onTheirWay > 0 {
		self.sleep(time.Second)
	}
	for deadline := f.now + catchUpLimit; ; self.sleep(time.Second) {
		err := cmp.Or(caughtUp(admin), f.identical(admin))
		if err == nil {
			break
		}
		if f.now > deadline {
			return fmt.Errorf("after %s of calm: %w", catchUpLimit, err)
		}
	}
	if err := cmp.Or(f.checkEvents(), f.checkVersions(admin)); err != nil {
		return err
	}
	f.report.Followed = len(f.acknowledged)
	for _, name := range []string{sourceBucket, replicaBucket} {
		if _, err := admin.Change(context.Background(), api.Change{DeleteBucket: name, Force: true}); err != nil {
			return err
		}
	}
	return nil
}

func caughtUp(admin *session.Session) error {
	status, err := admin.Status(context.Background())
	if err != nil {
		return err
	}
	for _, feed := range status.Feeds {
		if feed.Pending > 0 || feed.Partial {
			return fmt.Errorf("a feed is behind: %+v", feed)
		}
	}
	return nil
}

// textAt is empty for an object that is not there.
func textAt(s *session.Session, at api.Address, revision uint64) (string, error) {
	var data strings.Builder
	err := s.Get(context.Background(), at, session.ReadOptions{Revision: revision}, session.Range(0, -1), func(*record.Version, session.Span) (io.Writer, error) { return &data, nil })
	if errors.Is(err, wire.NotFound) {
		return "", nil
	}
	return data.String(), err
}

func (f *following) identical(admin *session.Session) error {
	for i := range followedNames + 2 {
		name := fmt.Sprint("k", i)
		want, err := textAt(admin, api.Address{Bucket: sourceBucket, Name: name}, 0)
		got, failure := f.replicated(admin, name, 1)
		if err = cmp.Or(err, failure); err != nil {
			return err
		}
		if got = append([]string{""}, got...); got[len(got)-1] != want {
			return fmt.Errorf("the replica of %s has %q, and the source %q", name, got[len(got)-1], want)
		}
	}
	return nil
}

// replicated is the contents of up to so many of the replica's latest revisions, oldest first.
func (f *following) replicated(admin *session.Session, name string, most int) (contents []string, err error) {
	for _, data := range f.stored[name] {
		contents = append(contents, *cmp.Or(data, new("")))
	}
	at := api.Address{Bucket: replicaBucket, Name: name}
	history, err := admin.History(context.Background(), at)
	if errors.Is(err, wire.NotFound) {
		return contents, nil
	}
	for i := min(most, len(history)) - 1; i >= 0 && err == nil; i-- {
		var data string
		data, err = textAt(admin, at, history[i].ID())
		contents = append(contents, data)
	}
	return contents, err
}

// checkEvents allows repeats, but each event must have come for the first time after those before it.
func (f *following) checkEvents() error {
	for _, w := range f.acknowledged {
		heard := f.heard[w.at]
		at := slices.IndexFunc(heard, func(e heardEvent) bool {
			return e.stamp == w.revision && strings.HasPrefix(e.name, "ObjectRemoved:") == (w.data == nil)
		})
		if (at >= 0) != w.announced {
			return fmt.Errorf("whether the webhook should have heard of revision %x of %s is %t, and it has heard %v", w.revision, w.at, w.announced, heard)
		}
		if at >= 0 && slices.ContainsFunc(heard[:at], func(e heardEvent) bool { return e.stamp > w.revision }) {
			return fmt.Errorf("the webhook has heard of revision %x of %s after a later one: %v", w.revision, w.at, heard)
		}
	}
	return nil
}

// checkVersions finds each kept revision in the replica, in order. Others may lie between, as repeats.
func (f *following) checkVersions(admin *session.Session) error {
	if !f.versioned || f.mutual {
		return nil
	}
	slices.SortFunc(f.acknowledged, func(a, b followedWrite) int { return cmp.Compare(a.revision, b.revision) })
	rest := map[string][]string{}
	for _, w := range f.acknowledged {
		contents, begun := rest[w.at.Name]
		if !begun {
			var err error
			if contents, err = f.replicated(admin, w.at.Name, math.MaxInt); err != nil {
				return err
			}
		}
		if rest[w.at.Name] = contents; w.data == nil {
			continue
		}
		at := slices.Index(contents, *w.data)
		if at < 0 {
			return fmt.Errorf("the replica of %s lacks %q, or has it out of order", w.at, *w.data)
		}
		rest[w.at.Name] = contents[at+1:]
	}
	return nil
}
