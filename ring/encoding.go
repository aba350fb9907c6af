package ring

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
)

const formatVersion = 1

const (
	flagWitness = 1 << iota
	flagFixed
)

// MarshalBinary encodes the layout. Equal layouts give equal bytes.
func (l *Layout) MarshalBinary() ([]byte, error) {
	out := []byte{formatVersion, byte(l.geometry)}
	out = binary.AppendUvarint(out, uint64(len(l.nodes)))
	for _, n := range l.nodes {
		var flags byte
		if n.Witness {
			flags |= flagWitness
		}
		if n.fixed() {
			flags |= flagFixed
		}
		out = appendText(out, string(n.ID))
		out = appendText(out, n.Zone)
		out = append(binary.AppendUvarint(out, n.Weight), flags)
	}
	out = binary.AppendUvarint(out, uint64(len(l.ends)))
	next := 0
	for i, end := range l.ends {
		out = binary.AppendUvarint(out, uint64(int(end)-next))
		out = binary.AppendUvarint(out, uint64(l.owners[i]))
		next = int(end) + 1
	}
	return out, nil
}

func appendText(out []byte, text string) []byte {
	return append(binary.AppendUvarint(out, uint64(len(text))), text...)
}

// UnmarshalLayout decodes and checks what MarshalBinary wrote. The memory that
// it takes is proportional to the input, whatever counts the input claims.
func UnmarshalLayout(data []byte) (*Layout, error) {
	if len(data) > 0 && data[0] != formatVersion {
		return nil, fmt.Errorf("the ring layout has format version %d, and this release reads only version %d", data[0], formatVersion)
	}
	l, err := decodeLayout(data)
	if err != nil {
		return nil, fmt.Errorf("malformed ring layout: %w", err)
	}
	return l, nil
}

func decodeLayout(data []byte) (*Layout, error) {
	if len(data) < 2 {
		return nil, errTruncated
	}
	g, err := newGeometry(int(data[1]))
	if err != nil {
		return nil, err
	}
	d := decoder{rest: data[2:]}
	nodes := make([]Node, d.count(maxNodes))
	fixed := make([]bool, len(nodes))
	for i := range nodes {
		nodes[i] = Node{ID: NodeID(d.text()), Zone: d.text(), Weight: d.number()}
		flags := d.upTo(flagWitness | flagFixed)
		nodes[i].Witness, fixed[i] = flags&flagWitness != 0, flags&flagFixed != 0
	}
	if d.err != nil {
		return nil, d.err
	}
	if err := validateNodes(nodes); err != nil {
		return nil, err
	}
	l := withNodes(g, nodes)
	if err := d.readIDs(l, fixed); err != nil {
		return nil, err
	}
	// Encoding again catches trailing bytes, padded numbers, and a node that
	// is marked as fixed but has no ID.
	if again, _ := l.MarshalBinary(); !bytes.Equal(again, data) {
		return nil, errors.New("it is not in canonical form")
	}
	return l, nil
}

func (d *decoder) readIDs(l *Layout, fixed []bool) error {
	count := d.count(l.Sectors())
	l.ends, l.owners = make([]Sector, count), make([]nodeIndex, count)
	next := 0
	for i := range count {
		end, owner := next+d.upTo(l.Sectors()), d.upTo(len(l.nodes)-1)
		if end >= l.Sectors() {
			return errors.New("an ID lies past the last sector")
		}
		l.ends[i], l.owners[i], next = Sector(end), nodeIndex(owner), end+1
		if n := &l.nodes[owner]; fixed[owner] {
			n.FixedIDs = append(n.FixedIDs, l.geometry.lastID(Sector(end)))
		}
	}
	if d.err == nil && count == 0 {
		return errors.New("it has no IDs")
	}
	return d.err
}

var errTruncated = errors.New("it ends early")

// decoder reads unsigned varints. After its first error it returns zeros.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) number() uint64 {
	if d.err != nil {
		return 0
	}
	value, size := binary.Uvarint(d.rest)
	switch {
	case size == 0:
		d.err = errTruncated
	case size < 0:
		d.err = errors.New("a number overflows")
	default:
		d.rest = d.rest[size:]
	}
	return value
}

func (d *decoder) upTo(limit int) int {
	value := d.number()
	if value > uint64(limit) {
		d.err = fmt.Errorf("it has %d where at most %d is possible", value, limit)
		return 0
	}
	return int(value)
}

// count reads the number of items that follow, each of at least one byte.
func (d *decoder) count(limit int) int {
	count := d.upTo(limit)
	if count > len(d.rest) {
		d.err = errTruncated
		return 0
	}
	return count
}

func (d *decoder) text() string {
	size := d.count(maxNameBytes)
	text := string(d.rest[:size])
	d.rest = d.rest[size:]
	return text
}
