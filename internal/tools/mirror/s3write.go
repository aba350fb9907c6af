package mirror

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/base64"
	"io"
	"mime"
	"net/url"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/encoding/httpbinding"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"golang.org/x/net/http/httpguts"
	"golang.org/x/sync/errgroup"

	"github.com/ringstore/ringstore/internal/model/record"
)

const (
	leastPartBytes = 16 << 20
	partsInFlight  = 3
	// abortPatience is for giving up an upload after its context has ended.
	abortPatience = 2 * time.Second
)

// partBytes is the size of the parts of an object that is longer than one.
func partBytes(size int64) int64 {
	const mebibyte = 1 << 20
	return max(leastPartBytes, (size/record.MaxParts/mebibyte+1)*mebibyte)
}

// describing sends what is said of an object. The library has fields of another type for each call.
func describing(o *object, copyOf string) func(*s3.Options) {
	return func(options *s3.Options) {
		set := func(name, value string) {
			if httpguts.ValidHeaderFieldName(name) {
				options.APIOptions = append(options.APIOptions, smithyhttp.SetHeaderValue(name, value))
			}
		}
		for name, value := range o.headers {
			set(name, value)
		}
		for key, value := range o.metadata {
			set("X-Amz-Meta-"+key, mime.BEncoding.Encode("UTF-8", value))
		}
		if copyOf != "" {
			set("X-Amz-Meta-"+copyOfKey, copyOf)
		}
	}
}

func taggingOf(o *object) *string {
	if len(o.tags) == 0 {
		return nil
	}
	tags := url.Values{}
	for _, tag := range o.tags {
		tags.Set(tag.Key, tag.Value)
	}
	return new(strings.ReplaceAll(tags.Encode(), "+", "%20"))
}

// readPart reads size bytes, and after the last ones also the end, which is where a source says that it was unsound.
func readPart(data io.Reader, size int64, last bool) (part *bytes.Reader, sum *string, err error) {
	buffer := make([]byte, size)
	if _, err := io.ReadFull(data, buffer); err != nil {
		return nil, nil, err
	}
	if last {
		if more, err := io.Copy(io.Discard, io.LimitReader(data, 1)); err != nil || more > 0 {
			return nil, nil, cmp.Or(err, errChanged)
		}
	}
	digest := md5.Sum(buffer)
	return bytes.NewReader(buffer), new(base64.StdEncoding.EncodeToString(digest[:])), nil
}

func (s *s3Store) put(ctx context.Context, o *object, data io.Reader) error {
	if err := record.CheckName(*s.key(o.path)); err != nil || !utf8.ValidString(o.path) {
		return unfit{cmp.Or(err, errNotUTF8)}
	}
	if o.size > partBytes(o.size) {
		return s.putParts(ctx, o, data)
	}
	body, sum, err := readPart(data, o.size, true)
	if err != nil {
		return err
	}
	copyOf := o.etag
	if o.hasMD5() {
		copyOf = ""
	}
	_, err = s.api.PutObject(ctx, &s3.PutObjectInput{Bucket: &s.at.Bucket, Key: s.key(o.path), Body: body, ContentMD5: sum, Tagging: taggingOf(o)}, describing(o, copyOf))
	return s.explainWrite(err)
}

// explainWrite takes no failure for a sign that the source has gone.
func (s *s3Store) explainWrite(err error) error { return s.explain(err, true) }

func (s *s3Store) putParts(ctx context.Context, o *object, data io.Reader) (err error) {
	bucket, key, size := &s.at.Bucket, s.key(o.path), partBytes(o.size)
	upload, err := s.api.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: bucket, Key: key, Tagging: taggingOf(o)}, describing(o, o.etag))
	if err != nil {
		return s.explainWrite(err)
	}
	defer func() {
		if err != nil {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), abortPatience)
			defer cancel()
			_, _ = s.api.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: bucket, Key: key, UploadId: upload.UploadId}) // only saves space
		}
	}()
	parts := make([]types.CompletedPart, (o.size+size-1)/size)
	uploads, sending := errgroup.WithContext(ctx)
	uploads.SetLimit(partsInFlight)
	for i := range parts {
		body, sum, err := readPart(data, min(size, o.size-int64(i)*size), i == len(parts)-1)
		if err != nil || sending.Err() != nil {
			return cmp.Or(uploads.Wait(), err, ctx.Err())
		}
		uploads.Go(func() error {
			number := new(int32(i + 1))
			part, err := s.api.UploadPart(sending, &s3.UploadPartInput{Bucket: bucket, Key: key, UploadId: upload.UploadId, PartNumber: number, Body: body, ContentMD5: sum})
			if err == nil {
				parts[i] = types.CompletedPart{PartNumber: number, ETag: part.ETag}
			}
			return s.explainWrite(err)
		})
	}
	if err := uploads.Wait(); err != nil {
		return err
	}
	_, err = s.api.CompleteMultipartUpload(ctx, &s3.CompleteMultipartUploadInput{
		Bucket: bucket, Key: key, UploadId: upload.UploadId, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts},
	})
	return s.explainWrite(err)
}

func (s *s3Store) retouch(ctx context.Context, o, there *object) error {
	_, err := s.api.CopyObject(ctx, &s3.CopyObjectInput{
		Bucket: &s.at.Bucket, Key: s.key(o.path), CopySource: new(httpbinding.EscapePath(s.at.Bucket+"/"+*s.key(o.path), false)),
		CopySourceIfMatch: new(`"` + there.etag + `"`), MetadataDirective: types.MetadataDirectiveReplace,
	}, describing(o, ""))
	return s.explainWrite(err)
}

func (s *s3Store) remove(ctx context.Context, path string) error {
	_, err := s.api.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: &s.at.Bucket, Key: s.key(path)})
	return s.explain(err, false)
}
