package dashboard_test

import (
	"encoding/json"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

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

// replyTo makes a call that must succeed, and reads its JSON.
func replyTo[Reply any](c caller, call, body string) (decoded Reply) {
	c.t.Helper()
	text, _ := c.expect(http.StatusOK, call, body)
	must(c.t, json.Unmarshal([]byte(text), &decoded))
	return decoded
}

// refused makes a call that must fail with a status, for a reason that has the given words.
func (c caller) refused(status int, call, body, words string) {
	c.t.Helper()
	if text, _ := c.expect(status, call, body); !strings.Contains(text, words) {
		c.t.Errorf("%s is refused with %s, want %q", call, text, words)
	}
}

type replyHead struct {
	StatusCode int
	Header     http.Header
}

func getURL(t *testing.T, address string, headers ...string) (replyHead, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, address, nil)
	must(t, err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	answer, err := http.DefaultClient.Do(request)
	must(t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	must(t, err)
	return replyHead{answer.StatusCode, answer.Header}, string(body)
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

// keyWith signs in a new key that has rights in one bucket or prefix.
func (r *testRing) keyWith(name, scope string, rights client.Rights) caller {
	r.t.Helper()
	link := r.linkOfNewKey(name, nil)
	must(r.t, r.admin.Allow(r.t.Context(), name, scope, rights))
	return r.signIn(linkCredentials(link))
}
