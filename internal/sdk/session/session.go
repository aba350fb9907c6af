// Package session is the client's side of the protocol: it routes commands, fails
// over between nodes, and streams objects in and out as chunks.
//
// The Go client, a node's own work and the simulator all use it. A write keeps its
// operation ID through every retry, so it takes effect at most once, and no byte
// is handed on before its hash has been checked, or in a short range its holder's checksum.
package session

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/ring"
)

// Options tune a session. The zero value is what users get.
type Options struct {
	// Shape is how objects are cut.
	Shape manifest.Shape
	// Patience is how long a command goes on trying after its first failure.
	Patience time.Duration
	// Via, if set, is the node that gets every command first.
	Via ring.NodeID
	// Pace, if set, is called before each chunk that a copy or recoding takes up.
	Pace func(ctx context.Context, bytes int)
	// Uploading is as in api.Sender.
	Uploading bool
	// Caller is as in api.Sender.
	Caller *api.Caller
	// Window is how many chunks a put or a get has on their way.
	Window int
	// Flow, if set, meters the memory of a session that serves one transfer.
	Flow Flow
	// Paths, if set, serves the calls on objects in file systems.
	Paths Paths
	// Receipts, if set, is shared with other sessions. A guest has its own by default.
	Receipts *Receipts
}

// Session runs commands under one access key. It is safe for concurrent use.
type Session struct {
	ep      *rpc.Endpoint
	rt      sched.Runtime
	options Options
	// as is the key on whose behalf a node's own session acts.
	as   string
	view func() *ringstate.State
	// guest is nil in a node's own session.
	guest *guestView
	// along, if set, is a step that commits together with each revision that the session makes.
	along *api.Step
}

func newSession(ep *rpc.Endpoint, options Options) *Session {
	if options.Shape == (manifest.Shape{}) {
		options.Shape = manifest.DefaultShape
	}
	if options.Patience == 0 {
		options.Patience = defaultPatience
	}
	if options.Window == 0 {
		options.Window = chunksInFlight
	}
	if options.Flow == nil {
		options.Flow = unmetered{}
	}
	return &Session{ep: ep, rt: ep.Runtime, options: options}
}

// Within makes a session inside a node, on behalf of a key that the node has
// authenticated, or of api.System.
func Within(ep *rpc.Endpoint, state func() *ringstate.State, as string, options Options) *Session {
	s := newSession(ep, options)
	s.as, s.view = as, state
	return s
}

// Guest describes a client outside the ring.
type Guest struct {
	Runtime   sched.Runtime
	Transport wire.Transport
	// Seeds are the nodes to ask first.
	Seeds []ring.NodeID
	// RingID, if set, is the only ring that will do.
	RingID string
	// Learned, if set, is called with each newer view before that is used, so that
	// the transport can be given the members' addresses.
	Learned func(*ringstate.State)
}

// Connect greets the ring. The session's background work ends with life.
func Connect(ctx, life context.Context, guest Guest, options Options) (*Session, error) {
	ep := rpc.New(life, guest.Runtime, "", guest.Transport)
	options.Receipts = cmp.Or(options.Receipts, new(Receipts))
	s := newSession(ep, options)
	s.guest = &guestView{Guest: guest, session: s}
	s.view, ep.Versions = s.guest.state.Load, s.guest
	_, err := s.Hello(ctx, false)
	return s, err
}

// Via returns the session with Options.Via set, for a caller that needed the ring
// to find the node.
func (s *Session) Via(node ring.NodeID) *Session {
	via := *s
	via.options.Via = node
	return &via
}

// Now is the ring's time, which does not depend on this machine's clock.
func (s *Session) Now() time.Time {
	if s.guest == nil {
		return s.ep.Time.Read().Now
	}
	return s.rt.Wall().Add(time.Duration(s.guest.behind.Load()))
}

// State is the session's latest view of the ring.
func (s *Session) State() *ringstate.State { return s.view() }

// Hello asks for the ring and its buckets as the session's key may see them. A
// fresh view needs a quorum, and is never out of date.
func (s *Session) Hello(ctx context.Context, fresh bool) (*api.View, error) {
	view, err := ask(ctx, s, api.HelloMethod, s.anyNode, api.Hello{Fresh: fresh}, nil)
	if err == nil && s.guest != nil {
		err = s.guest.learn(view)
	}
	if err != nil {
		return nil, err
	}
	return view, nil
}

// guestView is a client's routing table, which replies keep up to date.
type guestView struct {
	Guest
	session  *Session
	state    atomic.Pointer[ringstate.State]
	fetching atomic.Bool
	// behind is how far this machine's clock was behind the ring's time at the last view.
	behind atomic.Int64
	mu     sync.Mutex
}

func (v *guestView) Version() uint64 {
	if state := v.state.Load(); state != nil {
		return state.Version
	}
	return 0
}

// CatchUp does not wait, since a stale table costs no more than a hop.
func (v *guestView) CatchUp(_ context.Context, from ring.NodeID, _ uint64) error {
	if ep := v.session.ep; v.fetching.CompareAndSwap(false, true) {
		ep.Runtime.Go(func() {
			defer v.fetching.Store(false)
			if view, err := rpc.Try(ep.Life(), ep, api.HelloMethod, from, v.Version(), &api.Hello{}); err == nil {
				_ = v.learn(view) // a bad view is as good as none
			}
		})
	}
	return nil
}

func (v *guestView) learn(view *api.View) error {
	if view.State == nil {
		return wire.Errorf(wire.Invalid, "a node sent an empty view of the ring")
	}
	if err := view.State.Validate(); err != nil {
		return err
	}
	if v.RingID != "" && v.RingID != view.State.RingID {
		return wire.Errorf(wire.Denied, "the profile is for another ring than the one that its nodes are in")
	}
	if view.Time != 0 {
		v.behind.Store(int64(time.Unix(0, view.Time).Sub(v.Runtime.Wall())))
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if view.State.Version > v.Version() {
		if v.Learned != nil {
			v.Learned(view.State)
		}
		v.state.Store(view.State)
	}
	return nil
}

// anyNode is the route of a command that any node serves as well as another.
func (s *Session) anyNode(state *ringstate.State) []ring.NodeID {
	switch {
	case s.guest == nil:
		return []ring.NodeID{s.ep.Self}
	case state == nil:
		return s.guest.Seeds
	}
	return nil
}

// toRecord is the route of a command on an object's record.
func (s *Session) toRecord(address api.Address) router {
	return func(state *ringstate.State) []ring.NodeID {
		bucket, err := state.NamedBucket(address.Bucket)
		if err != nil {
			return s.anyNode(state)
		}
		holders := state.RecordHolding(bucket, address.Name).Old
		if slices.Contains(holders, s.ep.Self) {
			return s.anyNode(state)
		}
		return holders
	}
}
