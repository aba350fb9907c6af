package ringstate

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/storage"
)

const (
	// DefaultClones is the redundancy of a bucket that names none.
	DefaultClones = 3
	// maxHolders bounds the clones or shards of one piece of data.
	maxHolders = 32
	// MaxHistory bounds a policy's History, and at the first level any object's earlier revisions.
	MaxHistory = 1000
	// maxForms bounds the forms that one bucket's chunks have at a time.
	maxForms = 48
)

// Redundancy is how chunks are kept: as whole clones, or as Data plus Parity
// shards. The zero value is three clones, or one a node on a smaller ring.
type Redundancy struct {
	Clones int `cbor:"1,keyasint,omitempty"`
	Data   int `cbor:"2,keyasint,omitempty"`
	Parity int `cbor:"3,keyasint,omitempty"`
	// Threshold is how many clones or distinct shards make a write. Zero means
	// a majority of the clones, or one shard more than Data.
	Threshold int `cbor:"4,keyasint,omitempty"`
	// Pool is the labels of the nodes that hold the chunks.
	Pool []string `cbor:"5,keyasint,omitempty"`
}

// Holders is the number of nodes over which a chunk is spread.
func (r Redundancy) Holders() int { return cmp.Or(r.Data+r.Parity, r.Clones, DefaultClones) }

// Policy is what an operator chooses for a bucket.
type Policy struct {
	Redundancy `cbor:"1,keyasint"`
	RecordPool []string `cbor:"2,keyasint,omitempty"`
	// Functions are the numbers of the hash functions that place clones.
	Functions []byte            `cbor:"3,keyasint,omitempty"`
	Hash      storage.Algorithm `cbor:"4,keyasint,omitempty"`
	Class     string            `cbor:"5,keyasint,omitempty"`
	// History and HistoryAge bound the earlier revisions that are kept, by
	// number and by the time since they were replaced. With neither, none are.
	History    int           `cbor:"6,keyasint,omitempty"`
	HistoryAge time.Duration `cbor:"7,keyasint,omitempty"`
	// TTL is the life of objects that name none.
	TTL           time.Duration `cbor:"8,keyasint,omitempty"`
	MaxObjectSize int64         `cbor:"9,keyasint,omitempty"`
	Quota         int64         `cbor:"10,keyasint,omitempty"`
	// Data older than ColdAfter, if that is set, is moved to Cold.
	ColdAfter time.Duration `cbor:"11,keyasint,omitempty"`
	Cold      Redundancy    `cbor:"12,keyasint"`
}

// keepsHistory reports whether earlier revisions are kept.
func (p Policy) keepsHistory() bool { return p.History > 0 || p.HistoryAge > 0 }

func (r Redundancy) validate() error {
	coded := r.Data != 0 || r.Parity != 0
	switch {
	case coded && r.Clones != 0:
		return wire.Errorf(wire.Invalid, "choose clones or an erasure code, not both")
	case coded && (r.Data < 2 || r.Parity < 1):
		return wire.Errorf(wire.Invalid, "an erasure code K+M needs K of at least 2 and M of at least 1, not %d+%d", r.Data, r.Parity)
	case r.Clones < 0 || max(r.Data, r.Parity, r.Holders()) > maxHolders:
		return wire.Errorf(wire.Invalid, "data is spread over 1 to %d nodes", maxHolders)
	case r.Threshold != 0 && (r.Threshold < max(1, r.Data) || r.Threshold > r.Holders()):
		return wire.Errorf(wire.Invalid, "the write threshold must be from %d to %d, not %d", max(1, r.Data), r.Holders(), r.Threshold)
	}
	return nil
}

// Validate reports what is wrong with the policy in any ring.
func (p Policy) Validate() error {
	err := cmp.Or(p.validate(), p.Redundancy.validate())
	if err == nil && p.ColdAfter > 0 {
		return p.Cold.validate()
	}
	return err
}

