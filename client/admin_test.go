package client_test

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

func TestPolicyComesBackWhole(t *testing.T) {
	t.Parallel()
	policy := client.Policy{
		Redundancy: client.Redundancy{Clones: 2, WriteThreshold: 2}, Functions: []int{3, 4, 255}, Hash: "sha256",
		History: 4, HistoryAge: time.Hour, TTL: 2 * time.Hour, MaxObjectSize: 5 << 20, Quota: 6 << 20,
		ColdAfter: 3 * time.Hour, Cold: client.Redundancy{DataShards: 2, ParityShards: 1, WriteThreshold: 2},
	}
	b := newBucket(t, policy)
	if got, err := b.Bucket(t.Context(), b.name); err != nil || !reflect.DeepEqual(got.Policy, policy) {
		t.Errorf("the policy came back as\n%+v (%v), want\n%+v", got.Policy, err, policy)
	}
	// SetPolicy would silently clear a part of the ring's policy that this one lacks.
	if ours, rings := reflect.TypeFor[client.Policy]().NumField(), reflect.TypeFor[ringstate.Policy]().NumField(); ours != rings {
		t.Errorf("Policy has %d fields, and the ring's has %d", ours, rings)
	}
}

func TestRefusedChangesChangeNothing(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{})
	b.put("k", []byte("text"))
	before, err := b.Bucket(t.Context(), b.name)
	must(t, err)
	for _, test := range []struct {
		policy client.Policy
		want   error
	}{
		{client.Policy{Redundancy: client.Redundancy{Clones: 4}}, client.ErrConflict},
		{client.Policy{Redundancy: client.Redundancy{Clones: 1, Pool: []string{"disk=none"}}}, client.ErrConflict},
		{client.Policy{Redundancy: client.Redundancy{Clones: 2, DataShards: 2, ParityShards: 1}}, client.ErrInvalid},
		{client.Policy{Hash: "md5"}, client.ErrInvalid},
		{client.Policy{Functions: []int{256}}, client.ErrInvalid},
	} {
		_, err := b.SetPolicy(t.Context(), b.name, test.policy, nil)
		fails(t, err, test.want)
	}
	_, err = b.SetPolicy(t.Context(), b.name, client.Policy{History: 1}, &client.ChangeOptions{DryRun: true})
	must(t, err)
	_, err = b.CreateBucket(t.Context(), b.name, client.Policy{History: 1}, nil)
	fails(t, err, client.ErrExists)
	fails(t, b.DeleteBucket(t.Context(), b.name, nil), client.ErrNotEmpty)
	fails(t, b.DeleteBucket(t.Context(), "", nil), client.ErrInvalid)
	_, err = b.Leave(t.Context(), "no-such-node", nil)
	fails(t, err, client.ErrNotFound)

	if after, err := b.Bucket(t.Context(), b.name); err != nil || !reflect.DeepEqual(after, before) {
		t.Errorf("the bucket went from %+v to %+v (%v)", before, after, err)
	}
	b.holds("k", []byte("text"), nil)
}

func TestOpenWritesLearnedMembersBack(t *testing.T) {
	t.Parallel()
	partial := connectAdmin(t).Profile()
	last := partial.Nodes[2].PeerID
	partial.Nodes = partial.Nodes[:1]
	for mode, learns := range map[os.FileMode]bool{0o600: true, 0o640: true, 0o400: false} {
		path, link := filepath.Join(t.TempDir(), "client.yaml"), filepath.Join(t.TempDir(), "link.yaml")
		must(t, partial.Save(path))
		must(t, os.Chmod(path, mode))
		must(t, os.Symlink(path, link))
		c, err := client.Open(t.Context(), link, nil)
		must(t, err)
		must(t, c.Close())

		text, err := os.ReadFile(path)
		must(t, err)
		info, err := os.Stat(path)
		must(t, err)
		if got := strings.Contains(string(text), last); got != learns || info.Mode() != mode {
			t.Errorf("a profile of mode %v has the mode %v afterwards, and learned: %t", mode, info.Mode(), got)
		}
	}
}

func TestWrongProfilesAreRefused(t *testing.T) {
	t.Parallel()
	admin := connectAdmin(t)
	for want, spoil := range map[error]func(*client.Profile, *client.Options){
		client.ErrDenied:   func(p *client.Profile, _ *client.Options) { p.Ring = "another" },
		client.ErrInvalid:  func(p *client.Profile, _ *client.Options) { p.Nodes = nil },
		client.ErrNotFound: func(_ *client.Profile, o *client.Options) { o.Via = "no-such-node" },
	} {
		profile, options := admin.Profile(), client.Options{}
		spoil(&profile, &options)
		_, err := client.Connect(t.Context(), profile, &options)
		fails(t, err, want)
	}
}

func TestViaIsTheFirstNodeOfTheRoute(t *testing.T) {
	t.Parallel()
	b := newBucket(t, client.Policy{Redundancy: client.Redundancy{Clones: 1}})
	for _, member := range b.Members() {
		c, err := client.Connect(t.Context(), b.Profile(), &client.Options{Via: member.Name})
		must(t, err)
		location, err := c.Lookup(t.Context(), b.name, "k")
		must(t, c.Close())
		if err != nil || location.Route[0] != member.Name || location.Route[len(location.Route)-1] != location.Clones[0].Node {
			t.Errorf("through %s the lookup gave %+v, %v", member.Name, location, err)
		}
	}
}
