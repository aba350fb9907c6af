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
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

const (
	// framedPolicy is for the reply to a download's form, which goes to a hidden frame so that the
	// page can read a refusal. It is never anything but JSON or an attachment, and runs no script.
	framedPolicy = "default-src 'none'; frame-ancestors 'self'; sandbox allow-downloads allow-same-origin"
	// maxRefusedBytes bounds what is read of an upload that has been refused.
	maxRefusedBytes = 64 << 20
)

// admit signs in the key of an upload or a download, and waits for its turn.
func (s *Server) admit(r *http.Request, turn *flow.Turn, token string) (*call, error) {
	c, err := s.authenticate(r.Context(), r, token)
	if err != nil {
		return nil, err
	}
	c.session = s.sessionOf(r, c.key, turn)
	c.client = client.Within(c.session)
	return c, turn.Enter()
}

// receive has store read a request's body from its turn.
func (s *Server) receive(w http.ResponseWriter, r *http.Request, store func(*call, *flow.Turn) error) {
	turn := s.options.Gate.Begin(w, r)
	defer turn.End()
	c, err := s.admit(r, turn, bearer(r))
	if err == nil {
		err = store(c, turn)
	}
	if err == nil {
		writeJSON(w, http.StatusOK, done{})
		return
	}
	// A browser that is still sending takes an early refusal for a broken connection.
	if c != nil && r.ContentLength <= maxRefusedBytes && r.Header.Get("Expect") == "" {
		turn.End()
		_, _ = io.CopyN(io.Discard, turn, maxRefusedBytes)
	}
	s.fail(w, r, err)
}

func (s *Server) upload(w http.ResponseWriter, r *http.Request) {
	s.receive(w, r, func(c *call, body *flow.Turn) (err error) {
		options := session.PutOptions{Size: max(0, r.ContentLength)}
		if options.If, err = c.condition(); err != nil {
			return err
		}
		options.Finish = func(*record.Attributes) error { return c.checkFile() }
		options.Headers = withContentType(nil, r.Header.Get("Content-Type"))
		_, err = c.session.Put(c.ctx, c.address(), body, options)
		return err
	})
}

// outflow is the body of a reply, and knows whether a failure can still be told in its place.
type outflow struct {
	*flow.Turn
	begun bool
}

func (s *Server) stream(w http.ResponseWriter, r *http.Request, send func(*outflow) error) {
	out := &outflow{Turn: s.options.Gate.Begin(w, r)}
	defer out.End()
	w.Header().Set("Content-Security-Policy", framedPolicy)
	switch err := send(out); {
	case err != nil && out.begun:
		// Only a broken connection tells the browser that the file is not whole.
		panic(http.ErrAbortHandler)
	case err != nil:
		s.fail(w, r, err)
	}
}

// attach begins a reply that a browser saves and never runs, whatever it is.
func (o *outflow) attach(w http.ResponseWriter, name string) {
	o.begun = true
	w.Header().Set("Content-Type", "application/octet-stream")
	w.Header().Set("Content-Disposition", disposition("attachment", name))
}

func disposition(kind, name string) string {
	return mime.FormatMediaType(kind, map[string]string{"filename": cmp.Or(name[strings.LastIndexByte(name, '/')+1:], "object")})
}

// download takes its token from a form's body. A browser streams to disk only what it
// navigates to, and a navigation can have no header.
func (s *Server) download(w http.ResponseWriter, r *http.Request) {
	s.stream(w, r, func(out *outflow) error {
		body, err := readSmall(w, io.NopCloser(out))
		if err != nil {
			return err
		}
		form, _ := url.ParseQuery(string(body)) // what cannot be read has no token
		c, err := s.admit(r, out.Turn, form.Get("token"))
		if err != nil {
			return err
		}
		_, err = c.onObject(func(at api.Address, revision client.Revision) (client.Object, error) {
			return c.client.Get(c.ctx, at.Bucket, at.Name, out, &client.GetOptions{Revision: revision, Begin: func(_ client.Object, length int64) error {
				out.attach(w, at.Name)
				w.Header().Set("Content-Length", strconv.FormatInt(length, 10))
				return nil
			}})
		})
		return err
	})
}
