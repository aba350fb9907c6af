package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"math/rand/v2"
	"os"
	"sync/atomic"
	"testing"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/swarm"
)

// TestMain starts the ring that all tests and examples share.
func TestMain(m *testing.M) {
	if err := runInSwarm(m); err != nil {
		log.Fatal(err)
	}
}

func runInSwarm(m *testing.M) error {
	dir, err := os.MkdirTemp("", "ringstore-client-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	ring, err := swarm.Start(context.Background(), swarm.Options{Dir: dir, Nodes: 3, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	if err = os.Setenv("RINGSTORE_PROFILE", ring.Profile()); err == nil {
		m.Run()
	}
	return errors.Join(err, ring.Close())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func fails(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got the error %v, want %v", err, want)
	}
}

func noise(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // the generator cannot fail
	return data
}

func connectAdmin(t *testing.T) *client.Client {
	t.Helper()
	c, err := client.Open(t.Context(), "", nil)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

func connect(t *testing.T, profile client.Profile) *client.Client {
	t.Helper()
	c, err := client.Connect(t.Context(), profile, nil)
	must(t, err)
	t.Cleanup(func() { must(t, c.Close()) })
	return c
}

// bucket is a client with a bucket of one test's own.
type bucket struct {
	*client.Client
	t    *testing.T
	name string
}

var bucketCount atomic.Int64

func newBucket(t *testing.T, policy client.Policy) bucket {
	t.Helper()
	b := bucket{connectAdmin(t), t, fmt.Sprint("test-", bucketCount.Add(1))}
	_, err := b.CreateBucket(t.Context(), b.name, policy, nil)
	must(t, err)
	t.Cleanup(func() { must(t, b.DeleteBucket(context.Background(), b.name, &client.ChangeOptions{Force: true})) })
	return b
}

func (b bucket) put(name string, data []byte) client.Object {
	b.t.Helper()
	object, err := b.Put(b.t.Context(), b.name, name, bytes.NewReader(data), nil)
	must(b.t, err)
	return object
}

func (b bucket) holds(name string, want []byte, options *client.GetOptions) {
	b.t.Helper()
	var got bytes.Buffer
	if _, err := b.Get(b.t.Context(), b.name, name, &got, options); err != nil || !bytes.Equal(got.Bytes(), want) {
		b.t.Fatalf("%s with %+v gave %d bytes (%v) that are not the %d wanted", name, options, got.Len(), err, len(want))
	}
}
