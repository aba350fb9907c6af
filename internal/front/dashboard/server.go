// Package dashboard serves the ring's web pages, and the JSON calls behind them.
//
// It keeps no state, so a sign-in holds on any node. Every call runs under the
// signed-in key. A browser adds nothing to a request by itself that grants a right:
// there are no cookies, and the token lies in storage that the sandboxed pages of S3
// cannot read. No token that signs in is ever in a URL that reaches a server, or in a log.
package dashboard

import (
	"bytes"
	"crypto/rand"
	"embed"
	"fmt"
	"log/slog"
	"mime"
	"net/http"
	"path"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/front/origin"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/chunks"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/access"
	"github.com/ringstore/ringstore/ring"
)

const (
	// Root is the path of the dashboard. No bucket can have its name.
	Root    = "/_/"
	apiRoot = Root + "api/v1/"

	// pagePolicy names scripts and styles by a nonce, since 'self' would take in
	// whatever S3 serves on this origin.
	pagePolicy = "default-src 'none'; script-src 'nonce-%[1]s'; style-src 'nonce-%[1]s'; img-src 'self'; media-src 'self'; frame-src 'self'; connect-src 'self'; " +
		"form-action 'self'; worker-src 'none'; base-uri 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"
	// inertPolicy is for every other reply, should a browser show it as a page.
	inertPolicy = "default-src 'none'; frame-ancestors 'none'; sandbox allow-downloads"
)

//go:embed web
var web embed.FS

// These bound what a server takes on, and so its memory.
const (
	// So many calls run at once. More wait for up to turnTimeout.
	maxCalls, maxLengthyCalls = 32, 8
	turnTimeout, callTimeout  = 10 * time.Second, time.Minute
	// bodyTimeout is the time in which a client must send a call's body.
	bodyTimeout = 30 * time.Second
)

// Options are a server's parts and settings.
type Options struct {
	Self    ring.NodeID
	Catalog *catalog.Catalog
	// Chunks is asked only about the chunks of an object that the signed-in key has opened.
	Chunks *chunks.Chunks
	// Session opens a session under a key.
	Session func(key string, options session.Options) *session.Session
	Guard   *access.Guard
	Proxies origin.Proxies
	// Now is the ring's time.
	Now    func() time.Time
	Logger *slog.Logger
	// Gate admits uploads and downloads.
	Gate *flow.Gate
}

// Server is an http.Handler for the requests that Serves or IsBrowserAtRoot accepts.
type Server struct {
	options Options
	// lengthy is for the calls that may copy an object's data, and brief for all others.
	brief, lengthy lane
	// editing is held from an edit's look at the present value until its change is made.
	editing *semaphore.Weighted
	origins http.CrossOriginProtection
	routes  http.ServeMux
}

// Serves reports whether a path is the dashboard's.
func Serves(path string) bool { return strings.HasPrefix(path+"/", Root) }

// IsBrowserAtRoot reports whether a request is a browser's for the bare address of the
// port, which a Server leads to the dashboard. S3's ListBuckets has the same path, but
// is signed, in a header or in the query, or else does not ask for a page.
func IsBrowserAtRoot(r *http.Request) bool {
	return r.URL.Path == "/" && r.URL.RawQuery == "" && (r.Method == http.MethodGet || r.Method == http.MethodHead) &&
		r.Header.Get("Authorization") == "" && strings.Contains(r.Header.Get("Accept"), "text/html")
}

// New makes a server.
func New(options Options) *Server {
	s := &Server{
		options: options, editing: semaphore.NewWeighted(1),
		brief: lane{semaphore.NewWeighted(maxCalls), callTimeout}, lengthy: lane{turns: semaphore.NewWeighted(maxLengthyCalls)},
	}
	s.routes.Handle("GET /{$}", http.RedirectHandler(Root, http.StatusFound))
	s.routes.HandleFunc("GET "+Root+"{$}", servePage)
	s.routes.HandleFunc("GET "+Root+"assets/{name}", serveAsset)
	for route, handler := range s.calls() {
		s.routes.HandleFunc(strings.Replace(route, " ", " "+apiRoot, 1), handler)
	}
	return s
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Set("Content-Security-Policy", inertPolicy)
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cross-Origin-Resource-Policy", "same-origin")
	header.Set("Cache-Control", "no-store")
	// With no-referrer, a browser would send the download's form from the origin "null".
	header.Set("Referrer-Policy", "same-origin")
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(bodyTimeout)) // only a writer that is no connection's has none
	}
	if s.origins.Check(r) != nil {
		s.fail(w, r, wire.Errorf(wire.Denied, "this request came from another site"))
		return
	}
	s.routes.ServeHTTP(w, r)
}

func servePage(w http.ResponseWriter, _ *http.Request) {
	page, _ := web.ReadFile("web/index.html") // it is embedded
	nonce := rand.Text()
	w.Header().Set("Content-Security-Policy", fmt.Sprintf(pagePolicy, nonce))
	w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = w.Write(bytes.ReplaceAll(page, []byte("{nonce}"), []byte(nonce)))
}

func serveAsset(w http.ResponseWriter, r *http.Request) {
	name := r.PathValue("name")
	data, err := web.ReadFile("web/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	w.Header().Set("Content-Type", mime.TypeByExtension(path.Ext(name)))
	_, _ = w.Write(data)
}
