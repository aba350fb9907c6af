package integration

import (
	"cmp"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/remote"
)

func TestMcFollowsABucket(t *testing.T) {
	if t.Parallel(); !isolated(t) {
		return
	}
	mc, r, hook := findProgram(t, "mc", "MinIO", "--version"), newRing(t, 1), newReceiver(t)
	s := tools{s3Ring: s3Ring{r, report[client.Key](r.user, "key", "create", "s3", "--admin")}, home: t.TempDir(), url: "http://" + r.nodes[0].http}
	s.do(mc, "alias", "set", "ring", s.url, s.key.AccessKey, s.key.SecretKey)
	s.do(mc, "mb", "ring/data")
	arn, _, _ := strings.Cut(s.ok("target", "add", "hook", "--webhook", hook.URL), "\n")
	s.do(mc, "event", "add", "ring/data", arn, "--event", "put,delete", "--prefix", "a ")
	if listed := s.do(mc, "event", "ls", "ring/data"); !strings.Contains(listed, arn) {
		t.Errorf("mc lists %q", listed)
	}
	s.put("data/before", "old")

	dir := t.TempDir()
	watch := s.start(mc, "watch", "ring/data")
	s.start(mc, "mirror", "--watch", "--remove", "--overwrite", "ring/data", dir)
	holds := func(name, want string) bool {
		got, _ := os.ReadFile(filepath.Join(dir, name)) // a file that is not there is empty
		return string(got) == want
	}
	// Neither says when it has begun to listen.
	eventually(t, "both to listen", func() bool {
		if !holds("before", "old") {
			return false
		}
		s.put("data/probe", "probe")
		return holds("probe", "probe") && strings.Contains(watch.stdout.String(), "data/probe")
	})
	s.put("data/a folder/größer+100%", "new")
	s.ok("rm", "data/before")
	eventually(t, "both to follow", func() bool {
		said := watch.stdout.String()
		return holds("a folder/größer+100%", "new") && holds("before", "") && strings.Contains(said, "a folder/größer+100%") && strings.Contains(said, "s3:ObjectRemoved:Delete")
	})
	s.ok("status", "--wait-delivered")
	hook.mu.Lock()
	defer hook.mu.Unlock()
	if heard := slices.Collect(maps.Keys(hook.heard)); len(heard) != 1 || !strings.HasPrefix(heard[0], "a+folder/gr%C3%B6%C3%9Fer%2B100%25 ") {
		t.Errorf("the webhook has heard %q", heard)
	}
}

func TestReplicationToMinIO(t *testing.T) {
	if t.Parallel(); !isolated(t) {
		return
	}
	minio, r := findProgram(t, "minio", "RELEASE|DEVELOPMENT", "--version"), newRing(t, 1)
	s := tools{s3Ring: s3Ring{r, report[client.Key](r.user, "key", "create", "s3", "--admin")}, home: t.TempDir()}
	address, key := freeAddress(t), client.Key{AccessKey: "minio-root", SecretKey: "minio-secret"}
	s.env = []string{"MINIO_ROOT_USER=" + key.AccessKey, "MINIO_ROOT_PASSWORD=" + key.SecretKey, "MINIO_BROWSER=off", "MINIO_UPDATE=off"}
	s.start(minio, "server", "--address", address, t.TempDir())
	here, there := s.through(0), endpoint{t: t, bucket: new("data"), Client: remote.Remote{Endpoint: "http://" + address, AccessKey: key.AccessKey, SecretKey: key.SecretKey}.Client()}
	eventually(t, "MinIO to start", func() bool {
		_, err := there.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: there.bucket, ObjectLockEnabledForBucket: new(true)})
		return err == nil
	})
	s.ok("bucket", "create", "data", "--object-lock")
	must(t, here.put("versions", "one"))
	must(t, here.remove("versions"))
	must(t, here.put("versions", "two"))
	u := here.begin("in parts")
	here.addPart(u, noiseText(1, leastPart))
	here.addPart(u, "end")
	must(t, here.complete(u))
	s.addRemote("minio", address, key)
	s.withRemotes("", "bucket", "set", "data", "--replicate-to", "minio:data", "--retention", "governance:1d").exits(0)
	_, err := here.PutObject(t.Context(), &s3.PutObjectInput{Bucket: here.bucket, Key: new("größer +100%"), Body: strings.NewReader(noiseText(2, 3<<20)), Tagging: new("a=b"), Metadata: map[string]string{"who": "me"}})
	must(t, cmp.Or(err, here.put("empty", ""), here.put("gone", "data"), here.remove("gone")))

	// The second round must find nothing to send.
	for range 2 {
		s.ok("status", "--wait-delivered", "--timeout", patience().String())
		there.equals(here)
		all, err := there.ListObjectVersions(t.Context(), &s3.ListObjectVersionsInput{Bucket: there.bucket})
		if must(t, err); len(all.Versions) != 6 || len(all.DeleteMarkers) != 2 {
			t.Fatalf("MinIO has %d versions and %d markers", len(all.Versions), len(all.DeleteMarkers))
		}
		s.ok("bucket", "set", "data", "--replicate-again")
	}
	head, err := there.HeadObject(t.Context(), &s3.HeadObjectInput{Bucket: there.bucket, Key: new("größer +100%")})
	if must(t, err); head.Metadata["who"] != "me" || head.ObjectLockMode != "GOVERNANCE" || head.TagCount == nil {
		t.Errorf("MinIO has the metadata %v, the lock %q and the tags %v", head.Metadata, head.ObjectLockMode, head.TagCount)
	}
}
