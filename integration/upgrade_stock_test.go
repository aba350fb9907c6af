package integration

import (
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"reflect"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

// stock is some of everything that the release can store, put there through the Go API, the
// command line and S3. It remembers how it was described then.
type stock struct {
	s3Ring
	name string
	// seed keeps its data apart from other stocks', with which it would share chunks.
	seed            byte
	tree, readerKey string
	version         string
	whole, open     *upload

	fromGo, fromS3 string
	// fromCommands has the JSON that the old program printed for each command line.
	fromCommands map[string]string
}

// with is the user at the build's command line.
func (u user) with(b build) user {
	u.executable = b.ringstore
	return u
}

// goProgram prepares a run of the build's testdata/program.
func (u user) goProgram(b build, args ...string) *process {
	u.executable = b.program
	return u.command(args...)
}

func (r *upgradeRing) fill(b build, name string, seed byte) *stock {
	s := &stock{s3Ring: r.s3Ring, name: name, seed: seed, tree: sampleTree(r.t, 5), readerKey: filepath.Join(r.dir, name+".yaml")}
	s.goProgram(b, "fill", name).start().exits(0)
	s.fillOverS3()
	u := s.with(b)
	u.ok("put", "-r", s.tree, name+"-sharded/tree")
	u.ok("key", "create", name, "--write-profile", s.readerKey)
	u.ok("key", "allow", name, name+"-cloned", "read")

	s.fromGo, s.fromS3, s.fromCommands = s.readInGo(b), s.readOverS3(0), map[string]string{}
	for _, word := range []string{"text/plain", "COMPLIANCE", `"ON"`, "deed", "scratch", "example.org", fmt.Sprint(leastPart)} {
		if !strings.Contains(s.fromS3, word) {
			s.t.Fatalf("S3 has not kept %s: %s", word, s.fromS3)
		}
	}
	for _, line := range []string{"ls -r %s-sharded", "history %s-cloned/patched", "stat %s-cloned/large", "history %s-locked/deed", "stat %s-locked/parts", "blob ls %s-sharded"} {
		line = fmt.Sprintf(line, name) + " --json"
		s.fromCommands[line] = s.with(r.old).ok(strings.Fields(line)...)
	}
	return s
}

// isWhole reads it all with the builds' Go API and command line, and over S3 through every node.
func (s *stock) isWhole(builds ...build) {
	s.t.Helper()
	for _, b := range builds {
		if got := s.readInGo(b); got != s.fromGo {
			s.t.Fatalf("the %s Go API reads %s as\n%s\nand not as\n%s", b.name, s.name, got, s.fromGo)
		}
		u := s.with(b)
		for line, printed := range s.fromCommands {
			var got, want any
			text := u.ok(strings.Fields(line)...)
			must(s.t, json.Unmarshal([]byte(text), &got))
			must(s.t, json.Unmarshal([]byte(printed), &want))
			if !covers(got, want) {
				s.t.Fatalf("the %s ringstore %s prints\n%s\nand not\n%s", b.name, line, text, printed)
			}
		}
		u.hasTree(s.name+"-sharded/tree", s.tree)
		u.profile = s.readerKey
		u.has(s.name+"-cloned/inline", "a few bytes")
		u.run("rm", s.name+"-cloned/inline").exits(6)
	}
	for i, n := range s.nodes {
		if got := s.readOverS3(i); got != s.fromS3 {
			s.t.Fatalf("S3 on %s describes %s as\n%s\nand not as\n%s", n.name, s.name, got, s.fromS3)
		}
	}
}

// covers compares decoded JSON. The new program may print fields that the old one does not.
func covers(more, less any) bool {
	switch less := less.(type) {
	case map[string]any:
		more, ok := more.(map[string]any)
		for name, field := range less {
			ok = ok && covers(more[name], field)
		}
		return ok
	case []any:
		more, ok := more.([]any)
		ok = ok && len(more) == len(less)
		for i := range less {
			ok = ok && covers(more[i], less[i])
		}
		return ok
	}
	return reflect.DeepEqual(more, less)
}

func (s *stock) readInGo(b build) string {
	s.t.Helper()
	return s.goProgram(b, "read", s.name).start().exits(0).stdout.String()
}

// finish changes what is stored, and ends the task and the upload that were left open.
func (s *stock) finish(b build) {
	s.t.Helper()
	s.goProgram(b, "finish", s.name).start().exits(0)
	s.locked(1).addPart(s.open, "the last part")
	must(s.t, s.locked(2).complete(s.open))
	s.with(b).has(s.name+"-locked/open", s.open.text)
}

func (s *stock) locked(node int) endpoint {
	e := s.through(node)
	e.bucket = aws.String(s.name + "-locked")
	return e
}

func (s *stock) fillOverS3() {
	t, ctx, e := s.t, s.t.Context(), s.locked(0)
	_, err := e.CreateBucket(ctx, &s3.CreateBucketInput{Bucket: e.bucket, ObjectLockEnabledForBucket: aws.Bool(true)})
	must(t, err)
	_, err = e.PutBucketLifecycleConfiguration(ctx, &s3.PutBucketLifecycleConfigurationInput{Bucket: e.bucket, LifecycleConfiguration: &types.BucketLifecycleConfiguration{
		Rules: []types.LifecycleRule{{
			ID: aws.String("scratch"), Status: types.ExpirationStatusEnabled,
			Filter: &types.LifecycleRuleFilter{Prefix: aws.String("tmp/")}, Expiration: &types.LifecycleExpiration{Days: aws.Int32(7)},
		}},
	}})
	must(t, err)
	_, err = e.PutBucketCors(ctx, &s3.PutBucketCorsInput{Bucket: e.bucket, CORSConfiguration: &types.CORSConfiguration{
		CORSRules: []types.CORSRule{{AllowedMethods: []string{"GET"}, AllowedOrigins: []string{"https://example.org"}}},
	}})
	must(t, err)
	deed, err := s.locked(1).PutObject(ctx, &s3.PutObjectInput{
		Bucket: e.bucket, Key: aws.String("deed"), Body: strings.NewReader(noiseText(s.seed, 100_000)),
		ContentType: aws.String("text/plain"), Tagging: aws.String("kind=deed"), ChecksumAlgorithm: types.ChecksumAlgorithmSha256,
		ObjectLockMode: types.ObjectLockModeCompliance, ObjectLockRetainUntilDate: aws.Time(time.Now().AddDate(1, 0, 0)),
		ObjectLockLegalHoldStatus: types.ObjectLockLegalHoldStatusOn,
	})
	must(t, err)
	s.version = *deed.VersionId
	must(t, e.remove("deed"))

	s.whole, s.open = e.begin("parts"), e.begin("open")
	s.locked(1).addPart(s.whole, noiseText(s.seed+1, 100_000))
	must(t, s.locked(2).complete(s.whole))
	s.locked(1).addPart(s.open, noiseText(s.seed+2, leastPart))
}

// readOverS3 checks the data and that the lock binds, and describes the rest.
func (s *stock) readOverS3(node int) string {
	t, ctx, e := s.t, s.t.Context(), s.locked(node)
	key := aws.String("deed")
	if _, err := e.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: e.bucket, Key: key, VersionId: &s.version}); s3Code(err) != "AccessDenied" {
		t.Fatalf("deleting a locked version gave %v", err)
	}
	e.lacks("deed")
	e.has("parts", s.whole.text)
	deed, err := e.GetObject(ctx, &s3.GetObjectInput{Bucket: e.bucket, Key: key, VersionId: &s.version, ChecksumMode: types.ChecksumModeEnabled})
	must(t, err)
	defer deed.Body.Close()
	if data, err := io.ReadAll(deed.Body); err != nil || string(data) != noiseText(s.seed, 100_000) {
		t.Fatalf("the locked version came back as %d other bytes (%v)", len(data), err)
	}
	tags, err := e.GetObjectTagging(ctx, &s3.GetObjectTaggingInput{Bucket: e.bucket, Key: key, VersionId: &s.version})
	must(t, err)
	lifecycle, err := e.GetBucketLifecycleConfiguration(ctx, &s3.GetBucketLifecycleConfigurationInput{Bucket: e.bucket})
	must(t, err)
	cors, err := e.GetBucketCors(ctx, &s3.GetBucketCorsInput{Bucket: e.bucket})
	must(t, err)
	parts, err := e.ListParts(ctx, &s3.ListPartsInput{Bucket: e.bucket, Key: &s.open.key, UploadId: &s.open.id})
	must(t, err)
	description, err := json.Marshal([]any{
		deed.ETag, deed.ContentType, deed.ChecksumSHA256, deed.ObjectLockMode, deed.ObjectLockRetainUntilDate, deed.ObjectLockLegalHoldStatus,
		tags.TagSet, lifecycle.Rules, cors.CORSRules, parts.Parts,
	})
	must(t, err)
	return string(description)
}
