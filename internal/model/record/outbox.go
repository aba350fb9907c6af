package record

import (
	"cmp"
	"slices"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// MaxQueued bounds the events that one object has waiting for one webhook, since each write rewrites them all.
const MaxQueued = 1000

// Event is a change that a webhook has yet to hear of.
type Event struct {
	Kind ringstate.EventKind `cbor:"1,keyasint"`
	// Stamp is that of the change, so it orders an object's events.
	Stamp uint64 `cbor:"2,keyasint"`
	Time  int64  `cbor:"3,keyasint"`
	// Size is the object's. For EventsDropped it is their number.
	Size int64  `cbor:"4,keyasint,omitempty"`
	ETag string `cbor:"5,keyasint,omitempty"`
	// Version is the ID of the revision, if that is Versioned.
	Version uint64 `cbor:"6,keyasint,omitempty"`
	By      string `cbor:"7,keyasint,omitempty"`
}

// Queue is the events for one webhook, oldest first. It is of level 2, and is never empty.
type Queue struct {
	Target string  `cbor:"1,keyasint"`
	Events []Event `cbor:"2,keyasint"`
	Retry  `cbor:"3,keyasint,omitempty"`
}

// Queue finds the queue for a webhook, or gives an empty one.
func (r *Record) Queue(target string) Queue {
	if at := slices.IndexFunc(r.Outbox, func(q Queue) bool { return q.Target == target }); at >= 0 {
		return r.Outbox[at]
	}
	return Queue{Target: target}
}

// SetQueue replaces a webhook's queue. A clone of the record keeps the old one.
func (r *Record) SetQueue(q Queue) {
	r.Outbox = slices.DeleteFunc(slices.Clone(r.Outbox), func(old Queue) bool { return old.Target == q.Target })
	if len(q.Events) > 0 {
		r.Outbox = append(r.Outbox, q)
	}
}

// Without is the queue without those events. They are told by all that they say and not by
// their place, so a late or repeated call strikes no other.
func (q Queue) Without(done []Event) Queue {
	q.Events = slices.DeleteFunc(slices.Clone(q.Events), func(e Event) bool { return slices.Contains(done, e) })
	return q
}

// with adds an event. In a full queue, one that counts them takes the place of the oldest.
func (q Queue) with(event Event) Queue {
	if q.Events = append(slices.Clip(q.Events), event); len(q.Events) > MaxQueued {
		first, second := q.Events[0], q.Events[1]
		q.Events = q.Events[1:]
		q.Events[0] = Event{Kind: ringstate.EventsDropped, Stamp: second.Stamp, Time: first.Time, Size: first.Count() + 1}
	}
	return q
}

// Count is how many events this one stands for.
func (e Event) Count() int64 {
	if e.Kind == ringstate.EventsDropped {
		return e.Size
	}
	return 1
}

func (r *Record) noteEvent(kind ringstate.EventKind, v *Version, e *Edit) {
	var told []string
	for i := range e.Settings.Notifications {
		n := &e.Settings.Notifications[i]
		if slices.Contains(told, n.Target) || !n.Wants(kind, e.Name) {
			continue
		}
		event := Event{Kind: kind, Stamp: e.Stamp, Time: e.Now.UnixNano(), Size: v.Size, By: e.By}
		if v.Replicable() {
			event.ETag = v.ETag
		}
		if v.Versioned {
			event.Version = v.ID()
		}
		told = append(told, n.Target)
		r.SetQueue(r.Queue(n.Target).with(event))
	}
}

// Cause is who makes a change and how, for the work that follows it.
type Cause struct {
	// By is the name of the key.
	By string
	// Origin is the bucket in which the change was first made, if replication has brought it.
	Origin ringstate.Origin
	// Kind, if set, says more than the new revision does.
	Kind ringstate.EventKind
}

// notePush notes what must follow a revision that is about to be pushed.
func (r *Record) notePush(v *Version, e *Edit) {
	kind := cmp.Or(e.Kind, ringstate.ObjectPut)
	switch expires := e.Kind == ringstate.ObjectExpired; {
	case v.Deleted && expires && v.Versioned:
		kind = ringstate.MarkerByExpiry
	case v.Deleted && expires:
	case v.Deleted && e.Settings.Under(e.Policy) != 0:
		kind = ringstate.MarkerCreated
	case v.Deleted:
		kind = ringstate.ObjectDeleted
	case e.Kind == 0 && v.Upload != "":
		kind = ringstate.ObjectCompleted
	}
	r.noteForMirror(e, false)
	r.noteEvent(kind, v, e)
}

func (r *Record) noteAmendment(v *Version, a Amendment, e *Edit) {
	if v == r.Head() && (a.Tags != nil || a.Retention != nil || a.Hold != nil) {
		r.noteForMirror(e, true)
	}
	if a.Tags != nil && len(*a.Tags) > 0 {
		r.noteEvent(ringstate.TagsPut, v, e)
	} else if a.Tags != nil {
		r.noteEvent(ringstate.TagsDeleted, v, e)
	}
	if a.SetsACL {
		r.noteEvent(ringstate.ACLPut, v, e)
	}
	if a.Retention != nil {
		r.noteEvent(ringstate.RetentionPut, v, e)
	}
}
