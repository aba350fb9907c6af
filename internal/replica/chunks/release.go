package chunks

import (
	"context"
	"errors"
	"slices"
	"time"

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
	// pinLife is how long a pin lasts unless it is renewed.
	pinLife = 20 * time.Second
	// maxPins bounds a node's pins. Beyond it, reads go unpinned.
	maxPins = 1 << 16
)

// lineage is the contents that began with one write.
type lineage struct {
	_      struct{} `cbor:",toarray"`
	Owner  record.Owner
	Origin record.OpID
}

type pin struct {
	token uint64
	until time.Time
}

// releaseRequest names dead references: those listed, or else all of a lineage.
// Death is final, so it holds under any ring version.
type releaseRequest struct {
	Lineage lineage          `cbor:"1,keyasint"`
	Form    ringstate.FormID `cbor:"2,keyasint"`
	Refs    []record.Ref     `cbor:"3,keyasint,omitempty"`
	// Unpin breaks the lineage's pins.
	Unpin bool `cbor:"4,keyasint,omitempty"`
}

type pinRequest struct {
	Lineage lineage `cbor:"1,keyasint"`
	Token   uint64  `cbor:"2,keyasint"`
	Lift    bool    `cbor:"3,keyasint,omitempty"`
}

var (
	releaseMethod = rpc.Method[releaseRequest, wire.Empty]{ID: 33, Timeout: transferTimeout}
	pinMethod     = rpc.Method[pinRequest, wire.Empty]{ID: 34}
)

var errPinned = wire.Errorf(wire.Pinned, "a replaced revision is still being read")

// ReleaseHere drops dead references of one lineage and form from this node, and
// counts those that it had.
func (c *Chunks) ReleaseHere(ctx context.Context, refs []record.Ref) (released int, err error) {
	state := c.catalog.State()
	form, err := formOf(state, refs[0].Chunk.Form)
	if err != nil {
		return 0, err
	}
	if c.pinned(lineage{Owner: refs[0].Owner, Origin: refs[0].Origin}) {
		return 0, errPinned
	}
	return c.store.Shelf(form.Class).DropRefs(ctx, state, refs)
}

func (c *Chunks) serveRelease(ctx context.Context, _ rpc.Origin, request *releaseRequest) (*wire.Empty, error) {
	release := func(refs []record.Ref) error {
		_, err := c.ReleaseHere(ctx, refs)
		return err
	}
	if len(request.Refs) > 0 {
		if request.Unpin {
			c.pinsMu.Lock()
			c.dropPins(lineage{Owner: request.Refs[0].Owner, Origin: request.Refs[0].Origin}, func(pin) bool { return true })
			c.pinsMu.Unlock()
		}
		return &wire.Empty{}, release(request.Refs)
	}
	form, err := formOf(c.catalog.State(), request.Form)
	if err != nil {
		return nil, err
	}
	return &wire.Empty{}, local.Pages(func(from local.Position) ([]record.Ref, local.Position, error) {
		return c.store.Shelf(form.Class).RefsFrom(request.Lineage.Owner, request.Lineage.Origin, from)
	}, release)
}

// holdersOf is a majority of the holders of each chunk that the content may use.
func holdersOf(state *ringstate.State, owner record.Owner, content record.Content) (paxos.Quorum, error) {
	form, err := formOf(state, content.Form)
	if err != nil {
		return nil, err
	}
	var refs []record.Ref
	for _, e := range content.Extents {
		if e.Level > 0 {
			refs = nil
			break
		}
		if !e.Hole() {
			refs = append(refs, content.Ref(owner, e, 0))
		}
	}
	if len(refs) > 0 {
		return holdersOfRefs(state, refs), nil
	}
	pool := state.Pool(form.Spread.Pool)
	groups := pool.Present().Groups(form.Spread.Placement())
	if state.Phase == ringstate.Joint {
		groups = slices.Concat(groups, pool.Future().Groups(form.Spread.Placement()))
	}
	quorum := make(paxos.Quorum, len(groups))
	for i, nodes := range groups {
		quorum[i] = state.Majority(nodes)
	}
	return quorum, nil
}

func holdersOfRefs(state *ringstate.State, refs []record.Ref) (quorum paxos.Quorum) {
	for _, ref := range refs {
		quorum = append(quorum, ref.Chunk.Holding(state).Quorum()...)
	}
	return quorum
}

