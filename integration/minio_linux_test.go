package integration

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/remote"
	"github.com/ringstore/ringstore/internal/tools/mirror"
)

// startMinIO returns the bucket "data", with object lock, in a MinIO that the remote "old" names.
func (s tools) startMinIO(t *testing.T) endpoint {
	old := remote.Remote{Endpoint: "http://" + freeAddress(t), AccessKey: "minio-root", SecretKey: "minio-secret"}
	s.env = []string{"MINIO_ROOT_USER=" + old.AccessKey, "MINIO_ROOT_PASSWORD=" + old.SecretKey, "MINIO_BROWSER=off", "MINIO_UPDATE=off"}
	s.start("minio", "server", "--address", strings.TrimPrefix(old.Endpoint, "http://"), t.TempDir())
	e := endpoint{t: t, bucket: new("data"), Client: old.Client()}
	eventually(t, "MinIO to start", func() bool {
		_, err := e.CreateBucket(t.Context(), &s3.CreateBucketInput{Bucket: e.bucket, ObjectLockEnabledForBucket: new(true)})
		return err == nil
	})
	s.feed(old.AccessKey+"\n"+old.SecretKey+"\n", "remote", "add", "old", "--endpoint", old.Endpoint, "--replace").exits(0)
	return e
}

// fillWithVersions returns how many versions and delete markers it has made.
func (e endpoint) fillWithVersions() (count int64) {
	for round := range 4 {
		for i := range 120 {
			key := fmt.Sprintf("d%d/größer +%d%%", i%3, i)
			put := &s3.PutObjectInput{
				Bucket: e.bucket, Key: &key, Body: strings.NewReader(noiseText(byte(round+i), int64(i*i*37%100_000))),
				ContentType: new("text/x-round"), CacheControl: new(fmt.Sprint("max-age=", round)), Metadata: map[string]string{"round": fmt.Sprint(round)},
			}
			switch i % 5 {
			case 0:
				put.Tagging, put.ContentEncoding = new(fmt.Sprintf("round=%d&a+b=c", round)), new("gzip")
			case 1:
				put.ObjectLockMode = []types.ObjectLockMode{types.ObjectLockModeGovernance, types.ObjectLockModeCompliance}[round%2]
				put.ObjectLockRetainUntilDate, put.ChecksumAlgorithm = new(time.Now().AddDate(0, 0, 1+round).Truncate(time.Second)), types.ChecksumAlgorithmCrc32
			case 2:
				put.ObjectLockLegalHoldStatus, put.ChecksumAlgorithm = types.ObjectLockLegalHoldStatusOn, types.ChecksumAlgorithmCrc32
			}
			_, err := e.PutObject(e.t.Context(), put)
			must(e.t, err)
			if count++; (i+round)%4 == 0 {
				must(e.t, e.remove(key))
				count++
			}
		}
	}
	// This history is longer than a page of the listing, and has many versions of one size in a second.
	for i := range 1100 {
		if count++; i%7 == 3 {
			must(e.t, e.remove("busy"))
		} else {
			must(e.t, e.put("busy", fmt.Sprintf("%04d", i)))
		}
	}
	for _, sizes := range [][]int64{{leastPart, leastPart, 100}, {leastPart, leastPart + 1, 100}} {
		u := e.begin("in parts")
		for i, size := range sizes {
			e.addPart(u, noiseText(byte(i), size))
		}
		must(e.t, e.complete(u))
		count++
	}
	return count
}

// versions describes, for each key, its versions and then its delete markers, as an S3 client sees them.
func (e endpoint) versions() map[string][]string {
	ctx, versions, markers := e.t.Context(), map[string][]string{}, map[string][]string{}
	for pages := s3.NewListObjectVersionsPaginator(e, &s3.ListObjectVersionsInput{Bucket: e.bucket}); pages.HasMorePages(); {
		page, err := pages.NextPage(ctx)
		must(e.t, err)
		for _, v := range page.Versions {
			o, err := e.GetObject(ctx, &s3.GetObjectInput{Bucket: e.bucket, Key: v.Key, VersionId: v.VersionId})
			must(e.t, err)
			sum := sha256.New()
			_, err = io.Copy(sum, o.Body)
			must(e.t, errors.Join(err, o.Body.Close()))
			tagging, err := e.GetObjectTagging(ctx, &s3.GetObjectTaggingInput{Bucket: e.bucket, Key: v.Key, VersionId: v.VersionId})
			must(e.t, err)
			tags := map[string]string{}
			for _, tag := range tagging.TagSet {
				tags[*tag.Key] = *tag.Value
			}
			versions[*v.Key] = append(versions[*v.Key], fmt.Sprintln(*v.IsLatest, v.LastModified.Unix(), *v.ETag, hex.EncodeToString(sum.Sum(nil)), o.Metadata, tags,
				aws.ToString(o.ContentType), aws.ToString(o.CacheControl), aws.ToString(o.ContentEncoding),
				o.ObjectLockMode, aws.ToTime(o.ObjectLockRetainUntilDate).Unix(), o.ObjectLockLegalHoldStatus == types.ObjectLockLegalHoldStatusOn))
		}
		for _, m := range page.DeleteMarkers {
			markers[*m.Key] = append(markers[*m.Key], fmt.Sprintln("marker", *m.IsLatest, m.LastModified.Unix()))
		}
	}
	for key := range markers {
		versions[key] = append(versions[key], markers[key]...)
	}
	return versions
}

