package collect

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
)

// Verdict is what a record says of a reference.
type Verdict uint8

const (
	// Alive references are used by a revision.
	Alive Verdict = iota + 1
	// Dead references are not, and never will be.
	Dead
	// Busy and Quiet references belong to a write that may still commit, and that
	// has or has not been heard from lately.
	Busy
	Quiet
	// Deferred references are dead, and must wait for their record's own release.
	Deferred
)

type judgeRequest struct {
	Bucket ringstate.BucketID `cbor:"1,keyasint"`
	Name   string             `cbor:"2,keyasint"`
	// Refs are of one lineage.
	Refs  []record.Ref `cbor:"3,keyasint"`
	Terms `cbor:"4,keyasint"`
}

// Terms say how to treat references that no revision uses.
type Terms struct {
	// Patience is the silence after which their write is aborted. Zero means never.
	Patience time.Duration `cbor:"1,keyasint,omitempty"`
	// Confirmed says that a revision has used them, so that they are dead now, even
	// if the record has been purged and remembers nothing of their write.
	Confirmed bool `cbor:"2,keyasint,omitempty"`
}

type judgeReply struct {
	Verdicts []Verdict `cbor:"1,keyasint"`
}

var judgeMethod = rpc.Method[judgeRequest, judgeReply]{ID: 40, Timeout: time.Minute}

func (c *Collector) serveJudge(ctx context.Context, _ rpc.Origin, request *judgeRequest) (*judgeReply, error) {
	target := registers.Own(request.Bucket, request.Name)
	rec, err := c.Registers.Read(ctx, target)
	if err != nil {
		return nil, err
	}
	var writes []record.OpID
	for _, ref := range request.Refs {
		if !request.Confirmed && !slices.Contains(writes, ref.Write) {
			writes = append(writes, ref.Write)
		}
	}
	rec, pending, err := c.abortSilent(ctx, target, rec, writes, request.Patience)
	if err != nil {
		return nil, err
	}

	reply := &judgeReply{Verdicts: make([]Verdict, len(request.Refs))}
	for i, ref := range request.Refs {
		alive, err := c.reaches(ctx, rec.Kin(ref.Origin), ref)
		switch verdict, awaited := pending[ref.Write]; {
		case errors.Is(err, errManifestGone):
			return nil, c.explainGone(ctx, target, rec.Kin(ref.Origin))
		case err != nil:
			return nil, err
		case alive:
			reply.Verdicts[i] = Alive
		case awaited:
			reply.Verdicts[i] = verdict
		default:
			reply.Verdicts[i] = Dead
		}
	}
	// A dead manifest must outlast the release of its children.
	kin := func(g record.Garbage) bool { return g.Content.Origin == request.Refs[0].Origin }
	if slices.Contains(reply.Verdicts, Dead) && slices.ContainsFunc(rec.Garbage, kin) {
		if _, err := c.finalize(ctx, request.Bucket, request.Name, rec); err != nil {
			for i, verdict := range reply.Verdicts {
				if verdict == Dead {
					reply.Verdicts[i] = Deferred
				}
			}
		}
	}
	return reply, nil
}

// explainGone tells an object that was replaced from one that has lost a manifest.
func (c *Collector) explainGone(ctx context.Context, target registers.Target, kin []record.Content) error {
	rec, err := c.Registers.Read(ctx, target)
	if err == nil && slices.EqualFunc(rec.Kin(kin[0].Origin), kin, record.Content.Same) {
		return wire.Errorf(wire.Damaged, "too little is left of a manifest of %q: delete or replace the object", target.Name)
	}
	return errManifestGone
}

// abortSilent aborts those of the writes that have been silent for too long. It
// returns the record after that, and the writes that may still commit.
func (c *Collector) abortSilent(ctx context.Context, target registers.Target, rec *record.Record, writes []record.OpID, patience time.Duration) (*record.Record, map[record.OpID]Verdict, error) {
	pending := map[record.OpID]Verdict{}
	var silent []record.OpID
	for _, write := range writes {
		if !rec.Awaits(write) {
			continue
		}
		if verdict := c.leases.assess(write, c.Endpoint.Runtime.Now(), patience); rec.Intends(write) {
			pending[write] = Busy
		} else if verdict == Dead {
			silent = append(silent, write)
		} else {
			pending[write] = verdict
		}
	}
	if len(silent) == 0 {
		return rec, pending, nil
	}
	for _, write := range silent {
		c.Endpoint.Clock.Observe(write.Time)
	}
	// This is written even if it changes nothing: an empty record's floor binds
	// only once a quorum has voted for it.
	written, err := c.Registers.Write(ctx, target, registers.Change{Frees: true, Apply: func(rec *record.Record, e record.Edit) error {
		for _, write := range silent {
			rec.Abort(write, e.Stamp)
		}
		return nil
	}})
	for _, write := range silent {
		// An intent may have come first.
		if err == nil && written.Record.Awaits(write) {
			pending[write] = Busy
		}
	}
	return written.Record, pending, err
}

