package session

import (
	"io"
	"slices"
)

// firstRead is what is set aside for a source of unknown length, at first.
const firstRead = 16 << 10

// Flow lends one transfer the memory for its chunks, which it may want back while the other
// end is slow. Each done gives a loan back, and may be called more than once. The flow's owner
// takes back what a failed transfer has left.
type Flow interface {
	// Gather reads most bytes, or fewer together with io.EOF. If the source's length is
	// known, expect is what is left of it, and otherwise zero.
	Gather(source io.Reader, most, expect int) (data []byte, done func(), err error)
	// Take waits for memory. TakeSpare does not, and is for a transfer that holds some.
	Take(bytes int64) (done func(), err error)
	TakeSpare(bytes int64) (done func(), ok bool)
	// Behind reports whether the reader has yet to take what was written. The transfer
	// then gives back all its memory, and waits in CatchUp.
	Behind() bool
	CatchUp() error
}

// unmetered is the flow of a transfer whose window alone bounds its memory.
type unmetered struct{}

func (unmetered) Take(int64) (func(), error)     { return func() {}, nil }
func (unmetered) TakeSpare(int64) (func(), bool) { return func() {}, true }
func (unmetered) Behind() bool                   { return false }
func (unmetered) CatchUp() error                 { return nil }

func (unmetered) Gather(source io.Reader, most, expect int) (data []byte, done func(), err error) {
	// One byte more has room for the read that finds the end.
	room := expect + 1
	if expect == 0 {
		room = firstRead
	}
	for data = make([]byte, 0, min(room, most)); len(data) < most && err == nil; {
		if len(data) == cap(data) {
			data = slices.Grow(data, min(4*len(data), most-len(data)))
		}
		var n int
		n, err = source.Read(data[len(data):min(cap(data), most)])
		data = data[:len(data)+n]
	}
	return data, func() {}, err
}
