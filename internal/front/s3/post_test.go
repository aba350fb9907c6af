package s3_test

import (
	"io"
	"maps"
	"mime/multipart"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
)

type fields = map[string]string

// form is a post that the SDK has signed for keys under up/, sizes from 3 bytes to chunked,
// and the agreed fields. The others are added afterwards.
func (b bucket) form(life time.Duration, agreed, others fields, file string) *http.Request {
	b.t.Helper()
	signed, err := s3.NewPresignClient(b.Client).PresignPostObject(b.ctx, &s3.PutObjectInput{Bucket: b.name, Key: new("up/${filename}")}, func(o *s3.PresignPostOptions) {
		o.Expires, o.Conditions = life, []any{[]any{"starts-with", "$key", "up/"}, []any{"content-length-range", 3, chunked}}
		for name, value := range agreed {
			o.Conditions = append(o.Conditions, fields{name: value})
		}
	})
	b.must(err)
	maps.Copy(signed.Values, agreed)
	maps.Copy(signed.Values, others)
	var body strings.Builder
	form := multipart.NewWriter(&body)
	for name, value := range signed.Values {
		b.must(form.WriteField(name, value))
	}
	part, err := form.CreateFormFile("file", "name.txt")
	b.must(err)
	b.ok(io.WriteString(part, file))
	b.must(form.Close())
	return b.anonymous().request("POST ", body.String(), "Content-Type: "+form.FormDataContentType())
}

func TestPostForms(t *testing.T) {
	overBoth(t, func(t *testing.T, b bucket) {
		for status, want := range (fields{"200": "200", "201": "201", "404": "204"}) {
			got := b.send(b.form(time.Hour, fields{"success_action_status": status}, nil, status))
			same(t, "status", got.outcome, want)
			same(t, "the reply names the key", strings.Contains(got.body, "<Key>up/name.txt</Key>"), status == "201")
			b.holds("up/name.txt", []byte(status))
		}
		data := noise(4, chunked)
		got := b.send(b.form(time.Hour, fields{
			"success_action_redirect": "https://site.test/done?a=1", "Content-Type": "text/x-mine", "x-amz-meta-colour": "red",
			"tagging": "<Tagging><TagSet><Tag><Key>a b</Key><Value>c&amp;d</Value></Tag></TagSet></Tagging>", "x-amz-checksum-sha256": checksum("SHA256", data),
		}, nil, string(data)))
		same(t, "redirect", got.outcome+" "+got.Get("Location"), "303 https://site.test/done?a=1&bucket="+*b.name+"&key=up%2Fname.txt&etag="+url.QueryEscape(etag(data)))
		object := b.holds("up/name.txt", data)
		same(t, "attributes", *object.ContentType+" "+object.Metadata["colour"]+" "+*object.ChecksumSHA256, "text/x-mine red "+checksum("SHA256", data))
		tags, err := b.GetObjectTagging(b.ctx, &s3.GetObjectTaggingInput{Bucket: b.name, Key: new("up/name.txt")})
		b.must(err)
		same(t, "tag", *tags.TagSet[0].Key+"="+*tags.TagSet[0].Value, "a b=c&d")
	})
}

func TestARefusedFormStoresNothing(t *testing.T) {
	b := newBucket(t, plain)
	for _, c := range []struct {
		agreed, others fields
		file, want     string
	}{
		{nil, nil, "ab", "400 EntityTooSmall"},
		{nil, nil, strings.Repeat("a", chunked+1), "400 EntityTooLarge"},
		{nil, fields{"key": "down/a"}, "data", denied},
		{nil, fields{"x-amz-meta-a": "b"}, "data", denied},
		{fields{"Content-Type": "image/png"}, fields{"Content-Type": "text/html"}, "data", denied},
		{nil, fields{"X-Amz-Signature": strings.Repeat("0", 64)}, "data", missigned},
		{nil, fields{"policy": "e30="}, "data", missigned},
		{nil, fields{"x-amz-checksum-crc32": "AAAAAA=="}, "data", "400 BadDigest"},
		{nil, fields{"x-ignore-me": strings.Repeat("a", 70_000)}, "data", "400 MaxPostPreDataLengthExceededError"},
		{fields{"acl": "log-delivery-write"}, nil, "data", unimplemented},
		{fields{"x-amz-server-side-encryption": "ROT13"}, nil, "data", "400 InvalidArgument"},
		{fields{"tagging": "<Tagging>"}, nil, "data", "400 MalformedXML"},
	} {
		same(t, c.want, b.send(b.form(time.Hour, c.agreed, c.others, c.file)).outcome, c.want)
	}
	same(t, "expired", b.send(b.form(-time.Minute, nil, nil, "data")).outcome, denied)
	same(t, "no right", b.send(b.with(0).form(time.Hour, nil, nil, "data")).outcome, denied)
	same(t, "cut", b.sendCut(b.form(time.Hour, nil, nil, strings.Repeat("a", 5000)), 100).outcome, "400 IncompleteBody")
	for name, value := range (fields{"X-Amz-Server-Side-Encryption": "AES256", "X-Amz-Acl": "public-read", "X-Amz-Object-Lock-Legal-Hold": "ON", "If-None-Match": "*"}) {
		r := b.form(time.Hour, nil, nil, "data")
		r.Header.Set(name, value)
		same(t, name+" as a header", b.send(r).outcome, unimplemented)
	}
	same(t, "objects", strings.Count(b.want("200", "GET ", "").body, "<Key>"), 0)
}
