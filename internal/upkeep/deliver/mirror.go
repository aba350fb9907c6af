package deliver

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// versionsAtOnce bounds the revisions that one attempt sends.
const versionsAtOnce = 1000

var (
	errOwnReplica    = &Failure{Status: http.StatusConflict, Text: "the replica is the bucket itself"}
	errAwaitsReplica = &Failure{Status: http.StatusPreconditionFailed, Text: "an object waits for a change that the replica's ring has yet to send here"}
)

// attempt brings the replica of one object up to date.
type attempt struct {
	*feed
	at      record.Place
	address api.Address
	to      *ringstate.Replication
	replica Replica
	// origin is the bucket's own.
	origin ringstate.Origin
	sender record.Sender
	began  int64
	// rec is the record as it was claimed, and have is what the replica has now.
	rec  *record.Record
	have Copy
	// sent and upload are as in record.Mirror, and known is the revision that was written last.
	sent, known uint64
	upload      string
	// wrote says that a write has been begun, and more that revisions are left for the next attempt.
	wrote, more bool
}

func (f *feed) mirror(ctx context.Context, at record.Place) error {
	rec, err := f.Registers.Read(ctx, registers.Own(at.Bucket, at.Name))
	if err != nil {
		return err
	}
	state, read := f.Catalog.State(), rec.Mirror
	bucket := state.Bucket(at.Bucket)
	if bucket == nil || !read.Open() {
		return errIdle
	}
	to := bucket.Settings.Replication
	if to.RuleFor(at.Name) == nil || to.Since != read.Since {
		return f.align(ctx, at)
	}
	if postponed(read.After, f.now(), read.Behind != 0) || read.Sender != nil && f.isSending(ctx, read.Sender) {
		return errIdle
	}
	a := &attempt{
		feed: f, at: at, address: api.Address{Bucket: bucket.Name, Name: at.Name}, to: to, origin: state.OriginOf(bucket.ID), began: f.now(),
		replica: f.Network.Replica(state.Target(to.Target, ringstate.StoreTarget), to.Bucket), sent: read.Sent, upload: read.Upload,
	}
	// Asking first also keeps an outage from costing any writes.
	if a.have, err = a.replica.Stat(ctx, at.Name, a.origin); err == nil && a.have.Bucket == a.origin {
		err = errOwnReplica
	}
	if err != nil {
		if aboutObject(err) {
			a.postpone(ctx, read)
		}
		return err
	}
	var end func()
	a.sender, end = f.newSender()
	defer end()
	if err := a.claim(ctx, read); err != nil {
		return err
	}
	failure := a.catchUp(ctx)
	if err := a.release(ctx, failure); err != nil || statusOf(failure) != http.StatusPreconditionFailed || read.Failures >= stuckAfter {
		return cmp.Or(failure, err)
	}
	// Someone else has written there meanwhile, which the next attempt weighs.
	return errIdle
}

func (a *attempt) catchUp(ctx context.Context) error {
	a.abortUpload(ctx)
	unsent, err := a.unsent(ctx)
	if err != nil {
		return err
	}
	if len(unsent) == 0 {
		return a.reconcile(ctx)
	}
	for i := range unsent {
		v := &unsent[i]
		if i > 0 {
			if err := a.checkpoint(ctx); err != nil {
				return err
			}
		}
		if err := a.send(ctx, v, v.Modified, v.Origin); err != nil {
			return err
		}
		a.sent = v.ID()
	}
	return nil
}

// abortUpload frees the parts of an upload that has failed. If it cannot, they are left to the target's own rules.
func (a *attempt) abortUpload(ctx context.Context) {
	if a.upload != "" {
		if err := a.replica.Abort(ctx, a.at.Name, a.upload); err == nil || aboutObject(err) {
			a.upload = ""
		}
	}
}

// unsent lists the oldest revisions that the replica lacks, oldest first.
func (a *attempt) unsent(ctx context.Context) (unsent []record.Version, err error) {
	m, page, next := a.rec.Mirror, a.rec.Versions, uint64(0)
	for first := true; first || next != 0; first = false {
		if a.rec.Archive.State().Newest > m.Sent {
			if page, next, err = a.Archive.History(ctx, a.at, a.rec, next); err != nil {
				return nil, err
			}
		}
		for _, v := range page {
			// What came from the replica has replaced all before it there.
			if v.ID() <= m.Sent || a.fromReplica(v.Origin) || m.Fresh && a.have.has(&v, "") {
				a.sent, next = max(a.sent, v.ID()), 0
				break
			}
			if unsent = append(unsent, v); len(unsent) > versionsAtOnce {
				unsent, a.more = unsent[1:], true
			}
		}
	}
	slices.Reverse(unsent)
	// An attempt that was given up may have sent one more than it wrote down.
	if len(unsent) > 0 && m.Doubt != 0 && a.have.has(&unsent[0], "") {
		a.sent, unsent = unsent[0].ID(), unsent[1:]
	}
	return unsent, nil
}

func (a *attempt) fromReplica(origin ringstate.Origin) bool {
	return origin != 0 && origin == a.have.Bucket
}

