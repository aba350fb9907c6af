package sockets

import (
	"io"
	"net"
	"testing"
	"time"
)

// refused is a connection on which the server has said "no" and begun to close.
type refused struct {
	listener net.Listener
	client   net.Conn
	closed   chan struct{}
}

func refuse(t *testing.T, limit time.Duration) refused {
	t.Helper()
	tcp, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := refused{listener: Lingering(tcp, limit), closed: make(chan struct{})}
	t.Cleanup(func() { _ = r.listener.Close() })
	if r.client, err = net.Dial("tcp", tcp.Addr().String()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = r.client.Close() })
	server, err := r.listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	if _, err := io.WriteString(server, "no"); err != nil {
		t.Fatal(err)
	}
	go func() {
		defer close(r.closed)
		_ = server.Close()
	}()
	return r
}

func (r refused) wantReply(t *testing.T) {
	t.Helper()
	if reply, err := io.ReadAll(r.client); err != nil || string(reply) != "no" {
		t.Fatalf("the reply is %q: %v", reply, err)
	}
}

func TestAClientThatIsStillSendingGetsTheReply(t *testing.T) {
	r := refuse(t, time.Hour)
	if _, err := r.client.Write(make([]byte, 64<<20)); err != nil {
		t.Fatal(err)
	}
	r.wantReply(t)
}

func TestLingeringEnds(t *testing.T) {
	for name, c := range map[string]struct {
		limit time.Duration
		end   func(refused) error
	}{
		"when the client hangs up":    {time.Hour, func(r refused) error { return r.client.Close() }},
		"when the listener is closed": {time.Hour, func(r refused) error { return r.listener.Close() }},
		"at the limit":                {time.Millisecond, func(refused) error { return nil }},
	} {
		t.Run(name, func(t *testing.T) {
			r := refuse(t, c.limit)
			r.wantReply(t)
			if err := c.end(r); err != nil {
				t.Fatal(err)
			}
			select {
			case <-r.closed:
			case <-time.After(time.Minute):
				t.Error("the connection is still open")
			}
		})
	}
}
