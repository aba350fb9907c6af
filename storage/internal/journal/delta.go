package journal

import (
	"math"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/memtable"
)

// A delta is a list of sections, each a kind, a class and a byte string.
const (
	sectionOps     = iota // a class's operations
	sectionOpsRef         // a pointer to a block of them
	sectionsRef           // a pointer to a block of further sections
	maxSectionKind = sectionsRef
)

const (
	// maxDirectBytes is the longest list of operations that lies in a segment.
	maxDirectBytes = 60 << 10
	// maxNesting is far more than a delta of any size needs.
	maxNesting = 64
	// opFramingBytes is about what appendOp adds to a key and a value.
	opFramingBytes = 12
)

// Delta is a group of batches on its way to the log.
type Delta struct {
	Body []byte
	// Blocks hold the parts that lie outside the segment.
	Blocks []block.Ref
}

func appendSection(out []byte, kind int, class block.Class, data []byte) []byte {
	return codec.AppendBlob(codec.AppendUint(codec.AppendUint(out, kind), class), data)
}

func appendOp(out []byte, op memtable.Op) []byte {
	out = codec.AppendBlob(append(out, byte(op.Kind)), op.Key.Bytes)
	return codec.AppendBlob(codec.AppendUint(out, op.Key.Dup), op.Value)
}

// Encode makes a delta. The operations of a class that is encrypted or confined
// go into a block of that class, so that the log itself holds none of its data.
func (l Log) Encode(ops []memtable.Op) (Delta, error) {
	var classes []block.Class
	sizes, encoded := map[block.Class]int{}, map[block.Class][]byte{}
	for _, op := range ops {
		sizes[op.Class] += len(op.Key.Bytes) + len(op.Value) + opFramingBytes
	}
	for _, op := range ops {
		if encoded[op.Class] == nil {
			classes, encoded[op.Class] = append(classes, op.Class), make([]byte, 0, sizes[op.Class])
		}
		encoded[op.Class] = appendOp(encoded[op.Class], op)
	}
	var delta Delta
	for _, class := range classes {
		data := encoded[class]
		if l.Store.Keys == nil && !l.Store.Confined(class) && len(data) <= maxDirectBytes {
			delta.Body = appendSection(delta.Body, sectionOps, class, data)
			continue
		}
		ref, err := l.Store.Write(class, data)
		if err != nil {
			l.Store.Discard(delta.Blocks...)
			return Delta{}, err
		}
		delta.Body, delta.Blocks = appendSection(delta.Body, sectionOpsRef, class, ref), append(delta.Blocks, ref)
	}
	return delta, nil
}

// Shrink moves a delta's body out of the segment until the rest fits in room,
// which is at least what one slot offers.
func (l Log) Shrink(delta *Delta, room int) error {
	for len(delta.Body) > room {
		ref, err := l.Store.Write(block.System, delta.Body)
		if err != nil {
			return err
		}
		delta.Body, delta.Blocks = appendSection(nil, sectionsRef, block.System, ref), append(delta.Blocks, ref)
	}
	return nil
}

// Decoded is a delta's contents. The operations share memory with the delta.
type Decoded struct {
	Ops    []memtable.Op
	Blocks []block.Ref
}

// Decode reads a delta, and verifies every copy of the blocks that hold it.
func (l Log) Decode(body []byte) (decoded Decoded, err error) {
	err = l.decode(body, &decoded, 0)
	return decoded, err
}

func (l Log) decode(body []byte, into *Decoded, depth int) (err error) {
	r := codec.NewReader(body)
	for r.More() {
		kind, class, data := r.Uint(maxSectionKind), block.Class(r.Uint(uint64(block.System))), r.Blob()
		if len(data) == 0 || depth > maxNesting || (kind == sectionsRef) != (class == block.System) {
			return codec.ErrMalformed
		}
		if kind != sectionOps {
			into.Blocks = append(into.Blocks, data)
			if l.Store.Mirror {
				if err := l.Store.Verify(class, data); err != nil {
					return err
				}
			}
			if data, err = l.Store.Read(class, data); err != nil {
				return err
			}
		}
		if kind == sectionsRef {
			err = l.decode(data, into, depth+1)
		} else {
			into.Ops, err = decodeOps(into.Ops, class, data)
		}
		if err != nil {
			return err
		}
	}
	return r.Finish()
}

func decodeOps(ops []memtable.Op, class block.Class, data []byte) ([]memtable.Op, error) {
	r := codec.NewReader(data)
	for r.More() {
		op := memtable.Op{Class: class, Kind: memtable.Kind(r.Uint(uint64(memtable.DeleteRange)))}
		op.Key.Bytes, op.Key.Dup, op.Value = r.Blob(), r.Uint(math.MaxInt64), r.Blob()
		if op.Kind == memtable.Put && len(op.Value) == 0 {
			r.Fail()
		}
		ops = append(ops, op)
	}
	return ops, r.Finish()
}
