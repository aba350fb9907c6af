package s3_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"hash"
	"hash/crc32"
	"hash/crc64"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

var checksums = []string{"CRC32", "CRC32C", "CRC64NVME", "SHA1", "SHA256"}

func digest(algorithm string, data []byte) []byte {
	sum := map[string]hash.Hash{
		"CRC32": crc32.NewIEEE(), "CRC32C": crc32.New(crc32.MakeTable(crc32.Castagnoli)), "CRC64NVME": crc64.New(crc64.MakeTable(0x9a6c9329ac4bc9b5)),
		"SHA1": sha1.New(), "SHA256": sha256.New(), "MD5": md5.New(),
	}[algorithm]
	sum.Write(data)
	return sum.Sum(nil)
}

func checksum(algorithm string, data []byte) string {
	return base64.StdEncoding.EncodeToString(digest(algorithm, data))
}

func etag(data []byte) string { return fmt.Sprintf(`"%x"`, md5.Sum(data)) }

func mac(key []byte, text string) []byte {
	sum := hmac.New(sha256.New, key)
	sum.Write([]byte(text))
	return sum.Sum(nil)
}

const (
	signedChunks    = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedTrailer   = signedChunks + "-TRAILER"
	unsignedTrailer = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
)

// stream makes a put, and apart from it its aws-chunked body. The trailer is NAME:VALUE or empty.
func (b bucket) stream(kind string, data []byte, trailer string, headers ...string) (*http.Request, string) {
	if name, _, has := strings.Cut(trailer, ":"); has {
		headers = append(headers, "X-Amz-Trailer: "+name)
	}
	const length = "X-Amz-Decoded-Content-Length: "
	if !slices.ContainsFunc(headers, func(header string) bool { return strings.HasPrefix(header, length) }) {
		headers = append(headers, fmt.Sprint(length, len(data)))
	}
	r := b.request("PUT /key", "", append(headers, "X-Amz-Content-Sha256: "+kind, "Content-Encoding: aws-chunked")...)
	_, previous, _ := strings.Cut(r.Header.Get("Authorization"), "Signature=")
	stamp, key := r.Header.Get("X-Amz-Date"), []byte("AWS4"+b.key.SecretAccessKey)
	scope := []string{stamp[:8], "us-east-1", "s3", "aws4_request"}
	for _, part := range scope {
		key = mac(key, part)
	}
	sign := func(what, digests string) string {
		previous = fmt.Sprintf("%x", mac(key, strings.Join([]string{"AWS4-HMAC-SHA256-" + what, stamp, strings.Join(scope, "/"), previous, digests}, "\n")))
		return previous
	}
	var body strings.Builder
	for _, chunk := range append(slices.Collect(slices.Chunk(data, 64<<10)), nil) {
		if fmt.Fprintf(&body, "%x", len(chunk)); kind != unsignedTrailer {
			body.WriteString(";chunk-signature=" + sign("PAYLOAD", fmt.Sprintf("%x\n%x", sha256.Sum256(nil), sha256.Sum256(chunk))))
		}
		if body.WriteString("\r\n"); chunk != nil {
			body.WriteString(string(chunk) + "\r\n")
		}
	}
	if trailer != "" {
		body.WriteString(trailer + "\r\n")
	}
	if kind == signedTrailer {
		body.WriteString("x-amz-trailer-signature:" + sign("TRAILER", fmt.Sprintf("%x", sha256.Sum256([]byte(trailer+"\n")))) + "\r\n")
	}
	return r, body.String() + "\r\n"
}

func trailerOf(algorithm string, data []byte) string {
	return "x-amz-checksum-" + strings.ToLower(algorithm) + ":" + checksum(algorithm, data)
}

// The SDK sends a checksum as a header over HTTP, and as a trailer over TLS.
func TestTheSDKsChecksumsAreKept(t *testing.T) {
	overBoth(t, func(t *testing.T, b bucket) {
		for _, size := range []int{0, inline, chunked} {
			data := noise(1, size)
			same(t, "ETag", *b.put("key", data).ETag, etag(data))
			object := b.holds("key", data)
			same(t, "default checksum", *object.ChecksumCRC32, checksum("CRC32", data))
			same(t, "encoding", object.ContentEncoding, nil)
			for _, algorithm := range checksums {
				b.ok(b.PutObject(b.ctx, &s3.PutObjectInput{Bucket: b.name, Key: new("key"), Body: bytes.NewReader(data), ChecksumAlgorithm: types.ChecksumAlgorithm(algorithm)}))
				same(t, "type", b.holds("key", data).ChecksumType, types.ChecksumTypeFullObject)
				same(t, algorithm, b.want("200", "HEAD /key", "", "X-Amz-Checksum-Mode: ENABLED").Get("X-Amz-Checksum-"+algorithm), checksum(algorithm, data))
			}
		}
	})
}

func TestChunkedBodiesAreDecoded(t *testing.T) {
	b := newBucket(t, plain)
	for _, size := range []int{0, inline, chunked} {
		data := noise(2, size)
		same(t, "no trailer", b.send(withBody(b.stream(signedChunks, data, ""))).outcome, "200")
		b.holds("key", data)
	}
	for i, algorithm := range checksums {
		for _, kind := range []string{signedTrailer, unsignedTrailer} {
			data := noise(byte(i+len(kind)), 70_000)
			same(t, kind, b.send(withBody(b.stream(kind, data, trailerOf(algorithm, data)))).Get("X-Amz-Checksum-"+algorithm), checksum(algorithm, data))
			b.holds("key", data)
		}
	}
}

