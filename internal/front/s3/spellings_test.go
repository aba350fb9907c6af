package s3_test

import (
	"crypto/sha256"
	"fmt"
	"mime"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"
)

func TestDatesInEverySpelling(t *testing.T) {
	b := newBucket(t, plain)
	b.put("key", []byte("data"))
	modified, err := http.ParseTime(b.want("200", "HEAD /key", "").Get("Last-Modified"))
	b.must(err)
	source := "X-Amz-Copy-Source: " + *b.name + "/key"
	for _, past := range []string{"Mon, 3 Feb 2020 10:00:00 GMT", "Mon, 03 Feb 2020 10:00:00 +0000", "Monday, 03-Feb-20 10:00:00 GMT", "Mon Feb  3 10:00:00 2020", "2020-02-03T10:00:00.000Z"} {
		b.want(unmet, "GET /key", "", "If-Unmodified-Since: "+past)
		b.want(unmet, "PUT /copy", "", source, "X-Amz-Copy-Source-If-Unmodified-Since: "+past)
		b.want(unmet, "PUT /key", "other", "If-Unmodified-Since: "+past)
		b.want(unmet, "DELETE /key", "", "If-Unmodified-Since: "+past)
	}
	for _, layout := range []string{time.RFC1123Z, time.RFC1123, time.RFC3339} {
		then := modified.In(time.FixedZone("PDT", -7*3600)).Format(layout)
		b.want("304", "GET /key", "", "If-Modified-Since: "+then)
		b.want("206", "GET /key", "", "Range: bytes=1-2", "If-Range: "+then)
	}
	b.want("200", "GET /key", "", "If-Unmodified-Since: yesterday")
	b.want("400 InvalidArgument", "PUT /copy", "", source, "X-Amz-Copy-Source-If-Unmodified-Since: yesterday")
	b.want("400 InvalidArgument", "PUT /key", "other", "If-Unmodified-Since: yesterday")
	b.lacks("copy")
	b.holds("key", []byte("data"))
	b.want("200", "PUT /key", "new", "If-Unmodified-Since: "+modified.Format(http.TimeFormat))
	b.want("200", "PUT /key", "newer", "If-Modified-Since: Fri, 01 Jan 2100 00:00:00 GMT")
	b.want("200", "PUT /key", "newest", "If-Match: "+etag([]byte("newer")), "If-Unmodified-Since: Mon, 03 Feb 2020 10:00:00 GMT")
}

func TestListsOfETags(t *testing.T) {
	b, data := newBucket(t, plain), "data"
	b.want("200", "PUT /key", data, "Cache-Control: max-age=5", "Expires: Fri, 01 Jan 2100 00:00:00 GMT")
	own, writer := etag([]byte(data)), b.with(writeOnly)
	for _, c := range []struct {
		lines        []string
		strong, weak bool
	}{
		{[]string{`"other"`, own}, true, true},
		{[]string{`, "other",,	` + own + " ,"}, true, true},
		{[]string{own + ","}, true, true},
		{[]string{"W/" + own}, false, true},
		{[]string{`"*"`}, true, true},
		{[]string{`"a,*,b"`}, false, false},
		{[]string{`"one", "two"`}, false, false},
	} {
		under := func(name string) (headers []string) {
			for _, line := range c.lines {
				headers = append(headers, name+": "+line)
			}
			return headers
		}
		outcome := map[bool]string{true: "200", false: unmet}
		b.want(outcome[c.strong], "GET /key", "", under("If-Match")...)
		b.want(outcome[c.strong], "GET /key?attributes", "", append(under("If-Match"), "X-Amz-Object-Attributes: ETag,\tObjectSize")...)
		b.want(map[bool]string{true: "304", false: "200"}[c.weak], "GET /key", "", under("If-None-Match")...)
		b.want(outcome[c.strong], "PUT /key?tagging", "<Tagging><TagSet/></Tagging>", under("If-Match")...)
		writer.want(outcome[c.strong], "PUT /key", data, under("If-Match")...)
		writer.want(outcome[!c.weak], "PUT /key", data, under("If-None-Match")...)
	}
	b.want(unmet, "PUT /key?tagging&versionId=null", "<Tagging><TagSet/></Tagging>", `If-Match: "other"`)
	b.want("200", "PUT /key?tagging&versionId=null", "<Tagging><TagSet/></Tagging>", "If-Match: "+own)
	b.want("404 NoSuchKey", "PUT /new", data, `If-Match: "one", "two"`)
	b.want("200", "PUT /new", data, `If-None-Match: "one", "two"`, "Cache-Control: max-age=5", "Expires: 0")
	fresh := b.want("304", "GET /new", "", "If-None-Match: "+own)
	same(t, "what a cache needs", fresh.Get("Cache-Control")+" "+fresh.Get("Expires"), "max-age=5 0")
	b.want(unimplemented, "POST ?delete", "<Delete><Object><Key>key</Key></Object></Delete>", `If-Match: "other"`)
	b.holds("key", []byte(data))
}

// A condition that the holders cannot check is narrowed to the version that met it.
func TestAListOfETagsHoldsUntilTheWrite(t *testing.T) {
	b := newBucket(t, plain)
	b.put("key", []byte("one"))
	slow := b.offer(b.request("PUT /key", "slow", `If-Match: "other", `+etag([]byte("one"))), 4)
	same(t, "at first", slow.reply().outcome, "100")
	b.put("key", []byte("two"))
	same(t, "in the end", slow.finish("slow").outcome, "409 ConditionalRequestConflict")
	b.holds("key", []byte("two"))
}

