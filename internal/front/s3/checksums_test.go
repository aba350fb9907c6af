package s3_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"
)

const badDigest = "400 BadDigest"

// listing adds a checksum to the last part of a completion.
func listing(body, algorithm, value string) string {
	return strings.Replace(body, "</Part></Complete", fmt.Sprintf("<Checksum%s>%s</Checksum%[1]s></Part></Complete", algorithm, value), 1)
}

func TestEveryListedChecksumOfAPartIsChecked(t *testing.T) {
	b, data := newBucket(t, plain), noise(20, 70_000)
	for _, begun := range [][]string{{"X-Amz-Checksum-Algorithm: CRC32C"}, nil} {
		id := b.begin("key", begun...)
		b.uploadPart(id, "CRC32C", 1, data)
		// The second round repeats a completion that has succeeded.
		for range 2 {
			for _, algorithm := range []string{"CRC32C", "SHA256"} {
				b.want("400 InvalidPart", "POST /key?uploadId="+id, listing(completion(data), algorithm, checksum(algorithm, nil)))
			}
			b.want("400 InvalidRequest", "POST /key?uploadId="+id, listing(completion(data), "Future", "AAAA"))
			b.want("200", "POST /key?uploadId="+id, listing(listing(completion(data), "SHA256", checksum("SHA256", data)), "SHA1", ""))
		}
	}
}

func TestTheChecksumOfAnUploadThatNamedNone(t *testing.T) {
	b, first, last := newBucket(t, plain), noise(21, leastPart), noise(22, inline)
	whole, writer := slices.Concat(first, last), b.with(writeOnly)
	for _, c := range []struct{ algorithm, kind, value string }{
		{"CRC64NVME", "FULL_OBJECT", checksum("CRC64NVME", whole)},
		{"CRC32", "COMPOSITE", checksum("CRC32", slices.Concat(digest("CRC32", first), digest("CRC32", last))) + "-2"},
		{"SHA256", "FULL_OBJECT", checksum("SHA256", whole)},
	} {
		id, header := b.begin("key"), "X-Amz-Checksum-"+c.algorithm
		b.uploadPart(id, "", 1, first)
		b.uploadPart(id, "", 2, last)
		for range 2 {
			writer.want(badDigest, "POST /key?uploadId="+id, completion(first, last), header+": "+checksum(c.algorithm, last))
			writer.want("200", "POST /key?uploadId="+id, completion(first, last), header+": "+c.value)
		}
		got := b.want("200", "HEAD /key", "", "X-Amz-Checksum-Mode: enabled")
		same(t, c.algorithm, got.Get(header)+" "+got.Get("X-Amz-Checksum-Type"), c.value+" "+c.kind)
		same(t, "a part's", b.want("206", "HEAD /key?partNumber=2", "").Get(header), checksum(c.algorithm, last))
	}
}

func TestChecksumsInUnusualPlacesAreChecked(t *testing.T) {
	b, data := newBucket(t, plain), []byte("data")
	b.put("source", data)
	source, part := "X-Amz-Copy-Source: "+*b.name+"/source", "PUT /key?partNumber=1&uploadId="+b.begin("key")
	for _, algorithm := range []string{"CRC32", "SHA1"} {
		header := "X-Amz-Checksum-" + algorithm + ": "
		for _, line := range []string{"PUT /copy", part} {
			b.want(badDigest, line, "", source, header+checksum(algorithm, []byte("other")))
			b.want("200", line, "", source, header+checksum(algorithm, data))
		}
		b.want(badDigest, "POST /key?uploads", "", header+checksum(algorithm, data))
		b.want("200", "POST /key?uploads", "", header+checksum(algorithm, nil))
	}
	right, wrong := checksum("MD5", data), checksum("MD5", []byte("other"))
	b.want(badDigest, "PUT /key?content-md5="+url.QueryEscape(wrong), "data")
	b.want("400 InvalidArgument", "PUT /key", "data", "Content-Md5: "+right, "Content-Md5: "+wrong)
	b.want("400 InvalidArgument", "PUT /key", "data", "X-Amz-Checksum-Sha1: "+checksum("SHA1", data), "X-Amz-Checksum-Sha1: "+checksum("SHA1", nil))
	b.want(badDigest, "PUT ?acl", "", "X-Amz-Acl: private", "Content-Md5: "+wrong)

	r, body := b.stream(unsignedTrailer, data, trailerOf("CRC32", data))
	same(t, "two trailers", b.send(withBody(r, strings.Replace(body, "x-amz-checksum", trailerOf("CRC32", nil)+"\r\nx-amz-checksum", 1))).outcome, "400 InvalidRequest")
	r = b.request("PUT /key", "data")
	r.ContentLength, r.Trailer = -1, http.Header{"X-Amz-Checksum-Crc32": {checksum("CRC32", nil)}}
	same(t, "a trailer of HTTP", b.send(r).outcome, unimplemented)
	b.lacks("key")
}

func TestTheDigestsOfAWholeFormAreChecked(t *testing.T) {
	b := newBucket(t, plain)
	post := func(header string, value func(body []byte) string) string {
		r := b.form(time.Hour, nil, nil, "data")
		body := make([]byte, r.ContentLength)
		b.ok(r.Body.Read(body))
		r.Header.Set(header, value(body))
		return b.send(withBody(r, string(body))).outcome
	}
	md5, sha256 := func(body []byte) string { return checksum("MD5", body) }, func(body []byte) string { return fmt.Sprintf("%x", digest("SHA256", body)) }
	same(t, "a wrong MD5", post("Content-Md5", func([]byte) string { return md5(nil) }), badDigest)
	same(t, "a wrong SHA-256", post("X-Amz-Content-Sha256", func([]byte) string { return sha256(nil) }), "400 XAmzContentSHA256Mismatch")
	b.lacks("up/name.txt")
	same(t, "the right MD5", post("Content-Md5", md5), "204")
	same(t, "the right SHA-256", post("X-Amz-Content-Sha256", sha256), "204")
}
