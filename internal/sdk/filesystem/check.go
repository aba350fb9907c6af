package filesystem

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/base/wire"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
)

const (
	// A scan is no snapshot. But what has the same version before one scan and after it was at rest
	// during it, so a problem that checkPasses in a row find with one version is real.
	checkPasses  = 3
	checksAtOnce = 16
)

// Report is the outcome of Check.
type Report struct {
	Directories, Files, Trashed, Slices int64
	// Bytes is what the slices hold.
	Bytes    int64
	Problems []string
}

// Check reads all metadata, and every slice's record, while the file system is in use. It changes nothing.
func (v *Volume) Check(ctx context.Context) (report Report, err error) {
	var suspects map[finding]bool
	for pass := range checkPasses {
		s := &survey{store: v.store, inodes: map[Ino]*tally{}, refs: map[sliceID]*use{}, found: map[finding]bool{}}
		if err := s.run(ctx); err != nil {
			return report, err
		}
		if maps.DeleteFunc(s.found, func(f finding, _ bool) bool { return pass > 0 && !suspects[f] }); len(s.found) == 0 {
			return s.Report, nil
		}
		report, suspects = s.Report, s.found
	}
	for f := range suspects {
		report.Problems = append(report.Problems, f.text)
	}
	slices.Sort(report.Problems)
	return report, nil
}

// finding is a problem, with the versions of what it is about.
type finding struct {
	text    string
	version uint64
}

// tally is what an inode says, and what has been counted of it.
type tally struct {
	version        uint64
	kind, links    uint32
	parent, within Ino
	names, subdirs uint32
	namedAs        uint32
	inTrash        bool
}

type use struct {
	count, size int64
	// staged says that its count is for blocks which are yet to come.
	stored, staged bool
}

// survey is one pass.
type survey struct {
	*store
	Report
	inodes map[Ino]*tally
	refs   map[sliceID]*use
	mu     sync.Mutex
	found  map[finding]bool
	// current is the inode whose items are being read, with what they come to.
	current            inode
	entries, allocated int64
}

func (s *survey) faultf(version uint64, format string, args ...any) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.found[finding{fmt.Sprintf(format, args...), version}] = true
}

func (s *survey) of(ino Ino) *tally {
	if s.inodes[ino] == nil {
		s.inodes[ino] = &tally{}
	}
	return s.inodes[ino]
}

func (s *survey) refer(id sliceID, size int) {
	if s.refs[id] == nil {
		s.refs[id] = &use{}
	}
	s.refs[id].count, s.refs[id].size = s.refs[id].count+1, max(s.refs[id].size, int64(size))
}

func (s *survey) run(ctx context.Context) error {
	for e, err := range s.table.Scan(ctx, "", "") {
		if err != nil {
			return err
		}
		if strings.HasPrefix(e.Key, trashPrefix) {
			_, ino := splitTrashKey(e.Key)
			s.of(ino).inTrash, s.Trashed = true, s.Trashed+1
		} else if err := s.take(e); err != nil {
			s.faultf(e.Stamp, "the key %x: %v", e.Key, err)
		}
	}
	s.endInode()
	for ino, t := range s.inodes {
		s.checkLinks(ino, t)
	}
	pulses, err := s.pulses(ctx)
	if err != nil {
		return err
	}
	return cmp.Or(s.checkLogs(ctx, pulses), s.checkSlices(ctx, pulses))
}

// checkLogs finds logs that could not be replayed, and records that belong to none.
func (s *survey) checkLogs(ctx context.Context, pulses []*pulse) error {
	owned := map[string]bool{}
	for _, p := range pulses {
		for index := range p.logRecords {
			owned[s.logAt(p.id, index).Name] = true
		}
		if _, err := s.readLog(ctx, p.id, p.logRecords); errors.Is(err, wire.NotFound) || errors.Is(err, wire.Damaged) {
			s.faultf(uint64(p.logRecords), "the log of mount %016x cannot be read: %v", uint64(p.id), err)
		} else if err != nil {
			return err
		}
	}
	for listed, err := range s.session.All(ctx, api.List{Address: s.address(LogPrefix)}) {
		if err != nil {
			return err
		}
		if !owned[listed.Name] {
			s.faultf(listed.Summary.Revision, "record %s belongs to no mount's log", listed.Name[len(LogPrefix):])
		}
	}
	return nil
}

