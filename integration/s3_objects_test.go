package integration

import (
	"crypto/md5"
	"fmt"
	"io"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
)

func TestS3KeysAreNotPaths(t *testing.T) {
	t.Parallel()
	r := newS3Ring(t)
	r.ok("bucket", "create", "data")
	keys := []string{"/x", "a", "a/", "a/../x", "a/b", "d/./f", "d//f", "d/f", "x"}
	for i, key := range keys {
		must(t, r.through(i).put(key, "I am "+key))
	}
	for i, key := range keys {
		e := r.through(i + 1)
		page, err := e.ListObjectsV2(t.Context(), &s3.ListObjectsV2Input{Bucket: e.bucket})
		must(t, err)
		var listed []string
		for _, object := range page.Contents {
			listed = append(listed, *object.Key)
		}
		if !slices.Equal(listed, keys[i:]) {
			t.Fatalf("listed %q, want %q", listed, keys[i:])
		}
		e.has(key, "I am "+key)
		r.has("data/"+key, "I am "+key)
		must(t, e.remove(key))
		e.lacks(key)
	}
}

func TestS3Objects(t *testing.T) {
	t.Parallel()
	eachRedundancy(t, func(t *testing.T, r s3Ring) {
		oneRacingCreateWins(t, r)
		racingGetsAreWhole(t, r)
		copyOutlivesItsSource(t, r)
	})
}

func oneRacingCreateWins(t *testing.T, r s3Ring) {
	for round := range 12 {
		// Keys are used twice, so that half of the races are over a deleted object.
		key, texts, codes := fmt.Sprint("race", round/2), make([]string, 6), make([]string, 6)
		var racers sync.WaitGroup
		for i := range texts {
			texts[i] = noiseText(byte(round*6+i), []int64{100, 100, 60_000}[round%3])
			racers.Go(func() {
				e := r.through(i)
				_, err := e.PutObject(t.Context(), &s3.PutObjectInput{Bucket: e.bucket, Key: &key, Body: strings.NewReader(texts[i]), IfNoneMatch: aws.String("*")})
				codes[i] = s3Code(err)
			})
		}
		racers.Wait()
		winner := slices.Index(codes, "")
		for i, code := range codes {
			if winner < 0 || i != winner && code != "PreconditionFailed" {
				t.Fatalf("round %d of If-None-Match ended in %q, want one winner", round, codes)
			}
		}
		r.through(round).has(key, texts[winner])
		must(t, r.through(round).remove(key))
	}
}

func racingGetsAreWhole(t *testing.T, r s3Ring) {
	versions := []string{noiseText(100, 3<<20), noiseText(101, 2<<20+5), noiseText(102, 900)}
	must(t, r.through(0).put("hot", versions[0]))
	var readers sync.WaitGroup
	var ended atomic.Bool
	stop := func() { ended.Store(true); readers.Wait() }
	defer stop()
	for i := range r.nodes {
		readers.Go(func() {
			for gets := 0; gets < 1000 && !ended.Load(); gets++ {
				text, etag, err := r.through(i).get("hot")
				if s3Code(err) != "NoSuchKey" && (err != nil || !slices.Contains(versions, text) || etag != fmt.Sprintf(`"%x"`, md5.Sum([]byte(text)))) {
					t.Errorf("a racing get gave %d bytes with the ETag %s: %v", len(text), etag, err)
					return
				}
			}
		})
	}
	for i := range 12 {
		if i%4 == 3 {
			must(t, r.through(i).remove("hot"))
		} else {
			must(t, r.through(i).put("hot", versions[(i+1)%len(versions)]))
		}
	}
	stop()

	// A reader that pauses, in more data than the buffers on its way can take, is certain to be overtaken.
	e, large := r.through(0), noiseText(103, 24<<20)
	must(t, e.put("slow", large))
	paused, err := e.GetObject(t.Context(), &s3.GetObjectInput{Bucket: e.bucket, Key: aws.String("slow")})
	must(t, err)
	defer paused.Body.Close()
	must(t, r.through(1).put("slow", "short"))
	must(t, r.through(2).remove("slow"))
	r.ok("gc")
	if got, err := io.ReadAll(paused.Body); err != nil || string(got) != large {
		t.Fatalf("an overtaken get gave %d bytes that are not the %d it began on: %v", len(got), len(large), err)
	}
}

func copyOutlivesItsSource(t *testing.T, r s3Ring) {
	e, text := r.through(0), noiseText(110, 3<<20)
	copyTo := func(bucket, key, source string) {
		_, err := r.through(1).CopyObject(t.Context(), &s3.CopyObjectInput{Bucket: &bucket, Key: &key, CopySource: &source})
		must(t, err)
	}
	must(t, e.put("source", text))
	copyTo("data", "copy", "data/source")
	must(t, e.remove("source"))
	r.ok("gc")
	r.through(2).has("copy", text)

	r.ok("bucket", "create", "other")
	copyTo("other", "copy", "data/copy")
	r.ok("bucket", "rm", "--force", "data")
	r.ok("gc")
	r.has("other/copy", text)
}

func TestS3SettingsShowInTheCLIAndLocksBindIt(t *testing.T) {
	t.Parallel()
	r, ctx, until := newS3Ring(t), t.Context(), time.Now().Add(time.Hour).Truncate(time.Second)
	e := r.through(1)
	_, err := e.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: e.bucket, ACL: types.BucketCannedACLPublicRead, ObjectLockEnabledForBucket: aws.Bool(true)})
	must(t, err)
	_, err = e.PutObject(ctx, &s3.PutObjectInput{
		Bucket: e.bucket, Key: aws.String("deed"), Body: strings.NewReader("signed"), ContentType: aws.String("text/plain"),
		ObjectLockMode: types.ObjectLockModeCompliance, ObjectLockRetainUntilDate: &until, ObjectLockLegalHoldStatus: types.ObjectLockLegalHoldStatusOn,
	})
	must(t, err)
	r.ok("bucket", "create", "paused", "--history", "2")
	_, err = e.PutBucketVersioning(ctx, &s3.PutBucketVersioningInput{
		Bucket: aws.String("paused"), VersioningConfiguration: &types.VersioningConfiguration{Status: types.BucketVersioningStatusSuspended},
	})
	must(t, err)

	buckets := report[[]client.Bucket](r.user, "bucket", "ls")
	if b := buckets[0]; b.Versioning != "enabled" || !b.PublicRead || !b.ObjectLock {
		t.Errorf("the locked bucket is %+v", b)
	}
	if b := buckets[1]; b.Versioning != "suspended" || b.PublicRead || b.ObjectLock {
		t.Errorf("the suspended bucket is %+v", b)
	}
	deed := report[client.Object](r.user, "stat", "data/deed")
	if deed.ContentType != "text/plain" || deed.RetentionMode != "compliance" || !deed.RetainUntil.Equal(until) || !deed.LegalHold {
		t.Errorf("the object is %+v", deed)
	}
	said := r.ok("bucket", "ls") + r.ok("stat", "data/deed")
	for _, words := range []string{"versioning enabled, object lock, public read", "versioning suspended", "text/plain", "compliance until", "legal hold"} {
		if !strings.Contains(said, words) {
			t.Errorf("%q is not in:\n%s", words, said)
		}
	}

	r.ok("bucket", "set", "data", "--history", "1")
	r.put("data/deed", "forged")
	r.ok("rm", "data/deed")
	r.run("bucket", "rm", "--force", "data").exits(1, "object lock")
	r.ok("gc")
	r.has("data/deed", "signed", "--revision", deed.Revision.String())
}
