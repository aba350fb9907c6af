package main

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/node"
)

// hangLimit only keeps a broken test from hanging.
const hangLimit = 10 * time.Minute

func succeed(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func mentions(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("%q is not in:\n%.2000s", phrase, text)
		}
	}
}

// ownPort is on a loopback address of this process's own, where the system allows, so
// that no other test takes a node's port while it is stopped.
var ownPort = sync.OnceValue(func() string {
	own := fmt.Sprintf("127.%d.%d.2:0", 1+rand.IntN(254), rand.IntN(256))
	if probe, err := net.Listen("tcp", own); err != nil || probe.Close() != nil {
		return "127.0.0.1:0"
	}
	return own
})

// machine is a node that a test sets up with init, and runs in this process.
type machine struct {
	*node.Node
	t   *testing.T
	dir string
	// said is what init printed.
	said string

	mu  sync.Mutex
	log strings.Builder
}

// initArgs is the command line that sets up a node. Later flags override earlier ones.
func initArgs(dir, name string, flags ...string) []string {
	return append([]string{"init", "--dir", dir, "--name", name, "--listen", ownPort(), "--http", ownPort(), "--weight", "1"}, flags...)
}

// foundRing sets up the node a, and returns the shell of its ring's administrator.
func foundRing(t *testing.T, flags ...string) (shell, *machine) {
	t.Helper()
	m := &machine{t: t, dir: t.TempDir()}
	s := shell{t: t, profile: filepath.Join(m.dir, "client.yaml")}
	m.said = s.ok(initArgs(m.dir, "a", flags...)...)
	return s, m
}

func (s shell) invite() string {
	s.t.Helper()
	return strings.TrimSpace(s.ok("invite"))
}

// joiner sets up a node that has yet to start.
func (s shell) joiner(name string, flags ...string) *machine {
	s.t.Helper()
	m := &machine{t: s.t, dir: s.t.TempDir()}
	m.said = s.ok(initArgs(m.dir, name, append([]string{"--join", s.invite()}, flags...)...)...)
	return m
}

func (m *machine) config() node.Config {
	m.t.Helper()
	config, err := node.LoadConfig(m.dir)
	succeed(m.t, err)
	return config
}

func (m *machine) start() *machine {
	m.t.Helper()
	n, err := node.Start(m.t.Context(), m.config(), &node.StartOptions{Logger: slog.New(slog.NewTextHandler(m, nil))})
	succeed(m.t, err)
	m.Node = n
	m.t.Cleanup(func() { succeed(m.t, n.Close()) })
	return m
}

func (m *machine) ready() *machine {
	m.t.Helper()
	ctx, cancel := context.WithTimeout(m.t.Context(), hangLimit)
	defer cancel()
	if err := m.WaitReady(ctx); err != nil {
		m.t.Fatalf("%v, with the log:\n%s", err, m.logged())
	}
	return m
}

func (m *machine) stop() {
	m.t.Helper()
	succeed(m.t, m.Close())
}

// Write takes the node's log.
func (m *machine) Write(p []byte) (int, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.log.Write(p)
}

func (m *machine) logged() string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.log.String()
}

// awaitText waits until the text has the phrase.
func awaitText(t *testing.T, phrase string, text func() string) {
	t.Helper()
	for deadline := time.Now().Add(hangLimit); !strings.Contains(text(), phrase); time.Sleep(200 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %q in:\n%.2000s", phrase, text())
		}
	}
}
