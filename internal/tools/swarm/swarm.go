// Package swarm runs a ring of real nodes in one process, on loopback.
//
// Each node has an ordinary folder inside the swarm's, so a swarm that is started
// again resumes. The swarm's client.yaml is there only once all nodes are ready.
package swarm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/gofrs/flock"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/node"
)

const (
	// DefaultNodes is the size of a new swarm, and MaxNodes the greatest.
	DefaultNodes = 3
	MaxNodes     = 200

	namePrefix  = "node"
	profileFile = "client.yaml"
	// earlyProfileFile is the profile while the swarm starts.
	earlyProfileFile = ".client.yaml"
	anyPort          = "127.0.0.1:0"
	// totalCache is shared out among the nodes, each of which gets at least leastCache.
	totalCache = 96 << 20
	leastCache = 2 << 20
	// joinersAtOnce bounds the nodes in one handover. Its members watch each other
	// closely, and too many of those on a few cores starve one another.
	joinersAtOnce = 8
	// busyPatience is how long a joiner goes on asking, on a machine that is overloaded.
	busyPatience = time.Minute
	// invitationLife lets a swarm that was interrupted while it grew resume much later.
	invitationLife = 365 * 24 * time.Hour
)

// Options describe a swarm.
type Options struct {
	Dir string
	// Nodes is the least number of nodes. Zero means those that Dir has, or DefaultNodes.
	Nodes int
	// Engine is that of new nodes, by default the pool.
	Engine node.Engine
	Logger *slog.Logger
}

// Swarm is a running swarm.
type Swarm struct {
	options  Options
	lock     *flock.Flock
	profile  string
	watchers sync.WaitGroup

	mu      sync.Mutex
	running map[int]*node.Node
	// last is the highest number that a node's folder has had.
	last int
}

