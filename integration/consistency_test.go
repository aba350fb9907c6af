package integration

import (
	"fmt"
	"io"
	"path/filepath"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/profile"
)

func TestOneOfTwentyRacingCreatesWins(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	for _, size := range []int64{10, 1<<20 + 1} {
		address := fmt.Sprint("b/race-", size)
		// All wait at the end of their input, so that they reach the ring together.
		gate := make(chan struct{})
		var racers []*process
		var sources []*gatedReader
		for i := range 20 {
			p := r.command("put", "--if-absent", "--node", r.nodes[i%3].name, "-", address)
			source := &gatedReader{data: noise(byte(i), size), gate: gate}
			p.Stdin = source
			racers, sources = append(racers, p.start()), append(sources, source)
		}
		for _, source := range sources {
			eventually(t, "a racer to take its input", source.drained.Load)
		}
		close(gate)

		var winners []int
		for i, p := range racers {
			if p.wait() == 0 {
				winners = append(winners, i)
			} else {
				p.exits(4, address)
			}
		}
		if len(winners) != 1 {
			t.Fatalf("the winners are %v, want one", winners)
		}
		for _, n := range r.nodes {
			r.has(address, noiseText(byte(winners[0]), size), "--node", n.name)
		}
	}
}

// gatedReader holds back the end of its data until the gate is closed.
type gatedReader struct {
	data    io.Reader
	gate    <-chan struct{}
	drained atomic.Bool
}

func (g *gatedReader) Read(p []byte) (int, error) {
	n, err := g.data.Read(p)
	if err == io.EOF {
		g.drained.Store(true)
		select {
		case <-g.gate:
		case <-time.After(patience()):
		}
	}
	return n, err
}

// The writes are sent by hand, since a client repeats one only when it is unlucky.
func TestRepeatedWriteReportsWhatTheFirstDid(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	r.ok("bucket", "create", "b")
	p, err := profile.Load(r.profile)
	must(t, err)
	host, err := peer.Dial(peer.Credential{ID: p.AccessKey, Secret: p.SecretKey}, nil)
	must(t, err)
	node := r.introduce(host)

	for _, write := range []api.Write{{Put: &api.Put{}}, {Patch: &api.Patch{Append: true}}, {Delete: &api.Delete{}}} {
		write.Address, write.Op = api.Address{Bucket: "b", Name: "k"}, record.OpID{Time: uint64(time.Now().UnixNano()), Nonce: 1}
		send := func() record.Version {
			reply, err := host.Call(t.Context(), node, wire.Frame{Method: api.WriteMethod.ID, Body: wire.Encode(&write), Bulk: []byte("text")}, patience())
			must(t, err)
			written, err := wire.Decode[api.Written](reply.Body)
			if reply.Failed || err != nil {
				t.Fatalf("%+v gave %q, %v", write, reply.Body, err)
			}
			return written.Version
		}
		first := send()
		r.put("b/k", "newer")
		write.Retry = true
		if again := send(); again.Revision != first.Revision || again.Size != first.Size || again.Deleted != first.Deleted {
			t.Errorf("the write gave %+v, and its repeat %+v", first, again)
		}
		r.has("b/k", "newer")
	}
}

func TestWithoutQuorumTheAnswerIsUnavailable(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	r.put("b/k", "text")
	r.ok("status", "--wait")
	r.run("get", "b/never", "-").exits(3)
	r.nodes[0].kill()
	r.nodes[1].kill()

	target := filepath.Join(t.TempDir(), "target")
	writeFile(t, target, "mine", 0o644)
	var all []*process
	for _, args := range [][]string{
		{"get", "b/k", target}, {"get", "b/never", "-"}, {"get", "--stale", "b/never", "-"}, {"get", "no-bucket/k", "-"},
		{"get", "-r", "b/never", t.TempDir()}, {"stat", "b/never"}, {"ls", "b"}, {"rm", "b/never"}, {"put", target, "b/new"},
		{"status", "--wait", "--timeout", "1s"},
	} {
		all = append(all, r.run(args...))
	}
	for _, p := range all {
		p.exits(5)
	}
	if got := readFile(t, target); got != "mine" {
		t.Errorf("the failed get left %q in its target", got)
	}
	r.has("b/k", "text", "--stale")
	if left := report[client.Status](r.user, "status").Buckets[0].Survives.Nodes; left != -1 {
		t.Errorf("status says that the bucket can lose %d more nodes, want -1", left)
	}
}

func TestCommandsGoOnPastAFrozenNode(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	for i, n := range r.nodes {
		n.freeze()
		text := noiseText(byte(i), 2<<20)
		r.put("b/k", text)
		r.has("b/k", text, "--node", n.name)
		n.thaw()
	}
}
