package main

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/remote"
	"github.com/ringstore/ringstore/internal/tools/mirror"
)

func (s shell) must(errs ...error) {
	s.t.Helper()
	if err := errors.Join(errs...); err != nil {
		s.t.Fatal(err)
	}
}

func (s shell) connect() *client.Client {
	c, err := client.Open(s.t.Context(), s.profile, nil)
	s.must(err)
	s.t.Cleanup(func() { _ = c.Close() })
	return c
}

// asRemote names the ring's own S3 port "far".
func (s shell) asRemote() *s3.Client {
	s.t.Setenv("RINGSTORE_REMOTES", filepath.Join(s.t.TempDir(), "remotes.yaml"))
	c := s.connect()
	far := remote.Remote{Name: "far", Endpoint: "http://" + c.Members()[0].HTTP, AccessKey: c.Profile().AccessKey, SecretKey: c.Profile().SecretKey}
	s.must(remote.Add(far, false))
	return far.Client()
}

func (s shell) write(dir, path, text string, mode fs.FileMode) {
	path = filepath.Join(dir, path)
	s.must(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, []byte(text), mode), os.Chmod(path, mode))
}

// tree describes all that a sync keeps.
func (s shell) tree(dir string) map[string]string {
	described := map[string]string{}
	s.must(fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if described[path] = "folder"; err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		s.must(err)
		text, err := os.Readlink(filepath.Join(dir, path))
		if info.Mode().IsRegular() {
			var data []byte
			data, err = os.ReadFile(filepath.Join(dir, path))
			text = fmt.Sprintf("%x", md5.Sum(data))
		}
		described[path] = fmt.Sprint(info.Mode(), info.ModTime().UnixNano(), " ", text)
		return err
	}))
	return described
}

func (s shell) sameTree(want, got string) {
	s.t.Helper()
	if want, got := s.tree(want), s.tree(got); !maps.Equal(want, got) {
		s.t.Fatalf("the tree is\n%v, want\n%v", got, want)
	}
}

func (s shell) syncs(copied, unchanged, deleted int64, args ...string) mirror.Summary {
	s.t.Helper()
	got := decode[mirror.Summary](s, append([]string{"sync"}, args...)...)
	if got.Copied != copied || got.Unchanged != unchanged || got.Deleted != deleted {
		s.t.Fatalf("sync %q gave %+v, want %d copied, %d unchanged and %d deleted", args, got, copied, unchanged, deleted)
	}
	return got
}

func noise(size int) string {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // cannot fail
	return string(data)
}

// The chain takes each kind of side to each other.
func TestSyncInEveryDirection(t *testing.T) {
	s, source := inRing(t), t.TempDir()
	s.bucket("chain")
	s.asRemote()
	for _, path := range []string{"a.txt", "a/b", "a-b", "a/c/größer +100%\n", "becomes-folder", "becomes-file/x", "gone/deep/x", "touched", "same-size"} {
		s.write(source, path, path, 0o664)
	}
	s.write(source, "run.sh", "", 0o751)
	s.must(os.Symlink("a", filepath.Join(source, "link")), os.Mkdir(filepath.Join(source, "hollow"), 0o755))
	sides := []string{source, "ring:chain/1", "ring:chain/2", "far:chain/3", "far:chain/4", t.TempDir(), t.TempDir() + "/new", "far:chain/5", "ring:chain/6", t.TempDir()}
	along := func(copied, unchanged, deleted int64) {
		t.Helper()
		for i, side := range sides[1:] {
			s.syncs(copied, unchanged, deleted, sides[i], side, "--delete")
			if again := s.syncs(0, copied+unchanged, 0, sides[i], side, "--delete"); again.Sent != 0 {
				t.Errorf("a second sync to %s sent %d bytes", side, again.Sent)
			}
		}
		s.sameTree(source, sides[len(sides)-1])
	}
	along(11, 0, 0)
	if o := decode[client.Object](s, "stat", "chain/6/run.sh"); o.Metadata["mode"] != "100751" || o.Metadata["uid"] != "" {
		t.Errorf("the metadata is %v", o.Metadata)
	}

	for _, path := range []string{"becomes-folder", "becomes-file", "gone", "link", "hollow"} {
		s.must(os.RemoveAll(filepath.Join(source, path)))
	}
	for _, path := range []string{"becomes-folder/x", "becomes-file", "link/b"} {
		s.write(source, path, "new", 0o644)
	}
	s.write(source, "same-size", "SAME-SIZE", 0o664)
	s.must(os.Chtimes(filepath.Join(source, "touched"), time.Time{}, time.Unix(1e9, 7000)), os.Chmod(filepath.Join(source, "a-b"), 0o600))
	s.prints("copy a-b\nwould copy 1 file (3 B) and delete 0; 3 unchanged\n", "sync", source, "ring:chain/1", "--dry-run", "--exclude", "/[b-z]*")
	along(6, 4, 4)
}

