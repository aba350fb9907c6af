package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/sdk/remote"
)

func TestRemotes(t *testing.T) {
	s, path := inRing(t), filepath.Join(t.TempDir(), "remotes.yaml")
	t.Setenv("RINGSTORE_REMOTES", path)
	for _, name := range []string{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_SESSION_TOKEN", "AWS_REGION", "AWS_DEFAULT_REGION"} {
		t.Setenv(name, "")
	}
	const url = "http://127.0.0.1:1"
	s.prints("[]\n", "remote", "ls", "--json")
	s.fails(2, "--endpoint", "remote", "add", "old")
	s.fails(2, "your own ring", "remote", "add", "ring", "--endpoint", url)
	s.fails(2, "cannot name", "remote", "add", "a:b", "--endpoint", url)
	s.fails(2, "not an endpoint", "remote", "add", "old", "--endpoint", "127.0.0.1:9000")
	s.fails(2, "names no bucket", "remote", "add", "old", "--endpoint", url+"/photos")
	s.fails(2, "AWS_ACCESS_KEY_ID", "remote", "add", "old", "--endpoint", url)
	s.feed("typed\r\nhush\n", "remote", "add", "old", "--endpoint", url)
	t.Setenv("AWS_ACCESS_KEY_ID", "given")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "hush")
	s.fails(4, "--replace", "remote", "add", "old", "--endpoint", url)
	s.ok("remote", "add", "far", "--endpoint", url, "--region", "garage")
	if r, err := remote.Find("old"); r != (remote.Remote{Name: "old", Endpoint: url, Region: "us-east-1", AccessKey: "typed", SecretKey: "hush"}) {
		t.Errorf("found %+v, %v", r, err)
	}
	if out := s.ok("remote", "ls") + s.ok("remote", "ls", "--json"); strings.Contains(out, "hush") || strings.Count(out, "garage") != 2 {
		t.Errorf("remote ls printed\n%s", out)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the file is %v, %v", info, err)
	}
	s.ok("remote", "add", "old", "--endpoint", url, "--replace")
	s.ok("remote", "rm", "old")
	s.fails(3, "remote ls", "remote", "rm", "old")
}
