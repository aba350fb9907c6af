package txbuilder

import (
	"slices"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// begin makes the object one that is being written, from what it has unless it has been deleted.
func (o *object) begin() {
	if o.step.Put == nil {
		o.step.Put, o.step.Append, o.step.Delete, o.step.Bump = &api.Put{}, !o.step.Delete, false, false
	}
}

// edit adds an edit, or lengthens the last one if this goes on where that ends.
func (o *object) edit(e api.Edit, data []byte) {
	o.begin()
	o.data, e.Length = append(o.data, data...), len(data)
	if n := len(o.step.Edits); n > 0 && !e.Truncate {
		last := &o.step.Edits[n-1]
		if !last.Truncate && last.Append == e.Append && (e.Append || last.Offset+int64(last.Length) == e.Offset) {
			last.Length += e.Length
			return
		}
	}
	o.step.Edits = append(o.step.Edits, e)
}

// Append adds to the end of the object, which it creates if need be.
func (tx *Tx) Append(address api.Address, data []byte) {
	o := tx.object(address)
	if o.begin(); o.source != nil || len(o.step.Edits) > 0 {
		o.edit(api.Edit{Append: true}, data)
	} else {
		o.data = append(o.data, data...)
	}
}

// WriteAt writes over part of the object, which it creates if need be.
func (tx *Tx) WriteAt(address api.Address, offset int64, data []byte) {
	tx.object(address).edit(api.Edit{Offset: offset}, data)
}

// Truncate cuts the object to the size, or extends it with zeros. It requires the object.
func (tx *Tx) Truncate(address api.Address, size int64) {
	o := tx.object(address)
	if o.step.Delete {
		tx.Fail(wire.Errorf(wire.Condition, "%s cannot be truncated: the transaction has deleted it", address))
	} else if o.step.Put == nil {
		tx.Require(address, record.Condition{Exists: true})
	}
	o.edit(api.Edit{Offset: size, Truncate: true}, nil)
}

var errLongRead = wire.Errorf(wire.OverLimit, "an object that a transaction reads has at most %d bytes", session.MaxSnapshotBytes)

// written is the data that the transaction's writes make of the base, which it may change.
func (o *object) written(base []byte) ([]byte, error) {
	first := len(o.data) - o.step.EditedBytes()
	data, rest := append(base, o.data[:first]...), o.data[first:]
	for _, e := range o.step.Edits {
		if e.Append {
			e.Offset = int64(len(data))
		}
		if err := e.Validate(); err != nil {
			return nil, err
		}
		if e.Offset > session.MaxSnapshotBytes-int64(e.Length) {
			return nil, errLongRead
		}
		end := int(e.Offset) + e.Length
		if data = append(data, make([]byte, max(0, end-len(data)))...); e.Truncate {
			data = data[:end]
		}
		rest = rest[copy(data[e.Offset:end], rest):]
	}
	return slices.Clip(data), nil
}
