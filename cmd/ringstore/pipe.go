package main

import (
	"context"
	"io"
	"time"
)

const (
	pipeBufferBytes = 256 << 10
	// signalLag is how long the end of a pipe waits to see if a signal caused it.
	// Ctrl-C ends the writer as well, and what it wrote until then must not be
	// stored as if it were the whole.
	signalLag = 25 * time.Millisecond
)

// pipeSource reads from a pipe or a terminal, and unlike those gives up when its
// context ends.
type pipeSource struct {
	ctx    context.Context
	source io.Reader
	// buffer is its own, since a read that was given up may still fill it.
	buffer []byte
}

func newPipeSource(ctx context.Context, source io.Reader) *pipeSource {
	return &pipeSource{ctx: ctx, source: source, buffer: make([]byte, pipeBufferBytes)}
}

func (s *pipeSource) Read(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	var n int
	ended := make(chan error, 1)
	go func() {
		var err error
		if n, err = s.source.Read(s.buffer[:min(len(p), len(s.buffer))]); err == io.EOF {
			time.Sleep(signalLag)
		}
		ended <- err
	}()
	select {
	case err := <-ended:
		return copy(p, s.buffer[:n]), err
	case <-s.ctx.Done():
		return 0, s.ctx.Err()
	}
}
