package sim

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

const (
	maxNodes = 9
	// safeSize is the least ring in which every policy here survives a lost store.
	safeSize = 3
	// paceWeight is the weight of a fault that would come once in each pace of a run.
	paceWeight = 22
	// usually is the share of the runs that have a fault which costs little time.
	usually = 0.7
)

// nemesis causes faults and ring changes, short of destroying a quorum's disks.
type nemesis struct {
	*world
	// stream is that of the kind of fault, or of operator's command, that is being caused.
	stream
	self    *process
	clients []*process
	// doomed is the node whose store is lost and not yet made up for.
	doomed *node
	// shrunk says that the ring may be, or have been, smaller than safeSize.
	shrunk bool
	calm   bool
	// operators counts the commands that are running, and commands all so far.
	operators, commands int
}

type fault struct {
	name string
	// share is the part of all runs that have it, and weight how often it comes in those.
	share  float64
	weight int
	// cause reports false if the fault cannot be caused now.
	cause func(*nemesis, *node) bool
}

var faults = []fault{
	{"power cut", usually, 6, (*nemesis).cutPower},
	{"power cut everywhere", usually, 1, (*nemesis).cutAllPower},
	{"freeze", usually, 3, (*nemesis).freeze},
	{"partition", usually, 3, (*nemesis).partition},
	{"one-way partition", usually, 3, (*nemesis).partitionOneWay},
	{"full disk", usually, 1, (*nemesis).fillDisk},
	{"wipe", usually, 3, (*nemesis).wipe},
	{"join", usually, 5, (*nemesis).join},
	{"leave", usually, 3, (*nemesis).leave},
	{"removal", usually, 2, (*nemesis).remove},
	{"new weight or zone", usually, 1, (*nemesis).reweigh},
	{"new policy", usually, 3, (*nemesis).changePolicy},
	{"collection", usually, 3, (*nemesis).collect},
	{"older program", usually, 2, (*nemesis).goBack},
	{"clock step", 0.4, 4, (*nemesis).stepClock},
	{"long pause", 0.2, 4, (*nemesis).pause},
	{"long outage", 0.3, 3, (*nemesis).keepDown},
	{"failing disk", 0.3, 3, sicken(diskFails)},
	{"hanging disk", 0.3, 3, sicken(diskHangs)},
	{"crawling disk", 0.3, 3, sicken(diskCrawls)},
	{"rotten page", 0.3, 4, (*nemesis).rotPage},
	{"image", 0.4, 8, (*nemesis).resumeOldImage},
	{"slow link", 0.3, 4, (*nemesis).slowLink},
}

// strike is a fault that is due some time after the storm begins.
type strike struct {
	fault
	after time.Duration
}

// plan draws the times of the faults, each kind from its own stream, so that a new kind
// moves no other. A run uses only some kinds, which makes for more kinds of run.
func (w *world) plan(kinds []fault, length time.Duration) (strikes []strike) {
	pace := w.streamOf("pace").between(100*time.Millisecond, 1500*time.Millisecond)
	for _, f := range kinds {
		draw := w.streamOf("times/" + f.name)
		if !draw.chance(f.share) {
			continue
		}
		gap := func() time.Duration {
			return time.Duration(draw.random.ExpFloat64() * float64(pace) * paceWeight / float64(f.weight))
		}
		for after := gap(); after < length; after += gap() {
			strikes = append(strikes, strike{f, after})
		}
	}
	slices.SortStableFunc(strikes, func(a, b strike) int { return cmp.Compare(a.after, b.after) })
	return strikes
}

// rage causes faults until the given time.
func (n *nemesis) rage(until time.Duration) {
	began := n.now
	for _, s := range n.plan(faults, until-began) {
		n.self.sleep(max(0, began+s.after-n.now))
		n.strike(s.fault)
	}
}

func (n *nemesis) strike(f fault) {
	n.stream = n.streamOf("fault/" + f.name)
	members := n.latest.Nodes()
	if victim := n.node(members[n.random.IntN(len(members))]); !victim.retired && f.cause(n, victim) {
		n.logf("fault: %s (%s)", f.name, victim.id)
		n.report.Faults[f.name]++
	}
}

