package node

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"

	"golang.org/x/net/netutil"

	"github.com/ringstore/ringstore/internal/front/dashboard"
	"github.com/ringstore/ringstore/internal/front/flow"
	"github.com/ringstore/ringstore/internal/front/metrics"
	"github.com/ringstore/ringstore/internal/front/s3"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/net/sockets"
	"github.com/ringstore/ringstore/internal/serve/core"
)

// Bodies and replies have no deadline here, since an object may be of any size.
const (
	headerTimeout  = 10 * time.Second
	idleTimeout    = 2 * time.Minute
	probeTimeout   = 10 * time.Second
	drainTimeout   = 5 * time.Second
	lingerTimeout  = 30 * time.Second
	maxHeaderBytes = 32 << 10
	// maxConnections bounds their memory. More wait in the system's backlog.
	maxConnections = 4096
	// maxSpoolBytes has room for a chunk of each.
	maxSpoolBytes = 5 << 30
)

// serveHTTP opens the HTTP port, if there is one, and returns its address.
func (n *Node) serveHTTP(hostPort string) (string, error) {
	if hostPort == "" {
		return "", nil
	}
	var secure *tls.Config
	if config := n.folder.config; config.TLS != (TLS{}) {
		var err error
		if secure, err = loadCertificate(config, n.log); err != nil {
			return "", err
		}
	}
	listener, err := listenTCP(n.life, hostPort)
	if err != nil {
		return "", fmt.Errorf("cannot listen for HTTP on %s: %w", hostPort, err)
	}
	n.noteHidden("http", hostPort, listener.Addr().(*net.TCPAddr).AddrPort().Addr().Unmap())
	listener = netutil.LimitListener(sockets.Lingering(flow.LimitUnsent(listener), lingerTimeout), maxConnections)
	if listener = flow.Listener(listener); secure != nil {
		listener = tls.NewListener(listener, secure)
	}
	n.web = &http.Server{
		BaseContext: func(net.Listener) context.Context { return n.life }, ConnContext: sockets.ConnContext, DisableGeneralOptionsHandler: true,
		Handler: http.HandlerFunc(n.route), ErrorLog: slog.NewLogLogger(n.log.Handler(), slog.LevelDebug),
		ReadHeaderTimeout: headerTimeout, IdleTimeout: idleTimeout, MaxHeaderBytes: maxHeaderBytes,
	}
	n.runtime.Go(func() {
		if err := n.web.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			n.log.Error("the HTTP port has failed", "error", err)
		}
	})
	at, _ := parseAddress("http", hostPort)
	at.port = listener.Addr().(*net.TCPAddr).AddrPort().Port()
	return at.String(), nil
}

// closeHTTP takes no more requests, and cuts off those that outlast drainTimeout.
func (n *Node) closeHTTP() (err error) {
	if n.web != nil {
		ctx, cancel := context.WithTimeout(context.Background(), drainTimeout)
		defer cancel()
		if n.web.Shutdown(ctx) != nil {
			err = n.web.Close()
		}
	}
	if n.profiling != nil {
		err = errors.Join(err, n.profiling.Close())
	}
	return err
}

// site is what the HTTP port serves of a ring.
type site struct {
	s3        *s3.Server
	metrics   *metrics.Metrics
	dashboard *dashboard.Server
}

func (n *Node) newSite(c *core.Core) *site {
	config, counts := n.folder.config.S3, metrics.New(c)
	now := func() time.Time { return c.Endpoint.Time.Read().Now }
	proxies, _ := n.folder.config.proxies() // the settings have been checked
	pages := dashboard.New(dashboard.Options{
		Self: c.Endpoint.Self, Guard: c.Guard, Proxies: proxies, Catalog: c.Catalog, Chunks: c.Gateway.Chunks, Session: c.Session, Now: now, Logger: n.log, Gate: n.gate,
	})
	return &site{metrics: counts, dashboard: pages, s3: s3.New(s3.Options{
		Catalog: c.Catalog, Session: c.Session, Logger: n.log, Served: counts.ServedS3, Gate: n.gate,
		Region: cmp.Or(config.Region, s3.DefaultRegion), Domains: append([]string{"localhost"}, config.Domains...),
		Foresee: c.Gateway.Foresee, Now: now, Guard: c.Guard, Proxies: proxies, SiteDomains: append([]string{s3.LocalSites}, config.SiteDomains...),
	})}
}

