package integration

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/profile"
	"github.com/ringstore/ringstore/ring"
)

const secretText = "the text that is nobody else's"

// guardedRing has one node and one object, and checks at the end of the test that
// neither has changed.
func guardedRing(t *testing.T) *testRing {
	r := newRing(t, 1)
	r.ok("bucket", "create", "b", "--history", "3")
	r.put("b/k", secretText)
	before := r.ok("ls", "-r", "b", "--json") + r.ok("bucket", "ls", "--json")
	t.Cleanup(func() {
		r.has("b/k", secretText)
		if after := r.ok("ls", "-r", "b", "--json") + r.ok("bucket", "ls", "--json"); after != before {
			t.Errorf("the ring changed from\n%s\nto\n%s", before, after)
		}
	})
	return r
}

var (
	readingCommands = [][]string{{"get", "b/k", "-"}, {"get", "--stale", "b/k", "-"}, {"stat", "b/k"}, {"ls", "b"}, {"history", "b/k"}, {"lookup", "b/k"}, {"watch", "b"}}
	writingCommands = [][]string{{"put", "-", "b/k"}, {"put", "--append", "-", "b/k"}, {"truncate", "b/k", "0"}, {"rm", "b/k"}, {"restore", "b/k"}}
	// Each of these needs more than the right to read, and more than that to write.
	otherCommands = [][]string{
		{"cp", "b/k", "b/copy"}, {"rm", "-r", "b"}, {"bucket", "create", "mine"}, {"bucket", "rm", "--force", "b"},
		{"key", "create", "mine", "--admin"}, {"key", "ls"}, {"key", "allow", "guest", "b", "admin"}, {"key", "rm", "guest"},
		{"invite"}, {"status"}, {"leave", "n1"}, {"remove", "--force", "n1"}, {"member", "set", "n1", "--zone", "z"},
		{"member", "auto-remove", "1s"}, {"recover", "n1", "--yes"}, {"gc"}, {"scrub"},
	}
)

func (u user) isDenied(lists ...[][]string) {
	u.t.Helper()
	for _, commands := range lists {
		for _, args := range commands {
			if p := u.feed("other text", args...).exits(6); p.stdout.String() != "" {
				u.t.Fatalf("%s\nwas denied, and still printed something", p)
			}
		}
	}
}

func TestClientWithoutTheRightIsDenied(t *testing.T) {
	t.Parallel()
	r := guardedRing(t)
	guest := user{t: t, profile: filepath.Join(t.TempDir(), "guest.yaml")}
	key := report[map[string]any](r.user, "key", "create", "guest", "--write-profile", guest.profile)
	guest.isDenied(readingCommands, writingCommands, otherCommands)
	if buckets := report[[]client.Bucket](guest, "bucket", "ls"); len(buckets) > 0 {
		t.Errorf("a key with no rights sees the buckets %+v", buckets)
	}

	r.ok("key", "allow", "guest", "b", "write")
	guest.isDenied(readingCommands, otherCommands[:4])
	r.ok("key", "allow", key["access_key"].(string), "b", "read")
	guest.has("b/k", secretText)
	guest.isDenied(writingCommands, otherCommands[:4], [][]string{{"bucket", "set", "b", "--ttl", "1s"}})

	forger := user{t: t, profile: filepath.Join(t.TempDir(), "forged.yaml")}
	writeFile(t, forger.profile, strings.Replace(readFile(t, guest.profile), key["secret_key"].(string), strings.Repeat("X", 40), 1), 0o600)
	forger.isDenied(readingCommands[:1])

	// A connection that is open loses the right too.
	open := guest.connect()
	r.ok("key", "rm", "guest")
	guest.isDenied(readingCommands[:1])
	if _, err := open.Get(t.Context(), "b", "k", io.Discard, nil); !errors.Is(err, client.ErrDenied) {
		t.Errorf("a revoked key's get gave %v, want denied", err)
	}
}

