package node_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/s3"
)

// limited is a node whose S3 endpoint has small limits.
type limited struct {
	*machine
	client *client.Client
}

func newLimited(t *testing.T, limits s3.Limits) limited {
	t.Parallel()
	m := setUp(t, newConfig(t)).start()
	m.LimitS3(limits)
	l := limited{m, m.connect()}
	_, err := l.client.CreateBucket(t.Context(), bucket, client.Policy{}, nil)
	must(t, err)
	return l
}

// exchange is a request whose head has been sent.
type exchange struct {
	net.Conn
	t       *testing.T
	replies *bufio.Reader
}

// begin sends a head. With a body to come, it asks to be told when the server reads that.
func (l limited) begin(method, name string, length int) exchange {
	l.t.Helper()
	r, err := http.NewRequest(method, "http://"+l.HTTPAddress()+"/"+bucket+"/"+name+"?X-Amz-Expires=600", nil)
	must(l.t, err)
	key := aws.Credentials{AccessKeyID: l.client.Profile().AccessKey, SecretAccessKey: l.client.Profile().SecretKey}
	link, _, err := v4.NewSigner().PresignHTTP(l.t.Context(), key, r, "UNSIGNED-PAYLOAD", "s3", "us-east-1", time.Now())
	must(l.t, err)
	conn, err := net.Dial("tcp", l.HTTPAddress())
	must(l.t, err)
	l.t.Cleanup(func() { conn.Close() })
	must(l.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	e := exchange{conn, l.t, bufio.NewReader(conn)}
	e.send(fmt.Sprintf("%s %s HTTP/1.1\r\nHost: %s\r\nContent-Length: %d\r\nExpect: 100-continue\r\n\r\n", method, link, r.Host, length))
	return e
}

func (e exchange) send(text string) {
	e.t.Helper()
	_, err := io.WriteString(e, text)
	must(e.t, err)
}

func (e exchange) wants(status int, code string) exchange {
	e.t.Helper()
	reply, err := http.ReadResponse(e.replies, nil)
	must(e.t, err)
	defer reply.Body.Close()
	body, err := io.ReadAll(reply.Body)
	if must(e.t, err); reply.StatusCode != status || !strings.Contains(string(body), code) {
		e.t.Fatalf("got %s %.300s, want %d %s", reply.Status, body, status, code)
	}
	return e
}

func TestOverloadAnswersSlowDown(t *testing.T) {
	for name, limits := range map[string]s3.Limits{
		"no queue":  {Requests: 1, Bytes: 1 << 20},
		"long wait": {Requests: 1, Queued: 1, Wait: 20 * time.Millisecond, Bytes: 1 << 20},
		"no memory": {Requests: 9, Queued: 1, Wait: 20 * time.Millisecond, Bytes: 4},
	} {
		t.Run(name, func(t *testing.T) {
			limits.Stall = time.Minute
			l := newLimited(t, limits)
			first := l.begin("PUT", "first", 4).wants(100, "")
			l.begin("PUT", "second", 4).wants(503, "SlowDown")
			if status := probe(t, l.HTTPAddress(), "/healthz"); status != http.StatusOK {
				t.Errorf("a busy node's health is %d", status)
			}
			first.send("data")
			first.wants(200, "")
			l.begin("PUT", "second", 4).wants(100, "")
		})
	}
}

// With one place, each request is served only once the slow one before it has been dropped.
func TestSlowClientsTimeOut(t *testing.T) {
	l := newLimited(t, s3.Limits{Requests: 1, Queued: 1, Wait: time.Minute, Bytes: 16 << 20, Stall: 2 * time.Second})
	l.begin("PUT", "slow", 4).wants(100, "").wants(400, "RequestTimeout")

	dripping := l.begin("PUT", "slow", 1<<20).wants(100, "")
	go func() {
		for err := error(nil); err == nil; time.Sleep(20 * time.Millisecond) {
			_, err = dripping.Write([]byte{0})
		}
	}()
	l.begin("GET", "slow", 0).wants(404, "NoSuchKey")

	// This is more than the sockets' buffers hold.
	_, err := l.client.Put(t.Context(), bucket, "large", bytes.NewReader(make([]byte, 32<<20)), nil)
	must(t, err)
	reply, err := http.ReadResponse(l.begin("GET", "large", 0).replies, nil)
	must(t, err)
	defer reply.Body.Close()
	l.begin("GET", "slow", 0).wants(404, "NoSuchKey")
	if read, err := io.Copy(io.Discard, reply.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a reader that stalled got %d bytes and the error %v", read, err)
	}
}