func (s *survey) take(e record.Entry) (err error) {
	ino, item := splitKey(e.Key)
	switch {
	case item == "":
		s.endInode()
		s.current, err = decodeInode(ino, e.Value)
		t := s.of(ino)
		t.version, t.kind, t.links, t.parent = s.current.Version, s.current.Kind(), s.current.Links, s.current.Parent
	case ino != s.current.Ino:
		return errors.New("it belongs to no inode")
	case strings.HasPrefix(item, entryItem):
		var entry Entry
		entry, err = decodeEntry("", e.Value)
		child := s.of(entry.Ino)
		if child.names, child.within, child.namedAs, s.entries = child.names+1, ino, entry.Kind, s.entries+1; entry.Kind == Directory {
			s.of(ino).subdirs++
		}
	case strings.HasPrefix(item, blockItem):
		var b block
		b, err = decodeBlock(e.Value)
		for _, used := range b.uses() {
			s.refer(used.Slice, used.Size)
		}
		start := int64(numberIn(item[len(blockItem):])) * BlockBytes
		if s.allocated += int64(b.allocated()); len(b) > 0 && start+int64(b[len(b)-1].end()) > s.current.Size && !s.current.Excess {
			s.faultf(s.current.Version, "inode %d has data beyond its size", ino)
		}
	}
	return err
}

func (s *survey) endInode() {
	n := &s.current
	if (n.Entries != s.entries || n.Allocated != s.allocated) && !n.Doomed {
		s.faultf(n.Version, "inode %d counts %d entries and %d bytes, and has %d and %d", n.Ino, n.Entries, n.Allocated, s.entries, s.allocated)
	}
	if n.Links > 0 && n.IsDir() {
		s.Directories++
	} else if n.Links > 0 {
		s.Files++
	}
	s.current, s.entries, s.allocated = inode{}, 0, 0
}

func (s *survey) checkLinks(ino Ino, t *tally) {
	if ino == Root {
		t.names, t.within, t.namedAs = t.names+1, Root, Directory
	}
	counted := t.names
	if t.kind == Directory && t.names > 0 {
		counted = 1 + t.names + t.subdirs
	}
	switch {
	case t.version == 0:
		s.faultf(0, "inode %d is missing, though a directory or the trash names it", ino)
	case t.links != counted:
		s.faultf(t.version, "inode %d counts %d links, and has %d", ino, t.links, counted)
	case t.inTrash != (t.links == 0):
		s.faultf(t.version, "inode %d has %d links, which does not agree with the trash", ino, t.links)
	case t.names > 0 && t.namedAs != t.kind:
		s.faultf(t.version, "inode %d is of another kind than its directory says", ino)
	case t.kind != Directory || t.links == 0:
	case t.names > 1 || t.within != t.parent:
		s.faultf(t.version, "directory %d is not in its parent, or not only there", ino)
	default:
		versions, at := uint64(0), ino
		for depth := 0; at != Root && s.inodes[at] != nil && depth < maxDepth; depth++ {
			versions, at = versions+s.inodes[at].version, s.inodes[at].parent
		}
		if at != Root {
			s.faultf(versions, "directory %d cannot be reached from the root", ino)
		}
	}
}

func (s *survey) checkSlices(ctx context.Context, pulses []*pulse) (err error) {
	for _, p := range pulses {
		staged, failure := s.under(ctx, s.sessionAt(p.id), stagedKey)
		for _, e := range staged {
			id := sliceID{Session: p.id, Number: numberIn(e.Key[len(stagedKey):])}
			s.refer(id, 0)
			s.refs[id].staged = true
		}
		err = cmp.Or(err, failure)
	}
	reads := sched.NewGroup(s.rt, checksAtOnce)
	for listed, failure := range s.session.All(ctx, api.List{Address: s.address(slicePrefix)}) {
		if err = cmp.Or(err, failure); err != nil {
			break
		}
		var id sliceID
		_, _ = fmt.Sscanf(listed.Name[len(slicePrefix):], "%016x%016x", &id.Session, &id.Number) // another name has no use
		u := cmp.Or(s.refs[id], &use{})
		u.stored, s.Slices, s.Bytes = true, s.Slices+1, s.Bytes+listed.Summary.Size
		err = reads.Go(func() error {
			references, err := s.session.References(ctx, s.address(listed.Name))
			if err == nil && (references != u.count && !u.staged || u.count == 0 || u.size != 0 && u.size != listed.Summary.Size) {
				s.faultf(0, "slice %s of %d bytes counts %d uses, and has %d", id, listed.Summary.Size, references, u.count)
			} else if !errors.Is(err, wire.NotFound) {
				return err
			}
			return nil
		})
	}
	for id, u := range s.refs {
		if !u.stored {
			s.faultf(0, "slice %s is missing", id)
		}
	}
	return cmp.Or(reads.Wait(), err)
}
