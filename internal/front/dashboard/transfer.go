package dashboard

import (
	"cmp"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// transfer runs an upload or a download of a signed-in key, in its turn.
func (s *Server) transfer(r *http.Request, turn *flow.Turn, token string, run func(*call, client.Revision) error) error {
	c, err := s.authenticate(r.Context(), r, token)
	if err != nil {
		return err
	}
	revision, err := c.revision()
	if err != nil {
		return err
	}
	if err := turn.Enter(); err != nil {
		return err
	}
	c.session = s.sessionOf(r, c.key, turn)
	c.client = client.Within(c.session)
	return run(c, revision)
}

// upload stores the body. The query may ask that the object is absent, or has a revision.
func (s *Server) upload(w http.ResponseWriter, r *http.Request) {
	turn := s.options.Gate.Begin(w, r)
	defer turn.End()
	err := s.transfer(r, turn, bearer(r), func(c *call, revision client.Revision) error {
		options := session.PutOptions{Size: max(0, r.ContentLength), If: record.Condition{Absent: c.query.Has("absent"), Revision: uint64(c.required(revision))}}
		if kind := r.Header.Get("Content-Type"); kind != "" {
			options.Headers = map[string]string{"Content-Type": kind}
		}
		_, err := c.session.Put(c.ctx, c.address(), turn, options)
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
	turn := s.options.Gate.Begin(w, r)
	defer turn.End()
	body, err := readSmall(w, io.NopCloser(turn))
	if err != nil {
		s.fail(w, r, err)
		return
	}
	form, _ := url.ParseQuery(string(body)) // what cannot be read has no token
	begun := false
	err = s.transfer(r, turn, form.Get("token"), func(c *call, revision client.Revision) error {
		at := c.address()
		_, err := c.client.Get(c.ctx, at.Bucket, at.Name, turn, &client.GetOptions{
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
