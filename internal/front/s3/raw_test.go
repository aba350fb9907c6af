package s3_test

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"encoding/xml"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

// answer is a reply that has been read.
type answer struct {
	http.Header
	// outcome is the status, and then S3's code if it is an error.
	outcome, body string
}

// request makes one from a line such as "PUT /key?tagging", which is within the bucket,
// and from headers such as "Name: value". The SDK signs it, if there is a key.
func (b bucket) request(line, body string, headers ...string) *http.Request {
	b.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(b.ctx, method, b.at.url+"/"+*b.name+target, strings.NewReader(body))
	b.must(err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		r.Header.Add(name, value)
	}
	b.sign(r, time.Now())
	return r
}

func (b bucket) sign(r *http.Request, at time.Time) {
	b.t.Helper()
	if b.key.HasKeys() {
		payload := cmp.Or(r.Header.Get("X-Amz-Content-Sha256"), "UNSIGNED-PAYLOAD")
		r.Header.Set("X-Amz-Content-Sha256", payload)
		// A length that is not signed lets a test choose the body afterwards.
		length := r.ContentLength
		r.ContentLength = 0
		b.must(v4.NewSigner().SignHTTP(b.ctx, b.key, r, payload, "s3", "us-east-1", at, func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true }))
		r.ContentLength = length
	}
}

func (b bucket) send(r *http.Request) answer {
	b.t.Helper()
	return b.read(b.at.http.Do(r))
}

func (b bucket) read(reply *http.Response, err error) answer {
	b.t.Helper()
	b.must(err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	b.must(err)
	var fault struct{ Code string }
	if reply.StatusCode >= 400 && len(body) > 0 {
		b.must(parse(string(body), &fault))
	}
	return answer{reply.Header, strings.TrimSpace(fmt.Sprint(reply.StatusCode, " ", fault.Code)), string(body)}
}

// parse passes over references. As at Amazon, a key may need one that only XML 1.1 allows.
func parse[T any](body string, into *T) error {
	return xml.Unmarshal([]byte(strings.ReplaceAll(body, "&#x", "")), into)
}

// want sends a request, and checks its outcome.
func (b bucket) want(outcome, line, body string, headers ...string) answer {
	b.t.Helper()
	got := b.send(b.request(line, body, headers...))
	if got.outcome != outcome {
		b.t.Errorf("%.100s %.200q: got %s, want %s: %.300s", line, headers, got.outcome, outcome, got.body)
	}
	return got
}

// sendCut sends all but the last bytes of a request, and then hangs up its own side.
func (b bucket) sendCut(r *http.Request, missing int) answer {
	b.t.Helper()
	var whole strings.Builder
	b.must(r.Write(&whole))
	conn, err := net.Dial("tcp", r.URL.Host)
	b.must(err)
	defer conn.Close()
	b.ok(io.WriteString(conn, whole.String()[:whole.Len()-missing]))
	b.must(conn.(*net.TCPConn).CloseWrite())
	return b.read(http.ReadResponse(bufio.NewReader(conn), r))
}

// sendFirst sends all of a request before it reads anything, as Python's clients do.
func (b bucket) sendFirst(r *http.Request) answer {
	b.t.Helper()
	conn, err := net.Dial("tcp", r.URL.Host)
	b.must(err)
	defer conn.Close()
	if trust := b.at.http.Transport.(*http.Transport).TLSClientConfig; trust != nil {
		trust = trust.Clone()
		trust.ServerName = r.URL.Hostname()
		conn = tls.Client(conn, trust)
	}
	b.must(r.Write(conn))
	return b.read(http.ReadResponse(bufio.NewReader(conn), r))
}

func withBody(r *http.Request, body string) *http.Request {
	r.Body, r.GetBody, r.ContentLength = io.NopCloser(strings.NewReader(body)), nil, int64(len(body))
	return r
}
