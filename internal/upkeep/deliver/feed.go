package deliver

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
)

const (
	// gather lets a write end before the work that follows it begins.
	gather = 10 * time.Millisecond
	// lookEvery is the pause between passes over debts that are not yet due, or are another node's.
	lookEvery = time.Second
	// A node offers help with debts of the age helpAfter, to one that has failed stuckAfter times in a row.
	helpAfter  = 10 * time.Second
	stuckAfter = 3
	// tryBeside is how long each job under way puts off the next during an outage. One that lasts
	// longer may be a huge object on its way to a target that is back.
	tryBeside = 10 * time.Second
	// After refusalsInPass, a pass leaves what has been put off before to the next, which goes on
	// from there. So new changes wait for no more than that, however many objects are refused.
	refusalsInPass = 4 * jobsAtOnce
	// longestPass makes a pass during an outage come back to the oldest events, which may have expired.
	longestPass = time.Hour
)

var (
	// outageBackoff spaces the tries while a target does not answer.
	outageBackoff = sched.Backoff{First: 100 * time.Millisecond, Max: 5 * time.Second}
	// A target that answers with errors holds each job up for refusalBackoff, and each object for objectBackoff.
	refusalBackoff = sched.Backoff{First: 10 * time.Millisecond, Max: time.Second}
	objectBackoff  = sched.Backoff{First: 500 * time.Millisecond, Max: 2 * time.Minute}
)

// errIdle is the end of a job that has found nothing for it to do.
var errIdle = errors.New("nothing is due")

var stuckMethod = rpc.Method[local.Feed, bool]{ID: 161, Diskless: true}

// feed works off this node's debts of one bucket to one target.
type feed struct {
	*Deliverer
	local.Feed
	// owing is notified when there may be new work, and ended when a job ends.
	owing, ended sched.Signal

	// retried is the last debt whose turn has come, in a round of retries that takes several passes.
	retried *local.Owed

	// The Deliverer's lock guards the rest.
	running map[string]bool
	// outages and refusals count the failures since the last success.
	outages, refusals int
	// failing is when the first of those was, and started when the latest job began.
	failing, started time.Time
	refusedInPass    int
	// warned says that a problem has been logged since the feed was last idle.
	warned        bool
	problem       string
	sent, dropped int64
	counted       count
}

func (f *feed) run(ctx context.Context) {
	for rt := f.Endpoint.Runtime; ctx.Err() == nil; {
		bucket := f.Catalog.State().Bucket(f.Bucket)
		if bucket == nil {
			return
		}
		p := &pass{feed: f, began: rt.Now()}
		f.mu.Lock()
		f.refusedInPass = 0
		f.mu.Unlock()
		err := local.Pages(func(from local.Position) ([]local.Owed, local.Position, error) { return p.due(ctx, bucket, from) },
			func(due []local.Owed) error { return p.startAll(ctx, due) })
		if err == nil && !p.cutShort {
			f.retried = nil
		}
		patience := lookEvery
		if err == nil && !p.found {
			patience = longestPass
			f.mu.Lock()
			f.outages, f.refusals, f.problem, f.warned = 0, 0, "", false
			f.mu.Unlock()
		}
		f.owing.Wait(ctx, patience)
		sched.Sleep(ctx, rt, max(gather, min(background.Rest(p.scanning), time.Minute)))
	}
}

// start reports false if there is no room for another job.
func (f *feed) start(ctx context.Context, name string) bool {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.running[name] {
		return true
	}
	now := f.Endpoint.Runtime.Now()
	tooSoon := f.outages > 0 && now.Sub(f.started) < time.Duration(len(f.running))*tryBeside
	// Each feed can have one job whatever the others do, so that no target holds up another.
	if len(f.running) > 0 && (tooSoon || len(f.running) >= jobsAtOnce || f.jobs >= allJobsAtOnce) {
		return false
	}
	f.running[name], f.started = true, now
	f.jobs++
	f.Endpoint.Runtime.Go(func() {
		job := f.mirror
		if f.Webhook != "" {
			job = f.notify
		}
		err := job(ctx, record.Place{Bucket: f.Bucket, Name: name})
		sched.Sleep(ctx, f.Endpoint.Runtime, f.note(err))
		f.mu.Lock()
		delete(f.running, name)
		f.jobs--
		f.mu.Unlock()
		if f.ended.Notify(); !errors.Is(err, errIdle) {
			f.owing.Notify()
		}
	})
	return true
}

// note takes a job's outcome in, and returns how long the job should keep its place.
func (f *feed) note(err error) time.Duration {
	if errors.Is(err, errIdle) || errors.Is(err, context.Canceled) || errors.Is(err, wire.NoBucket) {
		return 0
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if err == nil {
		// A refusal stays on show, since its object still waits.
		if f.outages > 0 {
			f.problem = ""
		}
		f.outages, f.refusals = 0, 0
		return 0
	}
	if !f.warned {
		f.warned = true
		f.Logger.Warn("a delivery has failed, and will be tried again", "bucket", f.bucketName(), "target", cmp.Or(f.Webhook, "the replica"), "error", err)
	}
	if f.outages+f.refusals == 0 {
		f.failing = f.Endpoint.Runtime.Now()
	}
	if f.problem = err.Error(); aboutObject(err) {
		f.outages, f.refusals, f.refusedInPass = 0, f.refusals+1, f.refusedInPass+1
		return refusalBackoff.Pause(f.refusals - 1)
	}
	f.outages++
	return sched.Jitter(f.Endpoint.Runtime, outageBackoff.Pause(f.outages-1))
}

func (f *feed) bucketName() string {
	return cmp.Or(f.Catalog.State().Bucket(f.Bucket), &ringstate.Bucket{}).Name
}

func (f *feed) countSent(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.sent += int64(n)
}

// giveUp reports what will never be delivered.
func (f *feed) giveUp(action, name string, n int64, why string) {
	f.mu.Lock()
	first := f.dropped == 0
	f.dropped += n
	f.mu.Unlock()
	if first {
		f.Logger.Warn("something will not be delivered: `ringstore audit` lists this and any more", "bucket", f.bucketName(), "reason", why)
	}
	f.Audit(api.AuditEntry{Action: action, Bucket: f.bucketName(), Name: name, Detail: why})
}

// putOff is the retry that follows one more failure.
func putOff(r record.Retry, now time.Time) record.Retry {
	return record.Retry{After: now.Add(objectBackoff.Pause(r.Failures)).UnixNano(), Failures: r.Failures + 1}
}
