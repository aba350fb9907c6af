// Package spool keeps bytes on disk while they wait for a slow client.
//
// All queues share one file, which has no name and is there only while one of them holds
// something. Its blocks are sealed under a key that never leaves memory, so an encrypted
// node puts nothing on disk in the clear, and damage is found before a byte is handed on.
package spool

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
)

const (
	// BlockBytes is the most that Pop gives at once. With its seal, a block fills whole pages.
	BlockBytes = slotBytes - sealBytes
	slotBytes  = 20 << 10
	sealBytes  = 16
	// askEvery is how many slots the file grows by between two looks at the disk.
	askEvery = 256
	// The file system keeps a twentieth of its blocks free, or spareBlocks if that is less.
	spareBlocks = 1 << 18
)

var errFull = errors.New("the spool has no room")

var slots = sync.Pool{New: func() any { return new([slotBytes]byte) }}

// Spool is the file. It is safe for concurrent use.
type Spool struct {
	dir    string
	most   int64
	seal   cipher.AEAD
	nonces atomic.Uint64

	mu sync.Mutex
	// file is nil while no slot is in use.
	file   *os.File
	length int64
	free   []int64
}

// New makes a spool of at most the given size in the folder.
func New(dir string, most int64) *Spool {
	key := make([]byte, 32)
	_, _ = rand.Read(key)          // it never fails
	block, _ := aes.NewCipher(key) // the key has a valid length
	seal, _ := cipher.NewGCM(block)
	return &Spool{dir: dir, most: most, seal: seal}
}

// block is where some bytes lie. Its nonce tells them from what the slot held before.
type block struct {
	slot  int64
	nonce uint64
	size  int
}

func (b block) iv() []byte { return binary.BigEndian.AppendUint64(make([]byte, 4, 12), b.nonce) }

func (s *Spool) claim() (*os.File, int64, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if last := len(s.free) - 1; last >= 0 {
		slot := s.free[last]
		s.free = s.free[:last]
		return s.file, slot, nil
	}
	if (s.length+1)*slotBytes > s.most || s.length%askEvery == 0 && nearlyFull(s.dir) {
		return nil, 0, errFull
	}
	if s.file == nil {
		file, err := os.CreateTemp(s.dir, "spool-")
		if err != nil {
			return nil, 0, err
		}
		if err := os.Remove(file.Name()); err != nil {
			return nil, 0, errors.Join(err, file.Close())
		}
		s.file = file
	}
	s.length++
	return s.file, s.length - 1, nil
}

func (s *Spool) release(blocks ...block) {
	s.mu.Lock()
	for _, b := range blocks {
		s.free = append(s.free, b.slot)
	}
	var unused *os.File
	if int64(len(s.free)) == s.length {
		unused, s.file, s.length, s.free = s.file, nil, 0, nil
	}
	s.mu.Unlock()
	if unused != nil {
		_ = unused.Close() // nothing in it is wanted
	}
}

// Queue gives bytes back in the order in which it got them. It is for one goroutine at a time.
type Queue struct {
	spool  *Spool
	file   *os.File
	blocks []block
}

// Queue makes an empty queue. Its owner must empty it in the end, by Pop or Discard.
func (s *Spool) Queue() *Queue { return &Queue{spool: s} }

// Empty reports whether Pop has nothing to give.
func (q *Queue) Empty() bool { return len(q.blocks) == 0 }

// Push adds all of the data, or none of it.
func (q *Queue) Push(data []byte) (err error) {
	buffer, before := slots.Get().(*[slotBytes]byte), len(q.blocks)
	defer slots.Put(buffer)
	for len(data) > 0 && err == nil {
		file, slot, refused := q.spool.claim()
		if err = refused; err == nil {
			b := block{slot: slot, nonce: q.spool.nonces.Add(1), size: min(len(data), BlockBytes)}
			_, err = file.WriteAt(q.spool.seal.Seal(buffer[:0], b.iv(), data[:b.size], nil), slot*slotBytes)
			q.file, q.blocks, data = file, append(q.blocks, b), data[b.size:]
		}
	}
	if err != nil {
		q.spool.release(q.blocks[before:]...)
		q.blocks = q.blocks[:before]
	}
	return err
}

// Pop appends the oldest block to the slice. The queue must not be empty.
func (q *Queue) Pop(to []byte) ([]byte, error) {
	buffer, b := slots.Get().(*[slotBytes]byte), q.blocks[0]
	defer slots.Put(buffer)
	sealed := buffer[:b.size+sealBytes]
	_, err := q.file.ReadAt(sealed, b.slot*slotBytes)
	if err == nil {
		to, err = q.spool.seal.Open(to, b.iv(), sealed, nil)
	}
	if err != nil {
		return nil, fmt.Errorf("the disk has lost data that waited in %s for a slow client: %w", q.spool.dir, err)
	}
	q.spool.release(b)
	q.blocks = q.blocks[1:]
	return to, nil
}

// Discard empties the queue.
func (q *Queue) Discard() {
	if !q.Empty() {
		q.spool.release(q.blocks...)
		q.blocks = nil
	}
}
