package dashboard_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/front/dashboard"
)

func TestSignInAndRights(t *testing.T) {
	t.Parallel()
	log, err := os.Create(filepath.Join(t.TempDir(), "log"))
	must(t, err)
	t.Cleanup(func() { log.Close() })
	r, ctx := startRing(t, 2, log), t.Context()
	_, err = r.admin.CreateBucket(ctx, "private", client.Policy{}, nil)
	must(t, err)
	key, err := r.admin.CreateKey(ctx, "reader", nil)
	must(t, err)
	must(t, r.admin.Allow(ctx, "reader", "photos", client.Read))
	r.put("photos", "a", "seen")
	r.put("private", "a", "unseen")

	link := r.link(time.Minute)
	_, linkToken, _ := strings.Cut(link, "=")
	admin, reader := r.signIn(linkCredentials(link)), r.signIn(fmt.Sprintf(`{"access_key":%q,"secret_key":%q}`, key.AccessKey, key.SecretKey))
	reader.origin = "http://" + r.Nodes()[1].HTTPAddress()
	nobody := caller{t: t, origin: r.origin}
	for _, credentials := range []string{
		linkCredentials(r.link(-time.Second)), `{"link":"` + admin.token + `"}`, `{"link":"x"}`,
		`{"access_key":"` + key.AccessKey + `","secret_key":"wrong"}`, `{"access_key":"unknown","secret_key":"wrong"}`,
		linkCredentials(dashboard.Link("", r.admin.Profile().AccessKey, key.SecretKey, time.Now().Add(time.Minute))),
	} {
		nobody.expect(401, "POST sign-in", credentials)
	}
	nobody.expect(400, "POST sign-in", "{")
	nobody.expect(400, "POST sign-in", strings.Repeat(" ", 80<<10))
	parts := strings.Split(admin.token, ".")
	for _, token := range []string{"", linkToken, strings.Replace(linkToken, "link", "session", 1), strings.Replace(admin.token, parts[2], parts[2]+"0", 1)} {
		caller{t, r.origin, token}.expect(401, "GET view", "")
	}

	for call, body := range map[string]string{
		"GET status": "", "GET traffic": "", "GET devices?node=" + r.Nodes()[0].Name(): "", "GET keys": "", "GET invitations": "",
		"POST invitation": "{}", "POST key?key=new": "{}", "DELETE key?key=reader": "", "PUT rights?key=reader&bucket=photos": `"admin"`,
		"PUT rights?key=reader&bucket=photos&from=read": `"admin"`,
		"POST bucket?bucket=new":                        "{}", "PUT bucket?bucket=photos": "{}", "PATCH settings?bucket=photos": `{"quota":{"to":"1"}}`, "DELETE bucket?bucket=photos&force": "",
		"PUT object?bucket=photos&name=a": "x", "DELETE object?bucket=photos&name=a": "", "POST restore?bucket=photos&name=a": "",
		"GET objects?bucket=private": "", "GET object?bucket=private&name=a": "", "GET history?bucket=private&name=a": "",
		"GET lookup?bucket=private&name=a": "", "POST download?bucket=private&name=a": "token=" + reader.token,

		"GET inspection?bucket=private&name=a": "", "GET usage?bucket=private": "", "GET mounts?bucket=private": "", "DELETE trash?bucket=private": "",
		"PATCH traits?node=node1": "{}", "POST leave?node=node1&dry_run": "", "DELETE node?node=node1&force": "",
		"POST device?node=node1": `{"path":"more"}`, "POST drain?node=node1&path=store.pool&id=1": "",
		"GET doctor": "", "POST scrub?id=1": "", "GET upgrade": "", "POST upgrade?from=1": "", "GET audit": "",
		"POST settings?bucket=new": "{}", "PATCH settings?bucket=photos&": `{"public_read":{"to":"on"}}`,
		"PUT replication?bucket=photos": "{}", "PUT notifications?bucket=photos": "{}",
		"GET targets": "", "PUT target": `{"name":"t"}`, "DELETE target?name=t": "",
		"POST rotation?key=" + key.AccessKey: `{"overlap":"1h"}`, "GET decision?key=reader&action=GetObject&bucket=photos&name=a": "",
		"GET policy?key=admin": "", "PUT policy?key=reader": "{}", "GET policy?bucket=private": "", "PUT policy?bucket=photos": "{}",
		"GET encryption-keys": "", "POST encryption-key?action=create&name=k": "",
	} {
		reader.expect(403, call, body)
		nobody.expect(401, call, strings.TrimSuffix(body, reader.token))
	}
	nobody.expect(401, "GET pulse", "")
	reader.expect(404, "GET settings?bucket=private", "")
	for _, call := range []string{"GET view", "GET buckets"} {
		if text, _ := reader.expect(200, call, ""); !strings.Contains(text, "photos") || strings.Contains(text, "private") {
			t.Errorf("%s shows the reader %s", call, text)
		}
	}
	for _, from := range [][]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "null"}, {"Origin", "http://localhost:1"}} {
		admin.expect(403, "DELETE object?bucket=photos&name=a", "", from...)
	}
	if text, _ := reader.expect(200, "POST download?bucket=photos&name=a", "token="+reader.token); text != "seen" {
		t.Errorf("the reader downloads %q", text)
	}
	keys, _ := admin.expect(200, "GET keys", "")
	admin.expect(200, "DELETE key?key=reader", "")
	reader.expect(401, "GET objects?bucket=photos", "")

	logged, err := os.ReadFile(log.Name())
	if must(t, err); !strings.Contains(string(logged), "signed in to the dashboard") {
		t.Error("no sign-in was logged")
	}
	for _, secret := range []string{key.SecretKey, r.admin.Profile().SecretKey, linkToken, admin.token, reader.token} {
		if strings.Contains(string(logged)+keys, secret) {
			t.Errorf("%s is in the log, or in the list of keys", secret)
		}
	}
}

