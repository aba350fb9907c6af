package deliver

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/s3event"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

const (
	// EventLife is how long an event waits for its webhook.
	EventLife = 14 * 24 * time.Hour
	// An event is dropped for its age only after the webhook has taken none for so long, or has refused
	// it so often. So neither a wrong clock nor a ring that was switched off costs any.
	leastOutage   = 5 * time.Minute
	leastRefusals = 10
	// eventsAtOnce bounds the events that are posted before they are struck, and so the repeats after a crash.
	eventsAtOnce = 64
)

// notify posts an object's events in order, each after the one before it has been taken.
func (f *feed) notify(ctx context.Context, at record.Place) error {
	rec, err := f.Registers.Read(ctx, registers.Own(at.Bucket, at.Name))
	if err != nil {
		return err
	}
	state, queue, name := f.Catalog.State(), rec.Queue(f.Webhook), at.Name
	if object, isPage := record.ObjectOfPage(name); isPage {
		name = object
	}
	bucket, target := state.Bucket(at.Bucket), state.Target(f.Webhook, ringstate.WebhookTarget)
	if len(queue.Events) == 0 || bucket == nil || postponed(queue.After, f.now(), true) {
		return errIdle
	}
	if target == nil || !slices.Contains(bucket.Settings.Webhooks(), f.Webhook) {
		return f.discard(ctx, at)
	}
	oldest := f.Endpoint.Time.Read().Passed.Add(-EventLife).UnixNano()
	if expired := slices.DeleteFunc(slices.Clone(queue.Events), func(e record.Event) bool { return e.Time >= oldest }); len(expired) > 0 && f.hasTried(queue) {
		return f.expire(ctx, at, name, expired)
	}
	var done []record.Event
	var failure error
	for _, event := range queue.Events[:min(len(queue.Events), eventsAtOnce)] {
		notice := s3event.Notice{Event: event, Bucket: bucket, Name: name, Rule: ruleFor(bucket, f.Webhook, event.Kind, name)}
		if failure = f.Network.Post(ctx, target, notice.ID(state.OriginOf(bucket.ID)), time.Unix(0, f.now()), notice.JSON()); failure != nil {
			break
		}
		if done = append(done, event); event.Kind == ringstate.EventsDropped {
			f.giveUp("DropEvents", name, event.Size, fmt.Sprintf("%d events did not fit the object's queue for %s", event.Size, f.Webhook))
		}
	}
	if f.countSent(len(done)); len(done) == 0 && !aboutObject(failure) {
		return failure
	}
	return cmp.Or(failure, f.strike(ctx, at, done, aboutObject(failure)))
}

func (f *feed) hasTried(queue record.Queue) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	return queue.Failures >= leastRefusals || f.outages+f.refusals > 0 && f.Endpoint.Runtime.Now().Sub(f.failing) >= leastOutage
}

func ruleFor(bucket *ringstate.Bucket, target string, kind ringstate.EventKind, name string) string {
	for _, n := range bucket.Settings.Notifications {
		if n.Target == target && n.Wants(kind, name) {
			return n.ID
		}
	}
	return ""
}

func (f *feed) strike(ctx context.Context, at record.Place, done []record.Event, refused bool) error {
	_, err := f.write(ctx, at, func(rec *record.Record, e record.Edit) error {
		old := rec.Queue(f.Webhook)
		next := old.Without(done)
		if len(done) > 0 {
			next.Retry = record.Retry{}
		}
		if refused {
			next.Retry = putOff(next.Retry, e.Now)
		}
		rec.SetQueue(next)
		return record.ChangedIf(len(old.Events) > 0)
	})
	return err
}

// expire says nothing of the target, so it ends as a job that was idle.
func (f *feed) expire(ctx context.Context, at record.Place, name string, expired []record.Event) error {
	if err := f.strike(ctx, at, expired, false); err != nil {
		return err
	}
	var n int64
	for _, event := range expired {
		n += event.Count()
	}
	f.giveUp("DropEvents", name, n, fmt.Sprintf("%d events waited for %s for more than %s", n, f.Webhook, units.FormatDuration(EventLife)))
	return errIdle
}

// discard drops the events for a webhook that the bucket no longer has.
func (f *feed) discard(ctx context.Context, at record.Place) error {
	_, err := f.write(ctx, at, func(rec *record.Record, e record.Edit) error {
		if slices.Contains(e.Settings.Webhooks(), f.Webhook) {
			return record.ErrUnchanged
		}
		rec.SetQueue(record.Queue{Target: f.Webhook})
		return nil
	})
	return err
}