// relent ends every fault.
func (n *nemesis) relent() {
	n.logf("calm")
	n.calm, n.weather = true, weather{}
	clear(n.cut)
	for _, p := range n.processes {
		p.pauses.left = 0
	}
	for _, node := range n.nodes {
		node.disk.fullUntil, node.disk.sickness.until, node.uplink.slowUntil = 0, 0, 0
		n.pausedUntil = max(n.pausedUntil, node.uplink.busyUntil)
		node.setClock(0)
		n.start(node)
	}
}

func (n *nemesis) while() time.Duration { return n.between(10*time.Millisecond, 4*time.Second) }

func (n *nemesis) cutPower(victim *node) bool {
	n.crash(victim)
	n.after(n.while(), func() { n.start(victim) })
	return true
}

// keepDown cuts the power for long enough that handovers go around the node.
func (n *nemesis) keepDown(victim *node) bool {
	if slices.ContainsFunc(n.nodes, func(other *node) bool { return other.downUntil > n.now }) && n.chance(0.8) {
		return false
	}
	n.crash(victim)
	victim.downUntil = n.now + n.between(8*time.Second, 25*time.Second)
	n.pausedUntil = max(n.pausedUntil, victim.downUntil)
	n.after(victim.downUntil-n.now, func() { n.start(victim) })
	return true
}

func (n *nemesis) cutAllPower(*node) bool {
	for _, node := range n.nodes {
		n.cutPower(node)
	}
	return true
}

func (n *nemesis) freeze(victim *node) bool {
	if victim.process != nil {
		victim.process.frozenUntil = n.now + n.while()
	}
	return victim.process != nil
}

// pause stops a few tasks of a node or a client wherever they next wait, for longer than
// tombstones, read holds or uploads are kept. The rest of the process runs on.
func (n *nemesis) pause(victim *node) bool {
	p := victim.process
	if n.chance(0.3) {
		p = n.clients[n.random.IntN(len(n.clients))]
	}
	if p == nil {
		return false
	}
	p.pauses = pauses{stream: n.stream, left: 1 + n.random.IntN(4), length: n.between(25*time.Second, 70*time.Second)}
	if n.chance(0.1) {
		p.pauses.length = 150 * time.Second
	}
	return true
}

func (n *nemesis) sever(links []link) {
	for _, l := range links {
		n.cut[l] = true
	}
	n.after(n.while(), func() {
		for _, l := range links {
			delete(n.cut, l)
		}
	})
}

func (n *nemesis) partition(victim *node) bool {
	side := map[ring.NodeID]bool{victim.id: true}
	for _, node := range n.nodes {
		side[node.id] = side[node.id] || n.chance(0.25)
	}
	var links []link
	for _, a := range n.nodes {
		for _, b := range n.nodes {
			if side[a.id] != side[b.id] {
				links = append(links, link{a.id, b.id})
			}
		}
	}
	n.sever(links)
	return true
}

func (n *nemesis) partitionOneWay(victim *node) bool {
	var links []link
	inbound := n.chance(0.5)
	for _, other := range n.nodes {
		if l := (link{victim.id, other.id}); n.chance(0.7) {
			if inbound {
				l = link{other.id, victim.id}
			}
			links = append(links, l)
		}
	}
	n.sever(links)
	return true
}

func (n *nemesis) fillDisk(victim *node) bool {
	victim.disk.fullUntil = n.now + n.while()
	return true
}

// mayDestroy reports whether the ring can bear the loss of one more store.
func (n *nemesis) mayDestroy() bool {
	if d := n.doomed; d != nil {
		m := n.latest.Member(d.id)
		if m != nil && (d.retired || d.core == nil || d.disk.spoilt() || !m.Intact() || m.Store != d.core.Store.Incarnation()) {
			return false
		}
	}
	return !n.shrunk && len(n.latest.Layout().Nodes()) >= safeSize
}

