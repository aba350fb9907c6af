// Package followup runs the work that a record says must follow a write: the split or
// merge of a table's node, or the steps of a task.
//
// The errand is in the record, so it outlives any crash, and a sweep prompts it
// again. It runs on the record's first live holder, under the key that asked for it.
package followup

import (
	"context"
	"errors"
	"sync"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/task"
)

// maxRunning bounds the errands that a node runs at once. The rest wait for a sweep.
const maxRunning = 32

var promptMethod = rpc.Method[record.Place, wire.Empty]{ID: 42}

// Runner is one node's part in running errands.
type Runner struct {
	ep        *rpc.Endpoint
	catalog   *catalog.Catalog
	registers *registers.Registers
	session   func(key string) *session.Session

	mu sync.Mutex
	// running says of each errand whether it has been prompted again meanwhile.
	running map[record.Place]bool
}

// New serves the node's part. It opens a session under a key with open.
func New(ep *rpc.Endpoint, cat *catalog.Catalog, regs *registers.Registers, open func(key string) *session.Session) *Runner {
	r := &Runner{ep: ep, catalog: cat, registers: regs, session: open, running: map[record.Place]bool{}}
	rpc.Handle(ep, promptMethod, r.servePrompt)
	return r
}

// Prompt has the record's errand run, without waiting.
func (r *Runner) Prompt(at record.Place) {
	state := r.catalog.State()
	if bucket := state.Bucket(at.Bucket); bucket != nil {
		first := r.ep.LiveFirst(state.RecordHolding(bucket, at.Name).Old)[:1]
		rpc.Broadcast(r.ep.Life(), r.ep, promptMethod, first, state.Version, &at)
	}
}

func (r *Runner) servePrompt(_ context.Context, _ rpc.Origin, at *record.Place) (*wire.Empty, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, running := r.running[*at]; running {
		r.running[*at] = true
	} else if len(r.running) < maxRunning {
		r.running[*at] = false
		r.ep.Runtime.Go(func() {
			for again := true; again; {
				err := r.run(r.ep.Life(), *at)
				r.mu.Lock()
				if again, r.running[*at] = r.running[*at] && err == nil, false; !again {
					delete(r.running, *at)
				}
				r.mu.Unlock()
			}
		})
	}
	return &wire.Empty{}, nil
}

func (r *Runner) run(ctx context.Context, at record.Place) error {
	target := registers.Own(at.Bucket, at.Name)
	rec, err := r.registers.Read(ctx, target)
	bucket := r.catalog.State().Bucket(at.Bucket)
	if err != nil || rec.Errand == "" || bucket == nil {
		return err
	}
	s, address := r.session(rec.Errand), api.Address{Bucket: bucket.Name, Name: at.Name}
	switch {
	case table.IsNode(at.Name):
		if err = r.shrink(ctx, s, address, target, rec); err == nil {
			err = table.Tend(ctx, s, address)
		}
	case task.IsDeletion(at.Name):
		err = task.Delete(ctx, s, address)
	case task.IsRestore(at.Name):
		err = task.Restore(ctx, s, address)
	default:
		err = wire.Errorf(wire.Invalid, "%s has no errand", address)
	}
	if errors.Is(err, wire.Invalid) {
		// It can never succeed. One that lacks a right waits for it.
		_, err = r.registers.Write(ctx, target, registers.Change{Frees: true, Apply: func(rec *record.Record, _ record.Edit) error {
			rec.Errand, rec.Emptied = "", false
			return nil
		}})
	}
	return err
}

// shrink merges a leaf only if deletes have emptied it. One that a split has left empty awaits its entries.
func (r *Runner) shrink(ctx context.Context, s *session.Session, leaf api.Address, target registers.Target, rec *record.Record) error {
	if !rec.Emptied || rec.Head() == nil {
		return nil
	}
	if err := table.Shrink(ctx, s, leaf); err != nil {
		return err
	}
	_, err := r.registers.Write(ctx, target, registers.Change{Frees: true, Conditional: true, Apply: func(latest *record.Record, _ record.Edit) error {
		return record.ChangedIf(latest.SeenEmptied(rec.Head().Revision))
	}})
	return err
}
