// Package admin serves the commands on the ring itself: its state, changes to it,
// and passes of background work.
//
// Rights are checked inside each edit, on the version that the edit follows.
package admin

import (
	"context"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/replica/txn"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/internal/serve/kms"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
)

// Parts are the parts of a node that the commands work with.
type Parts struct {
	Endpoint     *rpc.Endpoint
	Catalog      *catalog.Catalog
	Guard        *access.Guard
	Keys         *kms.Keys
	Registers    *registers.Registers
	Transactions *txn.Manager
	Census       *usage.Census
	Runner       *background.Runner
	// Loopback is as in api.Probe.
	Loopback string
	// Fault returns the disk error that has stopped the store's writes.
	Fault func() error
	// Encryption is that of the node's store.
	Encryption api.Encryption
	// Feeds says how far replicas and webhooks are behind.
	Feeds func(context.Context) []api.FeedStatus
}

type server struct{ Parts }

// Serve registers the commands.
func Serve(parts Parts) {
	s := &server{parts}
	access.Handle(s.Guard, api.HelloMethod, s.hello)
	access.Handle(s.Guard, api.ChangeMethod, s.change)
	access.Handle(s.Guard, api.StatusMethod, s.status)
	access.Handle(s.Guard, api.KeysMethod, s.keys)
	access.Handle(s.Guard, api.TaskMethod, s.task)
	access.Handle(s.Guard, api.ExamineMethod, s.examine)
	access.Handle(s.Guard, api.PolicyMethod, s.getPolicy)
	access.Handle(s.Guard, api.ExplainMethod, s.explain)
	access.Handle(s.Guard, api.AuditMethod, s.audit)
	access.Handle(s.Guard, api.TargetsMethod, s.targets)
	rpc.Handle(s.Endpoint, vitalsMethod, s.serveVitals)
	rpc.Handle(s.Endpoint, passMethod, s.servePass)
}

func (s *server) asAdmin(ctx context.Context, sender *api.Sender) (*ringstate.State, error) {
	return access.Current(ctx, s.Catalog, func(state *ringstate.State) error { return access.Admin(state, sender) })
}

func (s *server) hello(ctx context.Context, request *api.Hello) (*api.View, error) {
	if request.Fresh {
		if err := s.Catalog.Refresh(ctx); err != nil {
			return nil, err
		}
	}
	var key *ringstate.Key
	var sees func(*ringstate.Bucket) bool
	state, err := access.Current(ctx, s.Catalog, func(state *ringstate.State) (err error) {
		if key, err = access.Key(state, &request.Sender); err == nil {
			sees, err = s.Guard.Sees(ctx, key)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return &api.View{State: state.ViewFor(key, sees), Key: withoutSecret(key), Time: s.Endpoint.Time.Read().Now.UnixNano()}, nil
}

func withoutSecret(key *ringstate.Key) ringstate.Key {
	shown := *key
	shown.Secret, shown.FormerSecret = "", ""
	return shown
}

func (s *server) keys(ctx context.Context, request *api.Query) (*api.Keys, error) {
	if err := s.Catalog.Refresh(ctx); err != nil {
		return nil, err
	}
	state, err := s.asAdmin(ctx, &request.Sender)
	if err != nil {
		return nil, err
	}
	reply, now := &api.Keys{NamedKeys: state.Keyring.List(), Complete: true}, s.Endpoint.Time.Read().Passed
	for _, i := range state.Invitations {
		if now.Before(i.Expires) {
			reply.Invitations = append(reply.Invitations, ringstate.Invitation{ID: i.ID, Expires: i.Expires, Once: i.Once, UsedBy: i.UsedBy})
		}
	}
	for _, key := range state.Keys {
		reply.Keys = append(reply.Keys, withoutSecret(key))
	}
	return reply, nil
}

// status needs no quorum, since it is wanted most when there is none.
func (s *server) status(ctx context.Context, request *api.Query) (*api.Status, error) {
	if _, err := s.asAdmin(ctx, &request.Sender); err != nil {
		return nil, err
	}
	count := s.Census.Assess(ctx)
	state := count.State
	status := &api.Status{
		Ring: state.Version, Planned: state.Planned(), Phase: state.Phase, RemoveAfter: state.RemoveAfter, Level: state.Level(),
		Waits: count.Waits(), Short: count.Short(), Detoured: state.Detoured(), Feeds: s.Feeds(ctx),
	}
	shares := state.Pool(ringstate.PoolKey{}).Present().Shares(usage.Usual)
	for _, m := range state.Members {
		status.Nodes = append(status.Nodes, nodeStatus(count, m, shares[m.ID]))
	}
	totals, survives, rooms := count.OneCopy(), state.Survivals(count.Evidence()), count.Rooms()
	for _, b := range state.UserBuckets() {
		total, room := totals[ringstate.Group{Bucket: b.ID}], rooms(b)
		if b.Policy.Quota > 0 {
			room = min(room, max(0, b.Policy.Quota-total.Size))
		}
		status.Buckets = append(status.Buckets, api.BucketStatus{
			Name: b.Name, Objects: total.Objects, Size: total.Size, Survival: survives(b), Revised: b.Revised, Room: &room,
		})
	}
	return status, nil
}

func nodeStatus(count *usage.Count, m *ringstate.Member, share float64) api.NodeStatus {
	node := api.NodeStatus{Member: *m, Standing: count.State.Standing(m), Share: share}
	for _, report := range count.Reports {
		node.Missed = max(node.Missed, report.Missed[m.ID])
	}
	report := count.Reports[m.ID]
	if report == nil {
		if m.Stage != ringstate.Removed {
			node.Remedy = count.Remedy(m.ID)
		}
		return node
	}
	node.Up, node.Used, node.Free, node.Trouble, node.Damaged = true, report.Usage.Used, report.Usage.Free, report.Trouble, report.Damaged
	node.Work, node.Fetched, node.Encryption, node.Supports = report.Work, report.Fetched, report.Encryption, report.Supports
	own, _ := count.State.NamedBucket(ringstate.OwnBucket)
	for _, total := range report.Totals {
		if own == nil || total.Group.Bucket != own.ID {
			node.Records, node.Bytes = node.Records+total.Objects, node.Bytes+total.Bytes
		}
	}
	if node.Standing == "member" && !count.Known(m.ID) {
		node.Standing = "rebuilding"
	}
	return node
}
