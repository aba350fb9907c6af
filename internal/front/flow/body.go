package flow

import (
	"io"
	"net/http"
	"time"

	"golang.org/x/net/http/httpguts"
)

// leftoverTimeout bounds how long the server reads on in a body that nobody wants.
const leftoverTimeout = 30 * time.Second

// Continue answers "Expect: 100-continue" on a request without a body, which package net/http
// does not. A client of botocore that gets the final reply in its place, on a connection that
// stays open, misreads the next one. With a body, the server either asks for it or hangs up.
func Continue(w http.ResponseWriter, r *http.Request) {
	if r.ContentLength == 0 && expectsContinue(r) {
		w.WriteHeader(http.StatusContinue)
	}
}

func expectsContinue(r *http.Request) bool {
	return r.ProtoAtLeast(1, 1) && httpguts.HeaderValuesContainsToken(r.Header["Expect"], "100-continue")
}

// body is a request's body, under a deadline that every byte renews.
type body struct {
	source  io.Reader
	control *http.ResponseController
	stall   time.Duration
	// err ends the renewals. After a body's end, a deadline would end the request's context.
	err error
}

func newBody(w http.ResponseWriter, r *http.Request, stall time.Duration) body {
	b := body{source: r.Body, control: http.NewResponseController(w), stall: stall}
	if r.ContentLength == 0 {
		b.err = io.EOF
	}
	b.hurry()
	return b
}

// Read fails with os.ErrDeadlineExceeded if the client has stopped.
func (b *body) Read(p []byte) (n int, err error) {
	if b.err == nil {
		b.allow(b.stall)
		n, b.err = b.source.Read(p)
	}
	return n, b.err
}

func (b *body) hurry() { b.allow(min(b.stall, leftoverTimeout)) }

func (b *body) allow(wait time.Duration) {
	if b.err == nil {
		_ = b.control.SetReadDeadline(time.Now().Add(wait)) // only a writer that is no connection's has none
	}
}
