package flow

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/internal/base/spool"
	"github.com/ringstore/ringstore/internal/net/sockets"
)

const chunk = 1 << 20

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	return data
}

// smallGate is crowded by one transfer.
func smallGate(t *testing.T, spoolBytes int64) *Gate {
	return NewGate(Limits{Requests: 2, Queued: 99, Wait: time.Minute, Bytes: chunk, Stall: time.Minute}, spool.New(t.TempDir(), spoolBytes))
}

func (g *Gate) awaitIdle(t *testing.T) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); g.places.wanted.Load() != 0 || g.memory.wanted.Load() != 0; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("%d places and %d bytes are still wanted", g.places.wanted.Load(), g.memory.wanted.Load())
		}
	}
}

// The spool has room for all that waits, for a part of it, or for none.
func eachSpool(t *testing.T, test func(t *testing.T, g *Gate, roomy bool)) {
	for name, size := range map[string]int64{"roomy": 1 << 30, "filling": 100 << 10, "full": 0} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, smallGate(t, size), name == "roomy")
		})
	}
}

func TestASlowSenderHoldsNothingAndLosesNothing(t *testing.T) {
	eachSpool(t, func(t *testing.T, g *Gate, roomy bool) {
		for _, c := range []struct{ size, expect int }{{chunk, chunk}, {chunk, 0}, {chunk, 600_000}, {700_000, chunk}, {2 * chunk, 2 * chunk}} {
			want := noise(c.size)
			source, sender := io.Pipe()
			turn := g.Begin(httptest.NewRecorder(), httptest.NewRequest(http.MethodPut, "/", source))
			var gathering sync.WaitGroup
			gathering.Go(func() {
				defer turn.End()
				got, _, err := turn.Gather(turn, chunk+1, c.expect)
				if source.Close(); !bytes.Equal(got, want[:min(c.size, chunk+1)]) || errors.Is(err, io.EOF) != (c.size <= chunk) {
					t.Errorf("%+v: gathered %d bytes, or wrong ones: %v", c, len(got), err)
				}
			})
			_, err := sender.Write(want[:50_000])
			if must(t, err); roomy {
				g.awaitIdle(t)
			} else {
				time.Sleep(2 * patience)
			}
			_, _ = sender.Write(want[50_000:]) // a source that is too long is not read to its end
			sender.Close()
			gathering.Wait()
			g.awaitIdle(t)
		}
	})
}

// serve runs a handler behind a Listener, over TLS, which cannot take up a write that has failed.
func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	server := &httptest.Server{Listener: Listener(LimitUnsent(tcp)), Config: &http.Server{Handler: handler, ConnContext: sockets.ConnContext}}
	server.StartTLS()
	t.Cleanup(server.Close)
	server.Client().Transport.(*http.Transport).DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return conn, conn.(*net.TCPConn).SetReadBuffer(128 << 10)
	}
	return server
}

func TestASlowReaderHoldsNothingAndLosesNothing(t *testing.T) {
	want := noise(3 * chunk)
	eachSpool(t, func(t *testing.T, g *Gate, roomy bool) {
		server := serve(t, func(w http.ResponseWriter, r *http.Request) {
			turn := g.Begin(w, r)
			defer turn.End()
			w.Header().Set("Content-Length", fmt.Sprint(len(want)))
			for at := 0; at < len(want); at += chunk {
				done, err := turn.Take(chunk)
				if err == nil {
					_, err = turn.Write(want[at : at+chunk])
					done()
				}
				if err := errors.Join(err, turn.CatchUp()); err != nil {
					t.Error(err)
				}
			}
		})
		// The second reply comes over the same connection.
		for range 2 {
			reply, err := server.Client().Get(server.URL)
			if must(t, err); roomy {
				g.awaitIdle(t)
			} else {
				time.Sleep(2 * patience)
			}
			got, err := io.ReadAll(reply.Body)
			if reply.Body.Close(); err != nil || !bytes.Equal(got, want) {
				t.Errorf("the reader got %d bytes, or wrong ones: %v", len(got), err)
			}
			g.awaitIdle(t)
		}
	})
}
