package api

import (
	"cmp"
	"slices"
	"time"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/rpc"
)

// Bounds on a transaction.
const (
	MaxSteps = 100
	// maxEdits bounds the partial writes and truncations of one object.
	maxEdits = 64
	// MaxTxnBytes bounds the data that it puts and appends, and MaxTxnEntryBytes its
	// entries.
	MaxTxnBytes      = wire.MaxBulkBytes
	MaxTxnEntryBytes = 768 << 10
)

// The commands on several objects.
var (
	TxnMethod      = rpc.Method[Txn, Committed]{ID: 110, Audience: rpc.Anyone, Timeout: commandTimeout}
	SnapshotMethod = rpc.Method[Snapshot, Objects]{ID: 111, Audience: rpc.Anyone, Timeout: commandTimeout, Large: true}
)

// Txn makes all of its steps, each on another object, or none.
type Txn struct {
	Sender `cbor:"1,keyasint"`
	Op     record.OpID `cbor:"2,keyasint"`
	Retry  bool        `cbor:"3,keyasint,omitempty"`
	// Born is the logical time of the first try at what the transaction is for.
	Born uint64 `cbor:"4,keyasint"`
	// Claim says that, if a requirement fails, another try follows within this time.
	Claim time.Duration `cbor:"5,keyasint,omitempty"`
	Steps []Step        `cbor:"6,keyasint"`
	// Home is the step whose record decides. Every attempt at an operation has the same.
	Home int `cbor:"7,keyasint,omitempty"`
	// Frees, in a file system, says that a full ring is to take the changes of entries.
	// From System, it also takes data that lies in its record, and no quota refuses any.
	Frees bool `cbor:"8,keyasint,omitempty"`
	// Bulk is the steps' data, one after another.
	wire.Bulk
}

// Step is what a transaction asks of one object, and does to it. Its fields are as
// in record.Step.
type Step struct {
	Address `cbor:"1,keyasint"`
	If      record.Condition `cbor:"2,keyasint"`
	Hold    bool             `cbor:"3,keyasint,omitempty"`
	// Put replaces the object with Length bytes of the data, or with Append adds them.
	Put        *Put                 `cbor:"4,keyasint,omitempty"`
	Append     bool                 `cbor:"5,keyasint,omitempty"`
	Length     int                  `cbor:"6,keyasint,omitempty"`
	Delete     bool                 `cbor:"7,keyasint,omitempty"`
	Bump       bool                 `cbor:"8,keyasint,omitempty"`
	References int64                `cbor:"9,keyasint,omitempty"`
	Entries    []record.EntryChange `cbor:"10,keyasint,omitempty"`
	// Errand, if set, gives one of the ring's own objects an errand if it ends up
	// larger than this, or takes it away if this is negative.
	Errand *int64 `cbor:"11,keyasint,omitempty"`
	// BucketID keeps a retry from reaching another bucket of the same name.
	BucketID ringstate.BucketID `cbor:"12,keyasint,omitempty"`
	// Staged has a Put commit an upload, in place of data. Before level 2 only the home can.
	Staged *Staged `cbor:"13,keyasint,omitempty"`
	// Empty is of level 2.
	Empty []record.Range `cbor:"14,keyasint,omitempty"`
	// Edits, of level 2, follow the Put in order. Their data is the last of the step's.
	Edits []Edit `cbor:"15,keyasint,omitempty"`
}

// Edit is a Patch within a step, with Length bytes of data.
type Edit struct {
	Offset   int64 `cbor:"1,keyasint,omitempty"`
	Append   bool  `cbor:"2,keyasint,omitempty"`
	Truncate bool  `cbor:"3,keyasint,omitempty"`
	Length   int   `cbor:"4,keyasint,omitempty"`
}

// Validate checks the edit's bounds.
func (e Edit) Validate() error {
	if e.Offset < 0 || e.Length < 0 || e.Length > MaxTxnBytes {
		return wire.Errorf(wire.Invalid, "an offset or size cannot be negative, and a transaction has at most %d bytes", MaxTxnBytes)
	}
	return nil
}

// EditedBytes is how much of the step's data belongs to its edits.
func (s *Step) EditedBytes() (bytes int) {
	for _, e := range s.Edits {
		bytes += e.Length
	}
	return bytes
}

// Writes reports whether the step needs the right to write.
func (s *Step) Writes() bool {
	return s.Put != nil || s.Delete || s.Bump || s.References != 0 || s.Errand != nil || (&record.Step{Entries: s.Entries}).Revises()
}

// Committed is the outcome of a Txn.
type Committed struct {
	// Stamps has, for each step, the revision or the entries' timestamp that it made.
	Stamps []uint64 `cbor:"1,keyasint"`
}

// Snapshot reads several objects as they all were at one moment.
type Snapshot struct {
	Sender    `cbor:"1,keyasint"`
	Addresses []Address `cbor:"2,keyasint"`
	// Opens is as in Read.
	Opens bool `cbor:"3,keyasint,omitempty"`
}

// Objects is the outcome of a Snapshot. An absent object has no revision.
type Objects struct {
	Objects []Object `cbor:"1,keyasint"`
}

