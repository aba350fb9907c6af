package s3_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

const (
	writeOnly = client.Write
	overQuota = "403 QuotaExceeded"
)

// offered is a request whose sender waits to be asked for the body.
type offered struct {
	bucket
	conn    net.Conn
	replies *bufio.Reader
}

func (b bucket) offer(r *http.Request, length int64) offered {
	b.t.Helper()
	conn, err := net.Dial("tcp", r.URL.Host)
	b.must(err)
	b.t.Cleanup(func() { conn.Close() })
	b.ok(fmt.Fprintf(conn, "%s %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\nExpect: 100-continue\r\n", r.Method, r.URL.RequestURI(), r.Host, length))
	b.must(r.Header.Write(conn))
	b.ok(io.WriteString(conn, "\r\n"))
	return offered{b, conn, bufio.NewReader(conn)}
}

func (o offered) reply() answer {
	o.t.Helper()
	return o.read(http.ReadResponse(o.replies, nil))
}

func (o offered) finish(body string) answer {
	o.t.Helper()
	o.ok(io.WriteString(o.conn, body))
	return o.reply()
}

// wantFirst checks the first reply to a request whose body is never sent.
func (b bucket) wantFirst(outcome, line string, length int64, headers ...string) {
	b.t.Helper()
	o := b.offer(b.request(line, "", headers...), length)
	defer o.conn.Close()
	same(b.t, fmt.Sprint(line, " of ", length, " bytes ", headers), o.reply().outcome, outcome)
}

func (b bucket) setPolicy(policy client.Policy) {
	b.t.Helper()
	b.ok(admin.SetPolicy(b.ctx, *b.name, policy, nil))
}

func TestAQuotaRefusesBeforeTheBody(t *testing.T) {
	// Until its third holder has it, two thirds of this count. With as much again, that is too much.
	const held = 700 << 10
	b := newBucket(t, plain)
	b.setPolicy(client.Policy{Quota: 1 << 20})
	part := "PUT /key?partNumber=1&uploadId=" + b.begin("key")
	b.put("held", make([]byte, held))
	for _, length := range []int64{8 << 30, held} {
		b.wantFirst(overQuota, "PUT /key", length)
		b.wantFirst(overQuota, part, length)
		b.wantFirst(overQuota, "PUT /held", length, fmt.Sprint("X-Amz-Write-Offset-Bytes: ", held))
		b.wantFirst(overQuota, "PUT /key", length+100, "X-Amz-Content-Sha256: "+unsignedTrailer, fmt.Sprint("X-Amz-Decoded-Content-Length: ", length))
	}
	b.wantFirst("100", "PUT /key", 1000)
	b.wantFirst("100", "PUT /held", held+1000)
	b.setVersioning("Enabled")
	b.wantFirst(overQuota, "PUT /held", held)
}

func TestWhatCannotSucceedIsRefusedBeforeTheBody(t *testing.T) {
	b := newBucket(t, plain)
	b.put("key", []byte("data"))
	writer := b.with(writeOnly)
	for _, length := range []int64{inline, chunked} {
		writer.wantFirst(unmet, "PUT /key", length, "If-None-Match: *")
		writer.wantFirst(unmet, "PUT /key", length, `If-Match: "other"`)
		writer.wantFirst("404 NoSuchKey", "PUT /new", length, "If-Match: *")
		writer.wantFirst("400 InvalidWriteOffset", "PUT /key", length, "X-Amz-Write-Offset-Bytes: 3")
		writer.wantFirst("100", "PUT /key", length, "If-Match: "+etag([]byte("data")))
	}
	writer.want(unmet, "POST /key?uploads", "", "If-None-Match: *")
	b.with(client.Read).wantFirst(denied, "PUT /key", inline)
	b.wantFirst("404 NoSuchUpload", "PUT /key?partNumber=1&uploadId="+strings.Repeat("0", 32), inline)
	b.wantFirst("400 BadDigest", "PUT /key", inline, "X-Amz-Checksum-Sha256: AAAAAA==")
	b.wantFirst("400 IncompleteBody", "PUT /key", inline, "X-Amz-Decoded-Content-Length: 5")
	b.wantFirst("400 IncompleteBody", "PUT /key", inline, "X-Amz-Decoded-Content-Length: 500", "X-Amz-Content-Sha256: "+unsignedTrailer)
	b.wantFirst("400 InvalidRequest", "PUT /key?legal-hold", inline)
	b.wantFirst("400 InvalidRequest", "PUT /key?retention", inline)
	b.wantFirst(overQuota, "PUT /key", 1<<50+1)
	b.wantFirst(overQuota, "PUT /key", 64<<30+1, "X-Amz-Write-Offset-Bytes: 4")
	b.setPolicy(client.Policy{MaxObjectSize: 10})
	b.wantFirst("400 EntityTooLarge", "PUT /key", 11)
	b.wantFirst(overQuota, "PUT /key", 7, "X-Amz-Write-Offset-Bytes: 4")
	b.wantFirst("100", "PUT /key", 6, "X-Amz-Write-Offset-Bytes: 4")
}

func TestAFormIsRefusedBeforeItsFile(t *testing.T) {
	b := newBucket(t, plain)
	// The form announces the length, and ends with the first bytes of its file.
	outcome := func(length int64, agreed fields) string {
		r := b.form(time.Hour, agreed, nil, strings.Repeat("a", 10_000))
		start, err := io.ReadAll(r.Body)
		b.must(err)
		o := b.offer(r, length)
		defer o.conn.Close()
		same(t, "at first", o.reply().outcome, "100")
		o.ok(o.conn.Write(start[:len(start)-1000]))
		o.must(o.conn.(*net.TCPConn).CloseWrite())
		return o.reply().outcome
	}
	same(t, "within all bounds", outcome(chunked, nil), "400 IncompleteBody")
	same(t, "past the form's range", outcome(8<<30, nil), "400 EntityTooLarge")
	b.put("up/name.txt", nil)
	same(t, "a condition", outcome(chunked, fields{"If-None-Match": "*"}), unmet)
	b.put("held", make([]byte, chunked))
	b.setPolicy(client.Policy{Quota: 3 << 20})
	same(t, "past the room", outcome(chunked, nil), overQuota)
}
