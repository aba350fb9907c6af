package s3

import (
	"cmp"
	"errors"
	"fmt"
	"html"
	"io"
	"mime"
	"net"
	"net/http"
	"net/url"
	"path/filepath"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/policy"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/serve/access"
)

// LocalSites is the domain of sites that needs no setting.
const LocalSites = "s3-website.localhost"

var siteOperation = &operation{name: "Website", action: policy.GetObject}

// SiteOf is the bucket whose site a host is, if it is a site's. Such a host must serve nothing
// else: a site's pages run without a sandbox, so they own all that has their origin.
func (s *Server) SiteOf(host string) (bucket string) {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.ToLower(host), ".")
	for _, domain := range s.SiteDomains {
		if host == domain {
			return host
		}
		if name, ok := strings.CutSuffix(host, "."+domain); ok && (bucket == "" || len(name) < len(bucket)) {
			bucket = name
		}
	}
	return bucket
}

// moved is the outcome of a read that has found a redirect.
type moved string

func (m moved) Error() string { return "moved to " + string(m) }

// serveSite answers as to someone with no key, whatever the request's headers and query say.
func (r *request) serveSite(bucket string) error {
	path := strings.TrimPrefix(r.in.URL.Path, "/")
	r.op, r.at = siteOperation, api.Address{Bucket: bucket, Name: path}
	if err := r.turn.Enter(); err != nil {
		return err
	}
	if r.in.Method == http.MethodOptions {
		return r.preflight()
	}
	if r.allowOrigin(); r.in.Method != get && r.in.Method != head {
		r.set("Allow", "GET, HEAD")
		return errMethodNotAllowed
	}
	var site *ringstate.Website
	if _, err := access.Current(r.ctx, r.Catalog, func(state *ringstate.State) error {
		if b, _ := access.Bucket(state, bucket); b != nil {
			site = b.Settings.Website
		}
		if site == nil {
			return errNoWebsite
		}
		return nil
	}); err != nil {
		return err
	}
	if site.RedirectAll != nil {
		return r.follow(ringstate.RoutingRule{Redirect: *site.RedirectAll}, path)
	}
	if rule := ruleFor(site, path, 0); rule != nil {
		return r.follow(*rule, path)
	}
	if path == "" || strings.HasSuffix(path, "/") {
		r.at.Name += site.Index
	}
	err := r.sendPage(http.StatusOK)
	if location, is := errors.AsType[moved](err); is {
		return r.redirectTo(http.StatusMovedPermanently, string(location))
	}
	if err == nil || r.status != 0 {
		return err
	}
	return r.recoverSite(site, path, err)
}

// recoverSite answers for a page that cannot be sent.
func (r *request) recoverSite(site *ringstate.Website, path string, failure error) error {
	status := r.faultOf(failure).status
	lacking := status == http.StatusNotFound || status == http.StatusForbidden
	if lacking && r.at.Name == path {
		if r.at.Name = path + "/" + site.Index; r.openPage() == nil {
			if _, err := r.session.Stat(r.ctx, r.at, session.ReadOptions{}); err == nil {
				return r.redirectTo(http.StatusFound, r.withQuery(pathOf(path+"/")))
			}
		}
	}
	if rule := ruleFor(site, path, status); rule != nil {
		return r.follow(*rule, path)
	}
	if r.at.Name = site.Error; lacking && site.Error != "" {
		if err := r.sendPage(status); r.status != 0 {
			return err
		}
	}
	r.at.Name = path
	return failure
}

func ruleFor(site *ringstate.Website, path string, status int) *ringstate.RoutingRule {
	for i, rule := range site.Rules {
		if rule.IfStatus == status && strings.HasPrefix(path, rule.Prefix) {
			return &site.Rules[i]
		}
	}
	return nil
}

func (r *request) openPage() error {
	if checkKey(r.at.Name) != nil {
		return errNoSuchKey
	}
	return r.ask(api.Ask{Action: policy.GetObject, Address: r.at, Facts: r.facts()})
}

// sendPage sends an object: as the request asks for it, or whole as the page for an error.
func (r *request) sendPage(status int) error {
	if err := r.openPage(); err != nil {
		return err
	}
	var s selection
	pick := func(v *record.Version) (_ session.Span, err error) {
		switch location := v.Headers[redirectHeader]; {
		case isCustomers(v.Seal):
			err = errAccessDenied
		case status != http.StatusOK:
			s.Span = session.Span{To: v.Size}
		case location != "" && httpguts.ValidHeaderFieldValue(location):
			err = moved(location)
		default:
			s, err = r.selectFrom(v)
		}
		if r.in.Method == head {
			return session.Span{}, err
		}
		return s.Span, err
	}
	return r.session.Get(r.ctx, r.at, session.ReadOptions{}, pick, func(v *record.Version, _ session.Span) (io.Writer, error) {
		r.set("Content-Type", cmp.Or(mime.TypeByExtension(filepath.Ext(r.at.Name)), "application/octet-stream"))
		r.set("Content-Length", strconv.FormatInt(s.To-s.From, 10))
		if r.setStored(v, storedHeaders...); status != http.StatusOK {
			// They are the error page's, and a cache would take them for those of the missing one.
			r.out.Header().Del("Cache-Control")
			r.out.Header().Del("Expires")
		} else {
			r.setValidators(v)
			r.set("Accept-Ranges", "bytes")
		}
		if s.partial {
			r.set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", s.From, s.To-1, v.Size))
			status = http.StatusPartialContent
		}
		r.begin(status)
		return r, nil
	})
}

// pathOf escapes a slash at the start of a name, since two would begin another host's address.
func pathOf(name string) string {
	escaped := (&url.URL{Path: "/" + name}).EscapedPath()
	if rest, doubled := strings.CutPrefix(escaped, "//"); doubled {
		return "/%2F" + rest
	}
	return escaped
}

func (r *request) withQuery(location string) string {
	if r.in.URL.RawQuery == "" {
		return location
	}
	return location + "?" + r.in.URL.RawQuery
}

func (r *request) follow(rule ringstate.RoutingRule, path string) error {
	to := rule.Redirect
	if to.Key != nil {
		path = *to.Key
	} else if to.Prefix != nil {
		path = *to.Prefix + path[len(rule.Prefix):]
	}
	location := r.withQuery(pathOf(path))
	if scheme := map[bool]string{true: "https", false: "http"}[r.caller.Secure]; to.Host+to.Protocol != "" {
		location = cmp.Or(to.Protocol, scheme) + "://" + cmp.Or(to.Host, r.in.Host) + location
	}
	return r.redirectTo(cmp.Or(to.Status, http.StatusMovedPermanently), location)
}

func (r *request) redirectTo(status int, location string) error {
	r.set("Location", location)
	return r.empty(status)
}

// failSite tells a browser of an error.
func (r *request) failSite(f *fault) {
	r.set("Content-Type", "text/html; charset=utf-8")
	r.begin(f.status)
	title := fmt.Sprint(f.status, " ", http.StatusText(f.status))
	_, _ = fmt.Fprintf(r, "<!doctype html>\n<title>%s</title>\n<h1>%s</h1>\n<p>%s</p>\n", title, title, html.EscapeString(f.Error())) // the client has gone
}