func TestSyncKeepsFoldersOnRequest(t *testing.T) {
	s, source := inRing(t), t.TempDir()
	s.bucket("folders")
	s.asRemote()
	sides := []string{source, "ring:folders/1", "ring:folders/2", "far:folders/3", t.TempDir(), t.TempDir() + "/new", "far:folders/4", "ring:folders/5", t.TempDir()}
	last, modes := sides[len(sides)-1], map[string]fs.FileMode{".": 0o751, "private": 0o700, "private/deep": 0o775, "hollow": 0o710}
	describe := func(dir string) string {
		info, err := os.Stat(dir)
		s.must(err)
		return fmt.Sprint(info.Mode(), info.ModTime())
	}
	along := func(copied, unchanged, deleted int64) {
		t.Helper()
		for dir, mode := range modes {
			dir = filepath.Join(source, dir)
			s.must(os.MkdirAll(dir, 0o755), os.Chmod(dir, mode))
		}
		for dir, mode := range modes {
			s.must(os.Chtimes(filepath.Join(source, dir), time.Time{}, time.Unix(1e9+int64(mode), 7000)))
		}
		for i, side := range sides[1:] {
			s.syncs(copied, unchanged, deleted, sides[i], side, "--delete", "--folders")
			if said := s.ok("sync", sides[i], side, "--delete", "--folders", "--dry-run"); strings.Count(said, "\n") != 1 {
				t.Errorf("a second sync to %s has work: %s", side, said)
			}
		}
		for dir := range modes {
			if got, want := describe(filepath.Join(last, dir)), describe(filepath.Join(source, dir)); got != want {
				t.Errorf("%s is %s, want %s", dir, got, want)
			}
		}
	}
	s.write(source, "private/deep/f", "one", 0o600)
	s.write(source, "becomes-folder", "", 0o600)
	along(2, 0, 0)
	s.prints("1/becomes-folder\n1/private/deep/f\n", "ls", "-r", "folders/1/")

	// The folder of the file that changes is as it was, and must be so again.
	s.write(source, "private/deep/f", "other", 0o600)
	s.must(os.Remove(filepath.Join(source, "becomes-folder")))
	modes["private"], modes["becomes-folder"] = 0o750, 0o700
	along(1, 0, 1)

	// An object that only marks a folder says nothing of its permissions.
	s.syncs(1, 0, 0, source, "ring:folders/plain")
	before := describe(filepath.Join(last, "hollow"))
	if s.syncs(0, 1, 0, "ring:folders/plain", last, "--folders"); describe(filepath.Join(last, "hollow")) != before {
		t.Errorf("the folder was %s, and is %s", before, describe(filepath.Join(last, "hollow")))
	}
}

func TestSyncSendsOnlyTheChunksThatChanged(t *testing.T) {
	s, source, target := inRing(t), t.TempDir(), t.TempDir()
	s.bucket("delta")
	s.asRemote()
	data := []byte(noise(17<<20 + 5))
	s.write(source, "large", string(data), 0o644)
	s.syncs(1, 0, 0, source, "ring:delta/a")
	data[5<<20+100]++
	s.write(source, "large", string(data), 0o644)
	if sent := s.syncs(1, 0, 0, source, "ring:delta/a").Sent; sent < 1<<20 || sent > 1<<20+8<<10 {
		t.Errorf("%d bytes were sent, want one chunk and a manifest", sent)
	}
	// The chunks that it shares outlast the revision that they came with, and it goes to S3 in parts.
	s.ok("gc")
	for _, pair := range [][2]string{{"ring:delta/a", "far:delta/b"}, {"far:delta/b", "ring:delta/c"}, {"ring:delta/c", target}} {
		s.syncs(1, 0, 0, pair[:]...)
		s.syncs(0, 1, 0, pair[:]...)
	}
	s.sameTree(source, target)
	s.feed("patched", "put", "-", "delta/c/large", "--offset", "9")
	s.syncs(1, 0, 0, "ring:delta/c", target)
}

