package s3_test

import (
	"bytes"
	"fmt"
	"io"
	"mime"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
)

const unmet = "412 PreconditionFailed"

func TestConditionalWrites(t *testing.T) {
	b, old, data := newBucket(t, plain), []byte("old"), []byte("new")
	b.put("source", data)
	for name, prepare := range map[string]func() (line, body string, headers []string){
		"put": func() (string, string, []string) { return "PUT /key", string(data), nil },
		"copy": func() (string, string, []string) {
			return "PUT /key", "", []string{"X-Amz-Copy-Source: " + *b.name + "/source"}
		},
		"copy with a new checksum": func() (string, string, []string) {
			return "PUT /key", "", []string{"X-Amz-Copy-Source: " + *b.name + "/source", "X-Amz-Checksum-Algorithm: SHA1"}
		},
		"complete": func() (string, string, []string) {
			id := b.begin("key")
			b.uploadPart(id, "", 1, data)
			return "POST /key?uploadId=" + id, completion(data), nil
		},
	} {
		t.Log(name)
		b.put("key", old)
		line, body, headers := prepare()
		b.want(unmet, line, body, append(headers, "If-None-Match: *")...)
		b.want(unmet, line, body, append(headers, "If-Match: "+etag(data))...)
		b.holds("key", old)
		b.want("200", line, body, append(headers, "If-Match: "+etag(old))...)
		b.want(unmet, "DELETE /key", "", "If-Match: "+etag(old))
		b.want("204", "DELETE /key", "", "If-Match: "+*b.holds("key", data).ETag)
		line, body, headers = prepare()
		b.want("404 NoSuchKey", line, body, append(headers, "If-Match: "+etag(old))...)
		b.want("200", line, body, append(headers, "If-None-Match: *")...)
		b.holds("key", data)
	}
	b.want(unmet, "PUT /copy", "", "X-Amz-Copy-Source: "+*b.name+"/source", "X-Amz-Copy-Source-If-Match: "+etag(old))
	batch := b.want("200", "POST ?delete", "<Delete><Object><Key>source</Key><ETag>"+etag(old)+"</ETag></Object><Object><Key>key</Key></Object></Delete>").body
	same(t, batch, strings.Contains(batch, "<Key>source</Key><Code>PreconditionFailed</Code>"), true)
	b.holds("source", data)
	b.lacks("key")
	// A variable that was not set must not turn a condition into none.
	for _, empty := range []string{"If-Match: ", "If-None-Match: ", `If-None-Match: ""`} {
		b.want("400 InvalidArgument", "PUT /source", "", empty)
	}
}

func TestOneOfRacingCreatesWins(t *testing.T) {
	b := newBucket(t, plain)
	for round, size := range []int{inline, inline, inline, 100_000, 100_000} {
		key, codes := fmt.Sprint(round), make([]string, 6)
		var racers sync.WaitGroup
		for i := range codes {
			racer := b.through([]endpoint{plain, other, secure}[i%3])
			racers.Go(func() {
				codes[i] = code(racer.PutObject(b.ctx, &s3.PutObjectInput{Bucket: b.name, Key: &key, Body: bytes.NewReader(noise(byte(i), size)), IfNoneMatch: new("*")}))
			})
		}
		racers.Wait()
		same(t, "errors", strings.Join(codes, ""), strings.Repeat("PreconditionFailed", len(codes)-1))
		for i := range codes {
			if codes[i] == "" {
				b.holds(key, noise(byte(i), size))
			}
		}
	}
}

func TestRangesAndConditionalReads(t *testing.T) {
	b := newBucket(t, plain)
	for _, size := range []int{inline, chunked} {
		data := noise(10, size)
		b.put("key", data)
		for spec, span := range map[string][2]int{
			"0-0": {0, 1}, "10-": {10, size}, "-7": {size - 7, size}, "-99999999": {0, size}, "5-99999999999999999999999": {5, size}, fmt.Sprint(size/3, "-", size-9): {size / 3, size - 8},
		} {
			got := b.want("206", "GET /key", "", "Range: bytes="+spec, "If-Range: "+etag(data), "X-Amz-Checksum-Mode: ENABLED")
			same(t, spec, got.body, string(data[span[0]:span[1]]))
			same(t, spec, got.Get("Content-Range"), fmt.Sprintf("bytes %d-%d/%d", span[0], span[1]-1, size))
			same(t, spec+" has the whole's checksum", got.Get("X-Amz-Checksum-Crc32") != "", len(got.body) == size)
		}
		same(t, "past the end", b.want("416 InvalidRange", "GET /key", "", fmt.Sprint("Range: bytes=", size, "-")).Get("Content-Range"), fmt.Sprint("bytes */", size))
		for _, headers := range [][]string{{"Range: bytes=5-1"}, {"Range: bytes=0-1,5-6"}, {"Range: bytes=1-2", `If-Range: "other"`}, {"Range: bytes=1-2", "If-Range: Mon, 01 Jan 2001 00:00:00 GMT"}} {
			same(t, fmt.Sprint(headers), b.want("200", "GET /key", "", headers...).body, string(data))
		}
		modified := b.want("304", "GET /key", "", `If-None-Match: "other", `+etag(data)).Get("Last-Modified")
		b.want("304", "GET /key", "", "If-Modified-Since: "+modified)
		b.want("206", "GET /key", "", "Range: bytes=1-2", "If-Range: "+modified)
		b.want(unmet, "GET /key", "", `If-Match: "other"`)
		b.want(unmet, "GET /key", "", "If-Unmodified-Since: Mon, 01 Jan 2001 00:00:00 GMT")
	}
}