func (n *nemesis) wipe(victim *node) bool {
	if !n.mayDestroy() {
		return false
	}
	if d := n.doomed; d != nil && !d.retired && n.chance(0.5) {
		victim = d
	}
	n.doomed = victim
	n.cutPower(victim)
	// Sometimes the disk of an earlier wipe turns up again, with all that it knew.
	next := victim.former
	if next == nil || n.chance(0.3) {
		next = n.newDisk()
	}
	victim.disk, victim.former = next, victim.disk
	next.fullUntil, next.sickness = 0, sickness{}
	return true
}

func (n *nemesis) join(*node) bool {
	if len(n.nodes) < maxNodes {
		n.start(n.addNode())
		return true
	}
	return false
}

// administer runs an operator's command in the background.
func (n *nemesis) administer(name string, command func(*session.Session) error) {
	p := n.spawn(fmt.Sprintf("operator%d", n.commands))
	n.operators++
	n.commands++
	p.Go(func() {
		err := command(n.connect(p, session.Options{}))
		n.operators--
		n.logf("%s: %v", name, err)
		if isBug(err) {
			n.fail("%s failed: %v", name, err)
		}
	})
}

func (n *nemesis) change(name string, change api.Change) bool {
	n.administer(name, func(s *session.Session) error {
		_, err := s.Change(context.Background(), change)
		return err
	})
	return true
}

func (n *nemesis) leave(victim *node) bool {
	// A ring that is forced below its policies has no store to spare.
	force := n.doomed == nil && n.chance(0.1)
	n.shrunk = n.shrunk || force
	return n.change("leave "+string(victim.id), api.Change{Leave: string(victim.id), Force: force})
}

func (n *nemesis) remove(victim *node) bool {
	if !n.mayDestroy() {
		return false
	}
	n.doomed = victim
	n.retire(victim)
	// A replacement keeps the ring large enough for the removal to be allowed.
	n.start(n.addNode())
	n.administer("remove "+string(victim.id), func(s *session.Session) error {
		for {
			_, err := s.Change(context.Background(), api.Change{Remove: string(victim.id)})
			if code := wire.CodeOf(err); code == 0 || code == wire.NotFound {
				return nil
			}
			n.logf("remove %s: %v", victim.id, err)
			if wire.CodeOf(err) == wire.Conflict && n.calm && len(n.nodes) < 2*maxNodes {
				n.start(n.addNode())
			}
			// Every node that the session knows may have left meanwhile.
			n.current.process.sleep(time.Second)
			s = n.connect(n.current.process, session.Options{})
		}
	})
	return true
}

func (n *nemesis) reweigh(victim *node) bool {
	traits := victim.traits
	traits.Weight, traits.Zone = 1+n.random.Uint64N(4), []string{"", "z0", "z1"}[n.random.IntN(3)]
	return n.change("reweigh "+string(victim.id), api.Change{SetTraits: &api.NodeTraits{Node: string(victim.id), Traits: traits}})
}

func (n *nemesis) changePolicy(*node) bool {
	bucket := &api.BucketPolicy{Name: buckets[n.random.IntN(len(buckets))], Policy: n.somePolicy(len(n.latest.Members))}
	return n.change(fmt.Sprintf("set %+v", bucket), api.Change{SetBucket: bucket})
}

// somePolicy fits a ring of the given size, and survives the loss of one store.
func (s stream) somePolicy(size int) ringstate.Policy {
	choices := []ringstate.Redundancy{{}, {}, {Data: 2, Parity: 1}, {Data: 2, Parity: 1}, {Clones: 4}, {Data: 2, Parity: 2}, {Clones: 5}, {Data: 4, Parity: 2}}
	choices = slices.DeleteFunc(choices, func(r ringstate.Redundancy) bool { return r.Clones+r.Data+r.Parity > size })
	policy := ringstate.Policy{Redundancy: choices[s.random.IntN(len(choices))], History: []int{0, 0, 1, 3}[s.random.IntN(4)]}
	if s.chance(0.2) {
		policy.Functions = []byte{byte(1 + s.random.IntN(9))}
	}
	return policy
}

func (n *nemesis) collect(*node) bool {
	n.administer("collect", func(s *session.Session) error {
		for _, kind := range []background.Kind{background.Heal, background.Confirm, background.SweepAll} {
			if _, err := s.Run(context.Background(), kind, nil); err != nil {
				return err
			}
		}
		return nil
	})
	return true
}