func TestFullMoveFromMinIO(t *testing.T) {
	if needFull(t); !isolated(t) {
		return
	}
	s := newTools(t, "minio", "mc")
	old := s.startMinIO(t)
	count := old.fillWithVersions()
	want := old.versions()
	s.ok("bucket", "create", "interrupted")
	for _, part := range []int64{5, 3, 6} {
		p := s.run("sync", "old:data", "ring:interrupted", "--versions", "--verbose")
		eventually(t, "part of the versions", func() bool { return int64(strings.Count(p.stdout.String(), "\n")) > count/part || !p.running() })
		if !p.running() {
			t.Fatalf("%s\nended before it was killed", p)
		}
		p.kill()
	}
	for _, bucket := range []string{"data", "interrupted"} {
		done := report[mirror.Summary](s.user, "sync", "old:data", "ring:"+bucket, "--versions")
		if t.Logf("%s: %+v", bucket, done); done.Copied+done.Unchanged != count || done.Copied == 0 || (done.Unchanged == 0) != (bucket == "data") {
			t.Errorf("want %d versions in all", count)
		}
		if again := report[mirror.Summary](s.user, "sync", "old:data", "ring:"+bucket, "--versions"); again != (mirror.Summary{Unchanged: count}) {
			t.Errorf("another run gave %+v", again)
		}
		ring := s.through(0)
		ring.bucket = &bucket
		got := ring.versions()
		for key := range want {
			if !slices.Equal(got[key], want[key]) {
				t.Fatalf("%s/%s has the versions\n%.2000s, want\n%.2000s", bucket, key, fmt.Sprint(got[key]), fmt.Sprint(want[key]))
			}
		}
		if len(got) != len(want) {
			t.Errorf("%s has %d keys, want %d", bucket, len(got), len(want))
		}
		// S3's library does not show where the markers lie among the versions.
		for i, o := range report[[]client.Object](s.user, "history", bucket+"/busy") {
			if o.Deleted != ((1099-i)%7 == 3) {
				t.Fatalf("revision %d from the newest is %+v", i, o)
			}
		}
	}

	// A folder goes there and back too.
	tree, back := sampleTree(t, 30), t.TempDir()
	writeFile(t, filepath.Join(tree, "in parts"), noiseText(3, 40<<20), 0o644)
	first := report[mirror.Summary](s.user, "sync", tree, "old:data/tree")
	must(t, os.Chmod(filepath.Join(tree, "one chunk"), 0o700))
	if again := report[mirror.Summary](s.user, "sync", tree, "old:data/tree", "--delete"); again.Copied != 1 || again.Sent != 0 || again.Unchanged != first.Copied-1 {
		t.Errorf("after a chmod, sync gave %+v", again)
	}
	s.ok("sync", "old:data/tree", back)
	sameTree(t, tree, back)

	s.env = []string{fmt.Sprintf("MC_HOST_ring=http://%s:%s@%s", s.key.AccessKey, s.key.SecretKey, s.nodes[0].http)}
	s.do("mc", "ready", "ring")
	s.do("mc", "ping", "--count", "1", "ring")
}

func TestMinIOProbesFollowTheQuorum(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	status := func(probe string) int {
		reply, err := http.Get("http://" + r.nodes[0].http + "/minio/health/" + probe)
		must(t, err)
		defer reply.Body.Close()
		return reply.StatusCode
	}
	eventually(t, "a node to be spare", func() bool { return status("cluster?maintenance=true") == http.StatusOK })
	r.nodes[1].kill()
	eventually(t, "no node to be spare", func() bool { return status("cluster?maintenance=true") == http.StatusPreconditionFailed })
	r.nodes[2].kill()
	if live, cluster := status("live"), status("cluster"); live != http.StatusOK || cluster != http.StatusServiceUnavailable {
		t.Errorf("without a quorum, live is %d and cluster is %d", live, cluster)
	}
}