func TestTransfers(t *testing.T) {
	t.Parallel()
	r := startRing(t, 1, io.Discard)
	admin := r.signInAdmin()
	const at = "?bucket=photos&name=a//../%C3%A4%22%0A.html"
	for _, data := range []string{"", strings.Repeat("<script>", 1<<20)} {
		admin.expect(200, "PUT object"+at, data, "Content-Type", "text/html")
		got, header := admin.expect(200, "POST download"+at, "token="+admin.token)
		if got != data || r.read("photos", "a//../ä\"\n.html") != data {
			t.Errorf("%d bytes came back as %d", len(data), len(got))
		}
		if header.Get("Content-Type") != "application/octet-stream" || !strings.Contains(header.Get("Content-Security-Policy"), "sandbox") ||
			header.Get("Content-Disposition") != "attachment; filename*=utf-8''%C3%A4%22%0A.html" {
			t.Errorf("a download has the headers %v", header)
		}
	}
	admin.expect(412, "PUT object"+at+"&absent", "x")
	admin.expect(412, "DELETE object"+at+"&revision=1", "")
	admin.expect(400, "GET object"+at+"&revision=x", "")
	admin.expect(400, "GET objects?bucket=photos&prefix=%FF", "")

	// "100 Continue" shows that an upload has its turn. Those that stall hold nobody up.
	var stalled []net.Conn
	for range 20 {
		conn, err := net.Dial("tcp", r.Nodes()[0].HTTPAddress())
		must(t, err)
		stalled = append(stalled, conn)
		fmt.Fprintf(conn, "PUT /_/api/v1/object?bucket=photos&name=half HTTP/1.1\r\nHost: localhost\r\n"+
			"Authorization: Bearer %s\r\nExpect: 100-continue\r\nContent-Length: 8\r\n\r\nhalf", admin.token)
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(line, "100 Continue") {
			t.Fatalf("an upload begins with %q, %v", line, err)
		}
	}
	admin.expect(200, "PUT object?bucket=photos&name=more", "x")
	admin.expect(200, "GET status", "")
	for _, conn := range stalled {
		must(t, conn.(*net.TCPConn).CloseWrite())
		if reply, err := io.ReadAll(conn); !strings.Contains(string(reply), "400 Bad Request") {
			t.Errorf("half an upload gives %q, %v", reply, err)
		}
		conn.Close()
	}
	if _, err := r.admin.Stat(t.Context(), "photos", "half", nil); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("half an upload left %v", err)
	}
}

func TestFindOriginTellsTLSAndPassesOverDeadPorts(t *testing.T) {
	ok := http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	other := httptest.NewServer(http.NotFoundHandler())
	defer other.Close()
	for _, live := range []*httptest.Server{httptest.NewServer(ok), httptest.NewTLSServer(ok)} {
		origin, err := dashboard.FindOrigin(t.Context(), []string{other.Listener.Addr().String(), live.Listener.Addr().String()})
		if origin != live.URL {
			t.Errorf("found %q, %v, want %s", origin, err, live.URL)
		}
		live.Close()
		if _, err := dashboard.FindOrigin(t.Context(), []string{live.Listener.Addr().String()}); !errors.Is(err, client.ErrUnavailable) {
			t.Errorf("a dead port gives %v", err)
		}
	}
}
