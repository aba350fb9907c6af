// Package core assembles a node's protocols on a runtime, a transport and a
// storage engine, and nothing else. Package node gives it real ones, and the
// simulator gives it its own, so the code that is simulated is the code that ships.
package core

import (
	"cmp"
	"context"
	"log/slog"
	"time"

	"github.com/ringstore/ringstore/internal/base/background"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/manifest"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
	"github.com/ringstore/ringstore/internal/replica/archive"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/changelog"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/replica/chunks/cache"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/internal/replica/registers"
	"github.com/ringstore/ringstore/internal/replica/rollback"
	"github.com/ringstore/ringstore/internal/replica/txn"
	"github.com/ringstore/ringstore/internal/sdk/paths"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/internal/serve/admin"
	"github.com/ringstore/ringstore/internal/serve/audit"
	"github.com/ringstore/ringstore/internal/serve/gateway"
	"github.com/ringstore/ringstore/internal/serve/kms"
	"github.com/ringstore/ringstore/internal/serve/ownbucket"
	"github.com/ringstore/ringstore/internal/serve/traffic"
	"github.com/ringstore/ringstore/internal/upkeep/collect"
	"github.com/ringstore/ringstore/internal/upkeep/deliver"
	"github.com/ringstore/ringstore/internal/upkeep/followup"
	"github.com/ringstore/ringstore/internal/upkeep/fstender"
	"github.com/ringstore/ringstore/internal/upkeep/janitor"
	"github.com/ringstore/ringstore/internal/upkeep/recode"
	"github.com/ringstore/ringstore/internal/upkeep/renew"
	"github.com/ringstore/ringstore/internal/upkeep/usage"
	"github.com/ringstore/ringstore/join"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/transfer"
)

// defaultParkAfter is how long a joiner may be silent before its join is undone.
const defaultParkAfter = 20 * time.Second

// Config is what a node's protocols run on.
type Config struct {
	Runtime   sched.Runtime
	Self      ring.NodeID
	Transport wire.Transport
	Engine    storage.Engine
	Logger    *slog.Logger
	// Contact is where the node can be reached now.
	Contact func() ringstate.Contact
	// Loopback is as in api.Probe.
	Loopback string
	// Adopted is called with the stored ring version, if any, and with each later
	// one, in order. It must not wait.
	Adopted func(*ringstate.State)

	// Classes, if set, is given the names of the storage classes from 1 on, before any data of a new one.
	Classes func(names []string)
	// Rate limits background work, in bytes a second. Zero means no limit.
	Rate int64
	// ScrubEvery is the time between unasked scrubs, or zero for none.
	ScrubEvery time.Duration
	// ScrubEngine, if set, checks and repairs the engine's own structures.
	ScrubEngine background.Pass
	// Renew, if set, starts the node anew on an empty store, as package renew asks.
	Renew func() error
	// TrustStore takes the store as it is, even if others remember it to have been further.
	TrustStore bool
	// Encrypted says that the engine encrypts what it stores.
	Encrypted bool
	// Identity opens the ring's encryption keys.
	Identity kms.Identity
	// OperatorSecret, if set, proves api.Operator.
	OperatorSecret string
	// Audit has the node take part in the audit log.
	Audit bool
	// Network, if set, lets the node call replicas and webhooks.
	Network deliver.Network
	// ChunkCacheBytes bounds the copies of other nodes' chunks that are kept, and
	// Directory, if set, tells who else keeps which.
	ChunkCacheBytes int64
	Directory       cache.Directory
	// Supports is lower than its default, ringstate.HighestLevel, to stand in for an older program.
	Supports ringstate.Level
	// Shape and ParkAfter have defaults.
	Shape     manifest.Shape
	ParkAfter time.Duration
}

// Core is a node's protocols.
type Core struct {
	Endpoint  *rpc.Endpoint
	Catalog   *catalog.Catalog
	Store     *local.Store
	Runner    *background.Runner
	Traffic   *traffic.Meter
	Guard     *access.Guard
	Gateway   *gateway.Gateway
	Census    *usage.Census
	Rollback  *rollback.Detector
	Renewer   *renew.Renewer
	Deliverer *deliver.Deliverer

	notes    *local.Notebook
	receipts session.Receipts
	files    *paths.Service
	config   Config
	loops    []func(context.Context)
	// work is the life of the background work, which rest ends.
	work context.Context
	rest context.CancelFunc
}

