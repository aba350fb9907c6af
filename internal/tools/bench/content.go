package bench

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"io"
)

const (
	// Each block of an object is random bytes behind a stamp that says whose it is.
	blockBytes  = 4096
	stampBytes  = 16
	noiseBlocks = 256
)

// content makes objects of any size out of a megabyte of noise.
type content struct {
	size  int64
	noise []byte
}

func newContent(size int64) *content {
	c := &content{size: size, noise: make([]byte, noiseBlocks*blockBytes)}
	_, _ = rand.Read(c.noise) // it cannot fail
	return c
}

// object reads as one object's bytes, or checks that they are what is written to it.
type object struct {
	*content
	id     uint64
	offset int64
	stamp  [stampBytes]byte
}

func (c *content) open(n, round int) *object {
	return &object{content: c, id: uint64(round)<<32 | uint64(n)}
}

// next is up to so many of the bytes that come now.
func (o *object) next(most int) []byte {
	block, within := o.offset/blockBytes, o.offset%blockBytes
	run := o.noise[block%noiseBlocks*blockBytes:][:blockBytes]
	if within < stampBytes {
		binary.LittleEndian.PutUint64(o.stamp[:], o.id^binary.LittleEndian.Uint64(run))
		binary.LittleEndian.PutUint64(o.stamp[8:], uint64(block))
		run = o.stamp[:]
	}
	run = run[within:]
	run = run[:min(int64(len(run)), int64(most), o.size-o.offset)]
	o.offset += int64(len(run))
	return run
}

func (o *object) Read(p []byte) (n int, err error) {
	for n < len(p) && o.offset < o.size {
		n += copy(p[n:], o.next(len(p)-n))
	}
	if o.offset == o.size {
		err = io.EOF
	}
	return n, err
}

func (o *object) Write(p []byte) (n int, err error) {
	for n < len(p) {
		want := o.next(len(p) - n)
		if len(want) == 0 || !bytes.HasPrefix(p[n:], want) {
			return n, fmt.Errorf("an object came back with wrong bytes, near offset %d", o.offset)
		}
		n += len(want)
	}
	return n, nil
}
