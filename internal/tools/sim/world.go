package sim

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/core"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	adminKey   = "admin"
	invitation = "invitation"
	secret     = "a secret of the simulation"
	// maxSkew is how wrong a clock may be, either way.
	maxSkew = 5 * time.Hour
)

// Few sectors make keys share floors, and tiny chunks make trees deep.
const sectorBits = 4

var shape = manifest.Shape{ChunkBytes: 64, FanOut: 3, Root: 2}

// world is the nodes, the network between them, and what has happened so far.
type world struct {
	*scheduler
	options   Options
	report    *Report
	streams   map[string]stream
	network   stream
	nodes     []*node
	processes []*process
	weather   weather
	cut       map[link]bool
	// distance adds to the time that a link takes.
	distance map[link]time.Duration
	// announced has the nodes that have said that they cache each chunk.
	announced map[storage.Hash][]ring.NodeID
	// skewed says whether clocks are wrong in this run.
	skewed bool
	// wrongClocks are the nodes whose clocks have ever been stepped.
	wrongClocks []ring.NodeID
	// release is the level of the program that a new machine gets.
	release ringstate.Level
	// latest is the highest ring version that any node has adopted.
	latest *ringstate.State
	// versions has a digest of each version, to show that no two nodes differ.
	versions map[uint64]uint64
	states   map[uint64]*ringstate.State
	trace    *xxhash.Digest
	scratch  []byte
	// targets is nil in a run with no replica or webhook.
	targets *targets
	// overhear, if set, is told of each message.
	overhear func(from ring.NodeID, frame wire.Frame)
}

// node is a machine, which outlasts the processes that run on it.
type node struct {
	id     ring.NodeID
	traits ringstate.Traits
	disk   *disk
	uplink uplink
	// changed is when it last started, crashed or got a new store.
	changed time.Duration
	// downUntil is the earliest that it can start.
	downUntil time.Duration
	// lastReport is kept for StaleReports.
	lastReport *wire.Frame
	// program is the highest level that its program supports, and refusal why it last could not start.
	program ringstate.Level
	refusal error
	// clockStep is what a fault has added to its clock.
	clockStep time.Duration
	// former is the disk that it had before its last wipe.
	former *disk
	// process and core are nil while the node is down.
	process *process
	core    *core.Core
	// whenDead breaks the connections of the present process.
	whenDead []func()
	// joined says that it has been a member, and retired that it is never to start.
	joined, retired bool
	// trusted has it start with --trust-store.
	trusted bool
}

func newWorld(options Options) *world {
	w := &world{
		options: options, report: &Report{Seed: options.Seed, Faults: map[string]int{}}, streams: map[string]stream{},
		cut: map[link]bool{}, announced: map[storage.Hash][]ring.NodeID{}, versions: map[uint64]uint64{},
		states: map[uint64]*ringstate.State{}, trace: xxhash.New(),
	}
	if w.release = ringstate.HighestLevel; options.Upgrade {
		w.release = ringstate.FirstLevel
	}
	w.scheduler, w.network = &scheduler{order: w.streamOf("scheduler")}, w.streamOf("network")
	return w
}

func (w *world) logf(format string, args ...any) {
	if w.options.Log != nil {
		fmt.Fprintf(w.options.Log, "%12s  %s\n", w.now.Round(time.Microsecond), fmt.Sprintf(format, args...))
	}
}

func (w *world) fail(format string, args ...any) {
	if w.failure == nil {
		w.failure = fmt.Errorf("at %s: %s", w.now.Round(time.Millisecond), fmt.Sprintf(format, args...))
	}
}

func (w *world) node(id ring.NodeID) *node {
	if at := slices.IndexFunc(w.nodes, func(n *node) bool { return n.id == id }); at >= 0 {
		return w.nodes[at]
	}
	return nil
}

func (w *world) nodeIDs() (ids []ring.NodeID) {
	for _, n := range w.nodes {
		ids = append(ids, n.id)
	}
	return ids
}

func (w *world) spawn(name string) *process {
	var skew time.Duration
	if w.skewed {
		skew = w.streamOf("clock/"+name).between(-maxSkew, maxSkew)
	}
	p := w.newProcess(name, skew, w.streamOf("runtime/"+name))
	w.processes = append(w.processes, p)
	return p
}

func (w *world) addNode() *node {
	id := fmt.Sprintf("n%d", len(w.nodes))
	draw := w.streamOf("traits/" + id)
	n := &node{id: ring.NodeID(id), traits: ringstate.Traits{Name: id, Weight: 1 + draw.random.Uint64N(3)}, disk: w.newDisk(), program: w.release}
	if draw.chance(0.3) {
		n.traits.Zone = fmt.Sprintf("z%d", draw.random.IntN(3))
	}
	w.nodes = append(w.nodes, n)
	return n
}

func (w *world) newDisk() *disk { return newDisk(w.options.Sabotage == AnswerBeforeSync) }