// route picks the handler by the path as it was sent. A ServeMux would clean the
// path, and "a//b" and "a/../b" are names of objects.
func (n *Node) route(w http.ResponseWriter, r *http.Request) {
	n.serving.RLock()
	defer n.serving.RUnlock()
	flow.Continue(w, r)
	site := n.site.Load()
	if site != nil {
		var stop func()
		w, stop = n.gate.Reassure(w, r)
		defer stop()
	}
	switch {
	case n.life.Err() != nil:
		s3.Unavailable(w, "The node is stopping.")
	case site != nil && (site.s3.SiteOf(r.Host) != "" || site.s3.BucketOf(r.Host) != "" || s3.Recognizes(r)):
		site.s3.ServeHTTP(w, r)
	case site == nil && s3.Recognizes(r):
		s3.Unavailable(w, "The node is starting.")
	case r.URL.Path == "/minio/health/cluster" || r.URL.Path == "/minio/health/cluster/read":
		n.answerCluster(w, r)
	case r.URL.Path == "/healthz" || r.URL.Path == "/minio/health/live":
		answerProbe(w, r, n.unhealthy())
	case r.URL.Path == "/readyz" || r.URL.Path == "/minio/health/ready":
		answerProbe(w, r, n.unready())
	case site == nil:
		s3.Unavailable(w, "The node is starting.")
	case r.URL.Path == "/metrics" && r.Method != http.MethodGet && r.Method != http.MethodHead:
		answerProbe(w, r, nil)
	case r.URL.Path == "/metrics":
		limitProbe(w)
		site.metrics.ServeHTTP(w, r)
	case dashboard.Serves(r.URL.Path) || dashboard.IsBrowserAtRoot(r):
		site.dashboard.ServeHTTP(w, r)
	default:
		site.s3.ServeHTTP(w, r)
	}
}

func answerProbe(w http.ResponseWriter, r *http.Request, trouble error) {
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		answerText(w, http.StatusMethodNotAllowed, "use GET")
	case trouble != nil:
		answerText(w, http.StatusServiceUnavailable, trouble.Error())
	default:
		answerText(w, http.StatusOK, "ok")
	}
}

// limitProbe bounds reads too: the server reads what is left of a body, which a client
// could drag out.
func limitProbe(w http.ResponseWriter) {
	control, deadline := http.NewResponseController(w), time.Now().Add(probeTimeout)
	_, _ = control.SetReadDeadline(deadline), control.SetWriteDeadline(deadline)
}

func answerText(w http.ResponseWriter, status int, text string) {
	limitProbe(w)
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	fmt.Fprintln(w, text)
}

// unhealthy says why the node needs an operator, without paths or other details,
// since anyone may ask.
func (n *Node) unhealthy() error {
	c := n.core.Load()
	if c == nil {
		return nil
	}
	switch trouble := c.Renewer.Trouble(); {
	// A probe that has a node restarted would do nothing for a disk that is only slow.
	case trouble == nil || trouble.Kind == api.StoreSlow:
		return nil
	case trouble.Kind == api.StoreFailed:
		return errors.New("the store takes no writes")
	default:
		return errors.New("the store is " + trouble.Kind)
	}
}

func (n *Node) unready() error {
	if n.site.Load() == nil {
		return errors.New("starting")
	}
	c := n.core.Load()
	state := c.Catalog.State()
	switch {
	case !state.Admits(n.folder.self()) || c.Catalog.Refused():
		return errors.New("not a member")
	case !state.Full(n.folder.self()):
		return errors.New("joining")
	case !c.Ready():
		return cmp.Or(n.unhealthy(), errors.New("rebuilding"))
	}
	return n.unhealthy()
}
