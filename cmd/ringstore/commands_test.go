package main

import (
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// No profile is at hand, so each of these is refused before the ring is needed.
func TestWrongUsageExitsWithTwo(t *testing.T) {
	nowhere := shell{t: t, profile: filepath.Join(t.TempDir(), "none.yaml")}
	for line, hint := range map[string]string{
		"stats b/k": "stat", "put --colour x b/k": "--colour", "put x": "too few", "stat b/k more": `"more"`,
		"bucket": "create", "bucket make b": `"make"`, "completion": "bash", "put x b": "BUCKET/KEY", "get /k -": "no bucket",
		"stat b/" + strings.Repeat("n", 1025): "1024", "stat b/\xff": "UTF-8",
		"put --if-absent --if-revision 1 x b/k": "do not go together", "put --offset 0 --append x b/k": "do not go together",
		"put -r - b": "folder", "put --ttl 5 x b/k": "unit", "put --meta x x b/k": "KEY=VALUE", "put --if-revision xyz x b/k": "not a revision",
		"get --offset -1 b/k -": "not a size", "get -r --stale b t": "do not go together", "get --json b/k -": "both",
		"truncate b/k big": "not a size", "rm b": "BUCKET/KEY", "lookup": "--id", "lookup --id 12": "invalid ID",
		"bucket create b --clones 0": "at least 1", "bucket create b --erasure 4": "K+M", "bucket create b --clones 2 --erasure 2+1": "do not go together",
		"bucket create b --cold-clones 1": "--cold-after", "bucket create b --cold-after 1d": "--cold-clones", "bucket set b --dry-run": "what is to change",
		"key allow k b everything": "read, write, put, list and delete", "member set n": "what is to change", "member set n --weight 0": "too small", "invite --ttl 0": "above zero",
	} {
		nowhere.fails(2, hint, strings.Fields(line)...)
	}
	nowhere.fails(1, "--profile", "ls", "b")
	for _, args := range [][]string{{"version"}, {"--help"}, {"bucket", "--help"}, {"completion", "bash"}} {
		if out := nowhere.ok(args...); !strings.Contains(out, "ringstore") {
			t.Errorf("%v printed %q", args, out)
		}
	}
}

func TestNamesAreLiteral(t *testing.T) {
	s := inRing(t)
	s.bucket("names")
	names := []string{"\x1b[31mred\n", "-", ".", "/x", "a/../c", "c", "x", "x/", "多"}
	for _, name := range names {
		s.feed(name, "put", "-", "names/"+name)
	}
	for i, entry := range decode[[]client.Entry](s, "ls", "-r", "names") {
		if got := s.ok("get", "names/"+entry.Name, "-"); entry.Name != names[i] || got != names[i] {
			t.Errorf("object %d is %q and holds %q, want %q", i, entry.Name, got, names[i])
		}
	}
	s.prints("\"\\x1b[31mred\\n\"\n-\n.\n/\na/\nc\nx\nx/\n多\n", "ls", "names")
	s.prints("a/../\n", "ls", "names/a/")
	s.prints("[]\n", "ls", "names/nothing", "--json")
	s.fails(3, `names/\x1b: no such object`, "stat", "names/\x1b")
	s.fails(3, "bucket create", "ls", "no-such-bucket")
}

func TestChangingAnObject(t *testing.T) {
	s := inRing(t)
	s.bucket("edits", "--history", "9")
	s.feed("one two", "put", "-", "edits/k", "--if-absent", "--meta", "a=b,c=d", "--ttl", "1d")
	stat := decode[map[string]any](s, "stat", "edits/k")
	first := stat["revision"].(string)
	if stat["size"] != 7.0 || stat["expires"] == nil || !reflect.DeepEqual(stat["metadata"], map[string]any{"a": "b,c=d"}) {
		t.Errorf("stat gave %v", stat)
	}
	s.fails(4, first, "put", "-", "edits/k", "--if-absent")
	s.feed("ONE", "put", "-", "edits/k", "--offset", "0", "--if-revision", first)
	s.feed(" three", "put", "-", "edits/k", "--append")
	s.ok("truncate", "edits/k", "11")
	s.prints("ONE two thr", "get", "edits/k", "-")
	s.prints("two", "get", "edits/k", "-", "--offset", "4", "--length", "3")
	s.prints("", "get", "edits/k", "-", "--length", "0")
	s.prints("one two", "get", "edits/k", "-", "--revision", first)
	s.fails(3, "pruned", "get", "edits/k", "-", "--revision", "1")

	s.fails(4, first, "rm", "edits/k", "--if-revision", first)
	s.ok("rm", "edits/k")
	s.fails(3, "no such object", "rm", "edits/k")
	s.prints("k\t(deleted)\n", "ls", "edits", "--deleted")
	if history := decode[[]client.Object](s, "history", "edits/k"); len(history) != 5 || !history[0].Deleted || history[4].Revision.String() != first {
		t.Errorf("the history is %+v", history)
	}
	s.ok("restore", "edits/k")
	s.ok("cp", "edits/k", "edits/copy")
	s.ok("restore", "edits/k", "--revision", first)
	s.prints("ONE two thr", "get", "edits/copy", "-")

	dir := t.TempDir()
	s.ok("get", "edits/k", dir)
	if got, err := os.ReadFile(filepath.Join(dir, "k")); string(got) != "one two" {
		t.Errorf("a get into a folder wrote %q, %v", got, err)
	}
	s.fails(1, "no such file", "get", "edits/k", filepath.Join(dir, "missing/k"))
	s.fails(1, "no such file", "put", filepath.Join(dir, "missing"), "edits/k")
	s.fails(2, "-r", "put", dir, "edits/k")
}

func TestFolders(t *testing.T) {
	s, source, target := inRing(t), t.TempDir(), t.TempDir()
	s.bucket("folders")
	if err := errors.Join(os.Mkdir(filepath.Join(source, "hollow"), 0o755), os.WriteFile(filepath.Join(source, "f"), []byte("text"), 0o644)); err != nil {
		t.Fatal(err)
	}
	s.prints("stored 1 file (4 B), 1 empty folder\n", "put", "-r", source, "folders/t")
	s.ok("put", "-r", source, "folders/t2/")
	s.feed("", "put", "-", "folders/t3/")
	s.prints("t/f\nt2/f\nt3/\n", "ls", "-r", "folders")
	s.prints("t/f\nt/hollow/\n", "ls", "-ra", "folders/t/")
	s.fails(4, "2 left out", "put", "-r", "--if-absent", source, "folders/t")

	s.prints("fetched 1 file (4 B), 1 empty folder\n", "get", "-r", "folders/t/", target)
	s.fails(3, "nothing under folders/t/f/", "get", "-r", "folders/t/f", filepath.Join(target, "unmade"))
	if entries, _ := os.ReadDir(target); len(entries) != 2 || !entries[1].IsDir() {
		t.Errorf("the target has %v, want the file and the empty folder", entries)
	}

	s.ok("rm", "-r", "folders/t")
	s.prints("t2/\nt3/\n", "ls", "folders")
	s.fails(3, "nothing under", "rm", "-r", "folders/t")
	s.fails(1, "--force", "bucket", "rm", "folders")
	s.ok("rm", "-r", "folders")
	s.ok("bucket", "rm", "folders")
}

func TestBucketSetChangesOnlyWhatIsNamed(t *testing.T) {
	s := inRing(t)
	s.fails(1, "needs 6 nodes", "bucket", "create", "wide", "--erasure", "4+2")
	out := s.bucket("policy", "--erasure", "2+1", "--write-threshold", "2", "--history", "2", "--history-age", "7d", "--quota", "1.5 TB",
		"--max-object-size", "1GiB", "--ttl", "2w", "--hash", "sha256", "--functions", "3,4", "--functions", "5", "--cold-after", "30d", "--cold-clones", "1")
	if !strings.Contains(out, "survives the failure of 0 nodes") {
		t.Errorf("with one cold clone, create said %q", out)
	}
	if out := s.ok("bucket", "set", "policy", "--clones", "3", "--ttl", "0", "--cold-after", "0"); !strings.Contains(out, "failure of 1 node or 1 zone") {
		t.Errorf("set said %q", out)
	}
	want := client.Policy{
		Redundancy: client.Redundancy{Clones: 3}, History: 2, HistoryAge: 7 * 24 * time.Hour, Quota: 1_500_000_000_000,
		MaxObjectSize: 1 << 30, Hash: "sha256", Functions: []int{3, 4, 5},
	}
	buckets := decode[[]client.Bucket](s, "bucket", "ls")
	if got := buckets[slices.IndexFunc(buckets, func(b client.Bucket) bool { return b.Name == "policy" })].Policy; !reflect.DeepEqual(got, want) {
		t.Errorf("the policy is\n%+v, want\n%+v", got, want)
	}
}

func TestMemberSetFormsAPool(t *testing.T) {
	s := inRing(t)
	before := decode[[]client.Member](s, "member", "ls")[0]
	if out := s.ok("member", "set", before.Name, "--label", "disk=ssd", "--dry-run"); !strings.Contains(out, "Nothing was changed") {
		t.Errorf("the dry run said %q", out)
	}
	pool := []string{"--clones", "1", "--pool", "disk=ssd", "--class", "secret"}
	s.fails(1, "has no node that stores data", append([]string{"bucket", "create", "pooled"}, pool...)...)
	s.ok("member", "set", before.Name, "--label", "disk=ssd,site=a", "--clearance", "secret")
	s.bucket("pooled", pool...)
	if clones := decode[client.Location](s, "lookup", "pooled/k").Clones; len(clones) != 1 || clones[0].Node != before.Name {
		t.Errorf("the clones are %+v, want one on %s", clones, before.Name)
	}
	s.fails(1, "--force", "member", "set", before.Name, "--label", "")
	s.ok("bucket", "rm", "pooled")
	s.ok("member", "set", before.PeerID, "--label", "", "--clearance", "")
	if after := decode[[]client.Member](s, "member", "ls")[0]; !reflect.DeepEqual(after, before) {
		t.Errorf("the member went from %+v to %+v", before, after)
	}

	s.ok("member", "auto-remove", "36h")
	s.prints("A node that is dead for 1d12h is removed.\n", "member", "auto-remove")
	s.ok("member", "auto-remove", "off")
}

func TestKeys(t *testing.T) {
	s := inRing(t)
	maker := shell{t: t, profile: filepath.Join(t.TempDir(), "maker.yaml")}
	s.fails(1, "exists", "key", "create", "maker", "--write-profile", s.profile)
	key := decode[map[string]any](s, "key", "create", "maker", "--create-buckets", "--write-profile", maker.profile)
	maker.bucket("made")
	out := s.ok("key", "ls")
	if !strings.Contains(out, key["access_key"].(string)+"  creates buckets; made: read,write,admin") || strings.Contains(out+s.ok("key", "ls", "--json"), key["secret_key"].(string)) {
		t.Errorf("key ls printed\n%s", out)
	}
	s.ok("key", "rm", "maker")
	s.fails(3, "key ls", "key", "rm", "maker")
}

func TestCompletion(t *testing.T) {
	s := inRing(t)
	s.bucket("words")
	for _, name := range []string{"dir/a", "dir/b", "dig", "di\x1b"} {
		s.feed("", "put", "-", "words/"+name)
	}
	s.prints("words/\n:6\n", "__complete", "get", "wor")
	s.prints("words/dig\nwords/dir/\n:6\n", "__complete", "put", "file", "words/di")
	s.prints("words/dir/a\nwords/dir/b\n:4\n", "__complete", "rm", "words/dir/")
	s.prints("words\n:4\n", "__complete", "bucket", "set", "wor")
	if nodes := strings.Fields(s.ok("__complete", "leave", "")); len(nodes) != 4 {
		t.Errorf("leave is completed with %q, want three nodes and a directive", nodes)
	}
}

func TestANewRingIsAtTheHighestLevel(t *testing.T) {
	s := inRing(t)
	for _, args := range [][]string{{"upgrade"}, {"upgrade", "--yes"}} {
		if out := s.ok(args...); !strings.Contains(out, "which is the highest") {
			t.Errorf("%v printed %q", args, out)
		}
	}
	upgrade, status := decode[client.Upgrade](s, "upgrade", "--yes"), decode[client.Status](s, "status")
	if upgrade.Raised || upgrade.Level < 2 || upgrade.Level != upgrade.Highest || status.Level != upgrade.Level || status.UpgradeWaiting {
		t.Errorf("upgrade gave %+v, and status level %d, waiting %t", upgrade, status.Level, status.UpgradeWaiting)
	}
}