func TestSyncSparesWhatItShould(t *testing.T) {
	s, source, target := inRing(t), t.TempDir(), t.TempDir()
	s.bucket("spare")
	s.asRemote()
	s.syncs(0, 0, 0, source, "ring:spare/p")
	s.syncs(0, 0, 0, "ring:spare/p", target)
	for _, path := range []string{"extra", "old/kept.tmp", "old/extra", ".ringstore-AAAAAAAAAAAA.part"} {
		s.write(target, path, "", 0o644)
	}
	s.write(source, "f", "one", 0o644)
	s.write(source, "new.tmp", "", 0o644)
	s.syncs(1, 0, 0, source, "ring:spare/p", "--exclude", "*.tmp")
	s.fails(3, "nothing under", "sync", "ring:spare/typo", target, "--delete")
	s.fails(3, "no bucket", "sync", "far:typo", target, "--delete")
	s.fails(3, "remote add", "sync", "typo:spare", target, "--delete")
	s.fails(1, "no such file", "sync", source+"/typo", target, "--delete")
	s.fails(2, "not a folder", "sync", source+"/f", target, "--delete")
	s.fails(2, "overlap", "sync", source, source+"/inner")
	s.fails(2, "overlap", "sync", "ring:spare/p", "ring:spare")
	s.fails(2, "to ring:BUCKET", "sync", "ring:spare", target, "--versions")
	s.syncs(1, 0, 2, "ring:spare/p", target, "--delete", "--exclude", "*.tmp", "--dry-run")
	s.feed("", "put", "-", "spare/p/../escape")
	s.fails(1, "left out ../escape", "sync", "ring:spare/p", target, "--delete", "--exclude", "*.tmp")
	if got := slices.Sorted(maps.Keys(s.tree(target))); !slices.Equal(got, []string{".", "f", "old", "old/kept.tmp"}) {
		t.Errorf("the target has %q", got)
	}
	s.ok("rm", "spare/p/../escape")

	// A link in the target is never written through.
	s.must(os.Symlink("old", filepath.Join(target, "d")))
	s.feed("other", "put", "-", "spare/p/d/kept.tmp")
	s.fails(1, "in the way", "sync", "ring:spare/p", target)

	// Only a checksum shows a change that has kept the size and the time.
	info, err := os.Stat(filepath.Join(source, "f"))
	s.must(err)
	s.write(source, "f", "two", 0o644)
	s.must(os.Chtimes(filepath.Join(source, "f"), time.Time{}, info.ModTime()))
	s.syncs(1, 1, 0, source, "ring:spare/p")
	s.syncs(1, 1, 0, source, "ring:spare/p", "--checksum")
	s.syncs(2, 0, 0, source, "ring:spare/p", "--owners")
	if o := decode[client.Object](s, "stat", "spare/p/f"); o.Metadata["uid"] != fmt.Sprint(os.Getuid()) {
		t.Errorf("with --owners the metadata is %v", o.Metadata)
	}

	// Two objects of one size, within one of S3's seconds.
	for _, text := range []string{"one", "two"} {
		s.feed(text, "put", "-", "spare/q/k")
		s.syncs(1, 0, 0, "far:spare/q", target)
	}
	s.syncs(0, 1, 0, "far:spare/q", target)
}

func TestSyncWatches(t *testing.T) {
	s, source, target := inRing(t), t.TempDir(), t.TempDir()
	s.bucket("watched")
	ctx, stop := context.WithCancel(t.Context())
	var watches sync.WaitGroup
	defer watches.Wait()
	defer stop()
	for _, pair := range [][2]string{{source, "ring:watched"}, {"ring:watched", target}} {
		watches.Go(func() {
			var errs strings.Builder
			if code := (&app{stdout: io.Discard, stderr: &errs}).run(ctx, []string{"sync", "--profile", s.profile, "--watch", "--delete", pair[0], pair[1]}); code != 0 {
				t.Errorf("a watch exited with %d: %s", code, &errs)
			}
		})
	}
	await := func(path string, there bool) {
		for deadline := time.Now().Add(time.Minute); ; time.Sleep(10 * time.Millisecond) {
			if _, err := os.Stat(filepath.Join(target, path)); (err == nil) == there {
				return
			} else if time.Now().After(deadline) {
				t.Fatalf("%s: %v", path, err)
			}
		}
	}
	s.write(source, "new/first", "1", 0o644)
	await("new/first", true)
	s.must(os.Rename(filepath.Join(source, "new/first"), filepath.Join(source, "new/second")))
	await("new/first", false)
	await("new/second", true)
}

