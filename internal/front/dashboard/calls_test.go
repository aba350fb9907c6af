package dashboard_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/ringstore/ringstore/client"
)

func TestRepliesHaveEveryListAndMap(t *testing.T) {
	t.Parallel()
	r := startEmptyRing(t, 1, io.Discard)
	admin, nobody := r.signInAdmin(), r.signIn(linkCredentials(r.linkOfNewKey("nobody", nil)))
	check := func(c caller, routes ...string) {
		t.Helper()
		for _, route := range routes {
			text, _ := c.expect(200, "GET "+route, "")
			if strings.Contains(text, "null") || strings.Count(text, `"access_key"`) != strings.Count(text, `"rights":{`) {
				t.Errorf("%s lacks a list or a map: %s", route, text)
			}
		}
	}
	check(admin, "view", "ring", "status", "traffic", "buckets", "keys", "invitations", "devices?node=node1",
		"pulse", "doctor", "upgrade", "targets", "encryption-keys", "audit?denied", "traits?node=node1")
	r.createBucket("photos", client.Policy{})
	check(admin, "status", "objects?bucket=photos", "lookup?bucket=photos&name=none", "inspection?bucket=photos&name=none", "settings?bucket=photos")
	check(nobody, "view", "ring", "buckets")
}

func TestRootLeadsBrowsersToTheDashboardAndListsBucketsForS3(t *testing.T) {
	t.Parallel()
	r := startRing(t, 1, io.Discard)
	const page = "text/html,application/xhtml+xml,*/*;q=0.8"
	key := r.adminKey()
	sign := func(request *http.Request) {
		request.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
		must(t, v4.NewSigner().SignHTTP(t.Context(), key, request, "UNSIGNED-PAYLOAD", "s3", "us-east-1", time.Now()))
	}
	for name, c := range map[string]struct {
		url, accept string
		prepare     func(*http.Request)
		want        string
	}{
		"a browser":                {r.origin, page, nil, "<title>Ringstore</title>"},
		"a signed request":         {r.origin + "/", page, sign, "<Name>photos</Name>"},
		"a presigned link":         {presign(r.origin, key, "/"), page, nil, "<Name>photos</Name>"},
		"an anonymous S3 client":   {r.origin, "*/*", nil, "<?xml"},
		"a browser at a bucket":    {r.origin + "/photos", page, nil, "AccessDenied"},
		"a bucket named by a host": {r.origin, page, func(request *http.Request) { request.Host = "photos.localhost" }, "AccessDenied"},
	} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, c.url, nil)
		must(t, err)
		if c.prepare != nil {
			c.prepare(request)
		}
		request.Header.Set("Accept", c.accept)
		if got := fetch(t, request); !strings.Contains(got, c.want) {
			t.Errorf("%s gets %.300s", name, got)
		}
	}
}
