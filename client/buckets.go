package client

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/storage"
)

// Redundancy is how data is kept: as whole clones, or as the shards of an
// erasure code. The zero value is three clones, or one a node on a smaller ring.
type Redundancy struct {
	Clones       int `json:"clones,omitempty"`
	DataShards   int `json:"data_shards,omitempty"`
	ParityShards int `json:"parity_shards,omitempty"`
	// WriteThreshold is how many clones or shards make a write. Zero means a
	// majority of the clones, or one shard more than DataShards.
	WriteThreshold int `json:"write_threshold,omitempty"`
	// Pool is the KEY=VALUE labels that a node must have to hold the data.
	Pool []string `json:"pool,omitempty"`
}

// Policy is all that can be chosen for a bucket. A zero limit is no limit.
type Policy struct {
	Redundancy
	// RecordPool is the Pool for objects' records, if it differs from their data's.
	RecordPool []string `json:"record_pool,omitempty"`
	// Functions are the numbers, from 0 to 255, of the hash functions that place clones.
	Functions []int `json:"functions,omitempty"`
	// Hash addresses the chunks: "blake3", the default, or "sha256".
	Hash string `json:"hash,omitempty"`
	// Class keeps the data on nodes that are cleared for it. It cannot be changed.
	Class string `json:"class,omitempty"`
	// History and HistoryAge bound the earlier revisions that are kept, by number
	// and by the time since they were replaced. With neither, none are.
	History    int           `json:"history,omitempty"`
	HistoryAge time.Duration `json:"history_age_ns,omitempty"`
	// TTL is the life of objects that name none.
	TTL           time.Duration `json:"ttl_ns,omitempty"`
	MaxObjectSize int64         `json:"max_object_size,omitempty"`
	// Quota bounds the bytes of all revisions that are kept.
	Quota int64 `json:"quota,omitempty"`
	// Data older than ColdAfter, if that is set, is moved to Cold.
	ColdAfter time.Duration `json:"cold_after_ns,omitempty"`
	Cold      Redundancy    `json:"cold,omitzero"`
}

// Survival is how many nodes, or whole zones, may fail in the worst case with a
// bucket still readable. It is negative if some of the data is out of reach.
type Survival struct {
	Nodes int `json:"nodes"`
	Zones int `json:"zones"`
}

// Bucket is a named set of objects with one policy.
type Bucket struct {
	Name    string    `json:"name"`
	Created time.Time `json:"created"`
	Policy  Policy    `json:"policy"`
	// Survives counts from all nodes being up. Status counts from those that are.
	Survives Survival `json:"survives"`
	// Versioning is "enabled", "suspended" or empty, as S3's clients see it. They set
	// it, and a policy with history enables it unless they have.
	Versioning string `json:"versioning,omitempty"`
	// PublicRead lets anyone list and read the bucket over HTTP, and ObjectLock lets
	// revisions be locked.
	PublicRead bool `json:"public_read,omitempty"`
	ObjectLock bool `json:"object_lock,omitempty"`
	// Retention is the lock of a revision that asks for none. MaxRetention, if set, bounds any.
	Retention    Retention     `json:"retention,omitzero"`
	MaxRetention time.Duration `json:"max_retention_ns,omitempty"`
	// PublicPrefixes let anyone read the names that begin so, and list none. Only a key that
	// administers the bucket sees them.
	PublicPrefixes []string `json:"public_prefixes,omitempty"`
	// Encryption names the key for objects that ask for none.
	Encryption string `json:"encryption,omitempty"`
	// Filesystem says that the bucket was created as one. Trash is how long that keeps what is deleted.
	Filesystem bool          `json:"filesystem,omitempty"`
	Trash      time.Duration `json:"trash_ns,omitempty"`
	// HasPolicy says that BucketPolicy has one to return. Public says that this or anything
	// else opens something to everyone.
	HasPolicy bool `json:"has_policy,omitempty"`
	Public    bool `json:"public,omitempty"`
	// Only a key that administers the bucket sees these.
	Replication   *Replication   `json:"replication,omitempty"`
	Notifications []Notification `json:"notifications,omitempty"`
	Website       *Website       `json:"website,omitempty"`
}

// CreateBucket makes a bucket. A policy that the ring cannot meet fails with
// ErrConflict. Options.DryRun only checks.
func (c *Client) CreateBucket(ctx context.Context, name string, policy Policy, options *ChangeOptions) (Change, error) {
	chosen, err := policy.internal()
	if err != nil {
		return Change{}, err
	}
	configure, err := c.configuration(ctx, &ringstate.Bucket{Name: name}, orZero(options).Settings)
	if err != nil {
		return Change{}, err
	}
	return c.change(ctx, api.Change{CreateBucket: &api.BucketPolicy{Name: name, Policy: chosen}, Configure: configure}, options)
}

// SetPolicy replaces a bucket's whole policy. The data follows in the
// background, and WaitHealthy returns when it has.
func (c *Client) SetPolicy(ctx context.Context, bucket string, policy Policy, options *ChangeOptions) (Change, error) {
	chosen, err := policy.internal()
	if err != nil {
		return Change{}, err
	}
	return c.changePolicy(ctx, &api.BucketPolicy{Name: bucket, Policy: chosen}, options)
}

// maxPolicyEdits bounds how often EditPolicy begins again.
const maxPolicyEdits = 10

