package s3_test

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

func newFilesystem(t *testing.T) bucket {
	b := newBucket(t, plain).named(newName("files"))
	b.ok(admin.CreateBucket(b.ctx, *b.name, client.Policy{}, &client.ChangeOptions{Settings: &client.Settings{Filesystem: true}}))
	return b
}

func (b bucket) keysUnder(prefix string) string {
	b.t.Helper()
	page, err := b.ListObjectsV2(b.ctx, &s3.ListObjectsV2Input{Bucket: b.name, Prefix: &prefix})
	b.must(err)
	var keys []string
	for _, object := range page.Contents {
		keys = append(keys, *object.Key)
	}
	return strings.Join(keys, " ")
}

func TestAFileSystemServesObjectsByPath(t *testing.T) {
	b, data := newFilesystem(t), noise(1, 5<<20+100)
	b.want("200", "HEAD /", "")
	b.want("200", "PUT /docs/a.txt", "0123456789", "Content-Type: text/plain", "X-Amz-Acl: private")
	same(t, "the type", *b.through(secure).holds("docs/a.txt", []byte("0123456789")).ContentType, "text/plain")
	same(t, "a range", b.want("206", "GET /docs/a.txt", "", "Range: bytes=2-4").body, "234")
	b.want("412 PreconditionFailed", "PUT /docs/a.txt", "", "If-None-Match: *")
	b.want("400 BadDigest", "PUT /docs/a.txt", "other", "Content-Md5: 1B2M2Y8AsgTpgAmY7PhCfg==")
	b.want("409 OperationAborted", "PUT /docs", "")
	for _, header := range []string{`If-Match: "781e5e245d69b566979b86e28d23f2c7"`, "X-Amz-Tagging: a=b", "X-Amz-Acl: public-read", "X-Amz-Server-Side-Encryption: AES256"} {
		b.want("400 InvalidArgument", "PUT /docs/a.txt", "", header)
		b.want("400 InvalidArgument", "POST /docs/a.txt?uploads", "", header)
	}
	b.want("200", "PUT /docs/b.txt", "", "X-Amz-Copy-Source: "+*b.name+"/docs/a.txt")
	b.holds("docs/b.txt", []byte("0123456789"))

	key := "big/file"
	upload, err := b.CreateMultipartUpload(b.ctx, &s3.CreateMultipartUploadInput{Bucket: b.name, Key: &key})
	b.must(err)
	first, err := b.UploadPart(b.ctx, &s3.UploadPartInput{Bucket: b.name, Key: &key, UploadId: upload.UploadId, PartNumber: new(int32(1)), Body: bytes.NewReader(data)})
	b.must(err)
	second, err := b.UploadPartCopy(b.ctx, &s3.UploadPartCopyInput{Bucket: b.name, Key: &key, UploadId: upload.UploadId, PartNumber: new(int32(2)), CopySource: new(*b.name + "/docs/a.txt")})
	b.must(err)
	b.lacks(key)
	parts := &types.CompletedMultipartUpload{Parts: []types.CompletedPart{{PartNumber: new(int32(1)), ETag: first.ETag}, {PartNumber: new(int32(2)), ETag: second.CopyPartResult.ETag}}}
	for range 2 {
		made, err := b.CompleteMultipartUpload(b.ctx, &s3.CompleteMultipartUploadInput{Bucket: b.name, Key: &key, UploadId: upload.UploadId, MultipartUpload: parts})
		b.must(err)
		same(t, "the ETag", *b.holds(key, append(data, "0123456789"...)).ETag, *made.ETag)
	}
	b.want("404 NoSuchUpload", "GET /big/file?uploadId="+*upload.UploadId, "")

	same(t, "the keys", b.keysUnder(""), "big/file docs/a.txt docs/b.txt")
	same(t, "the versions", strings.Count(b.want("200", "GET /?versions", "").body, "<VersionId>null<"), 3)
	b.want("204", "DELETE /docs/a.txt?versionId=null", "")
	b.want("204", "DELETE /docs/a.txt", "")
	b.ok(b.DeleteObjects(b.ctx, &s3.DeleteObjectsInput{Bucket: b.name, Delete: &types.Delete{Objects: []types.ObjectIdentifier{{Key: &key}, {Key: new("docs/b.txt")}}}}))
	same(t, "the keys", b.keysUnder(""), "")
}

func TestAKeyForAFolderStaysInItAndIsLogged(t *testing.T) {
	b, name := newFilesystem(t), newName("tenant")
	b.put("secret/file", []byte("secret"))
	b.put("mine/file", []byte("mine"))
	v, err := filesystem.Open(b.ctx, session.Of(admin), *b.name, filesystem.Options{})
	b.must(err)
	defer func() { b.must(v.Close(context.Background())) }()
	mine, err := v.Resolve(b.ctx, "mine")
	b.must(err)
	for link, target := range map[string]string{"to-folder": "../secret", "to-file": "../secret/file"} {
		b.ok(v.Create(b.ctx, mine.Ino, link, filesystem.New{Mode: filesystem.Symlink, Target: target}))
	}

	tenant := b.as(name, "mine/", client.Read|client.Write, nil)
	for _, line := range []string{"GET /secret/file", "GET /secret/absent", "PUT /secret/file", "PUT /new", "DELETE /secret/file", "GET /?prefix=secret/", "GET /"} {
		tenant.want("403 AccessDenied", line, "")
		b.anonymous().want("403 AccessDenied", line, "")
	}
	tenant.want("403 AccessDenied", "PUT /mine/stolen", "", "X-Amz-Copy-Source: "+*b.name+"/secret/file")
	for _, path := range []string{"mine/to-file", "mine/to-folder/file", "mine/../secret/file"} {
		tenant.lacks(path)
		tenant.want("404 NoSuchKey", "PUT /mine/stolen", "", "X-Amz-Copy-Source: "+*b.name+"/"+path)
		tenant.want("204", "DELETE /"+path, "")
	}
	tenant.want("409 OperationAborted", "PUT /mine/to-folder/file", "ruin")
	same(t, "the keys", tenant.keysUnder("mine/")+tenant.keysUnder("mine/to-folder/")+tenant.keysUnder("mine/../secret/"), "mine/file")
	tenant.put("mine/to-file", []byte("ruin"))
	tenant.want("204", "DELETE /mine/file", "")

	adder := b.with(client.Put)
	adder.put("secret/added", nil)
	adder.want("403 AccessDenied", "PUT /secret/file", "ruin")
	b.holds("secret/file", []byte("secret"))
	b.must(admin.Allow(b.ctx, name, *b.name+"/mine/", 0))
	tenant.through(secure).want("403 AccessDenied", "GET /mine/to-file", "")

	for began, done := time.Now(), ""; !strings.Contains(done, "PutObject mine/to-file;") || !strings.Contains(done, "DeleteObject mine/file;"); time.Sleep(50 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("the log has only %q", done)
		}
		done = ""
		for e, err := range admin.Audit(b.ctx, &client.AuditOptions{Key: name}) {
			if b.must(err); e.Outcome == "done" {
				done += fmt.Sprintf("%s %s;", e.Action, e.Name)
			}
		}
	}
}
