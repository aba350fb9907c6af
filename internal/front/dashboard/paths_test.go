package dashboard_test

import (
	"io"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func TestAFileSystemIsBrowsedByPath(t *testing.T) {
	t.Parallel()
	r := startEmptyRing(t, 1, io.Discard)
	_, err := r.admin.CreateBucket(t.Context(), "files", client.Policy{}, &client.ChangeOptions{Force: true, Settings: &client.Settings{Filesystem: true}})
	must(t, err)
	r.put("files", "secret", "secret")
	link := r.linkOfNewKey("tenant", nil)
	must(t, r.admin.Allow(t.Context(), "tenant", "files/mine/", client.Read|client.Write))
	tenant := r.signIn(linkCredentials(link))

	tenant.expect(200, "PUT object?bucket=files&name=mine/a/file&absent", "first")
	seen, err := r.admin.Stat(t.Context(), "files", "mine/a/file", nil)
	must(t, err)
	file := "?bucket=files&name=mine/a/file&revision=" + seen.Revision.String()
	tenant.expect(200, "GET history"+file, "")
	tenant.expect(200, "PUT object"+file, "second")
	if text, _ := tenant.expect(200, "GET objects?bucket=files&prefix=mine/", ""); !strings.Contains(text, `"mine/a/"`) || r.read("files", "mine/a/file") != "second" {
		t.Errorf("the folder has %s", text)
	}
	for _, call := range []string{"GET objects?bucket=files", "GET object?bucket=files&name=secret", "GET object?bucket=files&name=absent", "PUT object?bucket=files&name=secret", "DELETE object?bucket=files&name=secret"} {
		tenant.expect(403, call, "")
	}
	tenant.expect(412, "PUT object"+file, "third")
	tenant.expect(412, "DELETE object"+file, "")
	file = "?bucket=files&name=mine/a/file&revision=" + r.stat("files", "mine/a/file").Revision.String()
	tenant.expect(200, "DELETE object"+file, "")
	tenant.expect(404, "GET object"+file, "")
}
