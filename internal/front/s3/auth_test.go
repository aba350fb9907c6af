package s3_test

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
)

const denied, missigned = "403 AccessDenied", "403 SignatureDoesNotMatch"

func (b bucket) visit(method, link, body string, headers http.Header) answer {
	b.t.Helper()
	r, err := http.NewRequestWithContext(b.ctx, method, link, strings.NewReader(body))
	if b.must(err); headers != nil {
		r.Header = headers
	}
	return b.send(r)
}

func TestPresignedURLs(t *testing.T) {
	overBoth(t, func(t *testing.T, b bucket) {
		key, signer := "a b+c/é?&", s3.NewPresignClient(b.Client)
		put, err := signer.PresignPutObject(b.ctx, &s3.PutObjectInput{Bucket: b.name, Key: &key, Metadata: map[string]string{"colour": "red"}})
		b.must(err)
		same(t, "put", b.visit("PUT", put.URL, "data", put.SignedHeader).outcome, "200")
		same(t, "metadata", b.holds(key, []byte("data")).Metadata["colour"], "red")
		put.SignedHeader.Set("X-Amz-Copy-Source", *b.name+"/secret")
		same(t, "a header that is not signed", b.visit("PUT", put.URL, "", put.SignedHeader).outcome, denied)

		get, err := signer.PresignGetObject(b.ctx, &s3.GetObjectInput{Bucket: b.name, Key: &key, ResponseContentType: new("text/x-mine")})
		b.must(err)
		got := b.visit("GET", get.URL, "", get.SignedHeader)
		same(t, "get", got.body+" "+got.Get("Content-Type"), "data text/x-mine")
		same(t, "another method", b.visit("DELETE", strings.Replace(put.URL, "PutObject", "DeleteObject", 1), "", nil).outcome, missigned)
		for _, link := range []string{
			spoil(get.URL, "X-Amz-Signature="), spoil(get.URL, "X-Amz-Expires=9"), spoil(get.URL, *b.name+"/"), spoil(get.URL, "x-mi"), get.URL + "&acl", get.URL + "&x-amz-meta-a=b",
		} {
			same(t, link, b.visit("GET", link, "", get.SignedHeader).outcome, missigned)
		}
	})
}

func TestSignaturesAge(t *testing.T) {
	b := newBucket(t, plain)
	for _, c := range []struct {
		age, life time.Duration
		want      string
	}{{time.Hour, 2 * time.Hour, "200"}, {time.Hour, time.Hour - time.Second, denied}, {0, -time.Hour, denied}, {0, 8 * 24 * time.Hour, denied}, {-time.Hour, time.Hour, "403 RequestTimeTooSkewed"}} {
		r := b.anonymous().request(fmt.Sprint("GET ?X-Amz-Expires=", int(c.life.Seconds())), "")
		link, _, err := v4.NewSigner().PresignHTTP(b.ctx, b.key, r, "UNSIGNED-PAYLOAD", "s3", "us-east-1", time.Now().Add(-c.age))
		b.must(err)
		same(t, fmt.Sprint(c), b.visit("GET", link, "", nil).outcome, c.want)
	}
	for off, want := range map[time.Duration]string{-10: "200", 10: "200", -20: "403 RequestTimeTooSkewed", 20: "403 RequestTimeTooSkewed"} {
		r := b.anonymous().request("GET ", "")
		b.sign(r, time.Now().Add(off*time.Minute))
		same(t, fmt.Sprint(int(off), " minutes off"), b.send(r).outcome, want)
	}
}

func (b bucket) signV2(lines ...string) string {
	sum := hmac.New(sha1.New, []byte(b.key.SecretAccessKey))
	sum.Write([]byte(strings.Join(lines, "\n")))
	return base64.StdEncoding.EncodeToString(sum.Sum(nil))
}

