package main

import (
	"context"
	"encoding/json"
	"log"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/tools/swarm"
)

// sharedProfile leads to the ring of three nodes that the tests share.
var sharedProfile string

func TestMain(m *testing.M) {
	if err := runInSwarm(m); err != nil {
		log.Fatal(err)
	}
}

func runInSwarm(m *testing.M) error {
	dir, err := os.MkdirTemp("", "ringstore-commands-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	ring, err := swarm.Start(context.Background(), swarm.Options{Dir: dir, Nodes: 3, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return err
	}
	sharedProfile = ring.Profile()
	m.Run()
	return ring.Close()
}

// shell runs command lines in this process, under one profile.
type shell struct {
	t       *testing.T
	profile string
}

func inRing(t *testing.T) shell { return shell{t: t, profile: sharedProfile} }

func (s shell) run(stdin string, args ...string) (code int, stdout, stderr string) {
	var out, errs strings.Builder
	a := &app{stdin: strings.NewReader(stdin), stdout: &out, stderr: &errs}
	code = a.run(context.Background(), append([]string{args[0], "--profile=" + s.profile}, args[1:]...))
	return code, out.String(), errs.String()
}

// feed insists on success, and returns the standard output.
func (s shell) feed(stdin string, args ...string) string {
	s.t.Helper()
	code, stdout, stderr := s.run(stdin, args...)
	if code != 0 {
		s.t.Fatalf("%q exited with %d: %s", args, code, stderr)
	}
	return stdout
}

func (s shell) ok(args ...string) string {
	s.t.Helper()
	return s.feed("", args...)
}

func (s shell) prints(want string, args ...string) {
	s.t.Helper()
	if got := s.ok(args...); got != want {
		s.t.Errorf("%q printed %q, want %q", args, got, want)
	}
}

func (s shell) fails(want int, hint string, args ...string) {
	s.t.Helper()
	if code, _, stderr := s.run("", args...); code != want || !strings.Contains(stderr, hint) {
		s.t.Errorf("%.200q exited with %d, want %d and %q in: %s", args, code, want, hint, stderr)
	}
}

// bucket creates a bucket for the length of the test.
func (s shell) bucket(name string, flags ...string) string {
	s.t.Helper()
	s.t.Cleanup(func() { inRing(s.t).run("", "bucket", "rm", "--force", name) })
	return s.ok(append([]string{"bucket", "create", name}, flags...)...)
}

func decode[T any](s shell, args ...string) (value T) {
	s.t.Helper()
	if err := json.Unmarshal([]byte(s.ok(append(args, "--json")...)), &value); err != nil {
		s.t.Fatalf("%q: %v", args, err)
	}
	return value
}