// New assembles the protocols, whose work ends with the context. They serve once
// the node has a ring version, and work in the background after Start.
func New(life context.Context, config Config) (*Core, error) {
	if config.Shape == (manifest.Shape{}) {
		config.Shape = manifest.DefaultShape
	}
	if config.ParkAfter == 0 {
		config.ParkAfter = defaultParkAfter
	}
	rt := config.Runtime
	store, err := local.Open(rt, config.Engine)
	if err != nil {
		return nil, err
	}
	notes, err := local.OpenNotebook(store)
	if err != nil {
		return nil, err
	}
	ep := rpc.New(life, rt, config.Self, config.Transport)
	cat, err := catalog.New(ep, store, cmp.Or(config.Supports, ringstate.HighestLevel), config.Adopted)
	if err != nil {
		return nil, err
	}

	if cat.NewClasses = config.Classes; config.Classes != nil && cat.State() != nil {
		config.Classes(cat.State().Classes)
	}
	ep.Ailing = func() bool { return store.Disk().Slow() || cat.Unfit() != nil }
	detector, err := rollback.New(ep, cat, store, config.TrustStore)
	if err != nil {
		return nil, err
	}
	c := &Core{Endpoint: ep, Catalog: cat, Store: store, Rollback: detector, notes: notes, config: config}
	c.work, c.rest = context.WithCancel(life)
	runner, pacer, changes := background.NewRunner(c.work, rt), background.NewPacer(rt, config.Rate), changelog.New(rt)
	cached := cache.New(rt, store.Disk(), config.ChunkCacheBytes, config.Directory)
	regs, chunkStore := registers.New(ep, cat, store, notes.Note), chunks.New(ep, cat, store, cached, notes.Note)
	transactions := txn.New(ep, regs)
	own, keys := &ownbucket.Bucket{Endpoint: ep, Catalog: cat, Registers: regs}, kms.New(ep, cat, config.Identity)
	log := audit.New(own, config.Audit, func() int64 {
		usage := config.Engine.Usage()
		return usage.Used + usage.Free
	})
	c.Guard = access.New(own, log)
	sessionOf := func(key string) *session.Session {
		return session.Within(ep, cat.State, key, session.Options{Shape: config.Shape})
	}
	errands := followup.New(ep, cat, regs, sessionOf)
	pages := archive.New(archive.Parts{Endpoint: ep, Catalog: cat, Registers: regs, Transactions: transactions, Chunks: chunkStore})
	collector := collect.New(collect.Parts{
		Endpoint: ep, Catalog: cat, Store: store, Registers: regs, Transactions: transactions, Chunks: chunkStore,
		Archive: pages, Feed: changes, Runner: runner, Errand: errands.Prompt, Expired: log.Expired,
	})
	transactions.AfterWrite, transactions.Spill, pages.Renew = collector.AfterWrite, pages.Spill, collector.Renew
	mover := transfer.New(transfer.Parts{
		Endpoint: ep, Catalog: cat, Store: store, Registers: regs, Chunks: chunkStore, Collector: collector,
		Runner: runner, Pacer: pacer, Notes: notes, Cache: cached, ScrubEvery: config.ScrubEvery, ScrubEngine: config.ScrubEngine,
	})
	encryption := api.Unencrypted
	if config.Encrypted {
		encryption = api.Encrypted
	}
	var member *join.Member
	counter := usage.New(ep, cat, store, func(report *usage.Report) {
		report.Missed, report.Work, report.Fetched = notes.Counts(), runner.Running(), mover.Fetched()
		report.Stalled, report.Encryption = member.Stalled(), encryption
		report.Trouble, report.Lacking = c.Renewer.Trouble(), notes.Sectors()
		unmended := mover.Unmended()
		for _, sector := range unmended {
			report.Lacking[config.Self] = report.Lacking[config.Self].With(sector)
		}
		report.Damaged = max(int64(len(unmended)), runner.Last(background.Scrub).Lost)
	})
	c.Renewer, err = renew.New(renew.Parts{
		Endpoint: ep, Catalog: cat, Store: store, Rollback: detector, Census: counter, Logger: config.Logger, Renew: config.Renew,
		Session: session.Within(ep, cat.State, api.System, session.Options{}),
	})
	if err != nil {
		c.rest()
		return nil, err
	}
	member = join.New(join.Parts{
		Endpoint: ep, Catalog: cat, Store: store, Census: counter, Runner: runner, Logger: config.Logger,
		Gather: mover.Gather, Forget: mover.ForgetIfReplaced, Contact: config.Contact, ParkAfter: config.ParkAfter,
		Entrust: keys.Entrust, Changed: log.Membership,
	})
	patching := sched.NewLocks[record.Owner](rt)
	recoder := recode.New(recode.Parts{
		Endpoint: ep, Catalog: cat, Store: store, Collector: collector, Transactions: transactions, Runner: runner, Patching: patching,
		Session: session.Within(ep, cat.State, api.System, session.Options{Shape: config.Shape, Pace: pacer.Pay}),
	})
	meter := traffic.NewMeter(func() time.Time { return ep.Time.Read().Now })
	meter.Serve(ep, cat, c.Guard)
	objects := gateway.New(gateway.Parts{
		Session:  sessionOf,
		Endpoint: ep, Catalog: cat, Registers: regs, Transactions: transactions, Chunks: chunkStore, Collector: collector,
		Archive: pages, Census: counter, Feed: changes, Pacer: pacer, Traffic: meter, Shape: config.Shape, Patching: patching, Conform: recoder.Conform,
		Guard: c.Guard, Keys: keys,
	})
	uploads := janitor.New(ep, cat, store, runner, session.Within(ep, cat.State, api.System, session.Options{}))
	c.Deliverer = deliver.New(deliver.Parts{
		Endpoint: ep, Catalog: cat, Store: store, Registers: regs, Archive: pages, Pacer: pacer, Logger: config.Logger, Network: config.Network,
		Session: session.Within(ep, cat.State, api.System, session.Options{Shape: config.Shape, Window: 2}), Audit: log.Undelivered,
	})
	admin.Serve(admin.Parts{
		Endpoint: ep, Catalog: cat, Registers: regs, Transactions: transactions, Census: counter, Runner: runner,
		Loopback: config.Loopback, Fault: store.Disk().Fault, Encryption: encryption, Guard: c.Guard, Keys: keys, Feeds: c.Deliverer.Status,
	})
	c.Runner, c.Traffic, c.Gateway, c.Census = runner, meter, objects, counter
	c.loops = []func(context.Context){cat.Gossip, detector.Run, c.Renewer.Run, member.Run, mover.Run, collector.Run, recoder.Run, uploads.Run, cached.Run, log.Run, c.Guard.Policies.Run}
	c.files = paths.ForNode(sessionOf(api.System), c.Guard)
	c.loops = append(c.loops, c.files.Run, func(ctx context.Context) {
		fstender.Run(ctx, ep, cat, session.Within(ep, cat.State, api.System, session.Options{Shape: config.Shape}))
	})
	if config.Network != nil {
		c.loops = append(c.loops, c.Deliverer.Run)
	}
	return c, nil
}

