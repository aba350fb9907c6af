package integration

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"

	"github.com/ringstore/ringstore/client"
)

// leastPart is the size that every part of an upload but the last must have.
const leastPart = 5 << 20

// s3Ring is three nodes and a key for S3.
type s3Ring struct {
	*testRing
	key client.Key
}

func newS3Ring(t *testing.T) s3Ring {
	t.Helper()
	r := newRing(t, 3)
	return s3Ring{r, report[client.Key](r.user, "key", "create", "s3", "--admin")}
}

// eachRedundancy runs a test on a ring of its own for each way to keep the bucket "data".
func eachRedundancy(t *testing.T, test func(*testing.T, s3Ring)) {
	for name, flag := range map[string]string{"cloned": "--clones=3", "2+1": "--erasure=2+1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newS3Ring(t)
			r.ok("bucket", "create", "data", flag)
			test(t, r)
		})
	}
}

// endpoint is the bucket "data" through one node.
type endpoint struct {
	*s3.Client
	t      testing.TB
	bucket *string
}

// through makes a client that never retries, so that no failure is hidden. The
// number counts round the nodes.
func (r s3Ring) through(node int) endpoint {
	return endpoint{t: r.t, bucket: aws.String("data"), Client: s3.New(s3.Options{
		Region: "us-east-1", BaseEndpoint: aws.String("http://" + r.nodes[node%len(r.nodes)].http), UsePathStyle: true,
		Credentials: staticKey(r.key), Retryer: aws.NopRetryer{},
		// A connection that was kept would be a dead one after a restart.
		HTTPClient:                 &http.Client{Timeout: patience(), Transport: &http.Transport{DisableKeepAlives: true}},
		RequestChecksumCalculation: aws.RequestChecksumCalculationWhenSupported,
		ResponseChecksumValidation: aws.ResponseChecksumValidationWhenSupported,
	})}
}

type staticKey client.Key

func (k staticKey) Retrieve(context.Context) (aws.Credentials, error) {
	return aws.Credentials{AccessKeyID: k.AccessKey, SecretAccessKey: k.SecretKey}, nil
}

// s3Code is S3's name for an error, the text of any other error, or empty for none.
func s3Code(err error) string {
	var refusal smithy.APIError
	if errors.As(err, &refusal) {
		return refusal.ErrorCode()
	}
	if err != nil {
		return err.Error()
	}
	return ""
}

func (e endpoint) put(key, text string) error {
	_, err := e.PutObject(e.t.Context(), &s3.PutObjectInput{Bucket: e.bucket, Key: &key, Body: strings.NewReader(text)})
	return err
}

func (e endpoint) remove(key string) error {
	_, err := e.DeleteObject(e.t.Context(), &s3.DeleteObjectInput{Bucket: e.bucket, Key: &key})
	return err
}

func (e endpoint) get(key string) (text, etag string, err error) {
	object, err := e.GetObject(e.t.Context(), &s3.GetObjectInput{Bucket: e.bucket, Key: &key})
	if err != nil {
		return "", "", err
	}
	defer object.Body.Close()
	data, err := io.ReadAll(object.Body)
	return string(data), aws.ToString(object.ETag), err
}

func (e endpoint) has(key, want string) {
	e.t.Helper()
	if got, _, err := e.get(key); err != nil || got != want {
		e.t.Fatalf("%q holds %d bytes, %.20q (%v); want %d bytes, %.20q", key, len(got), got, err, len(want), want)
	}
}

func (e endpoint) lacks(key string) {
	e.t.Helper()
	if got, _, err := e.get(key); s3Code(err) != "NoSuchKey" {
		e.t.Fatalf("%q gave %d bytes (%v), want NoSuchKey", key, len(got), err)
	}
}

// upload is a multipart upload, and the parts that it has so far.
type upload struct {
	key, id string
	parts   []types.CompletedPart
	text    string
}

func (e endpoint) begin(key string) *upload {
	e.t.Helper()
	begun, err := e.CreateMultipartUpload(e.t.Context(), &s3.CreateMultipartUploadInput{Bucket: e.bucket, Key: &key})
	must(e.t, err)
	return &upload{key: key, id: *begun.UploadId}
}

func (e endpoint) addPart(u *upload, text string) {
	e.t.Helper()
	number := aws.Int32(int32(len(u.parts) + 1))
	part, err := e.UploadPart(e.t.Context(), &s3.UploadPartInput{Bucket: e.bucket, Key: &u.key, UploadId: &u.id, PartNumber: number, Body: strings.NewReader(text)})
	must(e.t, err)
	u.parts, u.text = append(u.parts, types.CompletedPart{PartNumber: number, ETag: part.ETag}), u.text+text
}

func (e endpoint) complete(u *upload) error {
	_, err := e.CompleteMultipartUpload(e.t.Context(), &s3.CompleteMultipartUploadInput{
		Bucket: e.bucket, Key: &u.key, UploadId: &u.id, MultipartUpload: &types.CompletedMultipartUpload{Parts: u.parts},
	})
	return err
}

func (e endpoint) abort(u *upload) error {
	_, err := e.AbortMultipartUpload(e.t.Context(), &s3.AbortMultipartUploadInput{Bucket: e.bucket, Key: &u.key, UploadId: &u.id})
	return err
}

// held is the bytes of records and chunks on all nodes, once repair has ended.
func (r s3Ring) held() (bytes int64) {
	r.t.Helper()
	for _, node := range report[client.Status](r.user, "status", "--wait").Nodes {
		bytes += node.Bytes
	}
	return bytes
}
