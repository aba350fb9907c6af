// Package sim runs the protocols that ship, on a simulated clock, network and
// disk, through faults and ring changes, and checks what clients were told.
//
// A seed decides everything, so a run can be replayed exactly. It passes if every
// name's history is linearizable, and if the ring, once left in peace, comes to
// hold every object at full redundancy and nothing else.
package sim

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

const (
	// timeLimit is the simulated time in which a run must come to rest.
	timeLimit = 15 * time.Minute
	// unaskedLimit is how long a ring may take to free its space by itself.
	unaskedLimit = 3 * time.Minute
	callsEach    = 30
)

// Options choose a run.
type Options struct {
	Seed uint64
	// Log, if set, gets a line for each fault, ring version and call.
	Log io.Writer
	// Tap, if set, sees every message.
	Tap      func(at time.Duration, from ring.NodeID, frame wire.Frame)
	Sabotage Sabotage
	// Upgrade has the ring begin at the first level. Without it, the seed decides.
	Upgrade bool
	// Feeds gives a bucket a replica and a webhook, at the highest level. Without it, the seed decides.
	Feeds bool
	// limit, if set, replaces timeLimit.
	limit time.Duration
}

// Report says what happened in a run.
type Report struct {
	Seed uint64 `json:"seed"`
	// Operations counts the clients' calls, and Failed those that got no answer.
	Operations int            `json:"operations"`
	Failed     int            `json:"failed"`
	Faults     map[string]int `json:"faults"`
	Nodes      int            `json:"nodes"`
	Versions   uint64         `json:"ring_versions"`
	Messages   int            `json:"messages"`
	// Objects is how many the audit found at full redundancy.
	Objects int `json:"objects"`
	// Timed is how many writes with a time limit were found not to end early.
	Timed int `json:"timed"`
	// Followed is how many writes were checked against a replica and a webhook.
	Followed int `json:"followed"`
	// Statuses is how many were checked against the truth, and SlowBytes what slow links carried.
	Statuses  int     `json:"statuses"`
	SlowBytes int     `json:"slow_bytes"`
	Seconds   float64 `json:"simulated_seconds"`
	// Trace is a digest of every message and its time.
	Trace string `json:"trace"`
}

func (r *Report) String() string {
	var faults []string
	for _, name := range slices.Sorted(maps.Keys(r.Faults)) {
		faults = append(faults, fmt.Sprintf("%s %d", name, r.Faults[name]))
	}
	if len(faults) == 0 {
		faults = []string{"none"}
	}
	return fmt.Sprintf("Seed %d: %.0f simulated seconds, %d nodes, %d ring versions, %d messages\nFaults: %s\n"+
		"Calls: %d, of which %d got no answer\nAudit: %d objects at full redundancy\nTrace: %s",
		r.Seed, r.Seconds, r.Nodes, r.Versions, r.Messages, strings.Join(faults, ", "), r.Operations, r.Failed, r.Objects, r.Trace)
}

// Run runs one seed. The error says which check failed.
func Run(options Options) (*Report, error) {
	var l *workload
	report, err := simulate(options, func(w *world, director *process) error {
		l = newWorkload(w)
		return l.direct(director)
	})
	// A wrong answer says more than whatever it led to.
	return report, errors.Join(l.history.check(), err)
}

// simulate runs a script, as a process of a new world, to its end.
func simulate(options Options, script func(*world, *process) error) (*Report, error) {
	w := newWorld(options)
	ended, director := false, w.spawn("director")
	director.Go(func() {
		if err := script(w, director); err != nil {
			w.fail("%v", err)
		}
		ended = true
	})
	err := w.run(cmp.Or(options.limit, timeLimit), func() bool { return ended })
	for _, p := range w.processes {
		p.kill()
	}
	w.close()
	r := w.report
	r.Nodes, r.Versions, r.Seconds, r.Trace = len(w.nodes), w.latest.Version, w.now.Seconds(), fmt.Sprintf("%016x", w.trace.Sum64())
	return r, err
}

