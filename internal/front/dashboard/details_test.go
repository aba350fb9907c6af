package dashboard_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

type shownDetails struct {
	client.Object
	Tags     map[string]string
	TagsSeen string `json:"tags_seen"`
}

func (d shownDetails) edit(fields string) (call, body string) {
	return fmt.Sprintf("PATCH details?bucket=%s&name=%s&revision=%s", d.Bucket, d.Name, d.Revision), fmt.Sprintf(`{"tags_seen":%q,%s}`, d.TagsSeen, fields)
}

func editDetails(t *testing.T, r *testRing, admin caller, bucket string) {
	data := randomText(2 << 20)
	_, err := r.admin.Put(t.Context(), bucket, "a", strings.NewReader(data), &client.PutOptions{TTL: time.Hour, ContentType: "text/csv", Encryption: client.DefaultEncryptionKey})
	must(t, err)
	look := func(c caller) shownDetails { return replyTo[shownDetails](c, "GET details?bucket=details&name=a", "") }
	try := func(c caller, status int, seen shownDetails, fields string) {
		t.Helper()
		call, body := seen.edit(fields)
		c.expect(status, call, body)
	}
	first := look(admin)
	try(admin, 200, first, `"tags":{"Größe":"XL"}`)
	try(admin, 412, first, `"tags":{"other":""}`)
	try(admin, 200, first, `"metadata":{"Camera":"X100"}`)
	try(admin, 412, first, `"metadata":{}`)
	now := look(admin)
	if now.Tags["Größe"] != "XL" || now.Metadata["Camera"] != "X100" || now.ContentType != "text/csv" || now.Encryption == "" || now.ETag != first.ETag ||
		now.Expires.Sub(first.Expires).Abs() > time.Minute || r.read(bucket, "a") != data {
		t.Errorf("the edits have made %+v of %+v", now, first)
	}
	for _, fields := range []string{
		`"tags":{"":"x"}`, `"tags":{"a":"\n"}`, `"tags":{"` + strings.Repeat("x", 129) + `":""}`, `"tags":{"` + strings.Join(numbered("%d", 11), `":"","`) + `":""}`,
		`"metadata":{"a":"` + strings.Repeat("x", 4096) + `"}`, `"content_type":"a\nb"`,
	} {
		try(admin, 400, now, fields)
	}
	try(r.keyWith("viewer", bucket, client.Read), 403, now, `"tags":{}`)
	untagged := r.signIn(linkCredentials(r.linkOfNewKey("untagged", &client.KeyOptions{
		Policy: `{"Statement": [{"Effect": "Allow", "Action": ["s3:GetObject", "s3:PutObject"], "Resource": "arn:aws:s3:::details/*"}]}`,
	})))
	if seen := look(untagged); seen.Tags != nil || seen.TagsSeen != "" {
		t.Errorf("a key that may not read tags sees %+v", seen)
	}
	try(untagged, 403, now, `"tags":{},"metadata":{}`)
	try(admin, 200, now, `"tags":{},"metadata":{},"content_type":""`)
	if bare := look(admin); len(bare.Tags)+len(bare.Metadata)+len(bare.ContentType) != 0 {
		t.Errorf("taking all away has left %+v", bare)
	}

	r.createWith("details-locked", client.Policy{}, client.Settings{Retention: &client.Retention{Mode: "compliance", Days: 1}})
	r.fill("details-locked", "a")
	locked := replyTo[shownDetails](admin, "GET details?bucket=details-locked&name=a", "")
	try(admin, 200, locked, `"content_type":"text/plain"`)
	if after := r.stat("details-locked", "a"); after.RetentionMode != "compliance" || after.RetainUntil.Before(locked.RetainUntil) {
		t.Errorf("an edit has left the lock as %+v", after)
	}
}

func editTagsAtOnce(t *testing.T, r *testRing, admin caller, bucket string) {
	r.fill(bucket, "a")
	seen := replyTo[shownDetails](admin, "GET details?bucket=tags&name=a", "")
	answers := make([]string, 6)
	var edits sync.WaitGroup
	for i := range answers {
		call, body := seen.edit(fmt.Sprintf(`"tags":{"by":"%d"}`, i))
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPatch, r.origin+"/_/api/v1/"+strings.TrimPrefix(call, "PATCH "), strings.NewReader(body))
		must(t, err)
		request.Header.Set("Authorization", "Bearer "+admin.token)
		edits.Go(func() { answers[i] = fetch(t, request) })
	}
	edits.Wait()
	winner := replyTo[shownDetails](admin, "GET details?bucket=tags&name=a", "").Tags["by"]
	for i, answer := range answers {
		if strings.Contains(answer, "someone else") == (winner == fmt.Sprint(i)) {
			t.Errorf("edit %s stands, and edit %d was told %s", winner, i, answer)
		}
	}
}
