package flow

import (
	"io"
	"net/http"
	"regexp"
	"sync"
	"time"

	"github.com/ringstore/ringstore/internal/net/sockets"
)

// intolerant matches Go's clients, whose older versions give up after five interim replies.
// They wait for the final one with no need for any.
var intolerant = regexp.MustCompile(`(?i)\bgo\b|rclone`)

// Reassure repeats "100 Continue" to a client that has asked for it, until the reply begins or
// stop is called. Two systems' buffers take in megabytes at once, so behind a slow link a client
// has sent its last byte long before that is stored, and botocore waits for only a minute.
func (g *Gate) Reassure(w http.ResponseWriter, r *http.Request) (_ http.ResponseWriter, stop func()) {
	conn := sockets.ConnOf(r.Context())
	if conn == nil || g.limits.Reassure == 0 || r.ContentLength == 0 || !expectsContinue(r) || intolerant.MatchString(r.UserAgent()) {
		return w, func() {}
	}
	re := &reassuring{ResponseWriter: w}
	re.mu.Lock()
	defer re.mu.Unlock()
	re.timer = time.AfterFunc(g.limits.Reassure, func() {
		re.mu.Lock()
		defer re.mu.Unlock()
		// The writer is the handler's, and so this goes straight to the connection.
		if !re.stopped {
			if _, err := io.WriteString(conn, "HTTP/1.1 100 Continue\r\n\r\n"); err == nil {
				re.timer.Reset(g.limits.Reassure)
			}
		}
	})
	return re, re.stop
}

type reassuring struct {
	http.ResponseWriter

	mu      sync.Mutex
	timer   *time.Timer
	stopped bool
}

func (re *reassuring) stop() {
	re.mu.Lock()
	defer re.mu.Unlock()
	re.stopped = true
	re.timer.Stop()
}

func (re *reassuring) WriteHeader(status int) {
	re.stop()
	re.ResponseWriter.WriteHeader(status)
}

func (re *reassuring) Write(data []byte) (int, error) {
	re.stop()
	return re.ResponseWriter.Write(data)
}

// Unwrap is for http.ResponseController.
func (re *reassuring) Unwrap() http.ResponseWriter { return re.ResponseWriter }
