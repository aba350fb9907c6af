package filesystem

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/internal/sdk/table"
	"github.com/ringstore/ringstore/internal/sdk/txbuilder"
)

const (
	format = 1
	// MaxNameBytes bounds a name in a directory, and maxTargetBytes a symbolic link.
	MaxNameBytes   = 255
	maxTargetBytes = 4095
	// maxFileBytes bounds a file's size.
	maxFileBytes = 1 << 62
	// defaultNodeBytes is less than other tables', since a change to one inode rewrites its leaf.
	defaultNodeBytes = 16 << 10
)

// The table has each inode under inodePrefix and its number, with its items after it under
// that key, a kind and a name. The trash is in order of time.
const (
	inodePrefix, trashPrefix = "i", "t"

	blockItem, entryItem, locksItem, xattrItem = "b", "d", "l", "x"
	// lastItem sorts after all of them.
	lastItem = "\xff"
)

// The superblock is a map with these keys, and an entry under mountKey for each session.
const formatKey, nextInoKey, emptiedKey, mountKey = "f", "n", "e", "m"

// A session is a map with these keys. The serial and the staged slices add a number to theirs.
const aliveKey, beatKey, epochKey, logKey, serialKey, stagedKey = "a", "b", "e", "l", "n", "s"

// A record of a log has aliveKey until it is sealed, and each write under writeKey and its number.
const writeKey = "w"

func number[N ~uint64](n N) string { return string(binary.BigEndian.AppendUint64(nil, uint64(n))) }

// numberIn reads the number with which a text begins, or zero.
func numberIn[Text string | []byte](text Text) uint64 {
	if len(text) < 8 {
		return 0
	}
	return binary.BigEndian.Uint64([]byte(text[:8]))
}

func inodeKey(ino Ino) string { return inodePrefix + number(ino) }

// splitKey undoes inodeKey, and gives the key of the item if it is one's.
func splitKey(key string) (ino Ino, item string) {
	return Ino(numberIn(key[len(inodePrefix):])), key[min(len(key), len(inodePrefix)+8):]
}

func blockKey(index int64) string { return blockItem + number(uint64(index)) }

func trashKey(at int64, ino Ino) string { return trashPrefix + number(uint64(at)) + number(ino) }

func decode[T any](what string, data []byte) (value T, err error) {
	decoded, err := wire.Decode[T](data)
	if err != nil {
		return value, wire.Errorf(wire.Damaged, "%s of the file system cannot be read: %v", what, err)
	}
	return *decoded, nil
}

func decodeInode(ino Ino, data []byte) (inode, error) {
	n, err := decode[inode]("an inode", data)
	n.Ino = ino
	return n, err
}

// store is where one file system is kept.
type store struct {
	session *session.Session
	rt      sched.Runtime
	bucket  string
	id      ringstate.BucketID
	table   *table.Table
}

func storeOf(s *session.Session, b *ringstate.Bucket, nodeBytes int64) *store {
	// With the bucket's ID, a later bucket of that name does not pass for this one.
	d := table.Definition{ID: uint64(b.ID), Leaves: b.Name, Upper: b.Name, NodeBytes: cmp.Or(nodeBytes, defaultNodeBytes)}
	return &store{session: s, rt: s.Runtime(), bucket: b.Name, id: b.ID, table: table.At(s, d)}
}

func (s *store) address(name string) api.Address { return api.Address{Bucket: s.bucket, Name: name} }

func (s *store) superblock() api.Address {
	return s.address(fmt.Sprintf("%ss/%x", record.FilesystemPrefix, uint64(s.id)))
}

func (s *store) sessionAt(id sessionID) api.Address {
	return s.address(fmt.Sprintf("%sm/%016x", record.FilesystemPrefix, uint64(id)))
}

func (s *store) mailboxOf(id sessionID) api.Address {
	return s.address(fmt.Sprintf("%s%016x", record.RecallPrefix, uint64(id)))
}

const slicePrefix = record.FilesystemPrefix + "d/"

// LogPrefix begins the names of the records of all logs. Simulations aim their faults by it.
const LogPrefix = record.FilesystemPrefix + "l/"

func (s *store) logAt(id sessionID, index int) api.Address {
	return s.address(fmt.Sprintf("%s%016x%04x", LogPrefix, uint64(id), index))
}

func (s *store) sliceAt(id sliceID) api.Address { return s.address(slicePrefix + id.String()) }

// entries reads some of a map's, by key. A map that is not there has none.
func (s *store) entries(ctx context.Context, at api.Address, query record.Query) (map[string]*record.Entry, error) {
	picked, err := s.pick(ctx, at, query)
	found := make(map[string]*record.Entry, len(picked))
	for i := range picked {
		found[picked[i].Key] = &picked[i]
	}
	return found, err
}

func (s *store) pick(ctx context.Context, at api.Address, query record.Query) ([]record.Entry, error) {
	picked, _, err := s.session.Select(ctx, at, query)
	if errors.Is(err, wire.NotFound) {
		return nil, nil
	}
	return picked, err
}

// under reads a map's entries that have a prefix.
func (s *store) under(ctx context.Context, at api.Address, prefix string) ([]record.Entry, error) {
	picked, err := s.pick(ctx, at, record.Query{From: prefix, Limit: math.MaxInt32})
	return slices.DeleteFunc(picked, func(e record.Entry) bool { return !strings.HasPrefix(e.Key, prefix) }), err
}

// prepare makes the root of a file system that has none, and refuses a format that is too new.
func (s *store) prepare(ctx context.Context) error {
	found, err := s.entries(ctx, s.superblock(), record.Query{Keys: []string{formatKey}})
	if err != nil {
		return err
	}
	if e := found[formatKey]; e != nil && numberIn(e.Value) != format {
		return wire.Errorf(wire.Conflict, "the file system %q is of format %d, and this program reads format %d: upgrade ringstore", s.bucket, numberIn(e.Value), format)
	} else if e != nil {
		return nil
	}
	now := s.session.Now().UnixNano()
	root := inode{Attr: Attr{Mode: Directory | 0o777, Links: 2, Parent: Root, Atime: now, Mtime: now, Ctime: now, Version: 1}}
	tx := txbuilder.New(ctx, s.session)
	tx.Require(s.superblock(), record.Condition{Absent: true})
	tx.SetEntry(s.superblock(), formatKey, []byte(number(uint64(format))), 0)
	tx.SetEntry(s.superblock(), nextInoKey, []byte(number(Root+1)), 0)
	table.Plant(tx, s.table.Definition, table.Write{Key: inodeKey(Root), Value: wire.Encode(&root)})
	if _, err = tx.Commit(); errors.Is(err, wire.Condition) {
		return nil // another has been quicker
	}
	return err
}
