package peer

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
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