// EditPolicy changes parts of a bucket's policy, and undoes nobody else's change. It
// calls edit on the present policy, and again if that is replaced before the result is
// in. After ten such tries it fails with ErrCondition. An error from edit changes nothing.
func (c *Client) EditPolicy(ctx context.Context, bucket string, edit func(*Policy) error, options *ChangeOptions) (Change, error) {
	for tries := 1; ; tries++ {
		_, present, err := c.freshBucket(ctx, bucket)
		if err != nil {
			return Change{}, err
		}
		policy := policyOf(present.Policy)
		if err := edit(&policy); err != nil {
			return Change{}, err
		}
		chosen, err := policy.internal()
		if err != nil {
			return Change{}, err
		}
		change, err := c.changePolicy(ctx, &api.BucketPolicy{Name: bucket, Policy: chosen, Replaces: &present.Policy}, options)
		if !errors.Is(err, ErrCondition) || tries == maxPolicyEdits {
			return change, err
		}
	}
}

// DeleteBucket deletes an empty bucket, or with Options.Force any bucket and
// all that it holds.
func (c *Client) DeleteBucket(ctx context.Context, name string, options *ChangeOptions) error {
	_, err := c.change(ctx, api.Change{DeleteBucket: name}, options, name)
	return err
}

// Buckets lists, by name, the buckets in which the client's key has a right.
func (c *Client) Buckets(ctx context.Context) ([]Bucket, error) {
	view, err := c.session.Hello(ctx, true)
	if err != nil {
		return nil, err
	}
	return convert(view.State.Buckets, describeBuckets(view.State)), nil
}

// Bucket describes one bucket. To a key with no right in it, it does not exist.
func (c *Client) Bucket(ctx context.Context, name string) (Bucket, error) {
	state, b, err := c.freshBucket(ctx, name)
	if err != nil {
		return Bucket{}, err
	}
	return describeBuckets(state)(b), nil
}

func (c *Client) freshBucket(ctx context.Context, name string) (*ringstate.State, *ringstate.Bucket, error) {
	view, err := c.session.Hello(ctx, true)
	if err != nil {
		return nil, nil, err
	}
	b, err := view.State.NamedBucket(name)
	if err != nil && !view.Key.Admin {
		err = wire.Errorf(wire.NoBucket, "this access key has no right in any bucket named %q: ask an administrator for one", name)
	}
	return view.State, b, err
}

// describeBuckets returns the function that describes the state's buckets.
func describeBuckets(state *ringstate.State) func(*ringstate.Bucket) Bucket {
	survives := state.PlannedSurvivals()
	return func(b *ringstate.Bucket) Bucket { return bucketOf(b, survives(b)) }
}

func bucketOf(b *ringstate.Bucket, survival ringstate.Survival) Bucket {
	s := &b.Settings
	return Bucket{
		Name: b.Name, Created: b.Created.UTC(), Policy: policyOf(b.Policy), Survives: Survival(survival),
		Versioning: versionings[b.Versioning()], PublicRead: s.PublicRead, ObjectLock: s.Locking,
		Retention: Retention{Mode: retentionModes[s.Retention.Mode], Days: s.Retention.Days + 365*s.Retention.Years}, MaxRetention: s.MaxRetention,
		PublicPrefixes: slices.Clone(s.PublicPrefixes), Encryption: s.Encryption.Key, HasPolicy: s.AccessPolicy != 0, Public: s.Public(),
		Filesystem: s.Filesystem, Trash: s.Trash,
		Replication: replicationOf(s.Replication), Notifications: notificationsOf(s.Notifications), Website: websiteOf(s.Website),
	}
}

var versionings = map[ringstate.Versioning]string{ringstate.Enabled: "enabled", ringstate.Suspended: "suspended"}

func (r Redundancy) internal() ringstate.Redundancy {
	return ringstate.Redundancy{Clones: r.Clones, Data: r.DataShards, Parity: r.ParityShards, Threshold: r.WriteThreshold, Pool: r.Pool}
}

func redundancyOf(r ringstate.Redundancy) Redundancy {
	return Redundancy{Clones: r.Clones, DataShards: r.Data, ParityShards: r.Parity, WriteThreshold: r.Threshold, Pool: slices.Clone(r.Pool)}
}

func (p Policy) internal() (ringstate.Policy, error) {
	hash, err := storage.ParseAlgorithm(cmp.Or(p.Hash, storage.BLAKE3.String()))
	if err != nil {
		return ringstate.Policy{}, wire.Errorf(wire.Invalid, "%v", err)
	}
	var functions []byte
	for _, function := range p.Functions {
		if function < 0 || function > math.MaxUint8 {
			return ringstate.Policy{}, wire.Errorf(wire.Invalid, "the hash functions have the numbers 0 to %d, not %d", math.MaxUint8, function)
		}
		functions = append(functions, byte(function))
	}
	return ringstate.Policy{
		Redundancy: p.Redundancy.internal(), RecordPool: p.RecordPool, Functions: functions, Hash: hash, Class: p.Class,
		History: p.History, HistoryAge: p.HistoryAge, TTL: p.TTL, MaxObjectSize: p.MaxObjectSize, Quota: p.Quota,
		ColdAfter: p.ColdAfter, Cold: p.Cold.internal(),
	}, nil
}

func policyOf(p ringstate.Policy) Policy {
	policy := Policy{
		Redundancy: redundancyOf(p.Redundancy), RecordPool: slices.Clone(p.RecordPool), Hash: p.Hash.String(), Class: p.Class,
		History: p.History, HistoryAge: p.HistoryAge, TTL: p.TTL, MaxObjectSize: p.MaxObjectSize, Quota: p.Quota,
		ColdAfter: p.ColdAfter, Cold: redundancyOf(p.Cold),
	}
	for _, function := range p.Functions {
		policy.Functions = append(policy.Functions, int(function))
	}
	return policy
}
