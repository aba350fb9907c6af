package session

import (
	"errors"

	"github.com/ringstore/ringstore/internal/base/buffers"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/record"
)

var (
	zeros     [64 << 10]byte
	errBehind = errors.New("the reader is behind")
)

// download writes a span in order, while it fetches a few chunks ahead.
type download struct {
	*reading
	// left is what has not been written.
	left Span
	// write must not keep its argument.
	write  func([]byte) error
	window int
	ahead  []fetching
}

// fetching is a stretch of the output on its way, and done gives back its memory.
type fetching struct {
	*sched.Mailbox[part]
	done func()
}

// part is fetched bytes, or a run of zeros.
type part struct {
	data  []byte
	zeros int64
	err   error
}

func (r *reading) copy(span Span, write func([]byte) error) error {
	if r.version.Content == nil {
		if int64(len(r.version.Inline)) != r.version.StoredSize() {
			return wire.Errorf(wire.Damaged, "the record of %s does not have its data", r.request.Address)
		}
		return write(r.version.Inline[span.From:span.To])
	}
	d := &download{reading: r, left: span, write: write, window: r.options.Window}
	for {
		err := r.leaves(d.left, d.begin)
		if err == nil {
			err = d.drain(0)
		}
		if !errors.Is(err, errBehind) {
			d.abandon()
			return err
		}
		// A slow reader keeps nothing in memory, not even the list of an object's parts.
		for _, f := range d.ahead {
			f.Receive(r.ctx, sched.Forever)
		}
		d.abandon()
		r.version = &record.Version{Size: r.version.StoredSize(), Content: r.version.Content}
		if err := r.options.Flow.CatchUp(); err != nil {
			return err
		}
		d.window = 1
	}
}

func (d *download) abandon() {
	for _, f := range d.ahead {
		f.done()
	}
	d.ahead = nil
}

// begin starts to fetch a leaf, and writes earlier ones until the window has room.
func (d *download) begin(leaf record.Extent, offset int64) error {
	from, to := max(d.left.From-offset, 0), min(d.left.To-offset, leaf.Size)
	f := fetching{Mailbox: sched.NewMailbox[part](d.rt), done: func() {}}
	if leaf.Hole() {
		f.Send(part{zeros: to - from})
	} else {
		var err error
		if f.done, err = d.take(leaf.Size); err != nil {
			return err
		}
		r := *d.reading
		d.rt.Go(func() {
			data, err := r.fetchInTurn(leaf, offset, from, to)
			f.Send(part{data: data, err: err})
		})
	}
	d.ahead = append(d.ahead, f)
	return d.drain(d.window - 1)
}

func (r *reading) fetchInTurn(leaf record.Extent, offset, from, to int64) ([]byte, error) {
	leave, err := r.admit(r.ctx, r.ep.Downloads, to-from)
	if err != nil {
		return nil, err
	}
	data, err := r.fetchPart(leaf, offset, from, to)
	leave(err == nil)
	return data, err
}

// take waits for memory only once the download holds none.
func (d *download) take(bytes int64) (done func(), err error) {
	for len(d.ahead) > 0 {
		if done, ok := d.options.Flow.TakeSpare(bytes); ok {
			return done, nil
		}
		if err := d.drain(len(d.ahead) - 1); err != nil {
			return nil, err
		}
	}
	return d.options.Flow.Take(bytes)
}

func (d *download) drain(keep int) error {
	for len(d.ahead) > keep {
		f := d.ahead[0]
		p, ok := f.Receive(d.ctx, sched.Forever)
		if !ok {
			return d.ctx.Err()
		}
		d.ahead = d.ahead[1:]
		if p.err == nil && p.zeros == 0 {
			p.err = d.send(p.data)
			buffers.Put(p.data)
		}
		for ; p.err == nil && p.zeros > 0; p.zeros -= int64(len(zeros)) {
			if p.err = d.ctx.Err(); p.err == nil {
				p.err = d.send(zeros[:min(p.zeros, int64(len(zeros)))])
			}
		}
		if f.done(); p.err != nil {
			return p.err
		}
		// The window opens only as chunks are taken, so few are ever fetched in vain.
		d.window = min(d.window+1, d.options.Window)
	}
	return nil
}

func (d *download) send(data []byte) error {
	err := d.write(data)
	if d.left.From += int64(len(data)); err == nil && d.left.From < d.left.To && d.options.Flow.Behind() {
		return errBehind
	}
	return err
}