// Start begins the background work of a node that has a ring version.
func (c *Core) Start() {
	for _, loop := range c.loops {
		c.config.Runtime.Go(func() { loop(c.work) })
	}
}

// Retire ends the background work and all use of the store, which can then be replaced.
// Commands that are under way go on with the other holders.
func (c *Core) Retire() {
	c.Store.Disk().Retire()
	c.rest()
}

// Missed counts the sectors in which this node has noted writes that others lack.
func (c *Core) Missed() (sectors int64) {
	for _, count := range c.notes.Counts() {
		sectors += int64(count)
	}
	return sectors
}

// Serve is the node's wire.Handler.
func (c *Core) Serve(ctx context.Context, from wire.Caller, request wire.Frame) wire.Frame {
	if c.Catalog.State() == nil {
		return wire.Frame{Method: request.Method, Failed: true, Body: wire.Encode(&wire.Error{Code: wire.Unavailable, Message: "the node is starting"})}
	}
	return c.Endpoint.Serve(ctx, from, request)
}

// Session runs commands inside the node, on behalf of an access key that the
// caller has authenticated.
func (c *Core) Session(key string, options session.Options) *session.Session {
	options.Shape, options.Receipts = c.config.Shape, &c.receipts
	options.Paths = c.files
	return session.Within(c.Endpoint, c.Catalog.State, key, options)
}
