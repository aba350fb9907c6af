package flow

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/net/sockets"
)

func TestASlowUploadIsReassuredUntilItsReply(t *testing.T) {
	gate, finish := NewGate(Limits{Requests: 1, Reassure: time.Millisecond}, nil), make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w, stop := gate.Reassure(w, r)
		defer stop()
		_, _ = io.Copy(io.Discard, r.Body)
		<-finish
		fmt.Fprint(w, "stored")
		_ = http.NewResponseController(w).Flush()
		time.Sleep(20 * time.Millisecond)
	}))
	server.Config.ConnContext = sockets.ConnContext
	server.Start()
	defer server.Close()
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	must(t, err)
	defer conn.Close()
	replies := bufio.NewReader(conn)

	// put counts the interim replies, and lets the upload end once it has had enough of them.
	put := func(agent string, enough int) (interim int) {
		fmt.Fprintf(conn, "PUT / HTTP/1.1\r\nHost: h\r\nUser-Agent: %s\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\nx", agent)
		for ; ; interim++ {
			if interim == enough {
				time.Sleep(20 * time.Millisecond)
				finish <- struct{}{}
			}
			reply, err := http.ReadResponse(replies, nil)
			must(t, err)
			body, err := io.ReadAll(reply.Body)
			must(t, errors.Join(err, reply.Body.Close()))
			if reply.StatusCode != http.StatusContinue {
				if string(body) != "stored" {
					t.Fatalf("the reply is %s: %q", reply.Status, body)
				}
				return interim
			}
		}
	}
	put("Botocore/1.40", 10)
	if interim := put("aws-sdk-go-v2/1.30", 1); interim != 1 {
		t.Errorf("a client in Go got %d interim replies", interim)
	}
}