// ReleaseLineage frees content of which no revision, nor any kin, is left.
func (c *Chunks) ReleaseLineage(ctx context.Context, owner record.Owner, content record.Content) error {
	return c.catalog.Persist(ctx, func(state *ringstate.State) error {
		quorum, err := holdersOf(state, owner, content)
		if err != nil {
			return err
		}
		return c.release(ctx, state, quorum, &releaseRequest{Lineage: lineage{Owner: owner, Origin: content.Origin}, Form: content.Form})
	})
}

// Release frees up to a manifest's worth of dead references, of one lineage. With
// unpin it does so even if that makes a read fail.
func (c *Chunks) Release(ctx context.Context, refs []record.Ref, unpin bool) error {
	if len(refs) == 0 {
		return nil
	}
	return c.catalog.Persist(ctx, func(state *ringstate.State) error {
		if _, err := formOf(state, refs[0].Chunk.Form); err != nil {
			return err
		}
		return c.release(ctx, state, holdersOfRefs(state, refs), &releaseRequest{Refs: refs, Unpin: unpin})
	})
}

// release is done once a majority of each set has taken it. The rest then differ
// from that majority, which is how healing finds them.
func (c *Chunks) release(ctx context.Context, state *ringstate.State, quorum paxos.Quorum, request *releaseRequest) error {
	nodes := quorum.Nodes()
	var failures catalog.Failures
	missing := slices.Clone(nodes)
	for _, answer := range rpc.Broadcast(ctx, c.ep, releaseMethod, nodes, state.Version, request).All(ctx) {
		if errors.Is(answer.Err, wire.Pinned) {
			return answer.Err
		}
		if failures.Add(answer.From, answer.Err) {
			missing = slices.DeleteFunc(missing, func(node ring.NodeID) bool { return node == answer.From })
		}
	}
	if !quorum.Met(func(node ring.NodeID) bool { return !slices.Contains(missing, node) }) {
		return failures.Explain(state, missing)
	}
	if c.catalog.State() != state {
		// The references may have other holders by now.
		return catalog.ErrAgain
	}
	for _, node := range missing {
		// Any note makes a node that was away compare all that it has.
		c.missed(node, 0)
	}
	return nil
}

// Pin asks the content's holders to keep its chunks for pinLife, or lifts that.
// It is a courtesy: a read that loses its chunks fails, and never mixes.
func (c *Chunks) Pin(ctx context.Context, owner record.Owner, content record.Content, token uint64, lift bool) error {
	state := c.catalog.State()
	quorum, err := holdersOf(state, owner, content)
	if err != nil {
		return err
	}
	request := &pinRequest{Lineage: lineage{Owner: owner, Origin: content.Origin}, Token: token, Lift: lift}
	answers := rpc.Broadcast(ctx, c.ep, pinMethod, quorum.Nodes(), state.Version, request)
	for ok := true; ok; {
		_, ok = answers.Linger(ctx, stragglerPatience)
	}
	return nil
}

func (c *Chunks) servePin(_ context.Context, _ rpc.Origin, request *pinRequest) (*wire.Empty, error) {
	now := c.ep.Runtime.Now()
	c.pinsMu.Lock()
	defer c.pinsMu.Unlock()
	c.dropPins(request.Lineage, func(p pin) bool { return p.token == request.Token })
	if c.pinCount >= maxPins {
		for key := range c.pins {
			c.dropPins(key, func(p pin) bool { return now.After(p.until) })
		}
	}
	if !request.Lift && c.pinCount < maxPins {
		c.pins[request.Lineage] = append(c.pins[request.Lineage], pin{token: request.Token, until: now.Add(pinLife)})
		c.pinCount++
	}
	return &wire.Empty{}, nil
}

func (c *Chunks) pinned(key lineage) bool {
	now := c.ep.Runtime.Now()
	c.pinsMu.Lock()
	defer c.pinsMu.Unlock()
	c.dropPins(key, func(p pin) bool { return now.After(p.until) })
	return len(c.pins[key]) > 0
}

func (c *Chunks) dropPins(key lineage, test func(pin) bool) {
	before := len(c.pins[key])
	kept := slices.DeleteFunc(c.pins[key], test)
	c.pinCount -= before - len(kept)
	if c.pins[key] = kept; len(kept) == 0 {
		delete(c.pins, key)
	}
}
