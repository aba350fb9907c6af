package block

import (
	"errors"

	"github.com/ringstore/ringstore/storage/internal/space"
)

// Together writes several blocks, with one call to a device for all that lie side by side.
// They are not in place until Flush. After an error the caller discards them all.
type Together struct {
	Store *Store
	// runs has what has yet to be written to each device.
	runs map[*Device]*run
}

type run struct {
	offset int64
	data   []byte
}

// Write is Store.WriteInParts.
func (t *Together) Write(class Class, data []byte) (Ref, error) {
	ref, err := t.Store.writeBy(t.add, class, data, PieceBytes(len(data)), false)
	if err != nil {
		// Some of what waits may be for space that has just been freed.
		clear(t.runs)
	}
	return ref, err
}

func (t *Together) add(d *Device, data []byte, offset int64) error {
	r := t.runs[d]
	if r == nil {
		if r = new(run); t.runs == nil {
			t.runs = map[*Device]*run{}
		}
		t.runs[d] = r
	}
	// The rest of a block's last slot is its own, and so may be written too.
	if end := space.SlotsFor(len(r.data)) * space.SlotBytes; r.offset+end == offset {
		r.data = append(r.data, make([]byte, int(end)-len(r.data))...)
	} else if err := r.flush(d); err != nil {
		return err
	} else {
		r.offset = offset
	}
	r.data = append(r.data, data...)
	return nil
}

func (r *run) flush(d *Device) error {
	if len(r.data) == 0 {
		return nil
	}
	data := r.data
	r.data = r.data[:0]
	return d.Write(data, r.offset)
}

// Flush writes what is left. The buffers are kept for the next blocks.
func (t *Together) Flush() (err error) {
	for _, d := range t.Store.Devices() {
		if r := t.runs[d]; r != nil {
			err = errors.Join(err, r.flush(d))
		}
	}
	return err
}
