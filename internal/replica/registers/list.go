package registers

import (
	"context"
	"maps"
	"slices"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/paxos"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/ring"
)

const (
	// MaxScan bounds the names that one node lists at a time.
	MaxScan = 2000
	// readsAtOnce bounds the reads that settle a listing's disagreements.
	readsAtOnce = 32
)

type namesRequest struct {
	Bucket ringstate.BucketID `cbor:"1,keyasint"`
	Prefix string             `cbor:"2,keyasint,omitempty"`
	From   string             `cbor:"3,keyasint,omitempty"`
	Limit  int                `cbor:"4,keyasint"`
	Due    bool               `cbor:"5,keyasint,omitempty"`
}

// namesReply has local.PackedNames as its data.
type namesReply struct {
	More bool `cbor:"1,keyasint,omitempty"`
	wire.Bulk
}

var namesMethod = rpc.Method[namesRequest, namesReply]{ID: 23, Large: true}

func (r *Registers) serveNames(ctx context.Context, from rpc.Origin, n *namesRequest) (*namesReply, error) {
	if err := r.confirmed(ctx, n.Bucket); err != nil {
		return nil, err
	}
	state, err := r.catalog.EnterAsHolder(ctx, from.Ring)
	if err != nil {
		return nil, err
	}
	defer r.catalog.Leave()
	bucket, err := Own(n.Bucket, "").Bucket(state)
	if err != nil {
		return nil, err
	}
	shelf, limit, reply := r.store.Shelf(bucket.Class), min(max(n.Limit, 1), MaxScan), &namesReply{}
	if n.Due {
		reply.Data, reply.More, err = shelf.PackDueNames(n.Bucket, n.From, limit)
	} else {
		reply.Data, reply.More, err = shelf.PackNames(n.Bucket, n.Prefix, n.From, limit)
	}
	return reply, err
}

// Entry is a name with the summary of its record.
type Entry struct {
	Name    string
	Summary record.Summary
}

// Scan lists, in order, the records whose names begin with the target's, from a
// name on. The entries may be tombstones, and reflect every write that was
// acknowledged before the call. The next scan begins at next, unless that is
// empty. Each node gives up to limit names, so there may be more or fewer.
func (r *Registers) Scan(ctx context.Context, t Target, from string, limit int) (entries []Entry, next string, err error) {
	return r.scan(ctx, t, namesRequest{Prefix: t.Name, From: from, Limit: limit})
}

// ScanDue is Scan of a whole bucket for the records that have work waiting. It may
// list others too, as if they were empty.
func (r *Registers) ScanDue(ctx context.Context, t Target, from string, limit int) (entries []Entry, next string, err error) {
	return r.scan(ctx, t, namesRequest{From: from, Limit: limit, Due: true})
}

func (r *Registers) scan(ctx context.Context, t Target, request namesRequest) (entries []Entry, next string, err error) {
	err = r.persist(ctx, t, func(at place) error {
		asked := request
		asked.Bucket = at.bucket.ID
		replies, err := r.gatherNames(ctx, at, &asked)
		if err != nil {
			return err
		}
		var disputed []int
		if entries, disputed, next, err = mergeNames(at, replies); err != nil {
			return err
		}
		return sched.Each(r.ep.Runtime, readsAtOnce, disputed, func(i int) error {
			rec, err := r.Read(ctx, Target{Bucket: t.Bucket, Name: entries[i].Name})
			if err == nil {
				entries[i].Summary = rec.Summary()
			}
			return err
		})
	})
	return entries, next, err
}

// gatherNames hears from a quorum of every sector.
func (r *Registers) gatherNames(ctx context.Context, at place, request *namesRequest) (map[ring.NodeID]*namesReply, error) {
	coverage := at.state.Coverage(at.bucket)
	nodes := coverage.Nodes()
	replies := map[ring.NodeID]*namesReply{}
	heard := func(node ring.NodeID) bool { return replies[node] != nil }
	var failures catalog.Failures
	answers := rpc.Broadcast(ctx, r.ep, namesMethod, nodes, at.state.Version, request)
	for !coverage.Met(heard) {
		answer, ok := catalog.Await(ctx, r.catalog, at.state, answers)
		if !ok {
			return nil, failures.Explain(at.state, slices.DeleteFunc(slices.Clone(nodes), heard))
		}
		if failures.Add(answer.From, answer.Err) {
			replies[answer.From] = answer.Reply
		}
	}
	return replies, nil
}

// mergeNames lists the names up to the point that every reply has reached, with
// the positions of those on which no quorum agrees.
func mergeNames(at place, replies map[ring.NodeID]*namesReply) (entries []Entry, disputed []int, next string, err error) {
	nodes := slices.Sorted(maps.Keys(replies))
	rest := make([][]local.Named, len(nodes))
	for i, node := range nodes {
		if rest[i], err = local.PackedNames(replies[node].Data).Unpack(); err != nil {
			return nil, nil, "", err
		}
		if replies[node].More && len(rest[i]) > 0 {
			if after := rest[i][len(rest[i])-1].Name + "\x00"; next == "" || after < next {
				next = after
			}
		}
		entries = slices.Grow(entries, len(rest[i]))
	}
	// copies has each node's entry for one name, which is zero where it has none.
	copies := make([]local.Named, len(nodes))
	for {
		name, found := "", false
		for _, names := range rest {
			if len(names) > 0 && (!found || names[0].Name < name) {
				name, found = names[0].Name, true
			}
		}
		if !found || next != "" && name >= next {
			return entries, disputed, next, nil
		}
		clear(copies)
		for i, names := range rest {
			if len(names) > 0 && names[0].Name == name {
				copies[i], rest[i] = names[0], names[1:]
			}
		}
		entry := Entry{Name: name}
		if shared, agreed := agreedCopy(at, name, nodes, copies); !agreed {
			disputed = append(disputed, len(entries))
		} else if shared.Vote.Cast() {
			if entry.Summary, err = record.DecodeSummary(shared.Summary); err != nil {
				return nil, nil, "", err
			}
		}
		entries = append(entries, entry)
	}
}

// agreedCopy finds a copy that a quorum of the name's holders shares. The nodes include a
// quorum of every name, so if all agree there is no need to work out its holders.
func agreedCopy(at place, name string, nodes []ring.NodeID, copies []local.Named) (local.Named, bool) {
	if !slices.ContainsFunc(copies, func(c local.Named) bool { return c.Vote != copies[0].Vote }) {
		return copies[0], true
	}
	tally, reports := paxos.NewTally(at.state.RecordHolding(at.bucket, name).Quorum()), make([]paxos.Report, len(nodes))
	for i, node := range nodes {
		reports[i] = paxos.Report{Granted: true, Acceptor: paxos.Acceptor{Vote: copies[i].Vote}, Value: copies[i].Summary}
		tally.Add(node, &reports[i])
	}
	vote, agreed := tally.Agreed()
	summary, _ := tally.Value(vote)
	return local.Named{Name: name, Vote: vote, Summary: summary}, agreed
}
