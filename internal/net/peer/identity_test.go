package peer

import (
	"crypto/x509"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
)

func TestIdentityFile(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "identity")
	_, err := LoadIdentity(path)
	wantError(t, err, fs.ErrNotExist, path)

	must(t, os.WriteFile(path, []byte("old"), 0o644))
	identity := NewIdentity()
	must(t, identity.Save(path))
	loaded, err := LoadIdentity(path)
	must(t, err)
	if !loaded.key.Equal(identity.key) || fmt.Sprint(loaded) != string(identity.NodeID()) {
		t.Fatalf("saved %v and loaded %v", identity, loaded)
	}
	info, err := os.Stat(path)
	must(t, err)
	if files, _ := os.ReadDir(dir); info.Mode().Perm() != 0o600 || len(files) != 1 {
		t.Fatalf("the mode is %v, and the folder holds %v", info.Mode(), files)
	}

	text, err := os.ReadFile(path)
	must(t, err)
	for _, bad := range []string{"", string(text[:60]), strings.Replace(string(text), "\nM", "\nN", 1)} {
		must(t, os.WriteFile(path, []byte(bad), 0o600))
		if _, err := LoadIdentity(path); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("loading %q: %v", bad, err)
		}
	}
	wantError(t, Identity{}.Save(path), errNoKey, "")
}

func TestCertificatesAreValidByAnyClock(t *testing.T) {
	key, err := crypto.UnmarshalEd25519PrivateKey(NewIdentity().key)
	if err != nil {
		t.Fatal(err)
	}
	s, err := newSecurity(key)
	if err != nil {
		t.Fatal(err)
	}
	config, _ := s.identity.ConfigForPeer("")
	certificate, err := x509.ParseCertificate(config.Certificates[0].Certificate[0])
	if err != nil {
		t.Fatal(err)
	}
	if !certificate.NotBefore.Before(time.Unix(0, 0)) || certificate.NotAfter.Year() < 3000 {
		t.Errorf("it is valid only from %s to %s", certificate.NotBefore, certificate.NotAfter)
	}
}
