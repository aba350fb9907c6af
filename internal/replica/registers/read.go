package registers

import (
	"context"
	"errors"
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// Read returns the record as it was at some moment during the call. A name that
// was never written gives an empty record with no floor.
func (r *Registers) Read(ctx context.Context, t Target) (rec *record.Record, err error) {
	err = r.persist(ctx, t, func(at place) error {
		if rec, err = r.query(ctx, at, r.ownReport(ctx, at)); rec != nil || err != nil {
			return err
		}
		// The holders disagree, most often because a write from this node is on
		// its way to them. Look again once that is over.
		if err := r.proposing.Lock(ctx, at.key); err != nil {
			return err
		}
		defer r.proposing.Unlock(at.key)
		if rec, err = r.query(ctx, at, r.ownReport(ctx, at)); rec != nil || err != nil {
			return err
		}
		p := &proposal{}
		err = r.ballot(ctx, at, unchanged, p)
		rec = p.record
		return err
	})
	if err != nil {
		return nil, err
	}
	return rec, nil
}

// ownReport is this node's copy, if it holds a sound one.
func (r *Registers) ownReport(ctx context.Context, at place) *paxos.Report {
	if !at.holding.Serves(r.ep.Self) || r.ep.Suspect(r.ep.Self) {
		return nil
	}
	report, err := r.serveQuery(ctx, rpc.Origin{Ring: at.state.Version}, &queryRequest{Key: at.key})
	if wire.CodeOf(err) == wire.Damaged {
		r.damaged(at.key)
	}
	if err != nil {
		return nil
	}
	return report
}

// query returns the record if the holders' reports prove it, and otherwise nil.
func (r *Registers) query(ctx context.Context, at place, own *paxos.Report) (*record.Record, error) {
	quorum := at.holding.Quorum()
	tally, nodes, request := paxos.NewTally(quorum), quorum.Nodes(), &queryRequest{Key: at.key}
	if own != nil {
		tally.Add(r.ep.Self, own)
		request.Has = own.Acceptor.Vote
		nodes = slices.DeleteFunc(slices.Clone(nodes), func(node ring.NodeID) bool { return node == r.ep.Self })
	}
	// Only all holders together can prove a fast vote.
	few := len(nodes)
	if len(quorum) == 1 && request.Has.Fast == 0 {
		few = quorum[0].Need - (len(quorum[0].Nodes) - len(nodes))
	}
	answers := rpc.Hedge(ctx, r.ep, queryMethod, nodes, few, at.state.Version, request)
	if err := r.catalog.Count(ctx, at.state, tally, answers); err != nil {
		if errors.Is(err, wire.Damaged) {
			// A full round gets past a damaged copy, and replaces it.
			return nil, nil
		}
		return nil, err
	}
	var chosen paxos.Vote
	var proven bool
	hearOut(ctx, tally, answers, func() bool {
		chosen, proven = tally.Chosen()
		return proven
	})
	value, found := tally.Value(chosen)
	if !proven || !found {
		return nil, nil
	}
	for _, node := range quorum.Nodes() {
		if report := tally.Report(node); report != nil && chosen.Outranks(report.Acceptor.Vote) {
			r.missed(node, at.key.Sector)
		}
	}
	return decode(chosen, value, 0)
}

// Copy is one holder's state of a record, or why it could not be had.
type Copy struct {
	Node   ring.NodeID
	Report *paxos.Report
	Err    error
}

// Copies asks each holder for its copy, with no regard for a quorum.
func (r *Registers) Copies(ctx context.Context, t Target) ([]Copy, error) {
	return r.copies(ctx, t, queryRequest{})
}

func (r *Registers) copies(ctx context.Context, t Target, query queryRequest) (copies []Copy, err error) {
	err = r.persist(ctx, t, func(at place) error {
		nodes := at.holding.Nodes()
		copies = make([]Copy, len(nodes))
		for i, node := range nodes {
			copies[i] = Copy{Node: node, Err: &rpc.Unanswered{Node: node, Cause: wire.ErrTimeout}}
		}
		asked := query
		asked.Key = at.key
		for _, answer := range rpc.Broadcast(ctx, r.ep, queryMethod, nodes, at.state.Version, &asked).All(ctx) {
			if wire.CodeOf(answer.Err) == wire.StaleRing {
				return answer.Err
			}
			copies[slices.Index(nodes, answer.From)] = Copy{Node: answer.From, Report: answer.Reply, Err: answer.Err}
		}
		return nil
	})
	return copies, err
}

// Record decodes the copy.
func (c Copy) Record() (*record.Record, error) {
	if c.Report == nil {
		return nil, c.Err
	}
	return decode(c.Report.Acceptor.Vote, c.Report.Value, 0)
}

// ReadStale returns the newest copy that any holder within reach has. It may be
// out of date, or a write that was never acknowledged.
func (r *Registers) ReadStale(ctx context.Context, t Target) (*record.Record, error) {
	copies, err := r.copies(ctx, t, queryRequest{Stale: true})
	if err != nil {
		return nil, err
	}
	best := copies[0]
	for _, c := range copies[1:] {
		if c.Report != nil && (best.Report == nil || c.Report.Acceptor.Vote.Outranks(best.Report.Acceptor.Vote)) {
			best = c
		}
	}
	return best.Record()
}
