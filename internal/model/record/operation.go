package record

import (
	"errors"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// A record remembers this many outcomes, for this long.
const (
	maxOutcomes   = 512
	outcomeMemory = time.Minute
)

// OpID names an operation through all its attempts.
type OpID struct {
	_ struct{} `cbor:",toarray"`
	// Time is the logical time at which the operation began.
	Time  uint64
	Nonce uint64
}

// Outcome is how an operation ended.
type Outcome struct {
	_  struct{} `cbor:",toarray"`
	Op OpID
	// Stamp is the ballot under which the operation ran, and so the revision
	// that it made, if it made one.
	Stamp uint64
	// Code is zero for success.
	Code wire.Code
	// Size is the object's after the operation, for a retry to report.
	Size int64
}

// ErrUnchanged is returned by a change that succeeds with nothing to write.
var ErrUnchanged = errors.New("nothing to change")

// Op is one attempt at an operation.
type Op struct {
	// ID is zero for a change that may safely be made twice.
	ID OpID
	// Retry says that an earlier attempt may have run, or may be running still.
	Retry bool
	// Stored is content whose chunks were stored for this operation alone.
	Stored *Content
	// Binding has a failure written down, because others will act on it.
	Binding bool
	// Change must leave the record as it was if it fails.
	Change func(r *Record, stamp uint64) error
}

// Result is what an attempt came to.
type Result struct {
	// Stamp is the ballot under which the operation took effect.
	Stamp uint64
	Err   error
	// Changed says that the record must be written for the result to hold.
	Changed bool
}

// Execute runs the attempt under the given stamp. firstProposed is the earliest
// stamp under which this same attempt has proposed a change, or zero.
func (r *Record) Execute(op Op, stamp, firstProposed uint64) Result {
	if op.ID == (OpID{}) {
		err := op.Change(r, stamp)
		if errors.Is(err, ErrUnchanged) {
			return Result{}
		}
		return Result{Stamp: stamp, Err: err, Changed: err == nil}
	}
	if outcome, known := r.Outcome(op.ID); known {
		if outcome.Code != 0 {
			return Result{Err: wire.Errorf(outcome.Code, "%v", outcome.Code)}
		}
		return Result{Stamp: outcome.Stamp}
	}
	if op.ID.Time <= r.Floor {
		if op.Retry || firstProposed != 0 && firstProposed <= r.Forgotten {
			return Result{Err: wire.Errorf(wire.Unknown, "the write was interrupted, and it is too late to tell whether it took effect: read the object to see")}
		}
		return Result{Err: wire.Errorf(wire.StaleOp, "the operation is older than the object's memory")}
	}

	err := op.Change(r, stamp)
	// A failure is written down where another attempt could still succeed, or
	// where chunks are to be freed on the strength of it.
	if err != nil && (errors.As(err, new(*Blocked)) || errors.As(err, new(Detour)) || !op.Retry && !op.Binding && op.Stored == nil) {
		return Result{Err: err}
	}
	if err != nil && op.Stored != nil {
		r.Garbage = append(r.Garbage, Garbage{Content: *op.Stored})
	}
	outcome := Outcome{Op: op.ID, Stamp: stamp, Code: wire.CodeOf(err)}
	if head := r.Head(); head != nil {
		outcome.Size = head.Size
	}
	r.remember(outcome)
	return Result{Stamp: stamp, Err: err, Changed: true}
}

// Outcome recalls how an operation ended.
func (r *Record) Outcome(id OpID) (Outcome, bool) {
	if at := slices.IndexFunc(r.Outcomes, func(o Outcome) bool { return o.Op == id }); at >= 0 {
		return r.Outcomes[at], true
	}
	return Outcome{}, false
}

func (r *Record) remember(outcome Outcome) {
	for len(r.Outcomes) > 0 {
		oldest := r.Outcomes[0]
		if len(r.Outcomes) < maxOutcomes && oldest.Stamp+uint64(outcomeMemory) > outcome.Stamp {
			break
		}
		r.Floor, r.Forgotten = max(r.Floor, oldest.Op.Time), max(r.Forgotten, oldest.Stamp)
		r.Outcomes = r.Outcomes[1:]
	}
	r.Outcomes = append(r.Outcomes, outcome)
}

// ForgetOutcomes drops the outcomes of operations whose sender will never repeat them.
func (r *Record) ForgetOutcomes(ops []OpID) {
	// A clone shares the list.
	r.Outcomes = slices.DeleteFunc(slices.Clone(r.Outcomes), func(o Outcome) bool { return slices.Contains(ops, o.Op) })
}

// Awaits reports whether the write may still add chunks to the object.
func (r *Record) Awaits(write OpID) bool {
	_, ended := r.Outcome(write)
	return r.upload(write) >= 0 || r.Intends(write) || !ended && write.Time > r.Floor
}

// Abort makes sure that the write never commits, unless it has already. An intent
// is for its home to abort.
func (r *Record) Abort(write OpID, stamp uint64) (changed bool) {
	takes := func(i Intent) bool {
		move, next := i.Step.Move, i.Step.Next
		return move != nil && move.Upload == write || r.upload(write) >= 0 && next != nil && next.Content != nil && next.Content.Origin == write
	}
	if !r.Awaits(write) || r.Intends(write) || slices.ContainsFunc(r.Intents, takes) {
		return false
	}
	if at := r.upload(write); at >= 0 {
		r.Garbage = append(r.Garbage, Garbage{Content: Content{Origin: write, Form: r.Uploads[at].Form}})
		r.Uploads = slices.Delete(r.Uploads, at, at+1)
	} else {
		r.remember(Outcome{Op: write, Stamp: stamp, Code: wire.StaleOp})
	}
	return true
}

// ChangedIf is the result of a change that cannot fail.
func ChangedIf(changed bool) error {
	if changed {
		return nil
	}
	return ErrUnchanged
}