func TestSyncBringsVersions(t *testing.T) {
	s, ctx := inRing(t), t.Context()
	far, old := s.asRemote(), new("versions-old")
	s.bucket(*old, "--object-lock")
	for i := range 3 {
		put := &s3.PutObjectInput{Bucket: old, Key: new("k"), Body: strings.NewReader(fmt.Sprint(i)), Tagging: new(fmt.Sprint("n=", i)), ContentType: new("text/x-k"), Metadata: map[string]string{"a": "b"}}
		if i == 1 {
			put.ObjectLockMode, put.ObjectLockRetainUntilDate, put.ObjectLockLegalHoldStatus = types.ObjectLockModeGovernance, new(time.Now().Add(time.Hour)), types.ObjectLockLegalHoldStatusOn
		}
		_, err := far.PutObject(ctx, put)
		s.must(err)
		for _, key := range []string{"k", "only markers"} {
			_, err = far.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: old, Key: &key})
			s.must(err)
		}
	}
	for i, from := range []string{"far:" + *old, "ring:" + *old} {
		to := fmt.Sprint("versions-", i)
		s.bucket(to)
		s.syncs(9, 0, 0, from, "ring:"+to, "--versions", "--dry-run")
		// Two runs at once write each version once.
		var runs sync.WaitGroup
		for range 2 {
			runs.Go(func() { s.run("", "sync", from, "ring:"+to, "--versions") })
		}
		runs.Wait()
		s.ok("sync", from, "ring:"+to, "--versions")
		s.syncs(0, 9, 0, from, "ring:"+to, "--versions")
		for _, key := range []string{"/k", "/only markers"} {
			want, got := decode[[]client.Object](s, "history", *old+key), decode[[]client.Object](s, "history", to+key)
			for j := range min(len(want), len(got)) {
				if want[j].Bucket, want[j].Revision = to, got[j].Revision; i == 0 {
					want[j].Modified, want[j].RetainUntil = want[j].Modified.Truncate(time.Second), want[j].RetainUntil.Truncate(time.Second)
					got[j].RetainUntil = got[j].RetainUntil.Truncate(time.Second)
				}
			}
			if !reflect.DeepEqual(want, got) {
				t.Errorf("from %s the history is\n%+v, want\n%+v", from, got, want)
			}
		}
	}
	// A write of the target's own ends the import of that object, and is not covered.
	s.feed("later", "put", "-", *old+"/k")
	s.feed("own", "put", "-", "versions-1/k")
	s.fails(1, "lacks 1 of its 7 versions", "sync", "ring:"+*old, "ring:versions-1", "--versions")
	s.prints("own", "get", "versions-1/k", "-")

	writer := shell{t: t, profile: filepath.Join(t.TempDir(), "writer.yaml")}
	s.ok("key", "create", "importer", "--write-profile", writer.profile)
	defer s.ok("key", "rm", "importer")
	for _, rights := range []string{"read,put", "read,write"} {
		s.ok("key", "allow", "importer", "versions-0", rights)
		writer.fails(6, "admin", "sync", "far:"+*old, "ring:versions-0", "--versions")
	}
}

func TestSyncWithAFileSystemAndABackupKey(t *testing.T) {
	s, source, target := inRing(t), t.TempDir(), t.TempDir()
	s.bucket("synced-files", "--filesystem")
	s.bucket("synced-backup", "--versioning")
	backup := shell{t: t, profile: filepath.Join(t.TempDir(), "backup.yaml")}
	s.ok("key", "create", "syncer", "--write-profile", backup.profile)
	defer s.ok("key", "rm", "syncer")
	s.ok("key", "allow", "syncer", "synced-backup", "put,list")
	for i, text := range []string{"one", "two"} {
		s.write(source, "d/f", text, 0o640)
		s.must(os.Chtimes(filepath.Join(source, "d/f"), time.Time{}, time.Unix(1e9, int64(i)*1000)))
		backup.syncs(1, 0, 0, source, "ring:synced-backup")
		s.syncs(1, 0, 0, source, "ring:synced-files")
		s.syncs(1, 0, 0, "ring:synced-files", target)
		s.sameTree(source, target)
	}
	backup.syncs(0, 1, 0, source, "ring:synced-backup")
	s.syncs(0, 1, 0, source, "ring:synced-files")
	s.syncs(0, 1, 0, source, "ring:synced-files", "--folders")
	s.syncs(0, 1, 0, "ring:synced-files", target, "--folders")
}
