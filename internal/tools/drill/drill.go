// Package drill stores real files in a throwaway swarm, makes its nodes fail, join
// and leave, and checks that every file comes back as it went in.
//
// It only reads its source, and deletes all that it has written.
package drill

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/tools/swarm"
	"github.com/ringstore/ringstore/node"
)

const (
	// DefaultNodes is the size of the swarm at the start.
	DefaultNodes = 5

	bucket = "trial"
	// clones is the bucket's, and so the least ring that can lose a node.
	clones = 3
	// lateFiles are written while a node is down, which must then catch up.
	lateFiles = 20
	// stallLimit is how long a step may go on without any sign of progress.
	stallLimit = 3 * time.Minute
	// maxLookups bounds the files whose routes are traced.
	maxLookups = 200
)

// Options choose a trial.
type Options struct {
	// Source is a folder or a file. Without it, files are generated.
	Source string
	// Nodes is the size of the swarm at the start, by default DefaultNodes.
	Nodes  int
	Logger *slog.Logger
	// Progress, if set, is told of each step as it begins.
	Progress func(step string)
}

type trial struct {
	options Options
	report  *Report
	swarm   *swarm.Swarm
	client  *client.Client
	// stored is what the ring has acknowledged.
	stored []*file
	// fetched is each node's count of bytes when the last step ended.
	fetched map[string]int64
}

// Run runs a trial. If it could begin, there is a report of what was done, also
// when there is an error. Any difference in the data is an error.
func Run(ctx context.Context, options Options) (*Report, error) {
	if options.Nodes == 0 {
		options.Nodes = DefaultNodes
	}
	t := &trial{options: options, report: &Report{Source: options.Source}}
	// The source is listed first, since it may contain the swarm's folder.
	files, err := t.list(ctx)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "ringstore-simulate-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	began := time.Now()
	t.announce(fmt.Sprintf("starting %s", counted(options.Nodes, "node")))
	if t.swarm, err = swarm.Start(ctx, swarm.Options{Dir: dir, Nodes: options.Nodes, Logger: options.Logger}); err != nil {
		return nil, err
	}
	defer t.swarm.Close()
	if t.client, err = client.Open(ctx, t.swarm.Profile(), nil); err != nil {
		return nil, err
	}
	defer t.client.Close()
	if err := t.requireRoom(ctx, files); err != nil {
		return nil, err
	}
	t.report.Steps = []Step{{Event: "Started " + counted(options.Nodes, "node"), Nodes: options.Nodes, Seconds: time.Since(began).Seconds()}}
	err = t.play(ctx, files)
	t.report.Passed = err == nil
	return t.report, err
}

func (t *trial) announce(step string) {
	if t.options.Progress != nil {
		t.options.Progress(step)
	}
}

func (t *trial) requireRoom(ctx context.Context, files []*file) error {
	// Ranges that have been handed over are dropped only a little later.
	const peakCopies = clones + 3
	status, err := t.client.Status(ctx)
	if err != nil {
		return err
	}
	var need int64
	for _, f := range files {
		need += f.size * peakCopies
	}
	if free := status.Nodes[0].Free; need > free {
		return fmt.Errorf("the swarm would need up to %s in %s, which has %s: choose a smaller folder, or set TMPDIR", units.FormatSize(need), os.TempDir(), units.FormatSize(free))
	}
	return nil
}

// event is one step of a trial. It returns what happened, in words.
type event struct {
	doing string
	run   func(ctx context.Context) (string, error)
}

func (t *trial) play(ctx context.Context, files []*file) error {
	var failed *node.Node
	events := []event{{"storing the files", func(ctx context.Context) (string, error) { return t.storeSource(ctx, files) }}}
	if missing := clones - t.options.Nodes; missing > 0 {
		events = append(events, event{"growing to three nodes", func(ctx context.Context) (string, error) {
			what, err := t.join(ctx, missing)
			return what + ", for three clones", err
		}})
	}
	events = append(events,
		event{"reading and writing with a node down", func(ctx context.Context) (string, error) {
			failed = t.pick()
			return t.carryOnWithout(ctx, failed)
		}},
		event{"bringing the node back", func(ctx context.Context) (string, error) {
			return failed.Name() + " returned, and caught up", t.swarm.Restart(ctx, failed)
		}},
		event{"adding nodes", func(ctx context.Context) (string, error) { return t.join(ctx, 2) }},
		event{"letting a node leave", t.leave},
		event{"replacing a dead node", t.lose},
		event{"reading everything back", t.readBack},
	)
	for _, e := range events {
		if err := t.step(ctx, e); err != nil {
			return fmt.Errorf("while %s: %w", e.doing, err)
		}
	}
	return t.measureHops(ctx)
}

