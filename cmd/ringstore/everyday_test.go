package main

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

func TestMoveAndCopy(t *testing.T) {
	s := inRing(t)
	s.bucket("moves", "--history", "3")
	s.bucket("sealed-moves", "--clones", "2", "--encrypt")
	for _, data := range []string{"", "small", noise(2<<20 + 1)} {
		s.feed(data, "put", "-", "moves/a.html", "--meta", "k=v", "--ttl", "1d")
		from := "moves/a.html"
		for _, to := range []string{"moves/z", "sealed-moves/m", "moves/b"} {
			s.ok("mv", from, to)
			s.fails(3, "no such object", "stat", from)
			from = to
		}
		if o := decode[client.Object](s, "stat", from); s.ok("get", from, "-") != data || o.Metadata["k"] != "v" || !strings.HasPrefix(o.ContentType, "text/html") || o.Expires.IsZero() {
			t.Errorf("%d bytes were moved to %+v", len(data), o)
		}
	}
	s.feed("1", "put", "-", "moves/d/1", "--content-type", "image/png")
	s.feed("22", "put", "-", "moves/d/e/2")
	s.fails(4, "exists", "mv", "moves/d/1", "moves/b", "--if-absent")
	s.fails(2, "itself", "mv", "moves/b", "moves/b")
	s.fails(3, "no such object", "mv", "moves/none", "moves/b")
	s.fails(2, "inside", "cp", "-r", "moves/d", "moves/d/e")
	s.fails(2, "content type", "put", "-", "moves/x", "--content-type", "png")
	s.prints("copied 2 files (3 B)\n", "cp", "-r", "moves/d", "moves/f/f")
	s.prints("moved 2 files (3 B)\n", "mv", "-r", "moves/f/f", "moves/f")
	s.prints("b\nd/1\nd/e/2\nf/1\nf/e/2\n", "ls", "-r", "moves")
	if o := decode[client.Object](s, "stat", "moves/f/1"); o.ContentType != "image/png" {
		t.Errorf("the copy is %+v", o)
	}
	s.prints("3 B in 2 objects, and 3 B of history\n", "du", "moves/f/")
	s.prints("0 B in 0 objects, and 0 B of history\n", "du", "moves/none")

	s.feed(`{"entries": [{"object": "moves/f/map", "key": "e", "text": "v"}]}`, "txn", "-")
	s.fails(1, "is a map", "cp", "-r", "moves/f", "moves/g")
	s.prints("g/1\ng/e/2\n", "ls", "-r", "moves/g/")

	// Of several moves of one object, one succeeds.
	var moves sync.WaitGroup
	for i := range 4 {
		moves.Go(func() { s.run("", "mv", "moves/d/1", fmt.Sprint("moves/race/", i)) })
	}
	if moves.Wait(); len(strings.Fields(s.ok("ls", "moves/race/"))) != 1 {
		t.Errorf("the object is now at %s", s.ok("ls", "moves/race/"))
	}
}

func TestFoldersKeepTimes(t *testing.T) {
	s, source, target := inRing(t), t.TempDir(), t.TempDir()
	s.bucket("times")
	s.write(source, "d/f", "text", 0o600)
	s.must(os.Chtimes(filepath.Join(source, "d/f"), time.Time{}, time.Unix(1e9, 123456789)), os.Symlink("d", filepath.Join(source, "link")))
	s.ok("put", "-r", source, "times")
	s.ok("get", "-r", "times", target)
	s.sameTree(source, target)
	s.syncs(0, 2, 0, source, "ring:times")
}

func TestPresign(t *testing.T) {
	s := inRing(t)
	s.bucket("links")
	const object = "links/a//../größer +100%?#"
	send := func(method, link, body string) (int, string) {
		request, err := http.NewRequest(method, strings.TrimSpace(link), strings.NewReader(body))
		s.must(err)
		reply, err := http.DefaultClient.Do(request)
		s.must(err)
		defer reply.Body.Close()
		text, err := io.ReadAll(reply.Body)
		s.must(err)
		return reply.StatusCode, string(text)
	}
	s.fails(3, "no such object", "presign", object)
	s.fails(2, "7d", "presign", object, "--ttl", "8d")
	if status, text := send(http.MethodPut, s.ok("presign", object, "--method", "put"), "data"); status != http.StatusOK {
		t.Fatalf("the put got %d: %s", status, text)
	}
	link := s.ok("presign", object, "--ttl", "7d")
	if status, text := send(http.MethodGet, link, ""); text != "data" {
		t.Errorf("the get got %d: %s", status, text)
	}
	if status, _ := send(http.MethodPut, link, "other"); status != http.StatusForbidden {
		t.Errorf("a put by a link to get got %d", status)
	}

	// A bucket named minio is there for whoever signs, and the probes for whoever does not.
	s.bucket("minio")
	s.feed("an object", "put", "-", "minio/health/live")
	if _, text := send(http.MethodGet, s.ok("presign", "minio/health/live"), ""); text != "an object" {
		t.Errorf("the object minio/health/live holds %q", text)
	}
	for _, probe := range []string{"live", "ready", "cluster", "cluster/read"} {
		if status, text := send(http.MethodGet, link[:strings.Index(link, "/links")]+"/minio/health/"+probe, ""); status != http.StatusOK || text != "ok\n" {
			t.Errorf("%s got %d: %s", probe, status, text)
		}
	}
}

