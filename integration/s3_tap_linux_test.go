package integration

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
)

// tap relays connections to a node byte for byte, and notes every retry and every cause for
// one. It does not depend on a tool to admit them.
type tap struct {
	net.Listener
	node string

	mu       sync.Mutex
	seen     map[string]bool
	troubles []string
}

func newTap(t *testing.T, node string) *tap {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	p := &tap{Listener: listener, node: node, seen: map[string]bool{}}
	go func() {
		for conn, err := p.Accept(); err == nil; conn, err = p.Accept() {
			go p.relay(conn)
		}
	}()
	return p
}

func (p *tap) note(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.troubles = append(p.troubles, fmt.Sprintf(format, args...))
}

// settle ends one run of a tool, and returns how many different requests it made.
func (p *tap) settle() (requests int, troubles []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	requests, troubles = len(p.seen), p.troubles
	p.seen, p.troubles = map[string]bool{}, nil
	return requests, troubles
}

// see notes a request that comes again. Tools do look at a bucket, or at an object's headers
// or ACL, several times. A failure of such a request shows in its reply.
func (p *tap) see(r *http.Request) {
	name := r.Method + " " + r.RequestURI + " " + r.Header.Get("Range")
	p.mu.Lock()
	again := p.seen[name]
	p.seen[name] = true
	p.mu.Unlock()
	ofObject := strings.Contains(strings.Trim(r.URL.Path, "/"), "/")
	if again && ofObject && r.Method != http.MethodHead && !r.URL.Query().Has("acl") {
		p.note("%s came again", name)
	}
}

func (p *tap) relay(tool net.Conn) {
	defer tool.Close()
	node, err := net.Dial("tcp", p.node)
	if err != nil {
		p.note("%v", err)
		return
	}
	defer node.Close()
	asked := make(chan *http.Request, 1)
	go func() {
		defer close(asked)
		defer node.Close()
		for requests := bufio.NewReader(io.TeeReader(tool, node)); ; {
			r, err := http.ReadRequest(requests)
			if err != nil {
				return
			}
			p.see(r)
			asked <- r
			_, _ = io.Copy(io.Discard, r.Body) // a body that is cut short gets no good reply
		}
	}()
	replies := bufio.NewReader(io.TeeReader(node, tool))
	for r := range asked {
		status, err := readReply(replies, r)
		// Tools learn from 404 that a thing is absent, and from 409 that a bucket is there.
		if err != nil || status >= 400 && status != http.StatusNotFound && status != http.StatusConflict {
			p.note("%s %s got %d, %v", r.Method, r.RequestURI, status, err)
		}
		if err != nil {
			tool.Close()
		}
	}
}

func readReply(replies *bufio.Reader, r *http.Request) (status int, err error) {
	for status < http.StatusOK && err == nil {
		var reply *http.Response
		if reply, err = http.ReadResponse(replies, r); err == nil {
			status = reply.StatusCode
			_, err = io.Copy(io.Discard, reply.Body)
			reply.Body.Close()
		}
	}
	return status, err
}