// reconcile is for a change that made no revision which is kept, and for a doubt.
func (a *attempt) reconcile(ctx context.Context) error {
	m, head, alias := a.rec.Mirror, a.rec.Head(), ""
	if head != nil && head.ID() == m.Known {
		alias = m.ETag
	}
	switch {
	case a.fromReplica(m.Origin):
		return a.uncross(ctx, head)
	case head == nil:
		return a.send(ctx, &record.Version{Deleted: true}, m.Changed, m.Origin)
	// An amendment comes with no new data, even if the replica's ETag cannot show that it has them.
	case a.have.has(head, alias), m.Amended && m.Doubt == 0 && !m.Fresh && !a.have.Own && a.have.has(head, a.have.ETag):
		a.wrote = true
		return a.replica.Amend(ctx, a.change(head, m.Origin))
	case a.fromReplica(head.Origin):
		// Its date is that of its arrival, so a write that was to follow it may seem earlier.
		return a.send(ctx, head, 0, m.Origin)
	}
	// New tags, or the removal of a later version, make old data no newer.
	return a.send(ctx, head, head.Modified, m.Origin)
}

// uncross mends two rings that each have the other's change. That takes a write on the condition that there
// is no object, which is met again after a put and a deletion there. Only one ring acts: that whose object
// has been deleted, or else that of the greater origin.
func (a *attempt) uncross(ctx context.Context, head *record.Version) error {
	if !a.have.Ours || head != nil && (!a.fromReplica(head.Origin) || a.have.has(head, "") || a.origin < a.have.Bucket) {
		return nil
	}
	switch a.have.State {
	case record.MirrorPending:
		// A client may have uncovered that version, which is then on its way here.
		return errAwaitsReplica
	case record.MirrorCompleted:
		return a.send(ctx, cmp.Or(head, &record.Version{Deleted: true}), a.rec.Mirror.Changed, a.origin)
	}
	return nil
}

func (a *attempt) change(v *record.Version, origin ringstate.Origin) Write {
	return Write{Name: a.at.Name, Version: v, Origin: cmp.Or(origin, a.origin), Over: a.have, Now: time.Unix(0, a.now())}
}

// yields reports whether the replica's object is a client's write there that a change made here
// must not undo. Two rings that replicate to each other come to opposite answers, so one write wins on both.
func (c Copy) yields(changed int64, deletion bool) bool {
	return c.Exists && c.Own && c.State != record.MirrorCompleted && (c.Modified > changed || deletion && c.State == record.MirrorPending)
}

// send makes one revision or deletion the replica's present one.
func (a *attempt) send(ctx context.Context, v *record.Version, changed int64, origin ringstate.Origin) error {
	switch {
	case v.Deleted && (!a.to.RuleFor(a.at.Name).Deletes || !a.have.Exists && !a.have.Unconfirmed):
		return nil
	case v.Deleted && !a.have.Exists:
		return a.replica.ConfirmAbsent(ctx, a.at.Name)
	case !v.Replicable():
		a.skip("it is a map, or is encrypted with its writer's own key")
		return nil
	case a.have.yields(changed, v.Deleted):
		if a.have.State != record.MirrorPending {
			a.skip("a client has written a later object to the replica")
		} else if head := a.rec.Head(); head == nil || head.ID() == v.ID() {
			// That write may never come: it may have come already, or be on its way elsewhere. That
			// ring finds an earlier object here or none, so it never waits in turn.
			return errAwaitsReplica
		}
		return nil
	case !v.Deleted:
		return a.copy(ctx, v, origin)
	}
	a.wrote = true
	if err := a.replica.Delete(ctx, a.change(v, origin)); err != nil {
		return err
	}
	a.have = Copy{Bucket: a.have.Bucket}
	a.countSent(1)
	return nil
}

func (a *attempt) skip(why string) {
	if a.rec.Mirror.Behind != 0 {
		a.giveUp("SkipReplication", a.at.Name, 1, why)
	}
}

var errOvertaken = errors.New("a later revision needs no sending")

func (a *attempt) copy(ctx context.Context, v *record.Version, origin ringstate.Origin) error {
	options := session.ReadOptions{Revision: v.ID()}
	if head := a.rec.Head(); !v.Versioned && head != nil && head.Is(v.Revision) {
		// Any later one will do, or an object that is replaced all the time would never be sent.
		options.Revision = 0
	}
	var upload Upload
	err := a.Session.Get(ctx, a.address, options, session.Range(0, -1), func(found *record.Version, _ session.Span) (_ io.Writer, err error) {
		if found.ID() != v.ID() {
			if origin = found.Origin; a.fromReplica(origin) || !found.Replicable() {
				return nil, errOvertaken
			}
		}
		a.wrote, a.known = true, found.ID()
		if upload, err = a.replica.Create(ctx, a.change(found, origin)); err != nil {
			return nil, err
		}
		if upload.ID() != "" {
			a.upload = upload.ID()
			err = a.checkpoint(ctx)
		}
		return paced{ctx, a.Pacer, upload}, err
	})
	if upload == nil {
		if errors.Is(err, errOvertaken) || errors.Is(err, wire.NotFound) {
			// The change that has done that is noted too.
			return nil
		}
		return err
	}
	var made Copy
	if err == nil {
		made, err = upload.Commit()
	}
	if _ = upload.Close(); err != nil { // the failure says more
		a.abortUpload(ctx)
		return err
	}
	made.Bucket, a.upload = a.have.Bucket, ""
	a.have = made
	a.countSent(1)
	return nil
}

// paced keeps replication within the node's rate for background work.
type paced struct {
	ctx   context.Context
	pacer *background.Pacer
	to    io.Writer
}

func (p paced) Write(data []byte) (int, error) {
	p.pacer.Pay(p.ctx, len(data))
	return p.to.Write(data)
}
