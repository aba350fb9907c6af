// Package rpc makes typed calls over a wire.Transport: to one node, to many at
// once, or to the first of several that answers.
//
// Every frame carries its sender's logical time and ring version, and whoever
// is behind catches up before it acts on the frame. Suspicion of a node decides
// only whom to ask first and how long to wait; no safety rests on it.
package rpc

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/ringtime"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
)

// defaultTimeout bounds a call whose method names no other.
const defaultTimeout = 5 * time.Second

// Audience is who may call a method.
type Audience uint8

const (
	// Members are the nodes that the ring lists.
	Members Audience = iota
	// Anyone adds guests, whose rights the handler must check.
	Anyone
)

// Method describes a call. Each package numbers its own, in the range that
// docs/protocols.md gives it.
type Method[Request, Reply any] struct {
	ID       uint16
	Audience Audience
	// Large marks a method whose replies can be big.
	Large bool
	// Yields marks a method whose handler keeps no part of its reply's bulk data. The caller may recycle it.
	Yields bool
	// NoCatchUp marks the methods by which catching up is done.
	NoCatchUp bool
	// Patient marks a method whose reply tells which nodes served it. Its callers bear
	// with a suspect, which may be only slow, until a call or a ping to that has failed.
	Patient bool
	// Diskless marks a method that never waits for a disk, so that a sick node answers it too.
	Diskless bool
	Timeout  time.Duration
}

// PassesOver reports whether a caller of the method had better ask another node.
func (m Method[Request, Reply]) PassesOver(e *Endpoint, node ring.NodeID) bool {
	return m.manner().givesUp(e, node, e.assess(node, false))
}

// manner is how long the callers of a method bear with a node.
type manner struct{ patient, diskless bool }

func (m Method[Request, Reply]) manner() manner { return manner{m.Patient, m.Diskless} }

func (m manner) givesUp(e *Endpoint, node ring.NodeID, s symptoms) bool {
	return (s.silent || s.sick && !m.diskless) && (!m.patient || e.DownFor(node) > 0)
}

// Origin is what a handler knows of a request besides its body.
type Origin struct {
	wire.Caller
	// Ring is the version under which the sender acts.
	Ring uint64
}

// Versions connects an endpoint to its owner's knowledge of the ring.
type Versions interface {
	Version() uint64
	// CatchUp learns at least the given version from a node that has it.
	CatchUp(ctx context.Context, from ring.NodeID, version uint64) error
}

type route struct {
	audience  Audience
	noCatchUp bool
	// typed is the handler as it was registered, for calls to oneself.
	typed   any
	encoded func(ctx context.Context, from Origin, request wire.Frame) (wire.Frame, error)
}

// Endpoint is one process's end of all calls. Its handlers and Versions are set
// before its first call.
type Endpoint struct {
	Runtime sched.Runtime
	// Time is the ring's, as pings show it, and Clock the logical time that follows it.
	Time     *ringtime.Keeper
	Clock    *sched.Clock
	Self     ring.NodeID
	Versions Versions
	// Ailing reports that this node's store is slow or out of service. Others then treat the
	// node as a suspect, and so does the node itself. It must not wait.
	Ailing func() bool
	// Uploads and Downloads admit the chunks of all of this process's transfers.
	Uploads, Downloads *sched.Throttle

	// life outlasts single requests, so that a write still reaches the slower
	// holders after a quorum has answered.
	life      context.Context
	transport wire.Transport
	routes    map[uint16]route
	health    healthTable
}

// New makes an endpoint that lives as long as the context.
func New(life context.Context, rt sched.Runtime, self ring.NodeID, transport wire.Transport) *Endpoint {
	e := &Endpoint{
		Runtime: rt, Time: ringtime.New(rt, self), Self: self, Ailing: func() bool { return false },
		Uploads: sched.NewThrottle(rt), Downloads: sched.NewThrottle(rt),
		life: life, transport: transport, routes: map[uint16]route{},
		health: healthTable{peers: map[ring.NodeID]*health{}},
	}
	e.Clock = sched.NewClock(rt, func() time.Time { return e.Time.Read().Passed })
	Handle(e, ping, func(context.Context, Origin, *wire.Empty) (*pong, error) {
		return &pong{Ring: e.Versions.Version(), Wall: rt.Wall().UnixNano(), Sick: e.Ailing()}, nil
	})
	return e
}

// Life is the context for work that outlasts a request.
func (e *Endpoint) Life() context.Context { return e.life }

// Detach is Life with the values of a request's context, by which a transport
// keeps a handler's own calls from queueing behind the request that they serve.
func (e *Endpoint) Detach(ctx context.Context) context.Context {
	return detached{Context: e.life, values: context.WithoutCancel(ctx)}
}

type detached struct {
	context.Context
	values context.Context
}

func (d detached) Value(key any) any {
	if value := d.values.Value(key); value != nil {
		return value
	}
	return d.Context.Value(key)
}