// linkV2 is the line of a presigned get.
func (b bucket) linkV2(path string, life time.Duration) string {
	ends := fmt.Sprint(time.Now().Add(life).Unix())
	return "GET " + path + "?" + url.Values{"AWSAccessKeyId": {b.key.AccessKeyID}, "Expires": {ends}, "Signature": {b.signV2("GET", "", "", ends, "/"+*b.name+path)}}.Encode()
}

func TestSignaturesOfVersion2(t *testing.T) {
	b := newBucket(t, plain)
	date, path, stranger := time.Now().UTC().Format(http.TimeFormat), "/"+*b.name+"/a%20b", b.anonymous()
	signed := "Authorization: AWS " + b.key.AccessKeyID + ":" + b.signV2("PUT", "", "text/plain", date, "x-amz-meta-a:1", path)
	stranger.want("200", "PUT /a%20b", "data", signed, "Date: "+date, "Content-Type: text/plain", "X-Amz-Meta-A: 1")
	stranger.want(missigned, "PUT /a%20b", "other", signed, "Date: "+date, "Content-Type: text/plain", "X-Amz-Meta-A: 2")
	link := func(life time.Duration) string { return b.linkV2("/a%20b", life) }
	same(t, "body", stranger.want("200", link(time.Hour), "").body, "data")
	stranger.want(denied, link(-time.Second), "")
	for _, more := range []string{"&tagging", "&versionId=null", "&response-content-type=text/html", "&x-amz-meta-a=1"} {
		stranger.want(missigned, link(time.Hour)+more, "")
	}
}

func TestAHostNamesABucket(t *testing.T) {
	b := newBucket(t, secure)
	for _, at := range []endpoint{{"https://s3.test", secure.http}, {"http://localhost:9000", plain.http}} {
		hosted := b.through(at)
		hosted.Client = s3.New(hosted.Options(), func(o *s3.Options) { o.UsePathStyle = false })
		for _, key := range []string{"healthz", "/x", "x", *b.name + "/y"} {
			hosted.put(key, []byte(at.url+key))
			b.holds(key, []byte(at.url+key))
		}
		link, err := s3.NewPresignClient(hosted.Client).PresignGetObject(b.ctx, &s3.GetObjectInput{Bucket: b.name, Key: new("healthz")})
		b.must(err)
		same(t, "the bucket is in the host", strings.Contains(link.URL, "//"+*b.name+"."), true)
		same(t, "presigned", hosted.visit("GET", link.URL, "", link.SignedHeader).body, at.url+"healthz")
		same(t, "by path under the domain", b.through(at).want("200", "GET /x", "").body, at.url+"x")
	}
}

func TestKeysHaveOnlyTheirRights(t *testing.T) {
	b := newBucket(t, plain)
	private := b.sibling(newName("private"))
	b.put("key", []byte("data"))
	private.put("secret", []byte("secret"))
	reader, writer, nobody := b.with(client.Read), b.with(client.Read|client.Write), b.with(0)
	for _, line := range []string{"GET /key", "GET ", "GET ?versions", "GET ?uploads", "GET /key?tagging", "GET ?versioning"} {
		reader.want("200", line, "")
		nobody.want(denied, line, "")
		b.anonymous().want(denied, line, "")
	}
	for _, line := range []string{"PUT /key", "DELETE /key", "POST /key?uploads", "POST ?delete", "DELETE /key?tagging"} {
		reader.want(denied, line, "")
	}
	for _, line := range []string{"DELETE ", "PUT ?versioning", "PUT ?acl", "DELETE ?lifecycle", "PUT ?object-lock", "PUT -new"} {
		writer.want(denied, line, "")
	}
	writer.want(denied, "PUT /stolen", "", "X-Amz-Copy-Source: "+*private.name+"/secret")
	writer.want(denied, "PUT /stolen?partNumber=1&uploadId="+writer.begin("stolen"), "", "X-Amz-Copy-Source: "+*private.name+"/secret")
	listed, err := reader.ListBuckets(b.ctx, &s3.ListBucketsInput{Prefix: private.name})
	b.must(err)
	same(t, "buckets of others that are listed", len(listed.Buckets), 0)

	b.must(admin.DeleteKey(b.ctx, writer.key.AccessKeyID))
	for _, at := range []endpoint{plain, other, secure} {
		for _, line := range []string{"GET /key", "PUT /key", "GET ", "GET ?versioning"} {
			same(t, "revoked "+line, writer.through(at).send(writer.through(at).request(line, "")).outcome[:3], "403")
		}
	}
	b.holds("key", []byte("data"))
}

