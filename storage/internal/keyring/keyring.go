// Package keyring keeps an encrypted pool's secrets in a file apart from its
// devices: one for each class, from which the key for each device is derived.
// A secret is durable before anything is sealed with it.
package keyring

import (
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"sync"
	"syscall"

	"github.com/zeebo/blake3"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/ringstore/ringstore/storage/internal/disk"
)

const (
	formatVersion = 1
	secretBytes   = 32
	lockSuffix    = ".lock"
)

// ErrNoKey reports a key file that lacks a secret which is needed.
var ErrNoKey = errors.New("the encryption key is missing or wrong")

// contents is the key file. It has room for several pools, so that creating a
// pool never destroys the secrets of another.
type contents struct {
	Version int                          `json:"version"`
	Pools   map[string]map[uint32][]byte `json:"pools"`
}

func decode(data []byte) (contents, error) {
	var file contents
	if err := json.Unmarshal(data, &file); err != nil || file.Version == 0 || file.Pools == nil {
		return file, errors.New("not a pool's key file")
	}
	if file.Version != formatVersion {
		return file, fmt.Errorf("format version %d, but this release reads version %d", file.Version, formatVersion)
	}
	for _, secrets := range file.Pools {
		for class, secret := range secrets {
			if len(secret) != secretBytes {
				return file, fmt.Errorf("the secret of class %d is damaged", class)
			}
		}
	}
	return file, nil
}

// Ring holds one pool's secrets. It is safe for concurrent use.
type Ring struct {
	fs   disk.FS
	path string
	pool string

	mu sync.RWMutex
	// lock is nil while the file can only be read.
	lock    disk.File
	file    contents
	ciphers map[[2]uint32]cipher.AEAD
}

// Open reads and locks a key file. With create, it may be missing. A file in a folder
// that cannot be written is read without the lock, which only keeps writers apart.
func Open(files disk.FS, path string, pool [16]byte, create bool) (*Ring, error) {
	r := &Ring{fs: files, path: path, pool: fmt.Sprintf("%x", pool), ciphers: map[[2]uint32]cipher.AEAD{}}
	var err error
	if r.lock, err = files.Open(path+lockSuffix, true); err != nil && !isReadOnly(err) {
		return nil, r.named(err)
	}
	if r.file, err = r.read(create); err != nil {
		return nil, errors.Join(r.named(err), r.Close())
	}
	return r, nil
}

// isReadOnly includes a file that is mounted by itself, which is too busy to be replaced.
func isReadOnly(err error) bool {
	return errors.Is(err, syscall.EROFS) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.EBUSY)
}

func (r *Ring) read(mayBeMissing bool) (file contents, err error) {
	data, err := r.fs.ReadFile(r.path)
	switch {
	case err == nil:
		file, err = decode(data)
	case mayBeMissing && errors.Is(err, fs.ErrNotExist):
		return contents{formatVersion, map[string]map[uint32][]byte{}}, nil
	}
	if err != nil {
		return file, fmt.Errorf("%w: %w", ErrNoKey, err)
	}
	return file, nil
}

// claim takes the lock if Open could not, and then what other pools have written since.
func (r *Ring) claim() error {
	if r.lock != nil {
		return nil
	}
	lock, err := r.fs.Open(r.path+lockSuffix, true)
	if err != nil {
		return err
	}
	file, err := r.read(true)
	if err != nil {
		return errors.Join(err, lock.Close())
	}
	file.Pools[r.pool] = r.file.Pools[r.pool]
	r.lock, r.file = lock, file
	return nil
}

func (r *Ring) named(err error) error { return fmt.Errorf("key file %s: %w", r.path, err) }

// Close releases the key file.
func (r *Ring) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.lock == nil {
		return nil
	}
	return r.lock.Close()
}

// Ensure gives a class a secret, if it has none.
func (r *Ring) Ensure(class uint32) error {
	if r.Require(class) == nil {
		return nil
	}
	return r.update(func(secrets map[uint32][]byte) {
		if secrets[class] == nil {
			secrets[class] = make([]byte, secretBytes)
			rand.Read(secrets[class])
		}
	})
}

// CheckErasable finds out whether Erase could change the file, by rewriting it as it is.
func (r *Ring) CheckErasable(class uint32) error {
	if r.Require(class) != nil {
		return nil
	}
	return r.update(func(map[uint32][]byte) {})
}

// Erase forgets a class's secret, in the file and in memory.
func (r *Ring) Erase(class uint32) error {
	err := r.update(func(secrets map[uint32][]byte) { delete(secrets, class) })
	if isReadOnly(err) && r.Require(class) != nil {
		return nil
	}
	return err
}

func (r *Ring) update(change func(secrets map[uint32][]byte)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := r.claim()
	if err == nil {
		err = r.rewrite(change)
	}
	switch {
	case err == nil:
		return nil
	case isReadOnly(err):
		err = fmt.Errorf("a key must be added or erased, so make its folder writable: %w", err)
	}
	return r.named(err)
}

func (r *Ring) rewrite(change func(secrets map[uint32][]byte)) error {
	secrets := map[uint32][]byte{}
	maps.Copy(secrets, r.file.Pools[r.pool])
	change(secrets)
	next := contents{formatVersion, maps.Clone(r.file.Pools)}
	next.Pools[r.pool] = secrets
	data, err := json.MarshalIndent(next, "", "  ")
	if err == nil {
		err = r.fs.ReplaceFile(r.path, append(data, '\n'))
	}
	if err != nil {
		return err
	}
	for class, secret := range r.file.Pools[r.pool] {
		if secrets[class] == nil {
			clear(secret)
		}
	}
	r.file = next
	clear(r.ciphers)
	return nil
}

// Require reports ErrNoKey unless the class has a secret.
func (r *Ring) Require(class uint32) error {
	r.mu.RLock()
	defer r.mu.RUnlock()
	_, err := r.secret(class)
	return err
}

func (r *Ring) secret(class uint32) ([]byte, error) {
	secrets := r.file.Pools[r.pool]
	if secrets == nil {
		return nil, r.named(fmt.Errorf("%w: it is not this pool's", ErrNoKey))
	}
	if secrets[class] == nil {
		return nil, r.named(fmt.Errorf("%w: it has none for class %d", ErrNoKey, class))
	}
	return secrets[class], nil
}

// Derive makes a key for one purpose from a class's secret.
func (r *Ring) Derive(class uint32, purpose string) (key [32]byte, err error) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	secret, err := r.secret(class)
	if err == nil {
		blake3.DeriveKey(purpose, secret, key[:])
	}
	return key, err
}

// Cipher is the XChaCha20-Poly1305 cipher for a class on a device.
func (r *Ring) Cipher(class, device uint32) (cipher.AEAD, error) {
	r.mu.RLock()
	aead := r.ciphers[[2]uint32{class, device}]
	r.mu.RUnlock()
	if aead != nil {
		return aead, nil
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	secret, err := r.secret(class)
	if err != nil {
		return nil, err
	}
	var key [chacha20poly1305.KeySize]byte
	material := append(binary.LittleEndian.AppendUint32(nil, device), secret...)
	blake3.DeriveKey("ringstore pool 1 block key", material, key[:])
	if aead, err = chacha20poly1305.NewX(key[:]); err == nil {
		r.ciphers[[2]uint32{class, device}] = aead
	}
	return aead, err
}
