package client

import (
	"context"
	"errors"
	"iter"

	"github.com/ringstore/ringstore/internal/model/api"
)

// EventKind says what an Event tells of. Later releases may add kinds.
type EventKind string

// The kinds of event.
const (
	// EventReady comes once. Every change after it is reported, or owned up to
	// by an EventMissed, so it is the moment to read the state to begin from.
	EventReady EventKind = "ready"
	// EventPut is a new revision, by any kind of write.
	EventPut EventKind = "put"
	// EventDelete is a deletion.
	EventDelete EventKind = "delete"
	// EventMissed says that changes may have gone unreported: to the named
	// object, or with no name to any. Read or list again.
	EventMissed EventKind = "missed"
)

// Event is news from Watch.
type Event struct {
	Kind     EventKind `json:"kind"`
	Name     string    `json:"name,omitempty"`
	Revision Revision  `json:"revision,omitzero"`
	Size     int64     `json:"size"`
}

var errWatchLeft = errors.New("the loop over the events has ended")

// Watch yields the changes to the names that begin with the prefix, until the
// loop is left or it yields an error, which at the latest is the context's.
// Changes to one name may come out of order: their revisions tell.
func (c *Client) Watch(ctx context.Context, bucket, prefix string) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		wanted := true
		send := func(event Event) error {
			if wanted = wanted && yield(event, nil); !wanted {
				cancel()
				return errWatchLeft
			}
			return nil
		}
		ready := func() { _ = send(Event{Kind: EventReady}) } // a refusal ends the context
		err := c.session.Watch(ctx, address(bucket, prefix), ready, func(event api.Event) error { return send(eventOf(event)) })
		if wanted {
			yield(Event{}, err)
		}
	}
}

func eventOf(e api.Event) Event {
	event := Event{Kind: EventPut, Name: e.Name, Revision: Revision(e.Revision), Size: e.Size}
	if e.Missed {
		event.Kind = EventMissed
	} else if e.Deleted {
		event.Kind = EventDelete
	}
	return event
}
