package record

import (
	"slices"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

func followedEdit(stamp uint64) Edit {
	return Edit{Name: "k", Stamp: stamp, Now: time.Unix(int64(stamp), 0), Settings: ringstate.Settings{
		Replication:   &ringstate.Replication{Since: 7, Rules: []ringstate.ReplicationRule{{}}},
		Notifications: []ringstate.Notification{{Target: "a", Events: ringstate.UsualEvents}, {Target: "a", Events: ringstate.UsualEvents}, {Target: "b", Events: []string{"s3:LifecycleExpiration:*"}}},
	}}
}

func TestAFullQueueCountsWhatItDrops(t *testing.T) {
	var r Record
	const writes = MaxQueued + 50
	for stamp := range uint64(writes) {
		r.Push(Version{}, followedEdit(stamp+1))
	}
	events := r.Queue("a").Events
	if first := events[0]; len(events) != MaxQueued || first.Kind != ringstate.EventsDropped || first.Size != 51 || events[1].Stamp != 52 || events[MaxQueued-1].Stamp != writes {
		t.Fatalf("the queue has %d events, from %+v and %+v on", len(events), first, events[1])
	}
	// The webhook has taken the count, but more was dropped before that was written down.
	r.Push(Version{}, followedEdit(writes+1))
	if left := r.Queue("a").Without(events[:1]).Events[0]; left.Kind != ringstate.EventsDropped || left.Size != 52 {
		t.Errorf("the later count was struck too: %+v", left)
	}
}

func TestARecordOutlivesItsObjectUntilAllIsDelivered(t *testing.T) {
	var r Record
	r.Push(Version{Size: 5, Expires: int64(3 * time.Second)}, followedEdit(2))
	draft := r.Clone()
	if draft.Push(Version{}, followedEdit(3)); len(r.Queue("a").Events) != 1 || r.Mirror.Stamp != 2 {
		t.Fatalf("a draft has changed the record: %+v", r)
	}
	r.Prune(followedEdit(4))
	summary, _, err := Split(r.Encode())
	since := int64(2 * time.Second)
	want := []Debt{{Since: since, Count: 1}, {Webhook: "a", Since: since, Count: 2}, {Webhook: "b", Since: 2 * since, Count: 1}}
	if got := slices.Collect(BacklogIn(summary).All()); err != nil || !slices.Equal(got, want) || len(r.Versions) > 0 || r.Purgeable() {
		t.Fatalf("the debts are %+v (%v) of %+v", got, err, r)
	}
	r.SetQueue(Queue{Target: "a"})
	r.SetQueue(Queue{Target: "b"})
	if r.AlignMirror(Edit{}); !r.Purgeable() {
		t.Errorf("it is still kept: %+v", r)
	}
}

func TestABucketWithoutFeedsNotesNothing(t *testing.T) {
	var r Record
	r.Push(Version{}, Edit{Name: "k", Stamp: 1})
	if s := r.Summary(); r.Mirror != nil || r.Outbox != nil || s.encode()[0]&flagFollowed != 0 {
		t.Errorf("it has %+v", r)
	}
}

func FuzzBacklog(f *testing.F) {
	f.Add(string(Backlog("").with(Debt{Since: 1 << 60, Count: 1}).with(Debt{Webhook: "hook", After: -1})))
	f.Fuzz(func(t *testing.T, packed string) {
		var again Backlog
		debts := slices.Collect(Backlog(packed).All())
		for _, d := range debts {
			again = again.with(d)
		}
		if s, err := DecodeSummary(Summary{Backlog: again}.encode()); err != nil || !slices.Equal(slices.Collect(s.Backlog.All()), debts) {
			t.Fatalf("%+v came back as %q, %v", debts, s.Backlog, err)
		}
	})
}
