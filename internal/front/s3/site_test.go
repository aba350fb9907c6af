package s3_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// browse is the status, and then the location or the body, that a browser gets from the bucket's site.
func (b bucket) browse(line string, headers ...string) (string, http.Header) {
	b.t.Helper()
	r := b.named("").anonymous().request(line, "", headers...)
	r.URL.Path, r.Host = r.URL.Path[1:], *b.name+".s3-website.localhost:7480"
	reply, err := b.at.http.Do(r)
	b.must(err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	b.must(err)
	return strings.TrimSpace(fmt.Sprint(reply.StatusCode, " ", reply.Header.Get("Location"), string(body))), reply.Header
}

func (b bucket) shows(line, want string, headers ...string) http.Header {
	b.t.Helper()
	got, header := b.browse(line, headers...)
	if got != want && (!strings.HasPrefix(got, want[:3]+" <!doctype html>") || !strings.Contains(got, want[3:])) {
		b.t.Errorf("%s: got %q, want %q", line, got, want)
	}
	return header
}

func website(more string) string {
	return "<WebsiteConfiguration><IndexDocument><Suffix>index.html</Suffix></IndexDocument>" + more + "</WebsiteConfiguration>"
}

func routing(condition, redirect string) string {
	return "<RoutingRule><Condition>" + condition + "</Condition><Redirect>" + redirect + "</Redirect></RoutingRule>"
}

func TestASiteHasIndexesErrorsAndRedirects(t *testing.T) {
	b := newBucket(t, plain)
	for key, text := range (fields{"index.html": "home", "docs/index.html": "docs", "lost.html": "lost", "/evil.test/index.html": "odd"}) {
		b.want("200", "PUT /"+key, text)
	}
	b.want("400 InvalidRedirectLocation", "PUT /moved", "", "X-Amz-Website-Redirect-Location: docs")
	b.want("200", "PUT /moved", "", "X-Amz-Website-Redirect-Location: /docs/")
	b.shows("GET /", "404NoSuchWebsiteConfiguration")
	b.want("200", "PUT ?website", website("<ErrorDocument><Key>lost.html</Key></ErrorDocument><RoutingRules>"+
		routing("<KeyPrefixEquals>old/</KeyPrefixEquals>", "<ReplaceKeyPrefixWith></ReplaceKeyPrefixWith>")+
		routing("<KeyPrefixEquals>app/</KeyPrefixEquals><HttpErrorCodeReturnedEquals>404</HttpErrorCodeReturnedEquals>",
			"<Protocol>https</Protocol><HostName>app.test</HostName><ReplaceKeyWith>start</ReplaceKeyWith><HttpRedirectCode>307</HttpRedirectCode>")+"</RoutingRules>"))
	set := b.want("200", "GET ?website", "").body
	b.want("200", "PUT ?website", set)
	same(t, "what was put back", b.want("200", "GET ?website", "").body, set)
	b.shows("GET /", "403AccessDenied")

	b.want("200", "PUT ?acl", "", "X-Amz-Acl: public-read")
	home := b.shows("GET /?utm=1&acl&versionId=x", "200 home")
	same(t, "the type", home.Get("Content-Type"), "text/html; charset=utf-8")
	same(t, "the sandbox", home.Get("Content-Security-Policy"), "")
	b.shows("GET /", "304", "If-None-Match: "+home.Get("Etag"))
	b.shows("GET /", "206 om", "Range: bytes=1-2")
	same(t, "the length", b.shows("HEAD /", "200").Get("Content-Length"), "4")
	for line, want := range (fields{
		"GET /docs/": "200 docs", "GET /docs?a=b": "302 /docs/?a=b", "GET /none": "404 lost", "GET /none/": "404 lost", "GET /moved": "301 /docs/",
		"GET /old/docs/a%20b": "301 /docs/a%20b", "GET /app/x": "307 https://app.test/start", "PUT /new": "405MethodNotAllowed",
		"GET /old//evil.test": "301 /%2Fevil.test", "GET //evil.test": "302 /%2Fevil.test/", "GET /%FF": "404 lost",
	}) {
		b.shows(line, want)
	}
	b.want("200", "PUT ?website", "<WebsiteConfiguration><RedirectAllRequestsTo><HostName>new.test</HostName></RedirectAllRequestsTo></WebsiteConfiguration>")
	b.shows("GET /docs/?a", "301 http://new.test/docs/?a")
	b.want("204", "DELETE ?website", "")
	b.want("404 NoSuchWebsiteConfiguration", "GET ?website", "")
}

func TestASitesHostServesNothingElse(t *testing.T) {
	b := newBucket(t, plain)
	b.want("200", "PUT ?website", website(""))
	b.want("200", "PUT /secret", "data")
	b.must(admin.Configure(b.ctx, *b.name, client.Settings{PublicPrefixes: &[]string{"_", "metrics", "healthz", "index"}}, nil))
	for _, path := range []string{"/", "/_/", "/_/api/status", "/metrics", "/healthz", "/?list-type=2"} {
		b.shows("GET "+path, "404NoSuchKey", "Accept: text/html")
	}
	signed := b.named("secret").request("GET ", "")
	signed.Host = strings.ToUpper(*b.name) + ".s3-website.localhost."
	b.sign(signed, time.Now())
	reply, err := b.at.http.Do(signed)
	b.must(err)
	b.must(reply.Body.Close())
	same(t, "with an administrator's signature", reply.StatusCode, http.StatusForbidden)

	b.want("200", "PUT /index.html", "home")
	same(t, "a page on the dashboard's origin is still in a sandbox", strings.HasPrefix(b.anonymous().want("200", "GET /index.html", "").Get("Content-Security-Policy"), "sandbox"), true)
	b.with(client.Read|client.Write).want(denied, "PUT ?website", website(""))
	for _, body := range []string{
		"<WebsiteConfiguration/>", strings.Replace(website(""), "index.html", "a/b", 1), website("<RedirectAllRequestsTo><HostName>a</HostName></RedirectAllRequestsTo>"),
		website("<RoutingRules>" + routing("", "") + "</RoutingRules>"), website("<RoutingRules>" + routing("", "<HttpRedirectCode>200</HttpRedirectCode>") + "</RoutingRules>"),
	} {
		b.want("400 InvalidArgument", "PUT ?website", body)
	}
}