// start runs a process on a node that is down. The first node's first founds the ring.
func (w *world) start(n *node) {
	if n.process != nil || n.retired || w.now < n.downUntil {
		return
	}
	w.logf("start %s", n.id)
	p := w.spawn(string(n.id))
	n.process, p.skew = p, p.skew+n.clockStep
	n.disk.open(p, w.streamOf("disk/"+p.name))
	p.Go(func() {
		for err := w.boot(n, p); err != nil; err = w.boot(n, p) {
			w.logf("%s cannot start: %v", n.id, err)
			n.refusal = err
			p.sleep(500 * time.Millisecond)
		}
	})
}

func (w *world) boot(n *node, p *process) error {
	ctx, contact := context.Background(), ringstate.Contact{Addresses: []string{string(n.id)}}
	if w.latest == nil {
		founder := ringstate.Member{ID: n.id, Traits: n.traits, Contact: contact}
		if _, err := core.Found(p, n.disk, "simulated", sectorBits, n.program, founder, ringstate.Key{ID: adminKey, Name: adminKey, Secret: secret}); err != nil {
			return err
		}
	}
	c, err := core.New(ctx, core.Config{
		Runtime: p, Self: n.id, Transport: port{w, p, wire.Caller{Node: n.id}}, Engine: n.disk, Shape: shape, Supports: n.program,
		Logger: slog.New(slog.DiscardHandler), ParkAfter: 3 * time.Second, ChunkCacheBytes: 64 << 10, Directory: directory{w, n.id},
		Contact: func() ringstate.Contact { return contact }, Renew: func() error { w.renew(n); return nil }, TrustStore: n.trusted, Network: w.networkFor(n, p),
		ScrubEngine: func(context.Context, *background.Meter) error {
			n.disk.scrubbed = n.disk.rottenPage != nil
			return nil
		},
		Adopted: func(state *ringstate.State) { w.adopted(n, state) },
	})
	if err != nil {
		return err
	}
	n.core, n.changed = c, w.now
	switch {
	case c.Catalog.State() != nil:
	case n.joined:
		err = c.Rejoin(ctx, w.nodeIDs())
	default:
		members := slices.DeleteFunc(w.latest.Nodes(), func(id ring.NodeID) bool { return id == n.id })
		err = c.Join(ctx, port{w, p, wire.Caller{Node: n.id, Credential: invitation}}, members, n.traits)
	}
	if err == nil {
		c.Start()
	}
	return err
}

func (w *world) adopted(n *node, state *ringstate.State) {
	n.joined = true
	w.checkLevel(n, state)
	digest := xxhash.Sum64(wire.Encode(state))
	if known, ok := w.versions[state.Version]; ok && known != digest {
		w.fail("%s has another ring version %d than an earlier node", n.id, state.Version)
	}
	w.versions[state.Version], w.states[state.Version] = digest, state
	if w.latest == nil || state.Version > w.latest.Version {
		if state.Detoured() && (w.latest == nil || !w.latest.Detoured()) {
			w.report.Faults["detour"]++
		}
		w.latest = state
		if w.options.Log != nil {
			var members []string
			for _, m := range state.Members {
				members = append(members, m.Name+":"+state.Standing(m))
			}
			w.logf("ring %d at %s: %s %v", state.Version, n.id, state.Phase, members)
		}
	}
	if state.Member(n.id) == nil {
		n.process.Go(func() {
			if n.core.Catalog.Farewell(context.Background()) == nil {
				w.after(0, func() { w.retire(n) })
			}
		})
	}
}

// crash cuts a node's power.
func (w *world) crash(n *node) {
	if n.process == nil {
		return
	}
	w.logf("crash %s", n.id)
	n.process.kill()
	for _, broken := range n.whenDead {
		broken()
	}
	n.process, n.core, n.whenDead, n.changed = nil, nil, nil, w.now
}

func (w *world) retire(n *node) {
	w.crash(n)
	n.retired = true
}

// connect opens a client's session on a process, however long that takes.
func (w *world) connect(p *process, options session.Options) *session.Session {
	options.Shape = shape
	for {
		transport := port{w, p, wire.Caller{Node: ring.NodeID(p.name), Credential: adminKey}}
		s, err := session.Connect(context.Background(), context.Background(), session.Guest{Runtime: p, Transport: transport, Seeds: w.latest.Nodes()}, options)
		if err == nil {
			return s
		}
		p.sleep(200 * time.Millisecond)
	}
}

// found brings up a ring of the given size, and returns an administrator's session.
func (w *world) found(p *process, size int) (*session.Session, error) {
	ctx := context.Background()
	w.start(w.addNode())
	for w.latest == nil {
		p.sleep(time.Millisecond)
	}
	admin := w.connect(p, session.Options{})
	if _, err := admin.Change(ctx, api.Change{Invite: &api.Invite{ID: invitation, Secret: secret, Life: 1000 * time.Hour}}); err != nil {
		return nil, err
	}
	for len(w.nodes) < size {
		w.start(w.addNode())
	}
	for w.latest.Phase != ringstate.Stable || len(w.latest.Members) < size {
		p.sleep(20 * time.Millisecond)
	}
	_, err := admin.Hello(ctx, true)
	return admin, err
}
