package record

import (
	"encoding/binary"
	"iter"
)

// Debt is what one record owes to one target.
type Debt struct {
	// Webhook names the target of events. It is empty for replication.
	Webhook string
	// Since is when the oldest of it was noted, and After is as in Retry.
	Since, After int64
	// Count is the events, or 1 for an object to replicate, which has about so many Bytes to
	// send. It is zero where the target is only to be looked at again.
	Count, Bytes int64
}

// Backlog is a record's debts, packed as its summary has them.
type Backlog string

func (b Backlog) with(d Debt) Backlog {
	packed := append(append([]byte(b), byte(len(d.Webhook))), d.Webhook...)
	for _, n := range [...]int64{d.Since, d.After, d.Count, d.Bytes} {
		packed = binary.AppendUvarint(packed, uint64(n))
	}
	return Backlog(packed)
}

// All yields the debts. It stops at one that is cut short.
func (b Backlog) All() iter.Seq[Debt] {
	return func(yield func(Debt) bool) {
		for rest := []byte(b); len(rest) > 0 && int(rest[0]) < len(rest); {
			end := 1 + int(rest[0])
			d := Debt{Webhook: string(rest[1:end])}
			rest = rest[end:]
			for _, field := range [...]*int64{&d.Since, &d.After, &d.Count, &d.Bytes} {
				n, size := binary.Uvarint(rest)
				if size <= 0 {
					return
				}
				*field, rest = int64(n), rest[size:]
			}
			if !yield(d) {
				return
			}
		}
	}
}

// Owes reports whether a target has yet to get something, or to be looked at.
func (r *Record) Owes() bool { return r.Mirror.Open() || len(r.Outbox) > 0 }

func (r *Record) backlog() (b Backlog) {
	if m := r.Mirror; m.Open() {
		d := Debt{Since: m.Behind, After: m.After}
		for i := range r.Versions {
			if v := &r.Versions[i]; v.ID() > m.Sent {
				d.Bytes += v.Size
			}
		}
		if m.Behind != 0 {
			d.Count = 1
		}
		b = b.with(d)
	}
	for _, q := range r.Outbox {
		b = b.with(Debt{Webhook: q.Target, Since: q.Events[0].Time, After: q.After, Count: int64(len(q.Events))})
	}
	return b
}

// BacklogIn is the Backlog of an encoded summary, which may be nil. Most have none, and that costs nothing to see.
func BacklogIn(summary []byte) Backlog {
	if len(summary) == 0 || summary[0]&flagFollowed == 0 {
		return ""
	}
	s, _ := DecodeSummary(summary) // a damaged one has none
	return s.Backlog
}