func (l *workload) direct(self *process) error {
	ctx, setup := context.Background(), l.streamOf("setup")
	l.skewed = setup.chance(0.5)
	if l.streamOf("release").chance(0.3) && !l.options.Feeds {
		l.release = ringstate.FirstLevel
	}
	l.feeds = l.planFeeds()
	size := []int{1, 2, 3, 3, 3, 4, 4, 5, 6}[setup.random.IntN(9)]
	admin, err := l.found(self, size)
	if err != nil {
		return err
	}
	for _, name := range buckets {
		if _, err := admin.Change(ctx, api.Change{CreateBucket: &api.BucketPolicy{Name: name, Policy: setup.somePolicy(size)}}); err != nil {
			return err
		}
	}
	director := l.newUser(self, admin)
	l.writers++
	if director.change(template, call{verb: verbPut, writer: l.writers, data: l.templateData}) != done {
		return errors.New("a healthy ring did not take a write")
	}

	if err := errors.Join(director.openBankAndTable(), director.openTimedBucket()); err != nil {
		return err
	}

	draw := l.streamOf("chronicle")
	chronicles := draw.chance(0.15)
	if chronicles {
		if err := director.openVersionedBucket(draw.somePolicy(size).Redundancy); err != nil {
			return err
		}
	}
	if l.feeds != nil {
		if err := l.feeds.open(admin); err != nil {
			return err
		}
	}
	l.storm(self, chronicles)
	director.session = l.connect(self, session.Options{})
	if err := director.settle(); err != nil {
		return err
	}
	if l.feeds != nil {
		if err := cmp.Or(l.feeds.close(self, director.session), director.settle()); err != nil {
			return err
		}
	}
	if err := director.finishUpgrade(); err != nil {
		return err
	}
	if err := director.abortUploads(); err != nil {
		return err
	}
	if chronicles {
		if err := director.closeChronicle(); err != nil {
			return err
		}
	}
	for _, address := range director.addresses() {
		if director.get(address) == unknown {
			return fmt.Errorf("a healthy ring did not answer for %s", address)
		}
	}
	director.list()
	if err := errors.Join(director.checkBankAndTable(), director.checkTimed()); err != nil {
		return err
	}
	// A read may have made a write, which is still on its way to some holder.
	self.sleep(time.Second)
	if l.report.Objects, err = l.audit(); err != nil {
		return err
	}
	switch setup.random.IntN(8) {
	case 0:
		return director.rotAndScrub()
	case 1:
		return director.emptyUnasked()
	}
	return nil
}

// storm runs clients and faults side by side, and returns when both have ended.
func (l *workload) storm(self *process, chronicles bool) {
	if draw := l.streamOf("weather"); draw.chance(0.8) {
		l.weather = weather{drop: draw.random.Float64() * 0.02, delay: draw.random.Float64() * 0.1, duplicate: draw.random.Float64() * 0.03}
	}
	until, working := l.now+l.streamOf("storm").between(3*time.Second, 12*time.Second), 0
	n := &nemesis{world: l.world, self: self}
	l.stormVersion, l.stormEnds = l.latest.Version, until
	for i := range 4 {
		p := l.spawn(fmt.Sprintf("client%d", i))
		n.clients = append(n.clients, p)
		draw := l.streamOf("fate/" + p.name)
		// Some clients insist on one node, so that writers contend and nodes forward.
		var options session.Options
		if draw.chance(0.5) {
			options.Via = l.nodes[draw.random.IntN(len(l.nodes))].id
		}
		working++
		p.Go(func() {
			defer func() { working-- }()
			if u := l.newUser(p, l.connect(p, options)); chronicles && i < 2 {
				u.keepChronicle(until, callsEach)
			} else {
				u.work(until, callsEach)
			}
		})
		if draw.chance(0.15) {
			l.after(draw.between(time.Millisecond, until-l.now), p.kill)
			l.report.Faults["client died"]++
		}
	}
	if l.feeds != nil {
		l.feeds.storm(until, func() func() {
			working++
			return func() { working-- }
		})
	}
	observer := l.spawn("observer")
	observer.Go(func() { l.watchHealth(observer, until) })
	if l.release < ringstate.HighestLevel {
		n.rollOut(until - l.now)
	}
	n.rage(until)
	self.sleep(until - l.now)
	n.relent()
	for working > 0 || n.operators > 0 || l.now < l.pausedUntil {
		// An operator's command may need the vote of a node that has lost the others.
		if self.sleep(100 * time.Millisecond); l.now > until+time.Minute {
			l.giveTokens()
		}
	}
	// The last delayed messages arrive.
	self.sleep(12 * time.Second)
}

func (u *user) addresses() []api.Address {
	addresses := append(slices.Clone(u.hot), template)
	for _, name := range u.cold {
		addresses = append(addresses, name.address)
	}
	return addresses
}

