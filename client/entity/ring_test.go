package entity

import (
	"context"
	"crypto/rand"
	"errors"
	"iter"
	"log"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/tools/swarm"
)

// TestMain starts the ring that all tests and examples share.
func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "ringstore-entity-")
	if err != nil {
		log.Fatal(err)
	}
	ring, err := swarm.Start(context.Background(), swarm.Options{Dir: dir, Logger: slog.New(slog.DiscardHandler)})
	if err == nil {
		if err = os.Setenv("RINGSTORE_PROFILE", ring.Profile()); err == nil {
			m.Run()
		}
		err = errors.Join(err, ring.Close())
	}
	if err := errors.Join(err, os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
}

// fixture is a slice in a table of one test's own.
type fixture struct {
	*Slice
	t *testing.T
}

const testBucket = "entities"

func newFixture(t *testing.T) fixture {
	t.Helper()
	f := fixture{t: t}
	c, err := client.Open(t.Context(), "", nil)
	f.is(err, nil)
	t.Cleanup(func() { f.is(c.Close(), nil) })
	if _, err = c.CreateBucket(t.Context(), testBucket, client.Policy{}, nil); !errors.Is(err, client.ErrExists) {
		f.is(err, nil)
	}
	table, err := c.CreateTable(t.Context(), testBucket, rand.Text(), nil)
	f.is(err, nil)
	f.Slice = NewStore(c, table).Slice("entity", "slice")
	return f
}

func (f fixture) is(err, want error) {
	f.t.Helper()
	if !errors.Is(err, want) {
		f.t.Fatalf("got the error %v, want %v", err, want)
	}
}

func (f fixture) transact(build func(*client.Tx) error) error {
	_, err := f.store.client.Transact(f.t.Context(), build)
	return err
}

func (f fixture) put(tuples ...Tuple) error {
	return f.transact(func(tx *client.Tx) (err error) {
		for _, tuple := range tuples {
			err = errors.Join(err, f.Put(tx, tuple))
		}
		return err
	})
}

func (f fixture) get(typeName, id string) (tuple Tuple, err error) {
	err = f.transact(func(tx *client.Tx) (err error) {
		tuple, err = f.Get(tx, typeName, id)
		return err
	})
	return tuple, err
}

// ids joins the tuples' IDs with spaces.
func (f fixture) ids(tuples iter.Seq2[Tuple, error]) string {
	f.t.Helper()
	var ids []string
	for tuple, err := range tuples {
		f.is(err, nil)
		ids = append(ids, tuple.ID)
	}
	return strings.Join(ids, " ")
}