// Start runs the nodes in the folder, adds more up to options.Nodes, and returns
// when all are ready.
func Start(ctx context.Context, options Options) (*Swarm, error) {
	if options.Nodes < 0 || options.Nodes > MaxNodes {
		return nil, fmt.Errorf("a swarm has 1 to %d nodes, not %d", MaxNodes, options.Nodes)
	}
	if present(options.Dir, "node.yaml") {
		return nil, fmt.Errorf("%s is a node's folder: choose another for the swarm", options.Dir)
	}
	if err := durable.MkdirAll(options.Dir); err != nil {
		return nil, err
	}
	options.Logger = cmp.Or(options.Logger, slog.New(slog.DiscardHandler))
	s := &Swarm{options: options, lock: flock.New(filepath.Join(options.Dir, "lock")), running: map[int]*node.Node{}}
	if locked, err := s.lock.TryLock(); err != nil {
		return nil, err
	} else if !locked {
		return nil, fmt.Errorf("the folder %s is in use: another swarm has it open", options.Dir)
	}
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func present(dir, name string) bool {
	_, err := os.Stat(filepath.Join(dir, name))
	return err == nil
}

func (s *Swarm) start(ctx context.Context) error {
	numbers, err := s.survey()
	if err != nil {
		return err
	}
	final := filepath.Join(s.options.Dir, profileFile)
	if len(numbers) == 0 {
		if present(s.options.Dir, profileFile) {
			return fmt.Errorf("%s exists already, and is of no swarm in that folder: choose another folder", final)
		}
		s.options.Nodes = cmp.Or(s.options.Nodes, DefaultNodes)
		numbers = s.reserve(1)
		if err := s.create(numbers[0], ""); err != nil {
			return err
		}
	}
	if err := s.hideProfile(numbers); err != nil {
		return err
	}
	// All at once, since one that has lost its store waits for the others.
	err = each(len(numbers), numbers, func(number int) error {
		err := s.run(ctx, number)
		if errors.Is(err, node.ErrLeft) || errors.Is(err, node.ErrRemoved) {
			return nil
		}
		return err
	})
	if err != nil {
		return err
	}
	if _, err := s.Grow(ctx, s.options.Nodes-len(s.Nodes())); err != nil {
		return err
	}
	// A client that connects brings the profile's list of nodes up to date.
	c, err := client.Open(ctx, s.profile, nil)
	if err != nil {
		return err
	}
	if err := errors.Join(c.Close(), durable.Rename(s.profile, final)); err != nil {
		return err
	}
	s.profile = final
	return nil
}

// survey lists the numbers of the nodes that the folder has.
func (s *Swarm) survey() (numbers []int, err error) {
	entries, err := os.ReadDir(s.options.Dir)
	for _, entry := range entries {
		number, notNumber := strconv.Atoi(strings.TrimPrefix(entry.Name(), namePrefix))
		if notNumber == nil && entry.Name() == name(number) && present(s.folder(number), "node.yaml") {
			numbers, s.last = append(numbers, number), max(s.last, number)
		}
	}
	return numbers, err
}

// hideProfile gives the profile its early name. A new one is the founder's.
func (s *Swarm) hideProfile(numbers []int) error {
	s.profile = filepath.Join(s.options.Dir, earlyProfileFile)
	if present(s.options.Dir, profileFile) {
		return durable.Rename(filepath.Join(s.options.Dir, profileFile), s.profile)
	}
	for _, number := range numbers {
		if founders, err := profile.Load(filepath.Join(s.folder(number), profileFile)); err == nil {
			return founders.Save(s.profile)
		}
	}
	_, err := profile.Load(s.profile)
	return err
}

func name(number int) string { return namePrefix + strconv.Itoa(number) }

func (s *Swarm) folder(number int) string { return filepath.Join(s.options.Dir, name(number)) }

func (s *Swarm) reserve(count int) (numbers []int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for range count {
		s.last++
		numbers = append(numbers, s.last)
	}
	return numbers
}

func each(atOnce int, numbers []int, do func(int) error) error {
	return sched.Each(new(sched.System), atOnce, numbers, do)
}

func (s *Swarm) create(number int, token string) error {
	config := node.DefaultConfig(s.folder(number))
	config.Listen, config.HTTP, config.Join, config.Traits.Name = anyPort, anyPort, token, name(number)
	config.Store.Engine = cmp.Or(s.options.Engine, node.Pool)
	config.Cache = max(leastCache, totalCache/int64(max(DefaultNodes, s.options.Nodes, number))>>20<<20)
	_, err := node.Init(config, nil)
	return err
}

func (s *Swarm) run(ctx context.Context, number int) error {
	config, err := node.LoadConfig(s.folder(number))
	if err != nil {
		return err
	}
	options := &node.StartOptions{Logger: s.options.Logger.With("node", name(number))}
	n, err := node.Start(ctx, config, options)
	// A port may have been taken since the last run. The ring finds a node that moves.
	for _, port := range []*string{&config.HTTP, &config.Listen} {
		if errors.Is(err, syscall.EADDRINUSE) {
			*port = anyPort
			n, err = node.Start(ctx, config, options)
		}
	}
	// The other nodes are in this process, so one that does not answer is only busy.
	for began := time.Now(); errors.Is(err, client.ErrUnavailable) && ctx.Err() == nil && time.Since(began) < busyPatience; {
		n, err = node.Start(ctx, config, options)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", name(number), err)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.running[number] = n
	s.watchers.Go(func() {
		if err := n.Wait(context.Background()); errors.Is(err, node.ErrLeft) || errors.Is(err, node.ErrRemoved) {
			options.Logger.Info("stopping", "reason", err)
			if err := s.Stop(n); err != nil {
				options.Logger.Warn("cannot stop cleanly", "error", err)
			}
		}
	})
	return nil
}

// Grow adds nodes, and returns them once every node that runs is ready.
func (s *Swarm) Grow(ctx context.Context, count int) (added []*node.Node, err error) {
	if err := s.waitReady(ctx); err != nil {
		return nil, err
	}
	c, err := client.Open(ctx, s.profile, nil)
	if err != nil {
		return nil, err
	}
	defer c.Close()
	if count <= 0 {
		// An earlier run may have been interrupted while it grew.
		return nil, s.withdrawInvitations(ctx, c)
	}
	token, err := c.Invite(ctx, &client.InviteOptions{TTL: invitationLife})
	if err != nil {
		return nil, err
	}
	before := s.Nodes()
	for wave := range slices.Chunk(s.reserve(count), joinersAtOnce) {
		err := each(len(wave), wave, func(number int) error {
			if err := s.create(number, token); err != nil {
				return err
			}
			return s.run(ctx, number)
		})
		if err != nil {
			return nil, err
		}
		if err := s.waitReady(ctx); err != nil {
			return nil, err
		}
	}
	return slices.DeleteFunc(s.Nodes(), func(n *node.Node) bool { return slices.Contains(before, n) }), s.withdrawInvitations(ctx, c)
}

// withdrawInvitations ends those with which the running nodes have joined.
func (s *Swarm) withdrawInvitations(ctx context.Context, c *client.Client) error {
	used := map[string]bool{}
	s.mu.Lock()
	for number := range s.running {
		if config, err := node.LoadConfig(s.folder(number)); err == nil {
			token, _ := profile.ParseToken(config.Join) // the founder has none
			used[token.ID] = true
		}
	}
	s.mu.Unlock()
	open, err := c.Invitations(ctx)
	if errors.Is(err, client.ErrDenied) {
		return nil
	}
	for _, invitation := range open {
		if used[invitation.ID] {
			err = cmp.Or(err, c.Withdraw(ctx, invitation.ID))
		}
	}
	return err
}

func (s *Swarm) waitReady(ctx context.Context) error {
	for _, n := range s.Nodes() {
		if err := n.WaitReady(ctx); err != nil && !errors.Is(err, node.ErrLeft) && !errors.Is(err, node.ErrRemoved) {
			return err
		}
	}
	return nil
}

// Profile is the path of the administrator's profile.
func (s *Swarm) Profile() string { return s.profile }

// Nodes lists the nodes that are running, oldest first.
func (s *Swarm) Nodes() (nodes []*node.Node) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, number := range slices.Sorted(maps.Keys(s.running)) {
		nodes = append(nodes, s.running[number])
	}
	return nodes
}

// Stop stops a node, which the ring sees as a failure.
func (s *Swarm) Stop(n *node.Node) error {
	s.mu.Lock()
	maps.DeleteFunc(s.running, func(_ int, other *node.Node) bool { return other == n })
	s.mu.Unlock()
	return n.Close()
}

// Restart runs a node that was stopped again.
func (s *Swarm) Restart(ctx context.Context, stopped *node.Node) error {
	numbers, err := s.survey()
	for _, number := range numbers {
		if id, _ := node.PeerID(s.folder(number)); id == stopped.PeerID() {
			return s.run(ctx, number)
		}
	}
	return cmp.Or(err, fmt.Errorf("the folder of %s is gone", stopped.Name()))
}

// MemoryLimit is a soft limit on a process that runs a swarm of this size.
func MemoryLimit(nodes int) int64 { return 512<<20 + int64(nodes)*(16<<20) }

// Close stops all nodes, and leaves their folders.
func (s *Swarm) Close() error {
	nodes := s.Nodes()
	failures := make([]error, len(nodes))
	var stops sync.WaitGroup
	for i, n := range nodes {
		stops.Go(func() { failures[i] = s.Stop(n) })
	}
	stops.Wait()
	s.watchers.Wait()
	return errors.Join(append(failures, s.lock.Close())...)
}
