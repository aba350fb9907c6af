package main

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"syscall"
	"time"
)

const (
	pipeBufferBytes = 256 << 10
	// signalLag allows for a signal that the kernel has yet to deliver.
	signalLag = 25 * time.Millisecond
)

// pipeSource reads from a pipe or a terminal, and unlike those gives up when its
// context ends.
//
// Ctrl-C ends the pipe's writer as well, and what that wrote until then must not
// pass for the whole. The end of the pipe can outrun the end of the context, so
// the source looks for the signal itself before it reports the end.
type pipeSource struct {
	ctx     context.Context
	source  io.ReadCloser
	signals chan os.Signal
	// buffer is its own, since a read that was given up may still fill it.
	buffer []byte
}

func newPipeSource(ctx context.Context, source io.ReadCloser) *pipeSource {
	s := &pipeSource{ctx: ctx, source: source, signals: make(chan os.Signal, 1), buffer: make([]byte, pipeBufferBytes)}
	signal.Notify(s.signals, os.Interrupt, syscall.SIGTERM)
	return s
}

func (s *pipeSource) Read(p []byte) (int, error) {
	if err := s.ctx.Err(); err != nil {
		return 0, err
	}
	var n int
	ended := make(chan error, 1)
	go func() {
		var err error
		n, err = s.source.Read(s.buffer[:min(len(p), len(s.buffer))])
		ended <- err
	}()
	select {
	case err := <-ended:
		if !errors.Is(err, io.EOF) || !s.interrupted() {
			return copy(p, s.buffer[:n]), err
		}
		<-s.ctx.Done()
	case <-s.ctx.Done():
	}
	return 0, s.ctx.Err()
}

func (s *pipeSource) interrupted() bool {
	time.Sleep(signalLag)
	// Stop returns only when every signal that has arrived has been passed on.
	signal.Stop(s.signals)
	return len(s.signals) > 0
}

func (s *pipeSource) Close() error {
	signal.Stop(s.signals)
	return s.source.Close()
}
