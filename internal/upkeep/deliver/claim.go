package deliver

import (
	"cmp"
	"context"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// No store lets a sender be fenced off. One that is cut off or frozen may therefore land an
// old revision after its successor has sent a new one. So a sender enters itself in the record
// before it writes. Whoever finds an entry that was never closed, or finds its own gone, notes a
// doubt, and the target is then compared with the record at growing intervals.
//
// The comparisons are counted, so that no clock can end a doubt. Together they take 34 minutes,
// and a signature is good for 15, so no request begins later.
const rechecks = 10

var recheckBackoff = sched.Backoff{First: 2 * time.Second, Max: 20 * time.Minute}

var sendingMethod = rpc.Method[uint64, bool]{ID: 162, Diskless: true}

func (d *Deliverer) serveSending(_ context.Context, _ rpc.Origin, token *uint64) (*bool, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return new(d.senders[*token]), nil
}

// isSending reports whether an attempt is known to be under way.
func (d *Deliverer) isSending(ctx context.Context, s *record.Sender) bool {
	reply, err := rpc.Try(ctx, d.Endpoint, sendingMethod, ring.NodeID(s.Node), d.Catalog.Version(), &s.Token)
	return err == nil && *reply
}

func (d *Deliverer) newSender() (s record.Sender, end func()) {
	s = record.Sender{Node: string(d.Endpoint.Self), Token: d.Endpoint.Runtime.Random()}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.senders[s.Token] = true
	return s, func() {
		d.mu.Lock()
		defer d.mu.Unlock()
		delete(d.senders, s.Token)
	}
}

// align applies the bucket's present settings to a record's note.
func (d *Deliverer) align(ctx context.Context, at record.Place) error {
	_, err := d.write(ctx, at, func(rec *record.Record, e record.Edit) error { return record.ChangedIf(rec.AlignMirror(e)) })
	return err
}

// untouched reports whether no sender has been at work between two states of a note.
func untouched(before, now *record.Mirror) bool {
	sameSender := before.Sender == nil && now.Sender == nil || before.Sender != nil && now.Sender != nil && *before.Sender == *now.Sender
	return sameSender && before.Since == now.Since && before.Sent == now.Sent && before.Behind == now.Behind && before.Doubt == now.Doubt && before.Retry == now.Retry
}

func (a *attempt) holds(m *record.Mirror) bool {
	return m != nil && m.Sender != nil && *m.Sender == a.sender
}

// claim enters the attempt in the record, unless another sender has acted since the record
// was read. What has been seen of the target since then is therefore still so.
func (a *attempt) claim(ctx context.Context, read *record.Mirror) (err error) {
	a.rec, err = a.write(ctx, a.at, func(rec *record.Record, e record.Edit) error {
		if a.holds(rec.Mirror) {
			return record.ErrUnchanged
		}
		if to := e.Settings.Replication; to == nil || to.Since != a.to.Since || rec.Mirror == nil || !untouched(read, rec.Mirror) {
			return errIdle
		}
		m := *rec.Mirror
		if m.Sender != nil {
			m.Doubt, m.Checks = e.Stamp, 0
		}
		m.Sender, rec.Mirror = &a.sender, &m
		return nil
	})
	return err
}

// checkpoint writes the attempt's progress down. It fails if the attempt has been replaced, or the settings have.
func (a *attempt) checkpoint(ctx context.Context) error {
	_, err := a.write(ctx, a.at, func(rec *record.Record, e record.Edit) error {
		if to := e.Settings.Replication; !a.holds(rec.Mirror) || to == nil || to.Since != a.to.Since {
			return errIdle
		}
		rec.Mirror = a.progress(*rec.Mirror)
		return nil
	})
	return err
}

func (a *attempt) progress(m record.Mirror) *record.Mirror {
	if m.Upload = a.upload; m.Since == a.to.Since && a.sent > m.Sent {
		m.Sent, m.To, m.Fresh = a.sent, a.have.Bucket, false
	}
	return &m
}

// release closes the attempt's entry, and says what is left to do.
func (a *attempt) release(ctx context.Context, failure error) error {
	_, err := a.write(ctx, a.at, func(rec *record.Record, e record.Edit) error {
		if !a.holds(rec.Mirror) {
			return a.confess(rec, e)
		}
		m := a.progress(*rec.Mirror)
		if m.Sender = nil; a.wrote && mayArrive(failure) {
			m.Doubt, m.Checks = e.Stamp, 0
		}
		if failure == nil && m.Since == a.to.Since {
			a.succeed(m, e.Now)
		} else if aboutObject(failure) {
			m.Retry = putOff(m.Retry, e.Now)
		}
		rec.Mirror = m
		rec.AlignMirror(e)
		return nil
	})
	return err
}

// confess notes that this attempt may have written after its successor. A release that runs
// twice ends here too, which costs only some more comparisons.
func (a *attempt) confess(rec *record.Record, e record.Edit) error {
	to := e.Settings.Replication
	if !a.wrote || to.RuleFor(e.Name) == nil {
		return record.ErrUnchanged
	}
	m := *cmp.Or(rec.Mirror, &record.Mirror{Since: to.Since})
	m.Doubt, m.Checks, m.Retry = e.Stamp, 0, record.Retry{}
	rec.Mirror = &m
	return nil
}

func (a *attempt) succeed(m *record.Mirror, now time.Time) {
	claimed := a.rec.Mirror
	if m.Retry = (record.Retry{}); a.more {
		return
	}
	if m.Fresh = false; m.Stamp != claimed.Stamp {
		// What has changed meanwhile is no older than the attempt.
		m.Behind = a.began
		return
	}
	m.Behind, m.Amended = 0, false
	if claimed.Behind == 0 && m.Doubt == claimed.Doubt {
		m.Checks++
	}
	if m.Doubt == 0 || m.Checks >= rechecks {
		m.Doubt, m.Checks, m.Known, m.ETag = 0, 0, 0, ""
	} else if m.After = now.Add(recheckBackoff.Pause(m.Checks)).UnixNano(); a.known != 0 {
		m.Known, m.ETag = a.known, a.have.ETag
	}
}

// postpone puts off an object that the target has refused to describe.
func (a *attempt) postpone(ctx context.Context, read *record.Mirror) {
	// Without it, the object is only tried sooner.
	_, _ = a.write(ctx, a.at, func(rec *record.Record, e record.Edit) error {
		if rec.Mirror == nil || !untouched(read, rec.Mirror) {
			return record.ErrUnchanged
		}
		m := *rec.Mirror
		m.Retry, rec.Mirror = putOff(m.Retry, e.Now), &m
		return nil
	})
}