// Handle registers the method's handler.
func Handle[Request, Reply any](e *Endpoint, m Method[Request, Reply], handler func(context.Context, Origin, *Request) (*Reply, error)) {
	if _, taken := e.routes[m.ID]; taken {
		panic(fmt.Sprintf("method %d has two handlers", m.ID))
	}
	e.routes[m.ID] = route{
		audience: m.Audience, noCatchUp: m.NoCatchUp, typed: handler,
		encoded: func(ctx context.Context, from Origin, frame wire.Frame) (wire.Frame, error) {
			request, err := unpack[Request](frame)
			if err != nil {
				return wire.Frame{}, err
			}
			reply, err := handler(ctx, from, request)
			if err != nil {
				return wire.Frame{}, err
			}
			packed := pack(reply)
			packed.Spent = m.Yields
			return packed, nil
		},
	}
}

// Serve is the endpoint's wire.Handler.
func (e *Endpoint) Serve(ctx context.Context, from wire.Caller, request wire.Frame) wire.Frame {
	reply, err := e.dispatch(ctx, from, request)
	if err != nil {
		message := strings.ToValidUTF8(err.Error(), "?")
		reply = wire.Frame{Failed: true, Body: wire.Encode(&wire.Error{Code: wire.CodeOf(err), Message: message, Busy: wire.IsBusy(err)})}
	}
	reply.Method, reply.Large = request.Method, request.Large
	reply.Ring, reply.Clock = e.Versions.Version(), e.Clock.Next()
	return reply
}

func (e *Endpoint) dispatch(ctx context.Context, from wire.Caller, request wire.Frame) (wire.Frame, error) {
	route, known := e.routes[request.Method]
	if !known {
		return wire.Frame{}, wire.Errorf(wire.Invalid, "this node does not know method %d: it may need an upgrade", request.Method)
	}
	if from.Credential == "" {
		e.Clock.Observe(request.Clock)
		if err := e.catchUp(ctx, from.Node, request.Ring, route.noCatchUp); err != nil {
			return wire.Frame{}, wire.Errorf(wire.Unavailable, "this node is behind the ring: %v", err)
		}
	} else if route.audience != Anyone {
		return wire.Frame{}, wire.Errorf(wire.Denied, "only members of the ring may call method %d", request.Method)
	}
	return route.encoded(ctx, Origin{Caller: from, Ring: request.Ring}, request)
}

func (e *Endpoint) catchUp(ctx context.Context, from ring.NodeID, version uint64, skip bool) error {
	if skip || version <= e.Versions.Version() {
		return nil
	}
	return e.Versions.CatchUp(ctx, from, version)
}

// Call asks one node, acting under the given ring version.
func Call[Request, Reply any](ctx context.Context, e *Endpoint, m Method[Request, Reply], to ring.NodeID, version uint64, request *Request) (*Reply, error) {
	if to == e.Self {
		handler := e.routes[m.ID].typed.(func(context.Context, Origin, *Request) (*Reply, error))
		return handler(ctx, Origin{Caller: wire.Caller{Node: to}, Ring: version}, request)
	}
	frame := pack(request)
	frame.Method, frame.Ring, frame.Clock = m.ID, version, e.Clock.Next()
	frame.Large = m.Large || len(frame.Bulk) > largeFrameBytes
	timeout := m.Timeout
	if timeout == 0 {
		timeout = defaultTimeout
	}
	reply, err := e.exchange(ctx, to, frame, timeout)
	if err != nil {
		return nil, &Unanswered{Node: to, Cause: err}
	}
	e.Clock.Observe(reply.Clock)
	// If this fails the reply still stands, and a later one prompts another try.
	_ = e.catchUp(ctx, to, reply.Ring, m.NoCatchUp)
	if !reply.Failed {
		return unpack[Reply](reply)
	}
	failure, err := wire.Decode[wire.Error](reply.Body)
	if err != nil {
		return nil, err
	}
	if failure.Code == wire.Unavailable && m.ID != ping.ID {
		// A ping shows whether the node is sick, and better passed over next time.
		e.Watch(to)
	}
	return nil, failure
}

// largeFrameBytes is the size above which a request takes the bulk lane.
const largeFrameBytes = 64 << 10

// Unanswered is a call that got no reply. It counts as wire.Unavailable.
type Unanswered struct {
	Node  ring.NodeID
	Cause error
}

func (u *Unanswered) Error() string { return fmt.Sprintf("node %s: %v", u.Node, u.Cause) }

func (u *Unanswered) Unwrap() []error { return []error{wire.Unavailable, u.Cause} }

// NeverServed reports whether a failed call certainly had no effect.
func NeverServed(err error) bool {
	return errors.Is(err, wire.ErrNotSent) || errors.Is(err, wire.ErrRefused)
}

type bulky interface{ BulkData() *[]byte }

func pack[T any](message *T) wire.Frame {
	frame := wire.Frame{Body: wire.Encode(message)}
	if carrier, ok := any(message).(bulky); ok {
		frame.Bulk = *carrier.BulkData()
	}
	return frame
}

func unpack[T any](frame wire.Frame) (*T, error) {
	message, err := wire.Decode[T](frame.Body)
	if err != nil {
		return nil, err
	}
	if carrier, ok := any(message).(bulky); ok {
		*carrier.BulkData() = frame.Bulk
	}
	return message, nil
}
