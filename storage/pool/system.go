package pool

import (
	"encoding/binary"
	"slices"

	"github.com/ringstore/ringstore/storage/internal/block"
	"github.com/ringstore/ringstore/storage/internal/btree"
	"github.com/ringstore/ringstore/storage/internal/codec"
	"github.com/ringstore/ringstore/storage/internal/space"
)

// The system tree holds the catalog of classes and the map of used space. Its
// own pages are not in that map, which would have to describe its own changes.
// They are found by walking the tree at each open.
const (
	catalogPrefix = 'c' // and a class
	spacePrefix   = 's' // and an address: a device and the index of a record
)

// roots is a class's entry in the catalog.
type roots struct {
	data block.Ref
	// reverse leads from the address of each piece of a large value to its key.
	reverse    block.Ref
	duplicates bool
}

func (r roots) encode() []byte {
	return codec.AppendBlob(codec.AppendBlob(codec.AppendBool(nil, r.duplicates), r.data), r.reverse)
}

func decodeRoots(value []byte) (roots, error) {
	r := codec.NewReader(slices.Clone(value))
	return roots{duplicates: r.Bool(), data: r.Blob(), reverse: r.Blob()}, r.Finish()
}

func catalogKey(class block.Class) btree.Key {
	return btree.Key{Bytes: binary.BigEndian.AppendUint16([]byte{catalogPrefix}, uint16(class))}
}

// addressBytes is the length of a device's number and a position on it.
const addressBytes = 12

func appendAddress(out []byte, device uint32, position int64) []byte {
	return binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint32(out, device), uint64(position))
}

func decodeAddress(address []byte) (device uint32, position int64) {
	return binary.BigEndian.Uint32(address), int64(binary.BigEndian.Uint64(address[4:]))
}

// systemVisitor hears of the system tree's contents.
type systemVisitor struct {
	page   func(ref block.Ref) error
	class  func(class block.Class, r roots)
	record func(device uint32, index int64, record []byte) error
}

func (p *Pool) walkSystem(root block.Ref, v systemVisitor) error {
	return p.tree(block.System, root).Walk(btree.Visitor{
		Page:  v.page,
		Fault: func(err error) error { return err },
		Entry: func(key btree.Key, value []byte) error {
			switch k := key.Bytes; {
			case len(k) == 3 && k[0] == catalogPrefix:
				r, err := decodeRoots(value)
				v.class(block.Class(binary.BigEndian.Uint16(k[1:])), r)
				return err
			case len(k) == 1+addressBytes && k[0] == spacePrefix:
				device, index := decodeAddress(k[1:])
				return v.record(device, index, value)
			}
			return codec.ErrMalformed
		},
	})
}

// loadSystem reads the catalog, and the map of used space into the allocators.
func (p *Pool) loadSystem(root block.Ref) (*view, error) {
	v := &view{catalog: map[block.Class]roots{}, system: root, epoch: &epoch{}}
	return v, p.walkSystem(root, systemVisitor{
		page: func(ref block.Ref) error {
			extents, err := block.Extents(ref)
			if err != nil {
				return err
			}
			return p.store.Claim(extents)
		},
		class: func(class block.Class, r roots) { v.catalog[class] = r },
		record: func(device uint32, index int64, record []byte) error {
			d, err := p.store.Device(device)
			if err == nil {
				p.store.Space(d, func(a *space.Allocator) { err = a.LoadRecord(index, record) })
			}
			return err
		},
	})
}

// spaceOps are the changes to the stored map that claim and release extents.
// An extent that is claimed twice, or released while free, is an error.
func spaceOps(system btree.Tree, claimed, released []block.Extent) ([]btree.Op, error) {
	type address [1 + addressBytes]byte
	devices, touched := map[uint32]*space.Map{}, map[address]bool{}
	for i, extent := range slices.Concat(claimed, released) {
		used := devices[extent.Device]
		if used == nil {
			used = &space.Map{}
			devices[extent.Device] = used
		}
		for index := extent.Slot / space.RecordSlots; index*space.RecordSlots < extent.Slot+extent.Slots; index++ {
			key := address{spacePrefix}
			if appendAddress(key[:1], extent.Device, index); touched[key] {
				continue
			}
			touched[key] = true
			record, found, err := system.Get(btree.Key{Bytes: key[:]})
			if found {
				err = used.LoadRecord(index, record)
			}
			if err != nil {
				return nil, err
			}
		}
		if i < len(claimed) && !used.Set(extent.Run) || i >= len(claimed) && !used.Clear(extent.Run) {
			return nil, errSpaceMap
		}
	}
	var ops []btree.Op
	for key := range touched {
		device, index := decodeAddress(key[1:])
		ops = append(ops, putOrDelete(btree.Key{Bytes: key[:]}, devices[device].Record(index)))
	}
	return ops, nil
}

// putOrDelete deletes for a nil value.
func putOrDelete(key btree.Key, value []byte) btree.Op {
	if value == nil {
		return btree.Op{Action: btree.Delete, Key: key}
	}
	return btree.Op{Action: btree.Put, Key: key, Value: value}
}

func sortOps(ops []btree.Op) []btree.Op {
	slices.SortFunc(ops, func(a, b btree.Op) int { return a.Key.Compare(b.Key) })
	return ops
}