// Place fixes the steps' buckets, and makes the most redundant object the home, unless one commits an upload.
func (t *Txn) Place(state *ringstate.State) {
	t.Steps, t.Home = slices.Clone(t.Steps), 0
	most := 0
	for i := range t.Steps {
		step, home := &t.Steps[i], &t.Steps[t.Home]
		if b, err := state.NamedBucket(step.Bucket); err == nil {
			step.BucketID = b.ID
			if cmp.Or(most-b.Records.Holders, cmp.Compare(b.ID, home.BucketID), cmp.Compare(step.Name, home.Name)) < 0 {
				t.Home, most = i, b.Records.Holders
			}
		}
	}
	if staged := slices.IndexFunc(t.Steps, func(s Step) bool { return s.Staged != nil }); staged >= 0 {
		t.Home = staged
	}
}

// Novelty names what the transaction has of level 2, which an older node would pass over in silence.
func (t *Txn) Novelty() string {
	for i := range t.Steps {
		switch s := &t.Steps[i]; {
		case len(s.Empty) > 0:
			return "requirements of empty ranges"
		case len(s.Edits) > 0 || s.Staged != nil && i != t.Home:
			return "partial writes, truncations and renames in a transaction"
		}
	}
	return ""
}

// Validate checks a transaction as a whole, and names the step at fault.
func (t *Txn) Validate() error {
	if len(t.Steps) == 0 || len(t.Steps) > MaxSteps {
		return wire.Errorf(wire.Invalid, "a transaction is on 1 to %d objects, not %d", MaxSteps, len(t.Steps))
	}
	if t.Home < 0 || t.Home >= len(t.Steps) {
		return wire.Errorf(wire.Invalid, "the transaction has no step %d to be its home", t.Home)
	}
	seen, data, entries := map[Address]bool{}, 0, 0
	for i := range t.Steps {
		s := &t.Steps[i]
		err := s.validate()
		if data += s.Length; err == nil && data > MaxTxnBytes {
			err = wire.Errorf(wire.Invalid, "with it the transaction has more than %d bytes of data", MaxTxnBytes)
		}
		for _, c := range s.Entries {
			entries += len(c.Key) + len(c.Value) + 16
		}
		for _, r := range s.Empty {
			entries, err = entries+len(r.From)+len(r.To)+16, cmp.Or(err, r.Check(record.MaxEntryKeyBytes))
		}
		if err == nil && entries > MaxTxnEntryBytes {
			err = wire.Errorf(wire.Invalid, "with it the transaction has more than %d bytes of entries", MaxTxnEntryBytes)
		}
		if err == nil && s.Staged != nil && (s.Put == nil || s.Append || s.Length != s.EditedBytes()) {
			err = wire.Errorf(wire.Invalid, "it cannot commit an upload")
		}
		if err == nil && seen[s.Address] {
			err = wire.Errorf(wire.Invalid, "the object has two steps")
		}
		if seen[s.Address] = true; err != nil {
			return wire.Errorf(wire.Invalid, "object %d of the transaction, %q: %v", i+1, s.Address, err)
		}
	}
	if data != len(t.Data) {
		return wire.Errorf(wire.Invalid, "the transaction's steps have %d bytes of data, and it has %d", data, len(t.Data))
	}
	return nil
}

func (s *Step) validate() error {
	updates := 0
	for _, is := range []bool{s.Put != nil, s.Delete, s.Bump, (&record.Step{Entries: s.Entries}).Revises()} {
		if is {
			updates++
		}
	}
	_, blob := record.BlobOf(s.Name)
	_, page := record.ObjectOfPage(s.Name)
	switch {
	case updates > 1:
		return wire.Errorf(wire.Invalid, "it can be only one of put or appended to, deleted, bumped, and changed in its entries")
	case s.Length < 0 || s.Length > MaxTxnBytes || s.Put == nil && (s.Length > 0 || s.Append):
		return wire.Errorf(wire.Invalid, "its data is out of bounds: a transaction has at most %d bytes", MaxTxnBytes)
	case s.If.Absent && (s.If.Exists || s.If.Found || s.If.Revision != 0 || s.If.ETag != ""):
		return wire.Errorf(wire.Invalid, "it is required to be absent and to exist")
	case s.References < -1<<32 || s.References > 1<<32 || s.References != 0 && s.Delete:
		return wire.Errorf(wire.Invalid, "its references cannot change by %d", s.References)
	case len(s.Edits) > maxEdits:
		return wire.Errorf(wire.Invalid, "it can have at most %d partial writes and truncations", maxEdits)
	case len(s.Edits) > 0 && (s.Put == nil || s.EditedBytes() > s.Length):
		return wire.Errorf(wire.Invalid, "its edits lack their data")
	case len(s.Empty) > record.MaxRanges:
		return wire.Errorf(wire.Invalid, "at most %d of its ranges can be required to be empty", record.MaxRanges)
	case blob || page || s.Errand != nil && !record.IsStructure(s.Name):
		return wire.Errorf(wire.Invalid, "it is not an object that a transaction can change so")
	}
	for _, e := range s.Edits {
		if err := e.Validate(); err != nil {
			return err
		}
	}
	if err := record.CheckName(s.Name); err != nil {
		return err
	}
	return record.CheckEntryChanges(s.Entries)
}
