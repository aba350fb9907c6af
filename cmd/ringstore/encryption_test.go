package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/internal/sdk/profile"
)

// exposes reports whether the text can be read in the devices of a stopped node.
func (m *machine) exposes(text string) (found bool) {
	m.t.Helper()
	for _, device := range m.config().Store.Devices {
		if !filepath.IsAbs(device.Path) {
			device.Path = filepath.Join(m.dir, device.Path)
		}
		data, err := os.ReadFile(device.Path)
		succeed(m.t, err)
		found = found || bytes.Contains(data, []byte(text))
	}
	return found
}

func TestJoinersOfAnEncryptedRingEncrypt(t *testing.T) {
	s, a := foundRing(t, "--encrypt")
	a.start().ready()
	admin, err := profile.Load(s.profile)
	succeed(t, err)

	b := s.joiner("b").start().ready()
	mentions(t, b.said, "The store is encrypted, because", filepath.Join(b.dir, "store.key"))
	mentions(t, s.ok("status", "--wait"), "Every store is encrypted.")
	s.ok("doctor")
	b.stop()
	if b.exposes(admin.SecretKey) {
		t.Error("the joiner's store has the administrator's secret in the clear")
	}
	b.start().ready()

	refused := filepath.Join(t.TempDir(), "refused")
	s.fails(2, "--encrypt=false", initArgs(refused, "x", "--join", s.invite(), "--engine", "badger")...)
	if _, err := os.Stat(refused); err == nil {
		t.Error("a refused init has left a folder")
	}
	elsewhere := filepath.Join(t.TempDir(), "own.key")
	if got := s.joiner("x", "--key-file", elsewhere).config().Store.KeyFile; got != elsewhere {
		t.Errorf("the key file is %q, want %q", got, elsewhere)
	}
}

func TestAMixedRingIsShownAndCanBeMended(t *testing.T) {
	s, a := foundRing(t)
	a.start().ready()
	admin, err := profile.Load(s.profile)
	succeed(t, err)
	if out := s.joiner("x").said + s.ok("status") + s.ok("doctor"); strings.Contains(out, "encrypted") {
		t.Errorf("of a ring without encryption it is said:\n%s", out)
	}

	// The founder serves the invitations, and is not the node that encrypts.
	s.joiner("b", "--encrypt").start().ready()
	if s.joiner("x").config().Store.KeyFile == "" {
		t.Error("a joiner of a mixed ring does not encrypt")
	}
	c := s.joiner("c", "--encrypt=false").start().ready()
	mentions(t, c.logged(), "every secret key in the clear")
	mentions(t, s.ok("status", "--wait"), "Not encrypted: a, c.")
	for _, n := range decode[struct{ Nodes []map[string]any }](s, "status", "--wait").Nodes {
		if n["encrypted"] != (n["name"] == "b") {
			t.Errorf("the status of a node is %v", n)
		}
	}
	code, out, _ := s.run("", "doctor")
	mentions(t, out, "encrypted on b, and not encrypted on a, c", "store migrate")
	if code != 1 {
		t.Errorf("doctor exits with %d on a mixed ring, want 1", code)
	}

	for _, m := range []*machine{a, c} {
		m.stop()
		before := m.exposes(admin.SecretKey)
		s.ok("store", "migrate", "--dir", m.dir, "--engine", "pool", "--device", filepath.Join(m.dir, "new.pool"), "--encrypt")
		if after := m.exposes(admin.SecretKey); !before || after {
			t.Errorf("the secret is readable: %t before the remedy, and %t after it", before, after)
		}
		m.start().ready()
	}
	mentions(t, s.ok("status", "--wait"), "Every store is encrypted.")
	s.ok("doctor")
}