// settle does what an operator would: waits for health, and collects.
func (u *user) settle() error {
	ctx := context.Background()
	for {
		for _, n := range u.nodes {
			// A node that missed the news of its own leaving is switched off by hand.
			if n.joined && u.latest.Member(n.id) == nil && (n.core == nil || n.core.Starting() || n.core.Catalog.State().Member(n.id) != nil) {
				u.retire(n)
			}
		}
		// Damage that nothing has read yet takes a scrub to find.
		hidden := func(n *node) bool { return n.disk.rottenPage != nil && u.latest.Admits(n.id) }
		if slices.ContainsFunc(u.nodes, hidden) {
			if _, err := u.session.Run(ctx, background.Scrub, nil); err != nil {
				return err
			}
		}
		version := u.latest.Version
		if _, err := u.session.WaitHealthy(ctx, u.whileWaiting); err != nil {
			return err
		}
		left, err := u.session.Collect(ctx, u.logPass)
		if err != nil {
			return err
		}
		u.logf("collected: %+v", left)
		joining := slices.ContainsFunc(u.nodes, func(n *node) bool { return !n.joined && !n.retired })
		if c := left.Counts; c.Lost > 0 {
			return errors.New(c.Problem)
		} else if c.Busy+c.Quiet+c.Waiting == 0 && u.latest.Version == version && !joining && !slices.ContainsFunc(u.nodes, hidden) {
			return nil
		}
		u.self.sleep(5 * time.Second)
	}
}

// whileWaiting gives a new disk to each node that asks for one, and tokens to those that need them.
func (w *world) whileWaiting(status *api.Status, reason string) {
	w.replaceDisks(status)
	w.logf("waiting for %s", reason)
	w.giveTokens()
}

// giveTokens gives a new one to each node whose fellow members have all been replaced, or are dead for good.
func (w *world) giveTokens() {
	latest := w.latest
	for _, n := range w.nodes {
		if n.core == nil || n.core.Starting() || !latest.Admits(n.id) {
			continue
		}
		catalog := n.core.Catalog
		remains := func(id ring.NodeID) bool { return id != n.id && latest.Admits(id) && !w.node(id).retired }
		if catalog.Alone() && !slices.ContainsFunc(catalog.State().Nodes(), remains) {
			n.process.Go(func() {
				for _, member := range latest.Nodes() {
					if remains(member) {
						_ = catalog.CatchUp(context.Background(), member, latest.Version)
					}
				}
			})
		}
	}
}

func (w *world) logPass(kind background.Kind, state api.TaskState) {
	w.logf("%s: %+v", kind, state.Counts)
}

// rotAndScrub damages one node's data, which must neither show nor last.
func (u *user) rotAndScrub() error {
	members := u.latest.Nodes()
	if len(members) < safeSize {
		return nil
	}
	victim := u.node(members[u.random.IntN(len(members))])
	u.report.Faults["rotten value"] += victim.disk.rot(func(key string, _ []byte) bool {
		return (local.IsValue([]byte(key)) || key[0] == 'Z' || key[0] == contentData) && u.chance(0.5)
	})
	for _, address := range u.hot {
		if u.get(address) == unknown {
			return fmt.Errorf("damage on %s alone made %s unreadable", victim.id, address)
		}
	}
	if _, err := u.session.Run(context.Background(), background.Scrub, nil); err != nil {
		return err
	}
	// A read may have begun a repair that is still going on.
	u.self.sleep(time.Second)
	_, err := u.audit()
	return err
}

// contentData begins the keys under which the content-addressed store keeps data.
const contentData = 'd'

// emptyUnasked deletes everything, and leaves the ring to free the space.
func (u *user) emptyUnasked() error {
	for _, b := range u.latest.Buckets {
		policy := b.Policy
		if policy.History = 0; b.Policy.History > 0 {
			policy.Redundancy = ringstate.Redundancy{}
			if _, err := u.session.Change(context.Background(), api.Change{SetBucket: &api.BucketPolicy{Name: b.Name, Policy: policy}}); err != nil {
				return err
			}
		}
	}
	if err := u.closeBankAndTable(); err != nil {
		return err
	}
	for _, address := range u.addresses() {
		if u.writers++; u.change(address, call{verb: verbDelete, writer: u.writers}) == refused {
			// A condition may have stood in the way.
			u.lastSeen[address] = nil
			u.change(address, call{verb: verbDelete, writer: u.writers})
		}
	}
	for deadline := u.now + unaskedLimit; ; {
		u.self.sleep(10 * time.Second)
		objects, err := u.audit()
		if err == nil && objects == 0 {
			return nil
		}
		if u.now > deadline {
			return fmt.Errorf("%s after everything was deleted, %d objects are left: %w", unaskedLimit, objects, err)
		}
	}
}
