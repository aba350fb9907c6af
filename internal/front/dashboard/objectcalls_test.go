package dashboard_test

import (
	"fmt"
	"io"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// The steps share a ring, and each has a bucket with history, named after it.
func TestCallsOnObjects(t *testing.T) {
	t.Parallel()
	ring := startEmptyRing(t, 1, io.Discard)
	for bucket, run := range map[string]func(*testing.T, *testRing, caller, string){
		"find": findInEveryOrder, "history": pageHistory, "delete": deleteFolders, "move": moveFolders, "files": changeFoldersOfFiles, "zip": zipNames,
		"parts": uploadInParts, "part-rights": uploadWithLesserKeys, "details": editDetails, "tags": editTagsAtOnce, "links": makeLinks, "tickets": useTickets, "refused": refuseStrangers,
	} {
		t.Run(bucket, func(t *testing.T) {
			ring.t = t
			ring.createBucket(bucket, client.Policy{History: 1000})
			run(t, ring, ring.signInAdmin(), bucket)
		})
	}
}

func refuseStrangers(t *testing.T, r *testRing, admin caller, bucket string) {
	r.fill(bucket, "f/a")
	stranger, nobody := r.signIn(linkCredentials(r.linkOfNewKey("stranger", nil))), caller{t: t, origin: r.origin}
	at := url.QueryEscape(time.Now().Add(time.Second).Format(time.RFC3339))
	task := replyTo[struct{ Task string }](admin, "POST folder-restore?bucket=refused&at="+at, "").Task
	upload := sendParts(admin, "?bucket=refused&name=f/a&prefix=f/", "x")
	revision := r.stat(bucket, "f/a").Revision.String()
	query := fmt.Sprintf("%s&part=1&to=g/&newest=%s&revision=%[2]s&at=%s&task=%s&seconds=1&origin=%s", upload, revision, at, task, r.origin)
	for _, route := range []string{
		"GET find", "POST move", "GET details", "PATCH details", "GET folder", "DELETE folder", "POST folder-move", "GET folder-restore-plan", "POST folder-restore",
		"GET folder-restore", "DELETE folder-restore", "POST upload", "PUT part", "PUT upload", "DELETE upload", "GET uploads", "GET link", "GET preview",
	} {
		stranger.expect(403, route+query, "{}")
		nobody.expect(401, route+query, "{}")
	}
	zipOf(stranger, 403, "bucket=refused", "f/a")
	zipOf(nobody, 401, "bucket=refused", "")
	if kinds, _ := stranger.expect(200, "GET bucket-kinds", ""); strings.Contains(kinds, bucket) {
		t.Errorf("a key without rights is told of %s", kinds)
	}
	admin.expect(400, "GET folder-restore-plan?bucket=refused&at=2999-01-01T00:00:00Z", "")
	admin.expect(400, "DELETE folder-restore?bucket=refused&task=other/1", "")
	r.wantNames(bucket, "f/a")
}