func (p Policy) validate() error {
	switch {
	case p.History < 0 || p.History > MaxHistory:
		return wire.Errorf(wire.Invalid, "a bucket keeps 0 to %d earlier revisions, not %d", MaxHistory, p.History)
	case min(p.HistoryAge, p.TTL, p.ColdAfter) < 0 || min(p.MaxObjectSize, p.Quota) < 0:
		return wire.Errorf(wire.Invalid, "ages, sizes and quotas cannot be negative")
	case len(p.Functions) > maxHolders || len(slices.Compact(slices.Sorted(slices.Values(p.Functions)))) != len(p.Functions):
		return wire.Errorf(wire.Invalid, "name at most %d hash functions, each once", maxHolders)
	case p.Class != "":
		return cmp.Or(checkWord("class", p.Class), p.Hash.Validate())
	}
	return p.Hash.Validate()
}

// applyPolicy works out where the policy puts the bucket's records and chunks.
func (d *Draft) applyPolicy(b *Bucket, p Policy) (err error) {
	if err := p.validate(); err != nil {
		return err
	}
	b.Policy, b.ColdForm = p, 0
	if b.Form, err = d.useForm(b, p.Redundancy); err != nil {
		return err
	}
	clones := recordClones(p.Redundancy)
	if p.ColdAfter > 0 {
		if b.ColdForm, err = d.useForm(b, p.Cold); err != nil {
			return err
		}
		clones = max(clones, recordClones(p.Cold))
	}
	pool := p.RecordPool
	if len(pool) == 0 {
		pool = p.Pool
	}
	if b.NextRecords, err = d.useSpread(b, pool, clones); err != nil {
		return err
	}
	return d.checkFit(b, true)
}

// recordClones lets a coded bucket's records keep a majority through the loss
// of as many nodes as it has parity shards.
func recordClones(r Redundancy) int {
	if r.Data > 0 {
		return min(2*r.Parity+1, maxHolders)
	}
	return r.Holders()
}

func (d *Draft) useSpread(b *Bucket, labels []string, holders int) (Spread, error) {
	labels, err := canonicalLabels(labels)
	if err != nil {
		return Spread{}, err
	}
	key := PoolKey{Labels: strings.Join(labels, ","), Class: b.Policy.Class}
	return Spread{Pool: key, Holders: holders, Functions: string(b.Policy.Functions)}, d.usePool(key)
}

// useForm finds or makes the form, and lists it with the bucket.
func (d *Draft) useForm(b *Bucket, r Redundancy) (FormID, error) {
	if err := r.validate(); err != nil {
		return 0, err
	}
	spread, err := d.useSpread(b, r.Pool, r.Holders())
	if err != nil {
		return 0, err
	}
	spread.Chunks = true
	form := Form{Spread: spread, Data: r.Data, Class: b.Class, Threshold: cmp.Or(r.Threshold, r.Holders()/2+1)}
	if form.Coded() {
		form.Threshold = cmp.Or(r.Threshold, r.Data+1)
	}
	known := slices.ContainsFunc(d.Forms, func(f *Form) bool {
		form.ID, form.Closed = f.ID, f.Closed
		return *f == form
	})
	if known && form.Closed {
		d.SetClosed(form.ID, false)
	}
	if !known {
		d.newForms++
		form.Closed = false
		form.ID = FormID(d.Version<<formBits | d.newForms)
		put(&d.Forms, &form)
	}
	if !slices.Contains(b.Forms, form.ID) {
		if len(b.Forms) >= maxForms {
			return 0, wire.Errorf(wire.Conflict, "the bucket %q has data under %d policies: wait for its recoding with `ringstore status --wait`", b.Name, maxForms)
		}
		b.Forms = append(slices.Clip(b.Forms), form.ID)
	}
	return form.ID, nil
}

// AllowCopies lets the bucket keep some content as the given number of clones.
func (d *Draft) AllowCopies(name string, copies int) error {
	return d.changeBucket(name, func(b *Bucket) error {
		b.Revised = true
		r := Redundancy{Clones: copies, Pool: b.Policy.Pool}
		id, err := d.useForm(b, r)
		if err != nil {
			return err
		}
		return d.checkRoom(b, d.Form(id).Spread, copies)
	})
}

// CopiesForm is the bucket's form with the given number of clones, or nil if
// AllowCopies has not made it.
func (s *State) CopiesForm(b *Bucket, copies int) *Form {
	spread := s.Form(b.Form).Spread
	spread.Holders = copies
	for _, id := range b.Forms {
		if f := s.Form(id); f.Spread == spread && !f.Coded() && f.Threshold == copies/2+1 && !f.Closed {
			return f
		}
	}
	return nil
}
