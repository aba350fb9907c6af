package dashboard_test

import (
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/front/dashboard"
	"github.com/ringstore/ringstore/internal/tools/swarm"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testRing is a swarm, with its administrator's client.
type testRing struct {
	*swarm.Swarm
	t      *testing.T
	admin  *client.Client
	origin string
}

// startRing makes the bucket "photos", which keeps history.
func startRing(t *testing.T, nodes int, log io.Writer) *testRing {
	r := startEmptyRing(t, nodes, log)
	r.createBucket("photos", client.Policy{History: 5})
	return r
}

func startEmptyRing(t *testing.T, nodes int, log io.Writer) *testRing {
	return startRingIn(t, t.TempDir(), nodes, log)
}

func startRingIn(t *testing.T, dir string, nodes int, log io.Writer) *testRing {
	logger := slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s, err := swarm.Start(t.Context(), swarm.Options{Dir: dir, Nodes: nodes, Logger: logger})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	admin, err := client.Open(t.Context(), s.Profile(), nil)
	must(t, err)
	t.Cleanup(func() { must(t, admin.Close()) })
	return &testRing{Swarm: s, t: t, admin: admin, origin: "http://" + s.Nodes()[0].HTTPAddress()}
}

// link signs the administrator in.
func (r *testRing) link(life time.Duration) string {
	p := r.admin.Profile()
	return dashboard.Link(r.origin, p.AccessKey, p.SecretKey, time.Now().Add(life))
}

func (r *testRing) linkOfNewKey(name string, options *client.KeyOptions) string {
	r.t.Helper()
	key, err := r.admin.CreateKey(r.t.Context(), name, options)
	must(r.t, err)
	return dashboard.Link(r.origin, key.AccessKey, key.SecretKey, time.Now().Add(dashboard.LinkLife))
}

func (r *testRing) createBucket(name string, policy client.Policy) {
	r.t.Helper()
	_, err := r.admin.CreateBucket(r.t.Context(), name, policy, nil)
	must(r.t, err)
}

func (r *testRing) policy(name string) client.Policy {
	r.t.Helper()
	bucket, err := r.admin.Bucket(r.t.Context(), name)
	must(r.t, err)
	return bucket.Policy
}

func (r *testRing) put(bucket, name, data string) {
	r.t.Helper()
	_, err := r.admin.Put(r.t.Context(), bucket, name, strings.NewReader(data), nil)
	must(r.t, err)
}

func (r *testRing) read(bucket, name string) string {
	r.t.Helper()
	var data strings.Builder
	_, err := r.admin.Get(r.t.Context(), bucket, name, &data, nil)
	must(r.t, err)
	return data.String()
}

// fetch returns the body of the reply, after any redirections.
func fetch(t *testing.T, request *http.Request) string {
	t.Helper()
	reply, err := http.DefaultClient.Do(request)
	must(t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	must(t, err)
	return string(body)
}

// caller uses one node's JSON calls.
type caller struct {
	t             *testing.T
	origin, token string
}

// expect makes a call such as "GET status", with headers as names and values in turn.
func (c caller) expect(status int, call, body string, headers ...string) (string, http.Header) {
	c.t.Helper()
	method, route, _ := strings.Cut(call, " ")
	request, err := http.NewRequestWithContext(c.t.Context(), method, c.origin+"/_/api/v1/"+route, strings.NewReader(body))
	must(c.t, err)
	request.Header.Set("Authorization", "Bearer "+c.token)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	reply, err := http.DefaultClient.Do(request)
	must(c.t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	if must(c.t, err); reply.StatusCode != status {
		c.t.Errorf("%s gives %d, want %d: %.200s", call, reply.StatusCode, status, text)
	}
	return string(text), reply.Header
}

func linkCredentials(link string) string {
	_, token, _ := strings.Cut(link, "#sign-in=")
	return `{"link":"` + token + `"}`
}

func (r *testRing) signIn(credentials string) caller {
	r.t.Helper()
	c := caller{t: r.t, origin: r.origin}
	text, _ := c.expect(http.StatusOK, "POST sign-in", credentials)
	var reply struct{ Token string }
	must(r.t, json.Unmarshal([]byte(text), &reply))
	c.token = reply.Token
	return c
}

func (r *testRing) signInAdmin() caller { return r.signIn(linkCredentials(r.link(time.Minute))) }