func TestRangesInEverySpelling(t *testing.T) {
	b := newBucket(t, plain)
	b.put("key", []byte("0123456789"))
	b.put("empty", nil)
	id := b.begin("key")
	for _, spelling := range []string{"Bytes=2-4", "bytes=2-4,", "bytes=, 2-4", "bytes=002-004"} {
		same(t, spelling, b.want("206", "GET /key", "", "Range: "+spelling).body, "234")
		copied := b.want("200", "PUT /key?partNumber=1&uploadId="+id, "", "X-Amz-Copy-Source: "+*b.name+"/key", "X-Amz-Copy-Source-Range: "+spelling)
		same(t, spelling+" of a copy", strings.Contains(copied.body, etag([]byte("234"))), true)
	}
	b.want("200", "GET /key", "", "Range: bytes=2-4", "Range: bytes=6-7")
	b.want("200", "GET /key", "", "Range: bytes=2-4", "If-Range: W/"+etag([]byte("0123456789")))
	b.want("200", "GET /empty", "", "Range: bytes=-5")
	b.want("416 InvalidRange", "GET /key", "", "Range: bytes=-0")
	// Taken for a plain put, the fragment would replace the object.
	b.want("400 InvalidRequest", "PUT /key", "ab", "Content-Range: bytes 2-3/10")
	b.holds("key", []byte("0123456789"))
	b.want("200", "PUT /key", "ab", "Content-Range: bytes 0-1/2")
	same(t, "methods", b.want("405 MethodNotAllowed", "PATCH /key", "").Get("Allow"), "DELETE, GET, HEAD, PUT")
}

func TestHeadersInLatin1AndInAnyCase(t *testing.T) {
	b := newBucket(t, plain)
	b.want("200", "PUT /key", "data", "Content-Disposition: attachment; filename=\"caf\xe9\"", "X-Amz-Meta-Place: Z\xfcrich", "Content-Encoding: gzip, AWS-Chunked,")
	got := b.want("200", "GET /key", "")
	place, err := new(mime.WordDecoder).DecodeHeader(got.Get("X-Amz-Meta-Place"))
	b.must(err)
	same(t, "texts", got.Get("Content-Disposition")+" "+place+" "+got.Get("Content-Encoding"), `attachment; filename="café" Zürich gzip`)

	// Node's and Python's HTTP libraries send in Latin-1 what a signer has hashed as UTF-8.
	r := b.request("PUT /key", "data", "X-Amz-Meta-Place: Zürich")
	r.Header.Set("X-Amz-Meta-Place", "Z\xfcrich")
	same(t, "signed as UTF-8", b.send(r).outcome, "200")
	r = b.request("PUT /key", "data", "X-Amz-Meta-Place: Zürich")
	r.Header.Set("X-Amz-Meta-Place", "Z\xf6rich")
	same(t, "another letter", b.send(r).outcome, missigned)
}

func TestAPlusInACopySource(t *testing.T) {
	b := newBucket(t, plain)
	for _, key := range []string{"a b", "a+b", "c+d", "e f+g", "e f g"} {
		b.put(key, []byte(key))
	}
	for spelling, key := range (fields{
		url.QueryEscape("a b"): "a b", url.QueryEscape("a+b"): "a+b", "c+d": "c+d", url.QueryEscape("e f+g"): "e f+g", url.PathEscape("e f+g"): "e f+g",
	}) {
		b.want("200", "PUT /copy", "", "X-Amz-Copy-Source: "+*b.name+"/"+spelling)
		b.holds("copy", []byte(key))
	}
	b.want("404 NoSuchKey", "PUT /copy", "", "X-Amz-Copy-Source: "+*b.name+"/x+y")
}

// MinIO's library signs the values of a repeated parameter in the order in which it sends them.
func TestARepeatedParameterMayBeSignedUnsorted(t *testing.T) {
	b := newBucket(t, plain)
	for query, want := range (fields{"a=2&a=1": "200", "acl=&events=s3%3AObjectRemoved%3A%2A&events=s3%3AObjectCreated%3A%2A&ping=10&prefix=&suffix=": "400 InvalidArgument"}) {
		stamp := time.Now().UTC().Format("20060102T150405Z")
		r := b.anonymous().request("GET ?"+query, "", "X-Amz-Date: "+stamp, "X-Amz-Content-Sha256: UNSIGNED-PAYLOAD")
		canonical := fmt.Sprintf("GET\n/%s\n%s\nhost:%s\nx-amz-date:%s\n\nhost;x-amz-date\nUNSIGNED-PAYLOAD", *b.name, query, r.Host, stamp)
		scope, key := stamp[:8]+"/us-east-1/s3/aws4_request", []byte("AWS4"+b.key.SecretAccessKey)
		for part := range strings.SplitSeq(scope, "/") {
			key = mac(key, part)
		}
		signature := mac(key, fmt.Sprintf("AWS4-HMAC-SHA256\n%s\n%s\n%x", stamp, scope, sha256.Sum256([]byte(canonical))))
		r.Header.Set("Authorization", fmt.Sprintf("AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=host;x-amz-date, Signature=%x", b.key.AccessKeyID, scope, signature))
		same(t, query, b.send(r).outcome, want)
	}
}
