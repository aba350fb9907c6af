package node_test

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/front/flow"
)

// limited is a node whose S3 endpoint has small limits.
type limited struct {
	*machine
	client *client.Client
	gate   *flow.Gate
}

func newLimited(t *testing.T, limits flow.Limits) limited {
	t.Parallel()
	m := setUp(t, newConfig(t)).start()
	l := limited{m, m.connect(), m.LimitS3(limits)}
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

// narrow dials connections that hold little unread data, as on a slow link.
var narrow = net.Dialer{Control: func(_, _ string, raw syscall.RawConn) (err error) {
	return errors.Join(raw.Control(func(fd uintptr) {
		err = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_RCVBUF, 8<<10)
	}), err)
}}

// begin sends a head. A put asks to be told when the server reads its body.
func (l limited) begin(method, name string, length int) exchange {
	l.t.Helper()
	r, err := http.NewRequest(method, "http://"+l.HTTPAddress()+"/"+bucket+"/"+name+"?X-Amz-Expires=600", nil)
	must(l.t, err)
	key := aws.Credentials{AccessKeyID: l.client.Profile().AccessKey, SecretAccessKey: l.client.Profile().SecretKey}
	link, _, err := v4.NewSigner().PresignHTTP(l.t.Context(), key, r, "UNSIGNED-PAYLOAD", "s3", "us-east-1", time.Now())
	must(l.t, err)
	conn, err := narrow.Dial("tcp", l.HTTPAddress())
	must(l.t, err)
	l.t.Cleanup(func() { conn.Close() })
	must(l.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	e := exchange{conn, l.t, bufio.NewReader(conn)}
	head := fmt.Sprintf("%s %s HTTP/1.1\r\nHost: %s\r\n", method, link, r.Host)
	if method == http.MethodPut {
		head += fmt.Sprintf("Content-Length: %d\r\nExpect: 100-continue\r\n", length)
	}
	e.send(head + "\r\n")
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

// download stores so many bytes, and returns them with the body of a get.
func (l limited) download(size int) ([]byte, io.Reader) {
	l.t.Helper()
	data := bytes.Repeat([]byte("thirteen byte"), size/13)
	_, err := l.client.Put(l.t.Context(), bucket, "large", bytes.NewReader(data), nil)
	must(l.t, err)
	reply, err := http.ReadResponse(l.begin("GET", "large", 0).replies, nil) //nolint:bodyclose // the test closes the connection
	must(l.t, err)
	return data, reply.Body
}

func TestAnEmptyBodyIsAskedForLikeAnyOther(t *testing.T) {
	l := newLimited(t, flow.DefaultLimits)
	l.begin("PUT", "empty", 0).wants(100, "").wants(200, "")
	// The connection outlives this refusal too, so its client must not be left waiting.
	l.begin("PUT", strings.Repeat("long", 300), 0).wants(100, "").wants(400, "KeyTooLong")

	// Where a body is refused unasked, no later reply can be misread.
	reply, err := http.ReadResponse(l.begin("PUT", strings.Repeat("long", 300), 4).replies, nil)
	must(t, err)
	defer reply.Body.Close()
	if reply.StatusCode != http.StatusBadRequest || !reply.Close {
		t.Errorf("got %s with %v, want a refusal that ends the connection", reply.Status, reply.Header)
	}
}

func TestOverloadAnswersSlowDown(t *testing.T) {
	const size = 1 << 20
	takeMemory := func(turn *flow.Turn) error {
		_, err := turn.Take(size)
		return err
	}
	for name, c := range map[string]struct {
		queued int
		occupy func(*flow.Turn) error
	}{"no queue": {0, (*flow.Turn).Enter}, "long wait": {1, (*flow.Turn).Enter}, "no memory": {1, takeMemory}} {
		t.Run(name, func(t *testing.T) {
			l := newLimited(t, flow.Limits{Requests: 1, Queued: c.queued, Wait: 20 * time.Millisecond, Bytes: size, Stall: time.Minute})
			first := l.gate.Begin(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil))
			must(t, c.occupy(first))
			l.begin("PUT", "second", size).wants(503, "SlowDown")
			if status := probe(t, l.HTTPAddress(), "/healthz"); status != http.StatusOK {
				t.Errorf("a busy node's health is %d", status)
			}
			first.End()
			l.begin("PUT", "second", size).wants(100, "")
		})
	}
}

// A slow client keeps its bytes in memory while there is room, and otherwise in the spool.
var roomyAndCrowded = map[string]flow.Limits{
	"roomy":   {Requests: 256, Queued: 9, Wait: time.Minute, Bytes: 64 << 20, Stall: 2 * time.Second},
	"crowded": {Requests: 1, Queued: 9, Wait: time.Minute, Bytes: 1 << 20, Stall: 2 * time.Second},
}

// Each client stays slow for twice the time for which it may stand still.
func TestASteadyClientIsNeverCutOff(t *testing.T) {
	const steps, pause = 80, 50 * time.Millisecond
	for name, limits := range roomyAndCrowded {
		t.Run(name, func(t *testing.T) {
			l := newLimited(t, limits)
			data, body := l.download(6 << 20)
			upload := l.begin("PUT", "slow", len(data)).wants(100, "")
			var got bytes.Buffer
			for i := range steps {
				time.Sleep(pause)
				upload.send(string(data[i : i+1]))
				_, err := io.CopyN(&got, body, 2<<10)
				must(t, err)
			}
			rest := make(chan error, 1)
			go func() {
				_, err := upload.Write(data[steps:])
				rest <- err
			}()
			if _, err := got.ReadFrom(body); err != nil || !bytes.Equal(got.Bytes(), data) {
				t.Errorf("the download has %d bytes of %d, or wrong ones: %v", got.Len(), len(data), err)
			}
			must(t, <-rest)
			upload.wants(200, "")
			got.Reset()
			if _, err := l.client.Get(t.Context(), bucket, "slow", &got, nil); err != nil || !bytes.Equal(got.Bytes(), data) {
				t.Errorf("the upload has %d bytes of %d, or wrong ones: %v", got.Len(), len(data), err)
			}
		})
	}
}

func TestAClientThatHasStoppedIsCutOff(t *testing.T) {
	for name, limits := range roomyAndCrowded {
		t.Run(name, func(t *testing.T) {
			l := newLimited(t, limits)
			_, body := l.download(6 << 20)
			upload := l.begin("PUT", "half", 1<<20).wants(100, "")
			upload.send(strings.Repeat("x", 1<<19))
			upload.wants(400, "RequestTimeout")
			l.begin("GET", "half", 0).wants(404, "NoSuchKey")
			// To read would revive the download. A request is counted when it has ended.
			for deadline := time.Now().Add(time.Minute); !l.hasServed(`operation="GetObject",status="200"`); time.Sleep(100 * time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatal("the download still runs")
				}
			}
			if read, err := io.Copy(io.Discard, body); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("a reader that stopped got %d bytes and the error %v", read, err)
			}
		})
	}
}

func (l limited) hasServed(labels string) bool {
	reply, err := http.Get("http://" + l.HTTPAddress() + "/metrics")
	must(l.t, err)
	defer reply.Body.Close()
	text, err := io.ReadAll(reply.Body)
	must(l.t, err)
	return strings.Contains(string(text), labels)
}
