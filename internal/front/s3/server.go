// Package s3 serves Amazon's S3 protocol over a node's buckets, objects and keys.
//
// It keeps no state of its own, so any node answers any request. Every command runs
// under the caller's key, and is checked again where it takes effect. A body is
// committed only after its end has been seen and all its digests have been checked. A
// request for protection that the ring does not give is refused, never ignored.
package s3

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/front/origin"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/internal/serve/gateway"
)

// DefaultRegion is the one that clients assume.
const DefaultRegion = "us-east-1"

// Options are a server's parts and settings.
type Options struct {
	Catalog *catalog.Catalog
	// Session opens a session under a key.
	Session func(key string, options session.Options) *session.Session
	Guard   *access.Guard
	Proxies origin.Proxies
	// Foresee gives the error that a write would get if it were made now.
	Foresee func(context.Context, gateway.Prospect) error
	// Now is the ring's time.
	Now    func() time.Time
	Logger *slog.Logger
	Region string
	// Domains are the host names under which BUCKET.DOMAIN names a bucket.
	Domains []string
	// SiteDomains are those under which BUCKET.DOMAIN is a site. Each is also the site of the bucket of its own name.
	SiteDomains []string
	// Served, if set, is told of each request when it ends.
	Served func(operation string, status int, took time.Duration)
	// Gate admits the requests.
	Gate *flow.Gate
}

// Server is an http.Handler. It needs the request's path as it was sent, not cleaned.
type Server struct {
	Options
	keys      signingKeys
	listeners atomic.Int32
}

// New makes a server.
func New(options Options) *Server { return &Server{Options: options} }

// request is one request and its reply.
type request struct {
	*Server
	ctx   context.Context
	in    *http.Request
	out   http.ResponseWriter
	id    string
	query url.Values
	// at has no bucket for the service, and no name for a bucket.
	at      api.Address
	virtual bool
	// now is the ring's time when the request came.
	now time.Time
	op  *operation
	// turn is nil in a node that has no server.
	turn *flow.Turn
	// body is the bytes as they were sent.
	body io.Reader
	// signed is nil for an anonymous request.
	signed *signature
	// claimed is the key that the request names, even if its signature is wrong.
	claimed *ringstate.Key
	caller  api.Caller
	// permit is the latest decision on the request, and sender is whom its session acts as.
	permit *access.Permit
	sender api.Sender
	// narrowed says that a write's condition stands for one that was met when it was checked.
	narrowed bool

	// bucket is as this node last saw it.
	bucket  *ringstate.Bucket
	session *session.Session
	// status is set once the reply has begun.
	status int
}

// BucketOf is the bucket that a request's host names, if it names one.
func (s *Server) BucketOf(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host, bucket := strings.ToLower(host), ""
	for _, domain := range s.Domains {
		if host == domain {
			return ""
		}
		if name, ok := strings.CutSuffix(host, "."+domain); ok && (bucket == "" || len(name) < len(bucket)) {
			bucket = name
		}
	}
	return bucket
}

func (s *Server) ServeHTTP(w http.ResponseWriter, in *http.Request) {
	began := time.Now()
	r := &request{Server: s, ctx: in.Context(), in: in, out: w, id: fmt.Sprintf("%016X", rand.Uint64()), op: unknownOperation, now: s.Now()}
	r.caller, r.turn = s.Proxies.Caller(in), s.Gate.Begin(w, in)
	defer r.turn.End()
	r.body = sentBody{r.turn}
	r.set("X-Amz-Request-Id", r.id)
	r.set("Server", "Ringstore")
	// Clients set their own clocks by it.
	r.set("Date", r.now.UTC().Format(http.TimeFormat))
	r.set("X-Content-Type-Options", "nosniff")
	err := r.serve()
	broken := err != nil && r.status != 0
	if err != nil && !broken {
		r.fail(err)
	}
	if s.Served != nil {
		s.Served(r.op.name, r.status, time.Since(began))
	}
	if broken {
		// Only a broken connection tells the client that a reply is not whole.
		s.Logger.Debug("an S3 reply was cut short", "operation", r.op.name, "object", r.at, "error", err)
		panic(http.ErrAbortHandler)
	}
}

func (r *request) serve() (err error) {
	if bucket := r.SiteOf(r.in.Host); bucket != "" {
		return r.serveSite(bucket)
	}
	if err := r.locate(); err != nil {
		return err
	}
	if err := r.turn.Enter(); err != nil {
		return err
	}
	if r.in.Method == http.MethodOptions {
		r.op = preflightOperation
		return r.preflight()
	}
	if r.forOtherService() {
		return r.serveOther()
	}
	r.allowOrigin()
	if r.signed, err = r.authenticate(); err != nil {
		return err
	}
	op, err := r.route()
	if err != nil {
		return err
	}
	r.op = op
	if err := r.readCause(); err != nil {
		return err
	}
	if op.kind != byForm {
		if err := r.authorize(); err != nil {
			return r.orOtherAPI(err)
		}
		r.greetRing()
	}
	return op.serve(r)
}

func (r *request) locate() (err error) {
	path, rooted := strings.CutPrefix(r.in.URL.Path, "/")
	if r.at.Bucket = r.BucketOf(r.in.Host); r.at.Bucket != "" {
		r.at.Name, r.virtual = path, true
	} else {
		r.at.Bucket, r.at.Name, _ = strings.Cut(path, "/")
	}
	if r.query, err = parseQuery(r.in.URL.RawQuery); err != nil || !rooted || !utf8.ValidString(path) || r.at.Bucket == "" && path != "" {
		return errInvalidURI
	}
	if len(r.at.Name) > record.MaxNameBytes {
		return errKeyTooLong
	}
	return nil
}

// parseQuery differs from url.ParseQuery in that a semicolon is a character like any other.
func parseQuery(raw string) (url.Values, error) {
	if raw == "" {
		return nil, nil
	}
	query, err := url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B"))
	for name, values := range query {
		if !utf8.ValidString(name) || !utf8.ValidString(strings.Join(values, " ")) {
			return nil, errInvalidURI
		}
	}
	return query, err
}

// checkKey checks an object's name that did not come in the path.
func checkKey(name string) error {
	switch {
	case len(name) > record.MaxNameBytes:
		return errKeyTooLong
	case name == "" || !utf8.ValidString(name):
		return errInvalidArgument.saying("A key is 1 to %d bytes of UTF-8.", record.MaxNameBytes)
	}
	return nil
}

func (r *request) header(name string) string { return r.in.Header.Get(name) }

// set sets a header of the reply, whose name is in its canonical form, unless the value is empty.
func (r *request) set(name, value string) {
	if value != "" {
		r.out.Header()[name] = []string{value}
	}
}

// begin sends the reply's status.
func (r *request) begin(status int) {
	r.status = status
	r.out.WriteHeader(status)
}

// Write sends part of the reply's body.
func (r *request) Write(data []byte) (int, error) {
	if r.turn == nil {
		return r.out.Write(data)
	}
	return r.turn.Write(data)
}

// empty ends a request with no body.
func (r *request) empty(status int) error {
	r.begin(status)
	return nil
}
