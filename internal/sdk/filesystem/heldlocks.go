package filesystem

import (
	"context"
	"fmt"
	"slices"
	"strings"
)

const (
	// maxLocksListed bounds the locks that HeldLocks gives for one mount.
	maxLocksListed = 200
	// A file does not know its names, so HeldLocks looks for them in this many of the table's entries.
	maxSearchedForNames = 50_000
)

// FileLock is a lock with its file. Path is empty if no name of that was found.
type FileLock struct {
	Lock
	Ino  Ino
	Path string
}

// MountLocks is what one mount holds. Partial says that it may hold more.
type MountLocks struct {
	Locks   []FileLock
	Partial bool
}

// HeldLocks gives the locks of each mount, by its ID. It recalls no lease, and goes by the
// files that were open at each mount's last beat, so it can be some seconds behind.
func (v *Volume) HeldLocks(ctx context.Context) (map[string]MountLocks, error) {
	pulses, err := v.pulses(ctx)
	if err != nil {
		return nil, err
	}
	all, paths := map[string]MountLocks{}, map[Ino]string{}
	for _, p := range pulses {
		held, err := v.locksOf(ctx, p)
		if err != nil {
			return nil, err
		}
		for _, l := range held.Locks {
			paths[l.Ino] = ""
		}
		all[fmt.Sprintf("%016x", uint64(p.id))] = held
	}
	err = v.findPaths(ctx, paths)
	for _, held := range all {
		for i, l := range held.Locks {
			held.Locks[i].Path = paths[l.Ino]
		}
	}
	return all, err
}

func (s *store) locksOf(ctx context.Context, p *pulse) (held MountLocks, err error) {
	if p.last == nil {
		return held, nil
	}
	last, err := decode[beat]("a session", p.last.Value)
	if held.Partial = last.All; err != nil || len(last.Open) == 0 {
		return held, err
	}
	keys := make([]string, len(last.Open))
	for i, ino := range last.Open {
		keys[i] = inodeKey(ino) + locksItem
	}
	lists, err := s.table.GetAll(ctx, keys)
	for _, e := range lists {
		locks, err := decode[[]heldLock]("a list of locks", e.Value)
		if err != nil {
			return held, err
		}
		ino, _ := splitKey(e.Key)
		for _, l := range slices.DeleteFunc(locks, func(l heldLock) bool { return l.Session != p.id }) {
			if len(held.Locks) == maxLocksListed {
				return MountLocks{held.Locks, true}, nil
			}
			held.Locks = append(held.Locks, FileLock{Lock: l.Lock, Ino: ino})
		}
	}
	return held, err
}

// findPaths fills in one path for each of the files that it finds a name of.
func (s *store) findPaths(ctx context.Context, paths map[Ino]string) error {
	missing, searched := len(paths), 0
	if missing == 0 {
		return nil
	}
	for e, err := range s.table.Scan(ctx, inodePrefix, "") {
		if searched++; err != nil || missing == 0 || searched > maxSearchedForNames {
			return err
		}
		dir, item := splitKey(e.Key)
		name, isEntry := strings.CutPrefix(item, entryItem)
		if !isEntry {
			continue
		}
		entry, err := decodeEntry(name, e.Value)
		if path, wanted := paths[entry.Ino]; err == nil && wanted && path == "" {
			missing--
			paths[entry.Ino], err = s.pathIn(ctx, dir, name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// pathIn is empty if a directory on the way has been deleted meanwhile.
func (s *store) pathIn(ctx context.Context, dir Ino, name string) (string, error) {
	for depth := 0; dir != Root && depth < maxDepth; depth++ {
		e, err := s.table.Get(ctx, inodeKey(dir))
		if e == nil {
			return "", err
		}
		n, err := decodeInode(dir, e.Value)
		if err != nil {
			return "", err
		}
		dir, name = n.Parent, n.Name+"/"+name
	}
	return name, nil
}
