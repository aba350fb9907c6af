package remote

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
)

func TestTheClientSignsWithItsOwnKeyAndFollowsNoRedirect(t *testing.T) {
	t.Setenv("AWS_ACCESS_KEY_ID", "other")
	var seen []string
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		seen = append(seen, r.URL.Path+" "+r.Header.Get("Authorization"))
		http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
	}))
	defer server.Close()
	c := Remote{Endpoint: server.URL + "/", AccessKey: "mine", SecretKey: "secret"}.Client()
	_, err := c.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: new("b"), Key: new("k")})
	if err == nil || len(seen) != 1 || !strings.HasPrefix(seen[0], "/b/k AWS4-HMAC-SHA256 Credential=mine/") {
		t.Errorf("the store saw %q, and the client said %v", seen, err)
	}
}

func TestRemotesAddedAtOnceAreAllKept(t *testing.T) {
	t.Setenv("RINGSTORE_REMOTES", filepath.Join(t.TempDir(), "new", "remotes.yaml"))
	var adding sync.WaitGroup
	for i := range 8 {
		adding.Go(func() {
			if err := Add(Remote{Name: fmt.Sprint("r", i), Endpoint: "http://127.0.0.1:1", AccessKey: "a", SecretKey: "0123"}, false); err != nil {
				t.Error(err)
			}
		})
	}
	adding.Wait()
	if all, err := All(); len(all) != 8 || all[0].SecretKey != "0123" || all[0].Region != DefaultRegion {
		t.Errorf("the file has %+v, %v", all, err)
	}
}

func FuzzFile(f *testing.F) {
	f.Add("format: 1\nremotes:\n- {name: old, endpoint: 'http://127.0.0.1:9000', access_key: a, secret_key: b}\n")
	f.Add("remotes:\n- name: ring\n")
	f.Fuzz(func(t *testing.T, text string) {
		path := filepath.Join(t.TempDir(), "remotes.yaml")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		remotes, _ := load(path)
		for _, r := range remotes {
			if r.Name == Ring || strings.ContainsAny(r.Name, ":/") || r.SecretKey == "" {
				t.Errorf("%+v was accepted", r)
			}
		}
	})
}
