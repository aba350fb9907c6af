package record

import (
	"time"

	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// Mirror is how far an object has been replicated. The write that changes the object
// notes here that the target is behind. It is of level 2, and is replaced, never changed.
type Mirror struct {
	// Since is that of the bucket's Replication. Fresh says that the object has yet to be
	// compared with what the target had before that.
	Since uint64 `cbor:"1,keyasint"`
	Fresh bool   `cbor:"2,keyasint,omitempty"`
	// Sent is the ID of the newest revision that needs no sending, and To the replica's origin, if that is a ring.
	Sent uint64           `cbor:"3,keyasint,omitempty"`
	To   ringstate.Origin `cbor:"16,keyasint,omitempty"`
	// Behind is when the oldest change that the target may lack was made, or zero if it lacks none.
	Behind int64 `cbor:"4,keyasint,omitempty"`
	// Stamp, Changed and Origin are those of the latest change. Amended says that all
	// which the target lacks are changes to tags or the lock.
	Stamp   uint64           `cbor:"5,keyasint,omitempty"`
	Changed int64            `cbor:"6,keyasint,omitempty"`
	Origin  ringstate.Origin `cbor:"7,keyasint,omitempty"`
	Amended bool             `cbor:"8,keyasint,omitempty"`
	// Sender is the attempt that may be writing to the target, and Upload its multipart upload there.
	Sender *Sender `cbor:"9,keyasint,omitempty"`
	Upload string  `cbor:"10,keyasint,omitempty"`
	// Doubt is the stamp at which an attempt was given up whose write may still arrive. The target
	// has been looked at Checks times since, and calls the revision Known by this ETag.
	Doubt  uint64 `cbor:"11,keyasint,omitempty"`
	Checks int    `cbor:"15,keyasint,omitempty"`
	Known  uint64 `cbor:"12,keyasint,omitempty"`
	ETag   string `cbor:"13,keyasint,omitempty"`
	Retry  `cbor:"14,keyasint,omitempty"`
}

// Sender is one attempt of one node.
type Sender struct {
	_     struct{} `cbor:",toarray"`
	Node  string
	Token uint64
}

// Retry puts work off until a time, after so many failures in a row.
type Retry struct {
	After    int64 `cbor:"1,keyasint,omitempty"`
	Failures int   `cbor:"2,keyasint,omitempty"`
}

// Open reports whether anything is left to do. The receiver may be nil.
func (m *Mirror) Open() bool { return m != nil && (m.Behind != 0 || m.Sender != nil || m.Doubt != 0) }

// under is a copy for the bucket's present replication, which has work to do from now on.
func (m *Mirror) under(to *ringstate.Replication, now time.Time) *Mirror {
	var next Mirror
	if m != nil {
		next = *m
	}
	if next.Since != to.Since {
		next.Since, next.Fresh, next.Sent, next.Retry = to.Since, true, 0, Retry{}
	}
	if next.Behind == 0 {
		next.Behind, next.Retry = now.UnixNano(), Retry{}
	}
	return &next
}

func (r *Record) noteForMirror(e *Edit, amended bool) {
	if to := e.Settings.Replication; !r.Page && to.RuleFor(e.Name) != nil {
		m := r.Mirror.under(to, e.Now)
		amended = amended && (m.Amended || r.Mirror == nil || r.Mirror.Behind == 0)
		m.Stamp, m.Changed, m.Origin, m.Amended = e.Stamp, r.NextModified(*e), e.Origin, amended
		r.Mirror = m
	}
}

// AlignMirror brings the note in line with the bucket's settings. An object that was there
// before them is so queued, and one that they no longer cover is forgotten.
func (r *Record) AlignMirror(e Edit) (changed bool) {
	to, old := e.Settings.Replication, r.Mirror
	switch {
	case r.Page || to.RuleFor(e.Name) == nil || len(r.Versions) == 0 && !old.Open():
		r.Mirror = nil
	case old == nil || old.Since != to.Since:
		if r.Mirror = old.under(to, e.Now); !old.Open() {
			r.Mirror.Changed, r.Mirror.Origin = r.Versions[0].Modified, r.Versions[0].Origin
		}
	}
	return r.Mirror != old
}

// Replicable reports whether S3 can carry the revision, and the ring can read it to that end.
func (v *Version) Replicable() bool {
	return !v.Map && (v.Seal == nil || v.Seal.Kind != ringstate.CustomerKey)
}

// MirrorState is how far one revision has been replicated.
type MirrorState uint8

// The states. Zero is for a revision that no rule covers.
const (
	MirrorPending MirrorState = iota + 1
	MirrorCompleted
	MirrorFailed
)

// MirrorStateOf is the state of one of the object's revisions, which may be in a page. If another
// ring's bucket asks, only what has gone to that bucket is completed: it has seen nothing else.
func (r *Record) MirrorStateOf(v *Version, name string, to *ringstate.Replication, asker ringstate.Origin) MirrorState {
	switch m := r.Mirror; {
	case to.RuleFor(name) == nil || name >= Hidden:
		return 0
	case !v.Replicable():
		return MirrorFailed
	case m == nil || m.Since != to.Since || v.ID() > m.Sent || m.Behind != 0 && r.Head() != nil && r.Head().Is(v.Revision):
		return MirrorPending
	case asker != 0 && asker != m.To:
		return 0
	}
	return MirrorCompleted
}
