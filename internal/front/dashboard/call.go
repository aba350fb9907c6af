package dashboard

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/sync/semaphore"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

// maxCallBytes has room for an access policy, quoted in JSON.
const maxCallBytes = 64 << 10

// lane bounds how many calls of one kind run at once, and for how long. A timeout of zero is none.
type lane struct {
	turns   *semaphore.Weighted
	timeout time.Duration
}

// call is one request of a key that has signed in.
type call struct {
	ctx context.Context
	key *ringstate.Key
	// secret is the one with which the session began. What it signs ends when it does.
	secret  string
	session *session.Session
	client  *client.Client
	query   url.Values
	body    []byte
}

// done is the reply to a call that has nothing to tell.
type done struct{}

func bearer(r *http.Request) string {
	return strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
}

func (s *Server) authenticate(ctx context.Context, r *http.Request, token string) (*call, error) {
	key, secret, err := s.verify(ctx, forSession, token)
	if err != nil {
		return nil, err
	}
	// The ring's own objects have names that are not UTF-8, and so are out of reach.
	if text, err := url.QueryUnescape(r.URL.RawQuery); err != nil || !utf8.ValidString(text) {
		return nil, wire.Errorf(wire.Invalid, "the query is not percent-encoded UTF-8")
	}
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, wire.Errorf(wire.Invalid, "the query is not a list of names and values")
	}
	own := s.sessionOf(r, key, nil)
	return &call{ctx: ctx, key: key, secret: secret, session: own, client: client.Within(own), query: query}, nil
}

func (s *Server) sessionOf(r *http.Request, key *ringstate.Key, flow session.Flow) *session.Session {
	return s.options.Session(key.ID, session.Options{Flow: flow, Caller: new(s.options.Proxies.Caller(r))})
}

// judgedAs opens a session whose commands are all decided as the given actions, as those of
// the same request over S3 are.
func (s *Server) judgedAs(c *call, options session.Options, asks ...api.Ask) *session.Session {
	options.Caller = new(*c.session.Sender().Caller)
	options.Caller.Asks = asks
	return s.options.Session(c.key.ID, options)
}

// answer makes a route of a function that needs a sign-in.
func answer[Reply any](s *Server, handle func(*call) (Reply, error)) http.HandlerFunc {
	return answerIn(s, s.brief, handle)
}

func answerIn[Reply any](s *Server, in lane, handle func(*call) (Reply, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		serveJSON(s, in, w, r, func(ctx context.Context, body []byte) (reply Reply, err error) {
			c, err := s.authenticate(ctx, r, bearer(r))
			if err != nil {
				return reply, err
			}
			c.body = body
			// A node may hear of a revocation only from the refusal itself.
			if reply, err = handle(c); errors.Is(err, wire.Denied) && s.options.Catalog.State().Key(c.key.ID) == nil {
				err = errBadToken
			}
			return reply, err
		})
	}
}

// serveJSON takes a turn only between the request's last byte and the reply's first, so
// that a slow client holds nobody up.
func serveJSON[Reply any](s *Server, in lane, w http.ResponseWriter, r *http.Request, handle func(context.Context, []byte) (Reply, error)) {
	reply, err := func() (reply Reply, err error) {
		body, err := readSmall(w, r.Body)
		if err != nil {
			return reply, err
		}
		ctx := r.Context()
		if in.timeout > 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, in.timeout)
			defer cancel()
		}
		if err := takeTurn(ctx, in.turns); err != nil {
			return reply, err
		}
		defer in.turns.Release(1)
		return handle(ctx, body)
	}()
	if err != nil {
		s.fail(w, r, err)
		return
	}
	writeJSON(w, http.StatusOK, reply)
}

func readSmall(w http.ResponseWriter, source io.ReadCloser) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(w, source, maxCallBytes))
	if err != nil {
		return nil, wire.Errorf(wire.Invalid, "the request was cut short, or has more than %d bytes", maxCallBytes)
	}
	return body, nil
}

func takeTurn(ctx context.Context, turns *semaphore.Weighted) error {
	ctx, cancel := context.WithTimeout(ctx, turnTimeout)
	defer cancel()
	if turns.Acquire(ctx, 1) != nil {
		return wire.Errorf(wire.Unavailable, "this node's dashboard is busy: try again, or use another node's")
	}
	return nil
}

func decode[Request any](body []byte) (request Request, err error) {
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&request); err != nil {
		return request, wire.Errorf(wire.Invalid, "this node cannot read what the page has sent: reload the page, and try again")
	}
	return request, nil
}

func writeJSON[Reply any](w http.ResponseWriter, status int, reply Reply) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(reply) // fails only if the client has gone
}

var statuses = map[wire.Code]int{
	wire.Invalid: http.StatusBadRequest, wire.Denied: http.StatusForbidden,
	wire.NotFound: http.StatusNotFound, wire.NoBucket: http.StatusNotFound, wire.Gone: http.StatusGone,
	wire.Conflict: http.StatusConflict, wire.Exists: http.StatusConflict, wire.NotEmpty: http.StatusConflict, wire.KeyUnusable: http.StatusConflict,
	wire.Condition: http.StatusPreconditionFailed, wire.OverLimit: http.StatusRequestEntityTooLarge,
	wire.Unavailable: http.StatusServiceUnavailable, wire.Unknown: http.StatusServiceUnavailable, wire.NoSpace: http.StatusInsufficientStorage,
}

type failure struct {
	Error string `json:"error"`
}

func (s *Server) fail(w http.ResponseWriter, r *http.Request, err error) {
	status := cmp.Or(statuses[wire.CodeOf(err)], http.StatusInternalServerError)
	switch {
	case errors.As(err, new(signInError)):
		status = http.StatusUnauthorized
		w.Header().Set("WWW-Authenticate", "Bearer")
	case errors.As(err, new(*session.SourceError)):
		status = http.StatusBadRequest
	case status == http.StatusInternalServerError:
		s.options.Logger.Warn("a dashboard call failed", "path", r.URL.Path, "error", err)
	}
	writeJSON(w, status, failure{forPage(err.Error())})
}
