package dashboard_test

import (
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
)

// relay stands between a browser and a node. It notes the calls, and has them meet mishaps.
type relay struct {
	*httptest.Server
	mu    sync.Mutex
	calls []string
	// mishaps are by a call such as "PUT part 2", and each happens to as many calls as it is listed for.
	mishaps map[string][]mishap
}

// mishap serves a call. pass hands it to the node, and the node's reply to a writer.
type mishap func(w http.ResponseWriter, r *http.Request, pass func(http.ResponseWriter))

func startRelay(t *testing.T, origin string) *relay {
	node, err := url.Parse(origin)
	must(t, err)
	proxy := httputil.NewSingleHostReverseProxy(node)
	// A connection of its own for each call, so that none meets one that the node has just closed.
	proxy.Transport, proxy.ErrorLog = &http.Transport{DisableKeepAlives: true}, log.New(io.Discard, "", 0)
	l := &relay{mishaps: map[string][]mishap{}}
	l.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		l.next(r)(w, r, func(w http.ResponseWriter) { proxy.ServeHTTP(w, r) })
	}))
	t.Cleanup(func() {
		l.CloseClientConnections()
		l.Close()
	})
	return l
}

func (l *relay) next(r *http.Request) mishap {
	call := strings.TrimSpace(r.Method + " " + strings.TrimPrefix(r.URL.Path, "/_/api/v1/") + " " + r.URL.Query().Get("part"))
	l.mu.Lock()
	defer l.mu.Unlock()
	l.calls = append(l.calls, call)
	planned := l.mishaps[call]
	if len(planned) == 0 {
		return func(w http.ResponseWriter, _ *http.Request, pass func(http.ResponseWriter)) { pass(w) }
	}
	l.mishaps[call] = planned[1:]
	return planned[0]
}

func (l *relay) plan(call string, mishaps ...mishap) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.mishaps[call] = mishaps
}

// reset forgets the calls and the plans.
func (l *relay) reset() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.calls, l.mishaps = nil, map[string][]mishap{}
}

// seen counts the calls that begin so.
func (l *relay) seen(call string) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return len(slices.DeleteFunc(slices.Clone(l.calls), func(other string) bool { return !strings.HasPrefix(other, call) }))
}

// badGateway is a proxy's own page, and loseReply the same after the node has done what was asked.
func badGateway(w http.ResponseWriter, r *http.Request, _ func(http.ResponseWriter)) {
	_, _ = io.Copy(io.Discard, r.Body)
	http.Error(w, "Bad Gateway", http.StatusBadGateway)
}

func loseReply(w http.ResponseWriter, r *http.Request, pass func(http.ResponseWriter)) {
	pass(httptest.NewRecorder())
	badGateway(w, r, nil)
}

// hold keeps calls from the node until release is called, or their sender hangs up.
func hold(t *testing.T) (_ mishap, release func()) {
	released := make(chan struct{})
	release = sync.OnceFunc(func() { close(released) })
	t.Cleanup(release)
	return func(w http.ResponseWriter, r *http.Request, pass func(http.ResponseWriter)) {
		select {
		case <-released:
			pass(w)
		case <-r.Context().Done():
		}
	}, release
}
