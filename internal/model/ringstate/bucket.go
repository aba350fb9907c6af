package ringstate

import (
	"cmp"
	"encoding/binary"
	"regexp"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/ring"
	"github.com/ringstore/ringstore/storage"
)

const (
	maxBuckets = 10_000
	maxClasses = 1_000
)

var bucketName = regexp.MustCompile(`^[a-z0-9]([a-z0-9.-]{0,61}[a-z0-9])?$`)

// reservedNames are paths of the HTTP port.
var reservedNames = []string{"readyz", "healthz", "metrics"}

// BucketID is the version at which a bucket was created, so it is never reused.
type BucketID uint64

// Bucket is a named set of objects with one policy.
type Bucket struct {
	ID      BucketID      `cbor:"1,keyasint"`
	Name    string        `cbor:"2,keyasint"`
	Created time.Time     `cbor:"3,keyasint"`
	Policy  Policy        `cbor:"4,keyasint"`
	Class   storage.Class `cbor:"5,keyasint,omitempty"`
	// Records is where the records are, and NextRecords where they will be
	// after the present handover.
	Records     Spread `cbor:"6,keyasint"`
	NextRecords Spread `cbor:"7,keyasint"`
	// Form is for new chunks, and ColdForm, if set, for old ones.
	Form     FormID `cbor:"8,keyasint"`
	ColdForm FormID `cbor:"9,keyasint,omitempty"`
	// Forms are all that the bucket's chunks may still have.
	Forms []FormID `cbor:"10,keyasint"`
	// Closing is the version at which a deletion stopped writes, to see whether
	// the bucket is empty.
	Closing uint64 `cbor:"11,keyasint,omitempty"`
	// Revised says that the policy has changed, so that objects may not follow it.
	Revised  bool     `cbor:"12,keyasint,omitempty"`
	Settings Settings `cbor:"13,keyasint,omitempty"`
	// Owner is the ID of the key that created it.
	Owner string `cbor:"14,keyasint,omitempty"`
}

func (b *Bucket) key() string { return b.Name }

// ObjectID is where an object of the bucket lies on the ring.
func (id BucketID) ObjectID(name string) ring.ID {
	return ring.HashID(binary.BigEndian.AppendUint64(nil, uint64(id)), []byte(name))
}

// Timed reports whether the bucket's revisions expire or are locked by when they were written.
func (b *Bucket) Timed() bool {
	return b.Policy.TTL > 0 || b.Policy.HistoryAge > 0 || b.Settings.Retention.Mode != 0 || len(b.Settings.Lifecycle) > 0
}

// NamedBucket finds a bucket by name.
func (s *State) NamedBucket(name string) (*Bucket, error) {
	if b := find(s.Buckets, name); b != nil {
		return b, nil
	}
	return nil, wire.Errorf(wire.NoBucket, "there is no bucket %q: `ringstore bucket create` makes one", name)
}

// Bucket finds a bucket by ID, or returns nil.
func (s *State) Bucket(id BucketID) *Bucket {
	s.index()
	return s.bucketsByID[id]
}

// CreateBucket adds a bucket, and gives a creator that may create any bucket all rights in it.
func (d *Draft) CreateBucket(name string, policy Policy, creator *Key, now time.Time) error {
	switch {
	case !bucketName.MatchString(name):
		return wire.Errorf(wire.Invalid, "%q is not a bucket name: use 1 to 63 lower-case letters, digits, dots and hyphens, with a letter or digit at each end", name)
	case slices.Contains(reservedNames, name):
		return wire.Errorf(wire.Invalid, "the name %q is taken by a route of the HTTP port: choose another", name)
	case find(d.Buckets, name) != nil:
		return wire.Errorf(wire.Exists, "the bucket %q exists already", name)
	case len(d.UserBuckets()) >= maxBuckets:
		return wire.Errorf(wire.Conflict, "the ring has %d buckets, which is the most it takes: delete one, or keep the objects under a prefix in another", maxBuckets)
	}
	b := &Bucket{ID: BucketID(d.Version), Name: name, Created: now, Owner: creator.ID}
	if policy.Class != "" {
		if !slices.Contains(d.Classes, policy.Class) {
			if len(d.Classes) >= maxClasses {
				return wire.Errorf(wire.Conflict, "the ring has had %d classes, which is the most it takes", maxClasses)
			}
			d.Classes = append(slices.Clip(d.Classes), policy.Class)
		}
		b.Class = storage.Class(slices.Index(d.Classes, policy.Class) + 1)
	}
	if creator.Creator && !creator.Admin {
		d.grant(creator, Grant{Bucket: b.ID, Rights: Read | Write | Admin})
	}
	return d.addBucket(b, policy)
}

func (d *Draft) addBucket(b *Bucket, policy Policy) error {
	if err := d.applyPolicy(b, policy); err != nil {
		return err
	}
	b.Records = b.NextRecords
	put(&d.Buckets, b)
	return nil
}

// SetPolicy changes a bucket's policy. Records follow by a handover, and chunks
// by recoding.
func (d *Draft) SetPolicy(name string, policy Policy) error {
	return d.changeBucket(name, func(b *Bucket) error {
		if policy.Class != b.Policy.Class {
			return wire.Errorf(wire.Conflict, "a bucket keeps the class that it was created with: copy the objects to a new bucket")
		}
		b.Revised = true
		return cmp.Or(d.applyPolicy(b, policy), b.checkFilesystem())
	})
}

// CloseBucket stops writes to a bucket, and returns the version since which they are
// stopped. Deletions that overlap share one closing.
func (d *Draft) CloseBucket(name string) (since uint64, err error) {
	err = d.changeBucket(name, func(b *Bucket) error {
		b.Closing = cmp.Or(b.Closing, d.Version)
		since = b.Closing
		return nil
	})
	return since, err
}

// ReopenBucket resumes writes to a bucket.
func (d *Draft) ReopenBucket(name string) error {
	return d.changeBucket(name, func(b *Bucket) error {
		b.Closing = 0
		return nil
	})
}

func (d *Draft) changeBucket(name string, change func(*Bucket) error) error {
	old, err := d.NamedBucket(name)
	if err != nil {
		return err
	}
	b := *old
	if err := change(&b); err != nil {
		return err
	}
	put(&d.Buckets, &b)
	return nil
}

// DeleteBucket drops a bucket with all that it holds.
func (d *Draft) DeleteBucket(name string) error {
	b, err := d.NamedBucket(name)
	if err != nil {
		return err
	}
	d.dropBuckets(map[BucketID]bool{b.ID: true})
	d.dropOwnWebhook(name)
	return nil
}

// dropBuckets drops the buckets and the rights in them, in one pass over the keys.
func (d *Draft) dropBuckets(gone map[BucketID]bool) {
	d.Buckets = slices.DeleteFunc(d.Buckets, func(b *Bucket) bool { return gone[b.ID] })
	void := func(g Grant) bool { return gone[g.Bucket] }
	for i, old := range d.Keys {
		if slices.ContainsFunc(old.Grants, void) {
			key := *old
			key.Grants = slices.DeleteFunc(slices.Clone(key.Grants), void)
			d.Keys[i] = &key
		}
	}
}
