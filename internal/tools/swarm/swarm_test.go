package swarm

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestASwarmResumesAndGrows(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	open := func(nodes int) (*Swarm, *client.Client) {
		s, err := Start(ctx, Options{Dir: dir, Nodes: nodes})
		must(t, err)
		c, err := client.Open(ctx, filepath.Join(dir, "client.yaml"), nil)
		must(t, err)
		return s, c
	}
	s, c := open(2)
	_, err := c.CreateBucket(ctx, "demo", client.Policy{}, nil)
	must(t, err)
	_, err = c.Put(ctx, "demo", "greeting", strings.NewReader("hello"), nil)
	must(t, err)
	if _, err := Start(ctx, Options{Dir: dir}); err == nil || !present(dir, "client.yaml") {
		t.Fatalf("a second swarm in the folder gives %v", err)
	}
	taken := s.Nodes()[0].Address()
	must(t, c.Close())
	must(t, s.Close())

	squatter, err := net.Listen("tcp", taken)
	must(t, err)
	defer squatter.Close()
	go func() {
		for conn, err := squatter.Accept(); err == nil; conn, err = squatter.Accept() {
			conn.Close()
		}
	}()
	s, c = open(3)
	defer s.Close()
	defer c.Close()
	var got strings.Builder
	_, err = c.Get(ctx, "demo", "greeting", &got, nil)
	if must(t, err); got.String() != "hello" || len(c.Members()) != 3 || len(s.Nodes()) != 3 {
		t.Errorf("got %q from %v", got.String(), c.Members())
	}
	if open, err := c.Invitations(ctx); err != nil || len(open) > 0 {
		t.Errorf("the invitations are %+v: %v", open, err)
	}
}

func TestAnotherRingsProfileIsLeftAlone(t *testing.T) {
	dir := t.TempDir()
	must(t, os.WriteFile(filepath.Join(dir, "client.yaml"), []byte("precious"), 0o600))
	_, err := Start(t.Context(), Options{Dir: dir})
	if text, _ := os.ReadFile(filepath.Join(dir, "client.yaml")); err == nil || string(text) != "precious" {
		t.Errorf("got %v, and the profile is %q", err, text)
	}
}
