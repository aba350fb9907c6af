package integration

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

var killSeed = flag.Uint64("kill-seed", 1, "the seed that picks the nodes to kill and to freeze under replication")

// histories has the ETags of each object's revisions, oldest first. A deletion has none.
func histories(t *testing.T, c *client.Client, names int) map[string][]string {
	all := map[string][]string{}
	for i := range names {
		name := fmt.Sprint("k", i)
		history, err := c.History(t.Context(), "data", name)
		must(t, err)
		for _, o := range slices.Backward(history) {
			all[name] = append(all[name], o.ETag)
		}
	}
	return all
}

func TestFullEveryVersionIsReplicatedInOrderUnderKillsAndFreezes(t *testing.T) {
	needFull(t)
	const names = 20
	here, there, hook := newS3Ring(t), newS3Ring(t), newReceiver(t)
	here.ok("bucket", "create", "data", "--versioning")
	there.ok("bucket", "create", "data", "--versioning")
	here.addRemote("site2", there.nodes[0].http, there.key)
	here.withRemotes("", "bucket", "set", "data", "--replicate-to", "site2:data", "--notify", hook.URL).exits(0)

	c, acknowledged := here.connect(), new(sync.Map)
	var writers sync.WaitGroup
	stop, cancel := context.WithCancel(t.Context())
	defer writers.Wait()
	defer cancel()
	for writer := range uint64(3) {
		writers.Go(func() {
			random := rand.New(rand.NewPCG(*killSeed, writer))
			for turn := 0; stop.Err() == nil && turn < 5000; turn++ {
				// No two revisions have one size and one seed, so none can stand in for another.
				name, bytes := fmt.Sprint("k", random.IntN(names)), 16+int64(turn)+int64(random.IntN(40)/39)<<21
				made, err := c.Put(t.Context(), "data", name, noise(byte(writer), bytes), nil)
				if err == nil {
					acknowledged.Store(name+" "+made.Revision.String(), true)
				}
				if random.IntN(6) == 0 {
					if gone, err := c.Delete(t.Context(), "data", name, nil); err == nil {
						acknowledged.Store(name+" "+gone.Revision.String(), true)
					}
				}
				time.Sleep(40 * time.Millisecond)
			}
		})
	}
	random := rand.New(rand.NewPCG(*killSeed, 99))
	for range 20 {
		source, target, freezes := here.nodes[random.IntN(3)], there.nodes[random.IntN(3)], random.IntN(3) == 0
		hook.away.Store(random.IntN(3) == 0)
		if target.kill(); freezes {
			source.freeze()
		} else {
			source.kill()
		}
		time.Sleep(time.Duration(random.Int64N(int64(3 * time.Second))))
		if target.start(); freezes {
			source.thaw()
		} else {
			source.start().awaitReady()
		}
		target.awaitReady()
		time.Sleep(time.Duration(random.Int64N(int64(2 * time.Second))))
	}
	hook.away.Store(false)
	cancel()
	writers.Wait()
	timed(t, "catching up", func() { here.ok("status", "--wait-delivered", "--timeout", patience().String()) })

	there.through(1).equals(here.through(1))
	source, replica := histories(t, c, names), histories(t, there.connect(), names)
	versions, repeats := 0, 0
	for _, name := range slices.Sorted(maps.Keys(source)) {
		want, rest := slices.Compact(source[name]), replica[name]
		for i, etag := range want {
			at := slices.Index(rest, etag)
			if at < 0 {
				t.Fatalf("the replica of %s lacks revision %d, or has it out of order:\n%q\n%q", name, i, want, replica[name])
			}
			rest = rest[at+1:]
		}
		versions, repeats = versions+len(want), repeats+len(replica[name])-len(want)
	}
	t.Logf("%d versions and markers, and %d repeats; %d acknowledged changes", versions, repeats, hook.hasHeardAll(t, acknowledged))
}
