package main

import (
	"flag"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/replica/catalog"
	"github.com/ringstore/ringstore/internal/replica/local"
	"github.com/ringstore/ringstore/storage/pool"
)

// statedBound is the number of buckets, and of keys, that docs/guarantees.md promises.
const statedBound = 10_000

var full = flag.Bool("full", false, "put an object in every bucket, and also test a ring that is full of rights")

// prefabricate edits the ring's state in the store of a founder that has not started. Thousands
// of commands would each write the whole state.
func (m *machine) prefabricate(edit func(d *ringstate.Draft, admin *ringstate.Key)) {
	m.t.Helper()
	identity, err := peer.LoadIdentity(filepath.Join(m.dir, "identity.pem"))
	succeed(m.t, err)
	config := m.config()
	engine, err := pool.Open(pool.Options{
		Owner: string(identity.NodeID()), CacheBytes: config.Cache,
		Devices: []pool.Device{{Path: filepath.Join(m.dir, config.Store.Devices[0].Path)}},
	})
	succeed(m.t, err)
	store, err := local.Open(new(sched.System), engine)
	succeed(m.t, err)
	state, err := catalog.Load(store)
	succeed(m.t, err)
	state, _, err = state.Edit(1, func(d *ringstate.Draft) error {
		edit(d, d.Keys[0])
		return nil
	})
	succeed(m.t, err)
	succeed(m.t, catalog.Save(store, state))
	succeed(m.t, engine.Close())
}

func bucketNumber(i int) string { return fmt.Sprintf("b%05d", i) }

func addBuckets(t *testing.T, d *ringstate.Draft, admin *ringstate.Key, count int) {
	for i := range count {
		// A bucket's ID is the version that made it.
		d.Version++
		succeed(t, d.CreateBucket(bucketNumber(i), ringstate.Policy{}, admin, time.Now()))
	}
}

// addKey adds a key that may read the buckets. Keys must come in the order of their names,
// which begin with a lower-case letter and so follow the administrator's ID.
func addKey(d *ringstate.Draft, name string, buckets []*ringstate.Bucket) {
	key := &ringstate.Key{ID: name, Name: name, Secret: "a secret for the key " + name}
	for _, b := range buckets {
		key.Grants = append(key.Grants, ringstate.Grant{Bucket: b.ID, Rights: ringstate.Read})
	}
	d.Keys = append(d.Keys, key)
}

func TestEveryAdministrativeCommandAtTheStatedBounds(t *testing.T) {
	s, a := foundRing(t)
	a.prefabricate(func(d *ringstate.Draft, admin *ringstate.Key) {
		addBuckets(t, d, admin, statedBound-1)
		addKey(d, "everywhere", d.Buckets)
		for i := range statedBound - 3 {
			addKey(d, fmt.Sprintf("key%05d", i), d.Buckets[i:i+1])
		}
	})
	a.start().ready()
	s.ok("bucket", "create", bucketNumber(statedBound-1))
	s.fails(1, "10000 buckets", "bucket", "create", "one-more")
	user := shell{t: t, profile: filepath.Join(t.TempDir(), "user.yaml")}
	s.ok("key", "create", "user", "--write-profile", user.profile)
	s.fails(1, "10000 access keys", "key", "create", "one-more")

	c, err := client.Open(t.Context(), s.profile, nil)
	succeed(t, err)
	defer c.Close()
	filled := make([]string, 1000)
	if *full {
		filled = make([]string, statedBound)
	}
	for i := range filled {
		filled[i] = bucketNumber(i)
	}
	succeed(t, sched.Each(new(sched.System), 32, filled, func(bucket string) error {
		_, err := c.Put(t.Context(), bucket, "k", strings.NewReader(bucket), nil)
		return err
	}))

	joiners := []*machine{s.joiner("b").start(), s.joiner("c").start(), s.joiner("d").start()}
	for _, m := range joiners {
		m.ready()
	}
	status := decode[client.Status](s, "status", "--wait")
	buckets, keys := decode[[]client.Bucket](s, "bucket", "ls"), decode[[]client.Key](s, "key", "ls")
	if len(status.Nodes) != 4 || len(status.Buckets) != statedBound || len(buckets) != statedBound || len(keys) != statedBound {
		t.Fatalf("the status has %d nodes and %d buckets, and the lists %d buckets and %d keys", len(status.Nodes), len(status.Buckets), len(buckets), len(keys))
	}
	device := filepath.Join(t.TempDir(), "second.pool")
	for _, line := range []string{
		"doctor", "dashboard", "lookup b00000/k", "gc", "scrub",
		"bucket set b00000 --history 2", "bucket empty b00001", "bucket rm b00001", "key rm key00000", "key allow user b00000 read",
		"member ls", "member auto-remove 7d", "member set a --weight 2 --dry-run", "member set a --label disk=ssd",
		"device add --node a " + device, "device ls", "device drain --node a " + device, "leave b --dry-run",
	} {
		s.ok(strings.Fields(line)...)
	}
	user.prints("b00000", "get", "b00000/k", "-")

	joiners[2].stop()
	if _, out, _ := s.run("", "doctor"); strings.Count(out, "\n") > 10 || !strings.Contains(out, "and 9996 more have no failure to spare") {
		t.Errorf("with a node down, doctor prints %d lines:\n%.2000s", strings.Count(out, "\n"), out)
	}
	s.ok("store", "check", "--dir", joiners[2].dir)
	s.ok("remove", "d")
	s.ok("leave", "c", "--force")
	joiners[0].stop()
	s.ok("recover", "b", "--yes")
	s.ok("status", "--wait")
	for _, bucket := range filled[2:] {
		var got strings.Builder
		if _, err := c.Get(t.Context(), bucket, "k", &got, nil); err != nil || got.String() != bucket {
			t.Fatalf("%s/k holds %q, %v", bucket, got.String(), err)
		}
	}
}

// Every key could have rights in every bucket, which no message or store would take.
func TestARingThatIsFullOfRightsCanStillChange(t *testing.T) {
	if !*full {
		t.Skip("every change moves megabytes: give -full")
	}
	s, a := foundRing(t)
	a.prefabricate(func(d *ringstate.Draft, admin *ringstate.Key) {
		addBuckets(t, d, admin, 63)
		for i := range statedBound - 2 {
			addKey(d, fmt.Sprintf("key%0125d", i), d.Buckets[:62])
			d.Keys[i+1].Secret = d.Keys[i+1].Name
		}
	})
	a.start().ready()
	first := fmt.Sprintf("key%0125d", 0)
	s.fails(1, "take rights away", "key", "allow", first, bucketNumber(62), "read")
	s.fails(1, "take rights away", "bucket", "create", "one-more")
	s.ok("key", "rm", first)

	s.joiner("b").start().ready()
	absent := s.joiner("c").start().ready()
	absent.stop()
	// Each deletion changes every key, so that two together are more than a message takes.
	s.ok("bucket", "rm", bucketNumber(0))
	s.ok("bucket", "rm", bucketNumber(1))
	absent.start()
	s.ok("status", "--wait", "--timeout", hangLimit.String())
}
