package dashboard

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"testing"
	"time"
)

const MaxTransfers = maxTransfers

// The client sends a byte now and then, and takes none.
func TestASlowClientIsCutOff(t *testing.T) {
	const stall = 100 * time.Millisecond
	ended := make(chan error, 2)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, err := io.Copy(io.Discard, &pacedReader{body: r.Body, control: http.NewResponseController(w), stall: stall})
		ended <- err
		_, err = pacedWriter{w, stall}.Write(make([]byte, 64<<20))
		ended <- err
	}))
	defer server.Close()
	conn, err := net.Dial("tcp", server.Listener.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	fmt.Fprint(conn, "PUT / HTTP/1.1\r\nHost: localhost\r\nContent-Length: 500\r\n\r\n")
	for sent := 0; sent < 500 && len(ended) == 0; sent++ {
		fmt.Fprint(conn, "x")
		time.Sleep(stall / 10)
	}
	for _, what := range []string{"reading", "writing"} {
		if err := <-ended; !errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("%s ended with %v", what, err)
		}
	}
}
