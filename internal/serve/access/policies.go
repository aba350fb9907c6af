package access

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/serve/ownbucket"
)

const (
	policyFormat = 1
	policyPrefix = "policy/"
	// cacheBytes bounds the text of the policies that a node keeps parsed.
	cacheBytes = 16 << 20
	// A policy that nothing names is deleted once it is older than sweepEvery.
	sweepEvery = time.Hour
	// sessionPolicies bounds the policies of temporary credentials that are kept parsed.
	sessionPolicies = 256
)

// Policies keeps access policies as records. A record never changes, so a node may keep what it has read.
type Policies struct {
	own      *ownbucket.Bucket
	loading  *sched.Locks[ringstate.PolicyID]
	parsed   *lru.Cache[ringstate.PolicyID, *policy.Policy]
	bytes    atomic.Int64
	sessions *lru.Cache[string, *policy.Policy]
}

type storedPolicy struct {
	Text string `cbor:"1,keyasint"`
	// Bucket is as in policy.Parse.
	Bucket string `cbor:"2,keyasint,omitempty"`
}

func newPolicies(own *ownbucket.Bucket) *Policies {
	p := &Policies{own: own, loading: sched.NewLocks[ringstate.PolicyID](own.Endpoint.Runtime)}
	// These fail only on a size below one.
	p.parsed, _ = lru.NewWithEvict(math.MaxInt, func(_ ringstate.PolicyID, old *policy.Policy) { p.bytes.Add(-int64(len(old.Text))) })
	p.sessions, _ = lru.New[string, *policy.Policy](sessionPolicies)
	return p
}

func recordOf(id ringstate.PolicyID) string { return fmt.Sprintf("%s%016x", policyPrefix, uint64(id)) }

// Store keeps a policy that has been parsed for the bucket, under a new ID. It binds nobody
// until the ring's state names it.
func (p *Policies) Store(ctx context.Context, parsed *policy.Policy, bucket string) (ringstate.PolicyID, error) {
	id := ringstate.PolicyID(p.own.Endpoint.Runtime.Random() | 1)
	return id, p.own.Grow(ctx, recordOf(id), wire.Seal(policyFormat, &storedPolicy{parsed.Text, bucket}))
}

// Load gives nil for the ID zero.
func (p *Policies) Load(ctx context.Context, id ringstate.PolicyID) (*policy.Policy, error) {
	if id == 0 {
		return nil, nil
	}
	if parsed, known := p.parsed.Get(id); known {
		return parsed, nil
	}
	if err := p.loading.Lock(ctx, id); err != nil {
		return nil, err
	}
	defer p.loading.Unlock(id)
	if parsed, known := p.parsed.Get(id); known {
		return parsed, nil
	}
	parsed, err := p.read(ctx, id)
	if err != nil {
		return nil, err
	}
	p.parsed.Add(id, parsed)
	for p.bytes.Add(int64(len(parsed.Text))); p.bytes.Load() > cacheBytes && p.parsed.Len() > 1; {
		p.parsed.RemoveOldest()
	}
	return parsed, nil
}

func (p *Policies) read(ctx context.Context, id ringstate.PolicyID) (*policy.Policy, error) {
	data, err := p.own.Get(ctx, recordOf(id))
	if err != nil {
		return nil, err
	}
	if data == nil {
		return nil, wire.Errorf(wire.Denied, "an access policy that applies here has been lost: an administrator must set it again, or delete it")
	}
	stored, err := wire.Unseal[storedPolicy](policyFormat, data)
	if err != nil {
		return nil, err
	}
	return policy.Parse(stored.Text, stored.Bucket)
}

// Session parses the policy of a temporary credential. It gives nil for no text.
func (p *Policies) Session(text string) (parsed *policy.Policy, err error) {
	if text == "" {
		return nil, nil
	}
	parsed, known := p.sessions.Get(text)
	if !known {
		if parsed, err = policy.Parse(text, ""); err == nil {
			p.sessions.Add(text, parsed)
		}
	}
	return parsed, err
}

// Run sweeps now and then, on the first member that is up, until the context ends.
func (p *Policies) Run(ctx context.Context) {
	ep := p.own.Endpoint
	for sched.Sleep(ctx, ep.Runtime, sweepEvery) {
		if p.own.Exists() && ep.LiveFirst(p.own.Catalog.State().Nodes())[0] == ep.Self {
			_ = p.Sweep(ctx, ep.Time.Read().Passed.Add(-sweepEvery)) // the next one makes up for a failure
		}
	}
}

// Sweep deletes the policies that were stored before a time, and that nothing names.
func (p *Policies) Sweep(ctx context.Context, before time.Time) error {
	var old []string
	for entry, err := range p.own.List(ctx, policyPrefix, "") {
		if err != nil {
			return err
		}
		if entry.Summary.Modified < before.UnixNano() {
			old = append(old, entry.Name)
		}
	}
	if old = unnamed(old, p.own.Catalog.State()); len(old) == 0 {
		return nil
	}
	// A new version settles any proposal that was left half made, and that may name one of them.
	state, err := p.own.Catalog.Propose(ctx, p.own.Endpoint.Runtime.Random(), func(*ringstate.Draft) error { return nil })
	if err != nil {
		return err
	}
	return sched.Each(p.own.Endpoint.Runtime, 8, unnamed(old, state), func(name string) error { return p.own.Delete(ctx, name) })
}

func unnamed(records []string, state *ringstate.State) []string {
	named := map[string]bool{}
	for _, key := range state.Keys {
		named[recordOf(key.Policy)] = true
	}
	for _, b := range state.Buckets {
		named[recordOf(b.Settings.AccessPolicy)] = true
	}
	return slices.DeleteFunc(records, func(name string) bool { return named[name] })
}
