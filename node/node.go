package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/durable"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/spool"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/internal/serve/core"
	"github.com/ringstore/ringstore/internal/serve/kms"
	"github.com/ringstore/ringstore/internal/upkeep/deliver/web"
	"github.com/ringstore/ringstore/node/internal/engines"
	"github.com/ringstore/ringstore/ring"
)

var (
	// ErrLeft says that the node has left its ring, and has handed all its data over.
	ErrLeft = errors.New("this node has left the ring")
	// ErrRemoved says that the ring has removed the node, and refuses its key.
	ErrRemoved = wire.Errorf(wire.Denied, "this node was removed from the ring, and its key is refused: "+
		"to use the machine again, run `ringstore init --join TOKEN` in an empty folder")
)

// flushTimeout is how long a node that stops tries to store its last entries of the audit log.
const flushTimeout = time.Second

// StartOptions are the choices for Start.
type StartOptions struct {
	// Logger is by default one that writes to standard error, at Config.LogLevel.
	Logger *slog.Logger
	// Degraded gives up, for good, one missing device of a mirrored pool.
	Degraded bool
	// TrustStore takes the store as it is, even if other members remember it to have been
	// further. That is for a ring whose nodes have all been restored from backups.
	TrustStore bool
}

// Node is a running node.
type Node struct {
	folder *folder
	log    *slog.Logger
	// store is replaced, like core and site, when the node renews it.
	store atomic.Pointer[engines.Store]
	host  *peer.Host
	// targets makes the calls to replicas and webhooks.
	targets *web.Network
	// web is the HTTP port and profiling the profiler's, where there are those.
	web, profiling *http.Server
	// serving is held shared by each HTTP request, so that closing can wait for them.
	serving sync.RWMutex
	// contact is set before core is.
	contact ringstate.Contact
	edits   edits
	// core is nil until it has all its handlers.
	core atomic.Pointer[core.Core]
	// site is nil until the node has a ring version.
	site atomic.Pointer[site]
	// gate and loopback, which is as in api.Probe, outlast a renewal.
	gate     *flow.Gate
	loopback string
	// seeds are the nodes that stand for the ring until there is a ring version.
	seeds atomic.Pointer[[]profile.Node]
	// adoptions wakes watch when there is a new ring version.
	adoptions chan struct{}

	runtime sched.System
	life    context.Context
	end     context.CancelFunc
	// ready closes when the node is first a full member, and gone when it is none
	// any more, for the reason in fate.
	ready, gone chan struct{}
	fate        error
	close       func() error
}

