package dashboard_test

import (
	"flag"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/front/dashboard"
	"github.com/ringstore/ringstore/internal/tools/swarm"
)

var long = flag.Bool("long", false, "also run the tests that build the program, wait on a slow link or for timeouts, or fill a large ring")

func skipUnlessLong(t *testing.T) {
	t.Helper()
	if !*long {
		t.Skip("give -long")
	}
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// testRing is a swarm, with its administrator's client.
type testRing struct {
	*swarm.Swarm
	t      *testing.T
	admin  *client.Client
	origin string
}

// startRing makes the bucket "photos", which keeps history.
func startRing(t *testing.T, nodes int, log io.Writer) *testRing {
	r := startEmptyRing(t, nodes, log)
	r.createBucket("photos", client.Policy{History: 5})
	return r
}

func startEmptyRing(t *testing.T, nodes int, log io.Writer) *testRing {
	return startRingIn(t, t.TempDir(), nodes, log)
}

func startRingIn(t *testing.T, dir string, nodes int, log io.Writer) *testRing {
	logger := slog.New(slog.NewTextHandler(log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	s, err := swarm.Start(t.Context(), swarm.Options{Dir: dir, Nodes: nodes, Logger: logger})
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	admin, err := client.Open(t.Context(), s.Profile(), nil)
	must(t, err)
	t.Cleanup(func() { must(t, admin.Close()) })
	return &testRing{Swarm: s, t: t, admin: admin, origin: "http://" + s.Nodes()[0].HTTPAddress()}
}

// link signs the administrator in.
func (r *testRing) link(life time.Duration) string {
	p := r.admin.Profile()
	return dashboard.Link(r.origin, p.AccessKey, p.SecretKey, time.Now().Add(life))
}

func (r *testRing) linkOfNewKey(name string, options *client.KeyOptions) string {
	r.t.Helper()
	key, err := r.admin.CreateKey(r.t.Context(), name, options)
	must(r.t, err)
	return dashboard.Link(r.origin, key.AccessKey, key.SecretKey, time.Now().Add(dashboard.LinkLife))
}

func (r *testRing) createBucket(name string, policy client.Policy) {
	r.t.Helper()
	_, err := r.admin.CreateBucket(r.t.Context(), name, policy, nil)
	must(r.t, err)
}

func (r *testRing) policy(name string) client.Policy {
	r.t.Helper()
	bucket, err := r.admin.Bucket(r.t.Context(), name)
	must(r.t, err)
	return bucket.Policy
}

func (r *testRing) put(bucket, name, data string) {
	r.t.Helper()
	_, err := r.admin.Put(r.t.Context(), bucket, name, strings.NewReader(data), nil)
	must(r.t, err)
}

func (r *testRing) read(bucket, name string) string {
	r.t.Helper()
	var data strings.Builder
	_, err := r.admin.Get(r.t.Context(), bucket, name, &data, nil)
	must(r.t, err)
	return data.String()
}

func (r *testRing) createWith(bucket string, policy client.Policy, settings client.Settings) {
	r.t.Helper()
	_, err := r.admin.CreateBucket(r.t.Context(), bucket, policy, &client.ChangeOptions{Force: true, Settings: &settings})
	must(r.t, err)
}

// fill stores objects that each hold their name.
func (r *testRing) fill(bucket string, names ...string) {
	r.t.Helper()
	items := make([]client.Item, len(names))
	for i, name := range names {
		if items[i].Name = name; !strings.HasSuffix(name, "/") {
			items[i].Data = []byte(name)
		}
	}
	_, err := r.admin.PutMany(r.t.Context(), bucket, items)
	must(r.t, err)
}

func numbered(format string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprintf(format, i)
	}
	return names
}

func (r *testRing) namesIn(bucket string) (names []string) {
	r.t.Helper()
	for entry, err := range r.admin.List(r.t.Context(), bucket, nil) {
		must(r.t, err)
		names = append(names, entry.Name)
	}
	return names
}

func (r *testRing) wantNames(bucket string, want ...string) {
	r.t.Helper()
	if got := r.namesIn(bucket); !slices.Equal(got, want) {
		r.t.Errorf("%s has %d names, want %d: %.300q, want %.300q", bucket, len(got), len(want), got[:min(len(got), 20)], want[:min(len(want), 20)])
	}
}

func (r *testRing) stat(bucket, name string) client.Object {
	r.t.Helper()
	object, err := r.admin.Stat(r.t.Context(), bucket, name, nil)
	must(r.t, err)
	return object
}

func randomText(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data) // it never fails
	return string(data)
}
