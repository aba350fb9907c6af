package s3

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/model/s3event"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// maxListeners bounds the clients that follow a bucket through one node.
	maxListeners = 256
	// rememberedNames bounds the names whose latest revision a listener remembers.
	rememberedNames = 4096
)

// listener serves MinIO's ListenBucketNotification, which mc uses: a reply that never ends,
// with one event to a line. Like `ringstore watch`, it keeps nothing for a client that is away.
type listener struct {
	*request
	filter ringstate.Notification
	// latest keeps a change that is reported late from undoing a later one in a mirror.
	latest *lru.Cache[string, uint64]
	// mu makes the lines and the signs of life take turns.
	mu sync.Mutex
}

func (r *request) listenToAll() error {
	return errNotImplemented.saying("Ringstore reports the events of one bucket at a time: name the bucket.")
}

func (r *request) listen() error {
	defer r.listeners.Add(-1)
	if r.listeners.Add(1) > maxListeners {
		return errSlowDown
	}
	l := &listener{request: r, filter: ringstate.Notification{Prefix: r.query.Get("prefix"), Suffix: r.query.Get("suffix"), Events: r.query["events"]}}
	l.latest, _ = lru.New[string, uint64](rememberedNames) // fails only on a size below one
	// It would otherwise hold one of the places for requests for as long as it lasts.
	if err := r.turn.CatchUp(); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(r.ctx)
	var alive sync.WaitGroup
	defer alive.Wait()
	defer cancel()
	send := func(line string) error {
		err := l.send(line)
		if err != nil {
			cancel()
		}
		return err
	}
	ready := func() {
		r.set("Content-Type", "text/event-stream")
		r.set("Cache-Control", "no-cache")
		r.set("X-Accel-Buffering", "no")
		r.begin(http.StatusOK)
		alive.Go(func() {
			for send(" ") == nil && sched.Sleep(ctx, r.session.Runtime(), keepAliveEvery) {
			}
		})
	}
	prefix := api.Address{Bucket: r.at.Bucket, Name: l.filter.Prefix}
	return r.sessionOf(r.sender, session.Options{}).Watch(ctx, prefix, ready, func(change api.Event) error {
		if event, wanted := l.eventOf(ctx, change); wanted {
			return send(string(s3event.Notice{Event: event, Bucket: r.bucket, Name: change.Name, ForListener: true}.JSON()) + "\n")
		}
		return nil
	})
}

func (l *listener) send(text string) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, err := io.WriteString(l, text); err != nil {
		return err
	}
	return cmp.Or(http.NewResponseController(l.out).Flush(), l.turn.CatchUp())
}

func (l *listener) eventOf(ctx context.Context, change api.Event) (event record.Event, wanted bool) {
	if change.Name == "" {
		return event, false
	}
	if change.Missed {
		// The object may have changed in some way, so its present state stands for that.
		asks := l.facts().Asks(api.Address{Bucket: l.at.Bucket, Name: change.Name}, policy.GetObject)
		v, err := l.sessionOf(l.senderFor(asks), session.Options{}).Stat(ctx, asks[0].Address, session.ReadOptions{})
		if change.Deleted = errors.Is(err, wire.NotFound); err == nil {
			change.Size, change.Revision = v.Size, v.Revision
		} else if change.Revision = l.session.Tick(); !change.Deleted {
			return event, false
		}
	}
	if last, known := l.latest.Get(change.Name); known && last >= change.Revision {
		return event, false
	}
	l.latest.Add(change.Name, change.Revision)
	event = record.Event{Kind: ringstate.ObjectPut, Stamp: change.Revision, Time: l.Now().UnixNano(), Size: change.Size}
	if change.Deleted {
		event.Kind = ringstate.ObjectDeleted
	}
	return event, l.filter.Wants(event.Kind, change.Name)
}
