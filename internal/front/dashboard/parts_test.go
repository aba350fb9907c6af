package dashboard_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

// sendParts begins an upload, and returns the query of its later steps.
func sendParts(c caller, query string, parts ...string) string {
	c.t.Helper()
	query += fmt.Sprint("&size=", len(strings.Join(parts, "")))
	query += "&upload=" + replyTo[struct{ Upload string }](c, "POST upload"+query+"&type=video/mp4", "").Upload
	for i, part := range parts {
		c.expect(200, fmt.Sprint("PUT part", query, "&part=", i+1), part)
	}
	return query
}

func uploadInParts(t *testing.T, r *testRing, admin caller, bucket string) {
	r.createWith("parts-sealed", client.Policy{}, client.Settings{Encryption: new(client.DefaultEncryptionKey)})
	r.createWith("parts-files", client.Policy{}, client.Settings{Filesystem: true})
	first := randomText(3<<20 + 1)
	for _, bucket := range []string{bucket, "parts-sealed", "parts-files"} {
		query := sendParts(admin, "?absent&name=a/b&bucket="+bucket, first, "end")
		rival := sendParts(admin, "?absent&name=a/b&bucket="+bucket, "rival")
		// The second time follows an answer that was lost.
		for range 2 {
			admin.expect(200, "PUT upload"+query, "")
		}
		admin.expect(412, "PUT upload"+rival, "")
		if made := r.stat(bucket, "a/b"); r.read(bucket, "a/b") != first+"end" || made.ContentType != "video/mp4" || (made.Encryption != "") != (bucket == "parts-sealed") {
			t.Errorf("the parts have made %+v", made)
		}
		if open := replyTo[[]struct{ Name string }](admin, "GET uploads?bucket="+bucket, ""); len(open) != 1 || open[0].Name != "a/b" {
			t.Errorf("the unfinished uploads in %s are %v", bucket, open)
		}
		admin.expect(200, "DELETE upload"+rival, "")
		admin.expect(410, "PUT part"+rival+"&part=2", "late")
		admin.expect(410, "PUT upload"+rival, "")
	}

	short := strings.Replace(sendParts(admin, "?bucket=parts&name=short", "one"), "size=3", "size=6", 1)
	admin.expect(410, "PUT upload"+short, "")
	admin.expect(200, "PUT part"+short+"&part=3", "two")
	admin.expect(410, "PUT upload"+short, "")
	admin.expect(400, "PUT part"+short+"&part=10001", "")
	r.wantNames(bucket, "a/b")
	r.createBucket("parts-small", client.Policy{MaxObjectSize: 1 << 20})
	admin.refused(413, "POST upload?bucket=parts-small&name=a&size=1048577", "", "up to 1")
}

func uploadWithLesserKeys(t *testing.T, r *testRing, admin caller, bucket string) {
	r.setHistory(bucket, 0)
	camera := r.keyWith("camera", bucket+"/in/", client.Put)
	camera.expect(403, "POST upload?bucket=part-rights&name=out&size=1", "")
	camera.expect(403, "GET uploads?bucket=part-rights", "")
	camera.expect(403, "PUT part"+sendParts(admin, "?bucket=part-rights&name=in/admin", "x")+"&part=1", "y")
	camera.expect(200, "PUT upload"+sendParts(camera, "?bucket=part-rights&name=in/a", "first"), "")
	camera.expect(403, "PUT upload"+sendParts(camera, "?bucket=part-rights&name=in/a", "second"), "")
	late := sendParts(camera, "?bucket=part-rights&name=in/late", "x")
	must(t, r.admin.Allow(t.Context(), "camera", bucket, 0))
	camera.expect(403, "PUT upload"+late, "")
	if r.wantNames(bucket, "in/a"); r.read(bucket, "in/a") != "first" {
		t.Error("a key that may only add has replaced an object")
	}
}