// judge asks a holder of the object's record, since those know its writes' leases.
func (c *Collector) judge(ctx context.Context, request *judgeRequest) (reply *judgeReply, err error) {
	state := c.Catalog.State()
	bucket, err := registers.Own(request.Bucket, request.Name).Bucket(state)
	if err != nil {
		return nil, err
	}
	for _, node := range c.Endpoint.LiveFirst(state.RecordHolding(bucket, request.Name).Nodes()) {
		reply, err = rpc.Try(ctx, c.Endpoint, judgeMethod, node, state.Version, request)
		if wire.CodeOf(err) != wire.Unavailable {
			break
		}
	}
	if err == nil && len(reply.Verdicts) != len(request.Refs) {
		err = wire.Errorf(wire.Invalid, "%d verdicts came for %d references", len(reply.Verdicts), len(request.Refs))
	}
	return reply, err
}

// Judge has the references judged, and calls act with those of one lineage and
// form that share a verdict. Failures go to the meter.
func (c *Collector) Judge(ctx context.Context, uses []local.Use, terms Terms, meter *background.Meter, act func(Verdict, []local.Use) error) {
	var runs [][]local.Use
	for _, use := range uses {
		at := slices.IndexFunc(runs, func(run []local.Use) bool {
			a, b := run[0].Ref, use.Ref
			return a.Owner == b.Owner && a.Origin == b.Origin && a.Chunk.Form == b.Chunk.Form
		})
		if at < 0 {
			at, runs = len(runs), append(runs, nil)
		}
		runs[at] = append(runs[at], use)
	}
	_ = sched.Each(c.Endpoint.Runtime, objectsAtOnce, runs, func(run []local.Use) error {
		reply, err := c.judge(ctx, &judgeRequest{Bucket: run[0].Ref.Owner.Bucket, Name: run[0].Name, Refs: local.Refs(run), Terms: terms})
		for verdict := Alive; verdict <= Deferred && err == nil; verdict++ {
			var alike []local.Use
			for i, use := range run {
				if reply.Verdicts[i] == verdict {
					alike = append(alike, use)
				}
			}
			if len(alike) > 0 {
				err = act(verdict, alike)
			}
		}
		meter.Fail(err)
		return nil
	})
}

// Recheck frees those of a page of this node's references that are dead.
func (c *Collector) Recheck(ctx context.Context, shelf *local.Shelf, uses []local.Use, terms Terms, meter *background.Meter) error {
	// A future holder is not told of releases, so its references stay unconfirmed.
	state, alive := c.Catalog.State(), sched.NewMailbox[[]local.Use](c.Endpoint.Runtime)
	uses = slices.DeleteFunc(uses, func(use local.Use) bool { return !slices.Contains(use.Ref.Chunk.Holding(state).Old, c.Endpoint.Self) })
	c.Judge(ctx, uses, terms, meter, func(verdict Verdict, uses []local.Use) error {
		switch verdict {
		case Alive:
			alive.Send(uses)
		case Dead:
			released, err := c.Chunks.ReleaseHere(ctx, local.Refs(uses))
			meter.Add(background.Counts{Released: int64(released)})
			return err
		case Busy, Deferred:
			meter.Add(background.Counts{Busy: int64(len(uses))})
		case Quiet:
			meter.Add(background.Counts{Quiet: int64(len(uses))})
		}
		return nil
	})
	if terms.Confirmed {
		return nil
	}
	return shelf.Confirm(local.Refs(slices.Concat(alive.Drain()...)))
}

// confirm is the pass over unconfirmed references of writes that began before
// the mark.
func (c *Collector) confirm(before paxos.Ballot, patience time.Duration) background.Pass {
	return func(ctx context.Context, meter *background.Meter) error {
		for _, shelf := range c.Store.Shelves() {
			err := local.Pages(shelf.Unconfirmed, func(uses []local.Use) error {
				uses = slices.DeleteFunc(uses, func(use local.Use) bool {
					// The next mark must pass it, even if every clock has been set back.
					c.Endpoint.Clock.Observe(use.Ref.Write.Time)
					return use.Ref.Write.Time >= uint64(before)
				})
				return c.Recheck(ctx, shelf, uses, Terms{Patience: patience}, meter)
			})
			if err != nil {
				return err
			}
		}
		return nil
	}
}