// step runs an event, and lets the ring come to rest unless a node is down.
func (t *trial) step(ctx context.Context, e event) error {
	t.announce(e.doing)
	began := time.Now()
	what, err := e.run(ctx)
	if err != nil {
		return err
	}
	status, err := t.client.Status(ctx)
	if err == nil && len(t.swarm.Nodes()) >= len(status.Nodes) {
		status, err = patiently(ctx, t.client.WaitHealthy)
	}
	if err != nil {
		return err
	}
	step := Step{Event: what, Nodes: len(status.Nodes), Seconds: time.Since(began).Seconds()}
	fetched := map[string]int64{}
	t.report.Shares = nil
	for _, n := range status.Nodes {
		// A node that is down reports nothing, and counts from nothing when it is back.
		fetched[n.PeerID] = n.Fetched
		step.Moved += max(0, n.Fetched-t.fetched[n.PeerID])
		t.report.Shares = append(t.report.Shares, Share{Node: n.Name, Share: n.Share, Objects: n.Objects, Bytes: n.Bytes})
	}
	t.fetched = fetched
	t.report.Steps, t.report.Moved = append(t.report.Steps, step), t.report.Moved+step.Moved
	return nil
}

// patiently waits for the ring for as long as its version changes or data moves.
func patiently(ctx context.Context, wait func(context.Context, *client.WaitOptions) (client.Status, error)) (client.Status, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var last int64
	since := time.Now()
	status, err := wait(ctx, &client.WaitOptions{Progress: func(status client.Status, waitingFor string) {
		mark := int64(status.Version)
		for _, n := range status.Nodes {
			mark += n.Fetched
		}
		if mark != last {
			last, since = mark, time.Now()
		} else if time.Since(since) > stallLimit {
			cancel(fmt.Errorf("the ring has waited %s for %s", units.FormatDuration(stallLimit), waitingFor))
		}
	}})
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return status, err
}

// pick chooses among the older nodes, which have had the data from the start.
func (t *trial) pick() *node.Node {
	nodes := t.swarm.Nodes()
	return nodes[rand.IntN((len(nodes)+1)/2)]
}

func (t *trial) storeSource(ctx context.Context, files []*file) (string, error) {
	if _, err := t.client.CreateBucket(ctx, bucket, client.Policy{}, nil); err != nil {
		return "", err
	}
	if err := t.store(ctx, files); err != nil {
		return "", err
	}
	if len(t.stored) == 0 {
		return "", fmt.Errorf("no file of %s could be read", t.options.Source)
	}
	return fmt.Sprintf("Stored %s (%s)", counted(t.report.Files, "file"), units.FormatSize(t.report.Bytes)), nil
}

func (t *trial) carryOnWithout(ctx context.Context, failed *node.Node) (string, error) {
	if err := t.swarm.Stop(failed); err != nil {
		return "", err
	}
	read := len(t.stored)
	if _, err := t.verify(ctx); err != nil {
		return "", err
	}
	return fmt.Sprintf("%s failed; read %s, wrote %d more", failed.Name(), counted(read, "file"), lateFiles), t.store(ctx, generate("late/", lateFiles, 256<<10))
}

func (t *trial) join(ctx context.Context, count int) (string, error) {
	added, err := t.swarm.Grow(ctx, count)
	var names []string
	for _, n := range added {
		names = append(names, n.Name())
	}
	return strings.Join(names, " and ") + " joined", err
}

func (t *trial) leave(ctx context.Context) (string, error) {
	leaver := t.pick()
	name := leaver.Name()
	if _, err := t.client.Leave(ctx, name, nil); err != nil {
		return "", err
	}
	if _, err := patiently(ctx, t.client.WaitHandover); err != nil {
		return "", err
	}
	return name + " left", t.swarm.Stop(leaver)
}

func (t *trial) lose(ctx context.Context) (string, error) {
	lost := t.pick()
	if err := t.swarm.Stop(lost); err != nil {
		return "", err
	}
	if _, err := t.client.Remove(ctx, lost.Name(), nil); err != nil {
		return "", err
	}
	_, err := patiently(ctx, t.client.WaitHandover)
	return lost.Name() + " died, and was removed", err
}

func (t *trial) readBack(ctx context.Context) (_ string, err error) {
	t.report.Verified, err = t.verify(ctx)
	return "Read back " + counted(t.report.Verified, "file"), errors.Join(err, t.verifyListing(ctx))
}

func (t *trial) measureHops(ctx context.Context) error {
	t.announce("tracing routes")
	hops, total := Hops{Lookups: min(len(t.stored), maxLookups)}, 0
	for _, f := range t.stored[:hops.Lookups] {
		location, err := t.client.Lookup(ctx, bucket, f.name)
		if err != nil {
			return err
		}
		forwards := len(location.Route) - 1
		total, hops.Most = total+forwards, max(hops.Most, forwards)
	}
	hops.Mean = float64(total) / float64(hops.Lookups)
	t.report.Hops = hops
	return nil
}
