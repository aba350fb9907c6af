package keyring

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"github.com/ringstore/ringstore/storage"
	"github.com/ringstore/ringstore/storage/internal/disk"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestKeyFileIsPrivateSharedAndScrubbed(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys")
	first, err := Open(disk.OS{}, path, [16]byte{1}, true)
	must(t, err)
	must(t, first.Ensure(5))
	if _, err := Open(disk.OS{}, path, [16]byte{2}, true); !errors.Is(err, storage.ErrLocked) {
		t.Fatalf("a second opening gave %v", err)
	}
	must(t, first.Close())

	second, err := Open(disk.OS{}, path, [16]byte{2}, true)
	must(t, err)
	must(t, second.Ensure(5))
	old, err := os.Open(path)
	must(t, err)
	defer old.Close()
	must(t, errors.Join(second.Erase(5), second.Close()))
	if left, _ := io.ReadAll(old); len(left) == 0 || string(left) != string(make([]byte, len(left))) {
		t.Errorf("the replaced file holds %q", left)
	}
	if info, err := os.Stat(path); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the key file is %v, %v", info, err)
	}

	first, err = Open(disk.OS{}, path, [16]byte{1}, false)
	must(t, err)
	must(t, errors.Join(first.Require(5), first.Close()))
}

func FuzzKeyFile(f *testing.F) {
	f.Add([]byte(`{"version":1,"pools":{"ab":{"0":"AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA="}}}`))
	f.Add([]byte(`{"version":1,"pools":{"ab":{"0":"AAAA"}}}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		file, err := decode(data)
		if err != nil {
			return
		}
		for pool, secrets := range file.Pools {
			for class := range secrets {
				ring := Ring{pool: pool, file: file}
				if secret, err := ring.secret(class); len(secret) != secretBytes {
					t.Fatalf("accepted the secret %x, %v", secret, err)
				}
			}
		}
	})
}