func TestPublicRead(t *testing.T) {
	b := newBucket(t, plain)
	b.setVersioning("Enabled")
	old := *b.put("key", []byte("old")).VersionId
	b.put("key", []byte("new"))
	b.want("200", "PUT ?acl", "", "X-Amz-Acl: public-read")
	for _, stranger := range []bucket{b.anonymous().through(other), b.with(0).through(secure)} {
		same(t, "body", stranger.want("200", "GET /key", "").body, "new")
		stranger.want("200", "GET ?list-type=2", "")
		for _, line := range []string{"PUT /key", "DELETE /key", "POST /key?uploads", "POST ?delete", "GET /key?versionId=" + old, "GET ?versions", "GET ?uploads", "GET /key?tagging", "GET ?acl", "PUT ?acl", "DELETE "} {
			stranger.want(denied, line, "")
		}
	}
	b.anonymous().want("400 InvalidRequest", "GET /key?response-content-type=text/html", "")
	b.want("200", "PUT /hidden", "x", "X-Amz-Acl: private")
	b.anonymous().want(denied, "GET /hidden", "")
	b.want("200", "PUT ?acl", "", "X-Amz-Acl: private")
	for _, at := range []endpoint{secure, other, plain} {
		b.anonymous().through(at).want(denied, "GET /key", "")
		b.anonymous().through(at).want(denied, "GET ", "")
	}
}

func TestAHeaderInAQueryHasOneMeaning(t *testing.T) {
	b := newBucket(t, plain)
	digest := fmt.Sprintf("%x", sha256.Sum256([]byte("pinned")))
	link, _, err := v4.NewSigner().PresignHTTP(b.ctx, b.key, b.anonymous().request("PUT /k?X-Amz-Expires=60&X-Amz-Content-Sha256="+digest, ""), digest, "s3", "us-east-1", time.Now())
	b.must(err)
	same(t, "another body", b.visit("PUT", link, "other", nil).outcome, "400 XAmzContentSHA256Mismatch")
	same(t, "a header against the query", b.visit("PUT", link, "other", http.Header{"X-Amz-Content-Sha256": {"UNSIGNED-PAYLOAD"}}).outcome, "400 InvalidArgument")
	for _, query := range []string{"x-amz-meta-a=1&X-Amz-Meta-A=2", "x-amz-meta-a=1&x-amz-meta-a=2", "x-amz-meta-a=1%0Ax-amz-meta-b:2"} {
		b.want("400 InvalidArgument", "PUT /k?"+query, "")
	}
	b.lacks("k")
	same(t, "the body", b.visit("PUT", link, "pinned", nil).outcome, "200")
}

func TestAKeyThatOnlyWritesCanUploadInPartsAndCopyNothing(t *testing.T) {
	b := newBucket(t, plain)
	b.put("secret", []byte("s"))
	writer, data := b.with(client.Write), noise(1, 17<<20)
	begun, err := writer.CreateMultipartUpload(b.ctx, &s3.CreateMultipartUploadInput{Bucket: b.name, Key: new("k")})
	b.must(err)
	part := "PUT /k?partNumber=1&uploadId=" + *begun.UploadId
	writer.want(denied, part, "", "X-Amz-Copy-Source: "+*b.name+"/secret")
	etag := writer.want("200", part, string(data)).Get("ETag")
	writer.want("200", "POST /k?uploadId="+*begun.UploadId, "<CompleteMultipartUpload><Part><PartNumber>1</PartNumber><ETag>"+etag+"</ETag></Part></CompleteMultipartUpload>")
	writer.want(denied, "GET /k", "")
	b.holds("k", data)
}