func TestWhatTheGoClientStoredStaysText(t *testing.T) {
	b, data, value := newBucket(t, plain), noise(11, chunked), "one\r\nSet-Cookie: a=b\n\n<é>"
	b.ok(admin.Put(b.ctx, *b.name, "key", bytes.NewReader(data), &client.PutOptions{Metadata: fields{"note": value, "bad\r\nname": "x"}}))
	got := b.want("200", "GET /key", "")
	decoded, err := new(mime.WordDecoder).DecodeHeader(got.Get("X-Amz-Meta-Note"))
	b.must(err)
	same(t, "value", decoded, value)
	same(t, "cookie", got.Get("Set-Cookie"), "")
	same(t, "names left out", got.Get("X-Amz-Missing-Meta"), "1")
	same(t, "ETag", got.Get("ETag"), etag(data))
	same(t, "cookie by an override", b.want("200", "GET /key?response-content-type=a%0D%0ASet-Cookie:b", "").Get("Set-Cookie"), "")
}

func TestACopyOutlivesItsSource(t *testing.T) {
	b, data := newBucket(t, secure), noise(12, chunked)
	to := b.sibling(newName("copies"))
	b.want("200", "PUT /a%20b%3F", string(data), "X-Amz-Meta-Colour: red", "X-Amz-Tagging: a=b", "Content-Type: text/x-mine")
	from := "X-Amz-Copy-Source: /" + *b.name + "/a%20b%3F"
	to.want("200", "PUT /kept", "", from)
	to.want("200", "PUT /summed", "", from, "X-Amz-Checksum-Algorithm: SHA256")
	to.want("200", "PUT /replaced", "", from, "X-Amz-Metadata-Directive: REPLACE", "X-Amz-Meta-Colour: blue", "X-Amz-Tagging-Directive: REPLACE")
	b.want("204", "DELETE /a%20b%3F", "")
	b.want("204", "DELETE ", "")
	for key, want := range (fields{"kept": "red text/x-mine true", "summed": "red text/x-mine true", "replaced": "blue binary/octet-stream false"}) {
		object := to.holds(key, data)
		same(t, key, fmt.Sprint(object.Metadata["colour"], " ", *object.ContentType, " ", object.TagCount != nil), want)
	}
	same(t, "checksum", *to.holds("summed", data).ChecksumSHA256, checksum("SHA256", data))
}

// A checksum that outlived the bytes it was made of would fail every read by the SDK.
func TestAnEditByTheGoClientLeavesNoStaleChecksum(t *testing.T) {
	b := newBucket(t, plain)
	for _, size := range []int{inline, chunked} {
		data := noise(17, size)
		b.put("key", data)
		b.ok(admin.WriteAt(b.ctx, *b.name, "key", 5, strings.NewReader("other"), nil))
		copy(data[5:], "other")
		b.holds("key", data)
		id := b.begin("key", "X-Amz-Checksum-Algorithm: CRC64NVME")
		b.ok(b.complete(id, b.uploadPart(id, "CRC64NVME", 1, data)))
		b.ok(admin.Truncate(b.ctx, *b.name, "key", int64(size-1), nil))
		b.holds("key", data[:size-1])
		same(t, "the first part", b.want("206", "GET /key?partNumber=1", "").body, string(data[:size-1]))
	}
}

func TestAReadOutlastsADeletion(t *testing.T) {
	b, data := newBucket(t, plain), noise(18, 12<<20)
	b.put("key", data)
	object, err := b.GetObject(b.ctx, &s3.GetObjectInput{Bucket: b.name, Key: new("key")})
	b.must(err)
	defer object.Body.Close()
	b.through(other).put("key", nil)
	b.through(other).want("204", "DELETE /key", "")
	b.collect()
	if got, err := io.ReadAll(object.Body); err != nil || !bytes.Equal(got, data) {
		t.Errorf("the read gave %d bytes (%v) that are not the version it began with", len(got), err)
	}
}
