package dashboard

import (
	"cmp"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/record"
	"github.com/ringstore/ringstore/internal/session"
)

// transfer runs an upload or a download of a signed-in key, in its turn.
func (s *Server) transfer(r *http.Request, token string, run func(*call, client.Revision) error) error {
	c, err := s.authenticate(r.Context(), r, token)
	if err != nil {
		return err
	}
	revision, err := c.revision()
	if err != nil {
		return err
	}
	if err := takeTurn(c.ctx, s.transfers); err != nil {
		return err
	}
	defer s.transfers.Release(1)
	return run(c, revision)
}

// upload stores the body. The query may ask that the object is absent, or has a revision.
func (s *Server) upload(w http.ResponseWriter, r *http.Request) {
	err := s.transfer(r, bearer(r), func(c *call, revision client.Revision) error {
		options := session.PutOptions{Size: max(0, r.ContentLength), If: record.Condition{Absent: c.query.Has("absent"), Revision: uint64(revision)}}
		if kind := r.Header.Get("Content-Type"); kind != "" {
			options.Headers = map[string]string{"Content-Type": kind}
		}
		body := &pacedReader{body: r.Body, control: http.NewResponseController(w), stall: stallTimeout, ended: r.ContentLength == 0}
		_, err := c.session.Put(c.ctx, c.address(), body, options)
		return err
	})
	if err != nil {
		s.fail(w, r, err)
		return
	}
	writeJSON(w, http.StatusOK, done{})
}

// download takes its token from a form's body. A browser streams to disk only what it
// navigates to, and a navigation can have no header.
func (s *Server) download(w http.ResponseWriter, r *http.Request) {
	body, err := readSmall(w, r)
	if err != nil {
		s.fail(w, r, err)
		return
	}
	form, _ := url.ParseQuery(string(body)) // what cannot be read has no token
	begun := false
	err = s.transfer(r, form.Get("token"), func(c *call, revision client.Revision) error {
		at := c.address()
		_, err := c.client.Get(c.ctx, at.Bucket, at.Name, pacedWriter{w, stallTimeout}, &client.GetOptions{
			Revision: revision,
			Begin: func(_ client.Object, length int64) error {
				begun = true
				file := cmp.Or(at.Name[strings.LastIndexByte(at.Name, '/')+1:], "object")
				// Whatever the object is, a browser saves it and never runs it.
				w.Header().Set("Content-Type", "application/octet-stream")
				w.Header().Set("Content-Disposition", mime.FormatMediaType("attachment", map[string]string{"filename": file}))
				w.Header().Set("Content-Length", strconv.FormatInt(length, 10))
				return nil
			},
		})
		return err
	})
	switch {
	case err != nil && begun:
		// Only a broken connection tells the browser that the file is not whole.
		panic(http.ErrAbortHandler)
	case err != nil:
		s.fail(w, r, err)
	}
}

// pacedReader gives up on a slow sender. Only the time spent waiting for it counts.
type pacedReader struct {
	body          io.Reader
	control       *http.ResponseController
	stall, waited time.Duration
	received      int
	// ended keeps a deadline from being set after the body, which would end the request.
	ended bool
}

func (r *pacedReader) Read(p []byte) (int, error) {
	if r.ended {
		return 0, io.EOF
	}
	began := time.Now()
	_ = r.control.SetReadDeadline(began.Add(r.stall - r.waited))
	n, err := r.body.Read(p)
	r.waited, r.received, r.ended = r.waited+time.Since(began), r.received+n, err == io.EOF
	if r.received >= stepBytes {
		r.waited, r.received = 0, 0
	}
	return n, err
}

// pacedWriter gives up on a slow receiver.
type pacedWriter struct {
	out   http.ResponseWriter
	stall time.Duration
}

func (w pacedWriter) Write(data []byte) (written int, err error) {
	control := http.NewResponseController(w.out)
	for written < len(data) {
		_ = control.SetWriteDeadline(time.Now().Add(w.stall))
		n, err := w.out.Write(data[written:min(len(data), written+stepBytes)])
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}
