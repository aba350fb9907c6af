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
	"maps"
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
	// maxCalls run at once. More wait for up to turnTimeout.
	maxCalls, turnTimeout = 32, 10 * time.Second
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
	calls   *semaphore.Weighted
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
	s := &Server{options: options, calls: semaphore.NewWeighted(maxCalls), editing: semaphore.NewWeighted(1)}
	s.routes.Handle("GET /{$}", http.RedirectHandler(Root, http.StatusFound))
	s.routes.HandleFunc("GET "+Root+"{$}", servePage)
	s.routes.HandleFunc("GET "+Root+"assets/{name}", serveAsset)
	routes := map[string]http.HandlerFunc{
		"POST sign-in": s.signIn, "GET pulse": s.pulse,
		"GET view": answer(s, getView), "GET ring": answer(s, getRing), "GET status": answer(s, getStatus), "GET traffic": answer(s, getTraffic),
		"GET lookup": answer(s, lookUp), "GET inspection": answer(s, s.inspect),

		"GET traits": answer(s, getTraits), "PATCH traits": answer(s, inTurn(s, editTraits)), "POST leave": answer(s, leave), "DELETE node": answer(s, removeNode),
		"GET devices": answer(s, getDevices), "POST device": answer(s, addDevice), "POST drain": answer(s, drainDevice),
		"GET invitations": answer(s, listInvitations), "POST invitation": answer(s, invite), "DELETE invitation": answer(s, withdraw),
		"GET doctor": answer(s, diagnose), "POST scrub": answer(s, s.scrub), "GET upgrade": answer(s, planUpgrade), "POST upgrade": answer(s, upgrade),

		"GET buckets": answer(s, listBuckets), "GET bucket": answer(s, getBucket), "POST bucket": answer(s, createBucket),
		"PUT bucket": answer(s, setPolicy), "DELETE bucket": answer(s, deleteBucket), "GET usage": answer(s, getUsage),
		"GET settings": answer(s, getSettings), "POST settings": answer(s, createWithSettings), "PATCH settings": answer(s, inTurn(s, editSettings)),
		"PUT replication": answer(s, inTurn(s, setReplication)), "PUT notifications": answer(s, inTurn(s, setNotifications)),
		"GET targets": answer(s, listTargets), "PUT target": answer(s, inTurn(s, setTarget)), "DELETE target": answer(s, removeTarget),
		"GET mounts": answer(s, listMounts), "DELETE trash": answer(s, emptyTrash),

		"GET keys": answer(s, listKeys), "POST key": answer(s, createKey), "DELETE key": answer(s, deleteKey), "PUT rights": answer(s, setRights),
		"POST rotation": answer(s, inTurn(s, rotateKey)), "GET decision": answer(s, explain),
		"GET policy": answer(s, getAccessPolicy), "PUT policy": answer(s, inTurn(s, setAccessPolicy)),
		"GET encryption-keys": answer(s, listEncryptionKeys), "POST encryption-key": answer(s, changeEncryptionKey), "GET audit": answer(s, readAudit),
	}
	maps.Copy(routes, s.objectRoutes())
	for route, handler := range routes {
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