// Start runs the node that Init has set up, which joins its ring the first time. It
// returns once the node serves, which may be before it is ready. A member that has
// lost its store waits for another to answer, until the context ends. After Start
// has returned, the context no longer matters.
func Start(ctx context.Context, config Config, options *StartOptions) (*Node, error) {
	options = cmp.Or(options, &StartOptions{})
	f, err := openFolder(config)
	if err != nil {
		return nil, err
	}
	n := &Node{folder: f, targets: web.New(), log: options.Logger, adoptions: make(chan struct{}, 1), ready: make(chan struct{}), gone: make(chan struct{})}
	if n.log == nil {
		n.log = config.logger()
	}
	n.life, n.end = context.WithCancel(context.Background())
	n.close = sync.OnceValue(n.release)
	if err := n.start(ctx, options); err != nil {
		return nil, errors.Join(err, n.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context, options *StartOptions) (err error) {
	config := n.folder.config
	// Probes are answered while the store opens, which may take a while.
	httpAddress, err := n.serveHTTP(config.HTTP)
	if err != nil {
		return err
	}
	if err := n.serveProfiling(config.Profiling); err != nil {
		return err
	}
	store, err := n.openStore(options.Degraded)
	if err != nil {
		if store, err = n.standIn(err); err != nil {
			return err
		}
	}
	n.store.Store(store)
	n.host, err = peer.Listen(peer.Config{
		Identity: n.folder.identity, Listen: config.Listen, Advertise: config.Advertise, NAT: config.nat(), Logger: n.log, Starting: n.starting, IsMember: n.isMember,
		Secret:       func(credential string) (string, bool, error) { return n.core.Load().Secret(credential) },
		FormerSecret: func(credential string) (string, bool) { return n.core.Load().FormerSecret(credential) },
		Refused:      func(credential, address string) { n.core.Load().Refused(credential, address) },
		Handler: func(ctx context.Context, from wire.Caller, request wire.Frame) wire.Frame {
			return n.core.Load().Serve(ctx, from, request)
		},
	})
	if err != nil {
		return err
	}
	n.contact = config.contact(n.host.Addresses(), httpAddress)
	n.readEdits()
	n.loopback = n.noteHidden("listen", config.Listen, n.host.BoundIP())
	n.gate = flow.NewGate(flow.DefaultLimits, spool.New(config.Dir, maxSpoolBytes))
	c, err := n.assemble(store, options.TrustStore)
	if err != nil {
		_ = store.Close() // it is of no use either way
		if store, err = n.standIn(n.folder.adviseOnStore(err)); err != nil {
			return err
		}
		n.store.Store(store)
		if c, err = n.assemble(store, false); err != nil {
			return err
		}
	}
	if c.Starting() {
		if err := n.enter(ctx, c); err != nil {
			return err
		}
	}
	state := c.Catalog.State()
	if err := cmp.Or(departure(state, n.folder.self()), state.CheckEncryption(state.NameOf(n.folder.self()), config.Store.KeyFile != "")); err != nil {
		return err
	}
	n.log.Info("started", "name", state.NameOf(n.folder.self()), "peer_id", n.folder.self(), "listen", n.Address(), "http", n.contact.HTTP)
	n.noteTraits(state.Member(n.folder.self()))
	c.Start()
	n.site.Store(n.newSite(c))
	n.runtime.Go(n.watch)
	n.runtime.Go(func() { n.followToken(c) })
	return nil
}

// assemble puts the protocols on the store, and has them answer the host's callers.
func (n *Node) assemble(store *engines.Store, trust bool) (*core.Core, error) {
	config := n.folder.config
	protocols := core.Config{
		Runtime: &n.runtime, Self: n.folder.self(), Transport: n.host, Engine: store, Logger: n.log, Loopback: n.loopback,
		Contact: func() ringstate.Contact { return n.contact },
		Adopted: func(state *ringstate.State) {
			if n.store.Load() == store {
				n.adopted(state)
			}
		},
		Classes: func(names []string) {
			if err := config.confine(store, names); err != nil {
				n.log.Error("cannot confine the classes to their devices", "error", err)
			}
		},
		Rate: config.BackgroundRate, ScrubEvery: config.ScrubEvery, Renew: n.renew, TrustStore: trust,
		ChunkCacheBytes: chunkCacheBytes, Directory: n.host, Encrypted: config.Store.KeyFile != "", Audit: true, Network: n.targets,
		Identity: kms.Identity{Private: n.folder.identity.ExchangeKey(), PublicOf: peer.ExchangeKeyOf}, OperatorSecret: n.folder.identity.OperatorSecret(),
	}
	if store.Pool != nil {
		protocols.ScrubEngine = n.scrubEngine
	}
	c, err := core.New(n.life, protocols)
	if err != nil {
		return nil, err
	}
	serveDevices(n, c, store)
	n.core.Store(c)
	return c, nil
}

// starting makes the host turn all callers away.
func (n *Node) starting() bool {
	c := n.core.Load()
	return c == nil || c.Starting()
}

func (n *Node) isMember(node ring.NodeID) bool {
	if !n.starting() {
		return n.core.Load().IsMember(node)
	}
	// Nobody is served yet, but the host searches only for members.
	for _, seed := range *cmp.Or(n.seeds.Load(), new([]profile.Node)) {
		if seed.ID == node {
			return true
		}
	}
	return false
}

// adopted does what cannot wait, and leaves the rest to watch.
func (n *Node) adopted(state *ringstate.State) {
	n.locateMembers(state)
	select {
	case n.adoptions <- struct{}{}:
	default:
	}
}

// scrubEngine follows the repair of records and chunks, so what it finds is left.
func (n *Node) scrubEngine(ctx context.Context, meter *background.Meter) error {
	report, err := n.store.Load().Check(ctx)
	counts := background.Counts{Repaired: report.Repaired}
	// A damaged index is the scrub's to report, since it costs no data that others have.
	if report.Damaged > 0 && n.store.Load().Damage() == nil {
		counts.Lost = report.Damaged
		counts.Problem = fmt.Sprintf("the store of %s is damaged: %s", n.Name(), report.Problems[0])
		n.log.Error("a scrub found damage that it could not repair", "count", report.Damaged, "first", report.Problems[0])
	}
	meter.Add(counts)
	return err
}

// Name is the node's name in its ring.
func (n *Node) Name() string { return n.core.Load().Catalog.State().NameOf(n.folder.self()) }

// PeerID is the node's identity.
func (n *Node) PeerID() string { return string(n.folder.self()) }

// Address is where other nodes and clients connect, as HOST:PORT, or else "behind-nat".
func (n *Node) Address() string { return n.contact.Addresses[0] }

// HTTPAddress is the HTTP port as HOST:PORT, if there is one.
func (n *Node) HTTPAddress() string { return n.contact.HTTP }

// WaitReady returns once the node has been a full member, with its share of the
// data. Otherwise it fails like Wait.
func (n *Node) WaitReady(ctx context.Context) error { return n.await(ctx, n.ready) }

// Wait returns ErrLeft or ErrRemoved once the node is a member no more, and should
// be closed. If the context ends or the node is closed first, it says so.
func (n *Node) Wait(ctx context.Context) error { return n.await(ctx, nil) }

func (n *Node) await(ctx context.Context, event <-chan struct{}) error {
	select {
	case <-event:
		return nil
	case <-n.gone:
		return n.fate
	case <-n.life.Done():
		return errors.New("the node is closed")
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close stops the node, after giving HTTP requests a few seconds to end. To the ring that
// is an outage: the node stays a member.
func (n *Node) Close() error { return n.close() }

func (n *Node) release() (err error) {
	err = n.closeHTTP()
	if c := n.core.Load(); c != nil {
		ctx, cancel := context.WithTimeout(n.life, flushTimeout)
		_ = c.Guard.Audit.Flush(ctx) // the others may have stopped already
		cancel()
	}
	n.end()
	if n.host != nil {
		err = errors.Join(err, n.host.Close())
	}
	n.serving.Lock()
	defer n.serving.Unlock()
	n.runtime.Wait()
	n.targets.Close()
	if store := n.store.Load(); store != nil {
		err = errors.Join(err, store.Close())
	}
	return errors.Join(err, durable.Remove(n.folder.config.path(standInFile)), n.folder.close())
}

// PeerID reads the identity of the node in a folder, which may be running.
func PeerID(dir string) (string, error) {
	identity, err := peer.LoadIdentity(Config{Dir: dir}.path(identityFile))
	return string(identity.NodeID()), err
}