// introduce tells the host where the ring's first node is, and returns its ID.
func (r *testRing) introduce(host *peer.Host) ring.NodeID {
	r.t.Cleanup(func() { _ = host.Close() })
	p, err := profile.Load(r.profile)
	must(r.t, err)
	host.SetAddresses(p.Nodes[0].ID, p.Nodes[0].Addresses)
	return p.Nodes[0].ID
}

func TestPeerWithoutInvitationIsRefused(t *testing.T) {
	t.Parallel()
	r := guardedRing(t)
	stranger, err := peer.Listen(peer.Config{
		Identity: peer.NewIdentity(), Listen: "127.0.0.1:0", IsMember: func(ring.NodeID) bool { return true },
		Handler: func(context.Context, wire.Caller, wire.Frame) wire.Frame { return wire.Frame{} },
	})
	must(t, err)
	node := r.introduce(stranger)
	// This is what a member would send to read the object for the ring itself.
	read := wire.Frame{Method: api.ReadMethod.ID, Body: wire.Encode(&api.Read{Sender: api.Sender{As: api.System}, Address: api.Address{Bucket: "b", Name: "k"}, Data: true})}
	if _, err := stranger.Call(t.Context(), node, read, patience()); !errors.Is(err, wire.ErrRefused) {
		t.Errorf("a stranger's read gave %v, want a refusal", err)
	}

	// An invitation lets a node join, and is no access key.
	token, err := profile.ParseToken(r.invite())
	must(t, err)
	invited, err := peer.Dial(peer.Credential{ID: token.ID, Secret: token.Secret}, nil)
	must(t, err)
	reply, err := invited.Call(t.Context(), r.introduce(invited), read, patience())
	must(t, err)
	if failure, err := wire.Decode[wire.Error](reply.Body); !reply.Failed || err != nil || failure.Code != wire.Denied {
		t.Errorf("a read with an invitation gave %+v, want denied", reply)
	}
	if nodes := report[client.Status](r.user, "status").Nodes; len(nodes) != 1 {
		t.Errorf("the nodes are %+v, want n1 alone", nodes)
	}
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	t.Parallel()
	r := guardedRing(t)
	for _, address := range []string{r.nodes[0].listen, r.nodes[0].http} {
		conn, err := net.Dial("tcp", address)
		must(t, err)
		must(t, conn.SetDeadline(time.Now().Add(patience())))
		_, _ = io.Copy(conn, noise(1, 1<<20)) // the node may hang up at any point
		if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the node kept a connection to %s that sent it noise", address)
		}
		must(t, conn.Close())
	}

	p, err := profile.Load(r.profile)
	must(t, err)
	host, err := peer.Dial(peer.Credential{ID: p.AccessKey, Secret: p.SecretKey}, nil)
	must(t, err)
	node := r.introduce(host)
	for name, body := range map[string][]byte{
		"noise":                     []byte(noiseText(2, 500)),
		"a string of 2^62 bytes":    {0xa1, 0x02, 0xa1, 0x02, 0x7b, 0x40, 0, 0, 0, 0, 0, 0, 0},
		"a list of 2^32 entries":    {0xa1, 0x01, 0xa1, 0x02, 0x9a, 0xff, 0xff, 0xff, 0xff},
		"lists nested 100,000 deep": bytes.Repeat([]byte{0x81}, 100_000),
	} {
		reply, err := host.Call(t.Context(), node, wire.Frame{Method: api.WriteMethod.ID, Body: body}, patience())
		must(t, err)
		if failure, err := wire.Decode[wire.Error](reply.Body); !reply.Failed || err != nil || failure.Code != wire.Invalid {
			t.Errorf("%s gave %q, want an invalid request", name, reply.Body)
		}
	}
	// A sound client cannot even send this. The node's side of the bound is tested
	// in package peer, with frames that are written by hand.
	oversized := wire.Frame{Method: api.WriteMethod.ID, Bulk: make([]byte, wire.MaxBulkBytes+1)}
	if _, err := host.Call(t.Context(), node, oversized, patience()); err == nil || !strings.Contains(err.Error(), "exceeds the bound") {
		t.Errorf("an oversized message gave %v, want its bound named", err)
	}
}
