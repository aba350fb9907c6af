package dashboard_test

import (
	"fmt"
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
	check(admin, "view", "ring", "status", "traffic", "buckets", "keys", "invitations", "devices?node=node1")
	r.createBucket("photos", client.Policy{})
	check(admin, "status", "objects?bucket=photos", "lookup?bucket=photos&name=none")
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

func TestPolicyEditsChangeOnlyWhatTheUserSaw(t *testing.T) {
	t.Parallel()
	r := startRing(t, 1, io.Discard)
	admin := r.signInAdmin()
	const edit = "PATCH bucket?bucket=photos"
	admin.expect(412, edit, `{"history":{"from":2,"to":3},"quota":{"from":0,"to":7}}`)
	admin.expect(412, edit, `{"history":{"from":5,"to":3},"quota":{"from":1,"to":7}}`)
	admin.expect(412, edit, `{"redundancy":{"from":{"clones":2},"to":{"clones":1}}}`)
	admin.expect(412, edit+"&created=2020-02-03T10:00:00Z", `{"history":{"from":5,"to":3}}`)
	admin.expect(400, edit+"&created=then", `{}`)
	admin.expect(400, edit, `{"history":{"from":5,"to":-1}}`)
	admin.expect(400, edit, `{"history":3}`)
	if p := r.policy("photos"); p.History != 5 || p.Quota != 0 || p.Clones != 0 {
		t.Errorf("edits that were refused left %+v", p)
	}
	// The second time is a user's retry after an answer was lost.
	for range 2 {
		admin.expect(200, edit, `{"redundancy":{"from":{},"to":{"clones":1}},"quota":{"from":0,"to":7}}`)
	}
	if p := r.policy("photos"); p.History != 5 || p.Quota != 7 || p.Clones != 1 {
		t.Errorf("an edit left %+v", p)
	}
	admin.expect(200, "PUT bucket?bucket=photos", `{"history":1}`)
	if p := r.policy("photos"); fmt.Sprint(p.History, p.Quota, p.Clones) != "1 0 0" {
		t.Errorf("a whole policy left %+v", p)
	}
}