// spoil changes a character that follows the last mark.
func spoil(body, mark string) string {
	at, with := strings.LastIndex(body, mark)+len(mark), "0"
	if body[at] == '0' {
		with = "1"
	}
	return body[:at] + with + body[at+1:]
}

func TestABadBodyLeavesTheOldObject(t *testing.T) {
	b, old := newBucket(t, plain), []byte("old")
	b.put("key", old)
	check := func(what string, got answer, want string) {
		t.Helper()
		same(t, what, got.outcome, want)
		b.holds("key", old)
	}
	for _, size := range []int{inline, chunked} {
		data := noise(3, size)
		put := func(headers ...string) *http.Request { return b.request("PUT /key", string(data), headers...) }
		edited := func(kind, trailer string, edit func(string) string) answer {
			r, body := b.stream(kind, data, trailer)
			return b.send(withBody(r, edit(body)))
		}
		for _, algorithm := range checksums {
			check(algorithm, b.send(put("X-Amz-Checksum-"+algorithm+": "+checksum(algorithm, old))), "400 BadDigest")
			check(algorithm+" trailer", b.send(withBody(b.stream(unsignedTrailer, data, trailerOf(algorithm, old)))), "400 BadDigest")
		}
		good := trailerOf("CRC32", data)
		check("signed trailer", b.send(withBody(b.stream(signedTrailer, data, trailerOf("CRC32", old)))), "400 BadDigest")
		check("MD5", b.send(put("Content-Md5: "+checksum("MD5", old))), "400 BadDigest")
		check("SHA-256", b.send(put(fmt.Sprintf("X-Amz-Content-Sha256: %x", sha256.Sum256(old)))), "400 XAmzContentSHA256Mismatch")
		check("cut", b.sendCut(put(), 1), "400 IncompleteBody")
		unsized := put()
		unsized.ContentLength = -1
		check("cut before HTTP's last chunk", b.sendCut(unsized, 5), "400 IncompleteBody")
		check("last signature", edited(signedChunks, "", func(s string) string { return spoil(s, "chunk-signature=") }), "403 SignatureDoesNotMatch")
		check("data", edited(signedChunks, "", func(s string) string { return spoil(s, string(data[size-20:size-10])) }), "403 SignatureDoesNotMatch")
		check("trailer's signature", edited(signedTrailer, good, func(s string) string { return spoil(s, "trailer-signature:") }), "403 SignatureDoesNotMatch")
		check("no last chunk", edited(signedChunks, "", func(s string) string { return s[:strings.LastIndex(s, "0;chunk-")] }), "400 IncompleteBody")
		check("no trailer", edited(unsignedTrailer, good, func(s string) string { return strings.TrimSuffix(s, good+"\r\n\r\n") }), "400 MalformedTrailerError")
		check("a trailer that was not announced", edited(unsignedTrailer, "", func(s string) string { return s[:len(s)-2] + trailerOf("CRC32", old) + "\r\n\r\n" }), "400 MalformedTrailerError")
		check("another length", b.send(withBody(b.stream(signedChunks, data, "", fmt.Sprint("X-Amz-Decoded-Content-Length: ", size+1)))), "400 IncompleteBody")
	}
	for _, trailer := range []string{"x-amz-checksum-:AAAA", "crc32:AAAAAA==", "x-amz-meta-late:1"} {
		check(trailer, b.send(withBody(b.stream(unsignedTrailer, nil, trailer))), "400 InvalidRequest")
	}
	// Chunks that are not declared as such would be stored with their framing.
	check("framing", b.send(withBody(b.stream("UNSIGNED-PAYLOAD", old, ""))), "400 IncompleteBody")
}

func TestAppendingAtAnOffset(t *testing.T) {
	overBoth(t, func(t *testing.T, b bucket) {
		add := func(offset int, data []byte) (*s3.PutObjectOutput, error) {
			return b.PutObject(b.ctx, &s3.PutObjectInput{Bucket: b.name, Key: new("log"), Body: bytes.NewReader(data), WriteOffsetBytes: new(int64(offset)), ContentMD5: new(checksum("MD5", data))})
		}
		if code(add(5, []byte("x"))) == "" {
			t.Error("an object that does not exist was extended")
		}
		var whole []byte
		for i, size := range []int{inline, inline, chunked, inline} {
			data := noise(byte(i), size)
			made, err := add(len(whole), data)
			b.must(err)
			whole = append(whole, data...)
			same(t, "size", *made.Size, int64(len(whole)))
			for _, offset := range []int{0, len(whole) - 1, len(whole) + 1} {
				same(t, fmt.Sprint("offset ", offset), code(add(offset, []byte("x"))), "InvalidWriteOffset")
			}
			b.want("400 BadDigest", "PUT /log", "x", fmt.Sprint("X-Amz-Write-Offset-Bytes: ", len(whole)), "Content-Md5: "+checksum("MD5", nil))
			same(t, "ETag", *b.holds("log", whole).ETag, *made.ETag)
		}
	})
}
