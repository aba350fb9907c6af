package node_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/node"
)

const (
	bucket  = "data"
	objects = 12
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantError checks that an error says all of the phrases.
func wantError(t *testing.T, err error, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if err == nil || !strings.Contains(err.Error(), phrase) {
			t.Fatalf("got the error %v, want one that says %q", err, phrase)
		}
	}
}

// anyPort is on a loopback address of this process's own, where the system allows, so
// that no other test takes a node's port while it is stopped.
var anyPort = sync.OnceValue(func() string {
	own := fmt.Sprintf("127.%d.%d.1:0", 1+rand.IntN(254), rand.IntN(256))
	if probe, err := net.Listen("tcp", own); err != nil || probe.Close() != nil {
		return "127.0.0.1:0"
	}
	return own
})

func newConfig(t *testing.T) node.Config {
	config := node.DefaultConfig(t.TempDir())
	config.Listen, config.HTTP, config.Cache = anyPort(), anyPort(), 4<<20
	return config
}

// machine is a node's folder, and the node while it runs.
type machine struct {
	*node.Node
	t   *testing.T
	dir string
}

func setUp(t *testing.T, config node.Config) *machine {
	t.Helper()
	_, err := node.Init(config, nil)
	must(t, err)
	return &machine{t: t, dir: config.Dir}
}

func (m *machine) path(name string) string { return filepath.Join(m.dir, name) }

func (m *machine) read(name string) string {
	m.t.Helper()
	text, err := os.ReadFile(m.path(name))
	must(m.t, err)
	return string(text)
}

func (m *machine) write(name, text string) {
	m.t.Helper()
	must(m.t, os.WriteFile(m.path(name), []byte(text), 0o600))
}

func (m *machine) has(name string) bool {
	_, err := os.Stat(m.path(name))
	return err == nil
}

func (m *machine) config() node.Config {
	m.t.Helper()
	config, err := node.LoadConfig(m.dir)
	must(m.t, err)
	return config
}

func (m *machine) try(ctx context.Context, config node.Config, degraded bool) error {
	logger := slog.New(slog.NewTextHandler(m.t.Output(), nil)).With("dir", filepath.Base(m.dir))
	n, err := node.Start(ctx, config, &node.StartOptions{Logger: logger, Degraded: degraded})
	if err == nil {
		m.Node = n
		m.t.Cleanup(func() { must(m.t, n.Close()) })
	}
	return err
}

func (m *machine) tryStart() error { return m.try(m.t.Context(), m.config(), false) }

func (m *machine) start() *machine {
	m.t.Helper()
	must(m.t, m.tryStart())
	must(m.t, m.WaitReady(m.t.Context()))
	return m
}

func (m *machine) stop() {
	m.t.Helper()
	must(m.t, m.Close())
}

func (m *machine) connect() *client.Client {
	m.t.Helper()
	c, err := client.Open(m.t.Context(), m.path("client.yaml"), nil)
	must(m.t, err)
	m.t.Cleanup(func() { must(m.t, c.Close()) })
	return c
}

func probe(t *testing.T, address, path string) int {
	t.Helper()
	response, err := http.Get("http://" + address + path)
	must(t, err)
	defer response.Body.Close()
	return response.StatusCode
}

func invite(t *testing.T, c *client.Client) string {
	t.Helper()
	token, err := c.Invite(t.Context(), nil)
	must(t, err)
	return token
}

// joiner sets up a node that has not started yet.
func joiner(t *testing.T, c *client.Client, engine node.Engine) *machine {
	t.Helper()
	config := newConfig(t)
	config.Join, config.Store.Engine = invite(t, c), engine
	return setUp(t, config)
}

// newRing starts a founder and a joiner on each engine, and fills a bucket.
func newRing(t *testing.T, joiners ...node.Engine) (*client.Client, []*machine) {
	t.Helper()
	machines := []*machine{setUp(t, newConfig(t)).start()}
	c := machines[0].connect()
	for _, engine := range joiners {
		machines = append(machines, joiner(t, c, engine).start())
	}
	fill(t, c)
	return c, machines
}

// contents are inline for the first objects, and in chunks for the last.
func contents(i int) []byte {
	data, _ := io.ReadAll(io.LimitReader(rand.NewChaCha8(sha256.Sum256([]byte{byte(i)})), int64(i*i*i*200)))
	return data
}

func fill(t *testing.T, c *client.Client) {
	t.Helper()
	_, err := c.CreateBucket(t.Context(), bucket, client.Policy{}, nil)
	must(t, err)
	for i := range objects {
		_, err := c.Put(t.Context(), bucket, fmt.Sprint(i), bytes.NewReader(contents(i)), nil)
		must(t, err)
	}
	_, err = c.WaitHealthy(t.Context(), nil)
	must(t, err)
}

func verify(t *testing.T, c *client.Client, options *client.GetOptions) {
	t.Helper()
	for i := range objects {
		var got bytes.Buffer
		_, err := c.Get(t.Context(), bucket, fmt.Sprint(i), &got, options)
		if must(t, err); !bytes.Equal(got.Bytes(), contents(i)) {
			t.Fatalf("object %d differs", i)
		}
	}
}

// verifyAlone stops all machines but one, and reads everything from that.
func verifyAlone(t *testing.T, c *client.Client, survivor *machine, all []*machine) {
	t.Helper()
	for _, m := range all {
		if m != survivor {
			m.stop()
		}
	}
	verify(t, c, &client.GetOptions{Stale: true})
}