func TestGoingBack(t *testing.T) {
	s := inRing(t)
	s.bucket("past", "--versioning")
	s.bucket("present")
	for _, name := range []string{"p/kept", "p/changed", "p/d/deleted", "p/long", "p/forged", "p/gone/before", "other"} {
		s.feed("then", "put", "-", "past/"+name)
	}
	// Nodes differ a little on the time, so the moment is put clear of the writes on both sides.
	const clear = 200 * time.Millisecond
	at := decode[client.Object](s, "rm", "past/p/gone/before").Modified.Add(clear).Format(time.RFC3339Nano)
	time.Sleep(2 * clear)
	s.ok("rm", "past/p/d/deleted")
	for _, name := range []string{"p/changed", "p/new/born", "other"} {
		s.feed("now", "put", "-", "past/"+name)
	}
	c := s.connect()
	for range 100 {
		_, err := c.Put(t.Context(), "past", "p/long", strings.NewReader("x"), nil)
		s.must(err)
	}
	// An ETag is its writer's word.
	etag := decode[client.Object](s, "stat", "past/p/forged").ETag
	_, err := session.Of(c).Put(t.Context(), api.Address{Bucket: "past", Name: "p/forged"}, strings.NewReader("evil"), session.PutOptions{Finish: func(a *record.Attributes) error {
		a.ETag = etag
		return nil
	}})
	s.must(err)
	s.prints("1 B in 1 object, and 103 B of history\n", "du", "past/p/long")

	s.prints("p/changed\np/d/\np/forged\np/kept\np/long\n", "ls", "past/p/", "--at", at)
	s.prints("", "ls", "-r", "past", "--at", "2h ago")
	s.prints("then", "get", "past/p/long", "-", "--at", at)
	s.prints("fetched 5 files (20 B)\n", "get", "-r", "past/p", t.TempDir(), "--at", at)
	s.fails(3, "did not exist", "get", "past/p/new/born", "-", "--at", at)
	s.fails(1, "keeps no history", "ls", "present", "--at", at)
	s.fails(3, "bucket create", "ls", "no-such-bucket", "--at", at)
	s.fails(2, "--at", "restore", "-r", "past")
	s.fails(2, "in the past", "restore", "-r", "past", "--at", "2200-01-01")
	s.fails(3, "nothing under", "restore", "-r", "past/typo", "--at", at)

	s.prints("would restore 4 objects and delete 1; 1 unchanged\n", "restore", "-r", "past/p", "--at", at, "--dry-run")
	task := strings.TrimSpace(s.ok("restore", "-r", "past/p", "--at", at, "--no-wait"))
	s.prints("restored 4 objects and deleted 1; 1 unchanged\n", "restore", "past", "--wait", task)
	s.ok("restore", "past", "--cancel", task)
	s.fails(3, "no such restore", "restore", "past", "--cancel", task)
	s.prints("restored 0 objects and deleted 0; 5 unchanged\n", "restore", "-r", "past/p", "--at", at)
	s.prints("p/changed\np/d/deleted\np/forged\np/kept\np/long\n", "ls", "-r", "past/p/")
	s.prints("then", "get", "past/p/forged", "-")
	s.prints("now", "get", "past/other", "-")
	s.ok("restore", "past/other", "--at", at)
	s.prints("then", "get", "past/other", "-")

	// What may have been pruned is not taken for what did not exist.
	s.ok("bucket", "set", "present", "--history", "1")
	s.feed("", "put", "-", "present/k")
	s.feed("", "put", "-", "present/k")
	s.fails(1, "may not go back", "restore", "-r", "present", "--at", at)
	s.prints("k\n", "ls", "present")

	// The task has its starter's rights.
	backup := shell{t: t, profile: filepath.Join(t.TempDir(), "backup.yaml")}
	s.ok("key", "create", "adder", "--write-profile", backup.profile)
	defer s.ok("key", "rm", "adder")
	s.ok("key", "allow", "adder", "past", "read,put")
	backup.fails(6, "write", "restore", "-r", "past", "--at", "1h ago")
	backup.fails(6, "DeleteObject", "mv", "past/other", "past/moved")
}

func TestGoingBackInAFilesystemPointsToItsTrash(t *testing.T) {
	s := inRing(t)
	s.bucket("timeless", "--filesystem")
	s.feed("now", "put", "-", "timeless/note")
	for _, args := range [][]string{
		{"ls", "timeless", "--at", "1h ago"},
		{"get", "timeless/note", "-", "--at", "1h ago"},
		{"stat", "timeless/note", "--at", "1h ago"},
		{"restore", "timeless/note", "--at", "1h ago"},
		{"restore", "-r", "timeless", "--at", "1h ago"},
		{"restore", "timeless/note"},
	} {
		s.fails(1, "keeps no history: its trash", args...)
	}
}
