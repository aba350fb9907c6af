package web

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"io"
	"maps"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/upkeep/deliver"
)

// These are Amazon's bounds. A revision that is too large for one request is cut into parts of usualPartBytes.
const (
	minPartBytes   = 5 << 20
	maxPartBytes   = 5 << 30
	usualPartBytes = 128 << 20
	// maxBufferedBytes is the size up to which a part is held in memory, and sent with its digests. A larger one is streamed.
	maxBufferedBytes = 256 << 10
)

// partsOf is the sizes of the parts to send a revision in, or nil for one request. The parts
// that it came in give the replica the same ETag.
func partsOf(v *record.Version) (sizes []int64) {
	var total int64
	fits := true
	for i, part := range v.Parts {
		fits = fits && part.Size <= maxPartBytes && (part.Size >= minPartBytes || i == len(v.Parts)-1)
		sizes, total = append(sizes, part.Size), total+part.Size
	}
	if len(sizes) > 0 && fits && total == v.Size {
		return sizes
	}
	sizes = nil
	for left, each := v.Size, max(usualPartBytes, v.Size/record.MaxParts+1); left > 0 && v.Size > maxPartBytes; left -= each {
		sizes = append(sizes, min(left, each))
	}
	return sizes
}

// upload passes what is written to it through a pipe, to the goroutine that makes the requests.
type upload struct {
	*io.PipeWriter
	replica *replica
	write   deliver.Write
	id      *string
	// ended closes when the requests have, and made and err are their outcome.
	ended  chan struct{}
	cancel context.CancelFunc
	made   deliver.Copy
	err    error
}

func (r *replica) Create(ctx context.Context, w deliver.Write) (deliver.Upload, error) {
	u, parts := &upload{replica: r, write: w, ended: make(chan struct{})}, partsOf(w.Version)
	if parts != nil {
		begun, err := r.client.CreateMultipartUpload(ctx, &s3.CreateMultipartUploadInput{Bucket: r.bucket, Key: &w.Name}, sending(description(w)))
		if err != nil {
			return nil, r.failed(err)
		}
		u.id = begun.UploadId
	}
	var source *io.PipeReader
	source, u.PipeWriter = io.Pipe()
	ctx, u.cancel = context.WithCancel(ctx)
	go func() {
		defer close(u.ended)
		if parts == nil {
			u.made, u.err = u.putWhole(ctx, source)
		} else {
			u.made, u.err = u.putParts(ctx, source, parts)
		}
		source.CloseWithError(u.err)
	}()
	return u, nil
}

func (u *upload) ID() string { return aws.ToString(u.id) }

func (u *upload) Commit() (deliver.Copy, error) {
	_ = u.PipeWriter.Close() // it cannot fail
	<-u.ended
	return u.made, u.err
}

func (u *upload) Close() error {
	u.cancel()
	u.CloseWithError(context.Canceled)
	<-u.ended
	return nil
}

// piece is the body of one request.
type piece struct {
	io.Reader
	sum hash.Hash
	// digest is its Content-MD5, if that is known beforehand.
	digest  *string
	options []func(*s3.Options)
}

func (u *upload) piece(source io.Reader, size int64) (*piece, error) {
	p := &piece{sum: md5.New()}
	if p.Reader = io.TeeReader(io.LimitReader(source, size), p.sum); size > maxBufferedBytes {
		p.options = append(p.options, s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware))
		return p, nil
	}
	data := make([]byte, size)
	_, err := io.ReadFull(p.Reader, data)
	p.Reader, p.digest = bytes.NewReader(data), new(base64.StdEncoding.EncodeToString(p.sum.Sum(nil)))
	return p, err
}

// check compares a streamed piece with the ETag that it got, wherever that is an MD5.
func (u *upload) check(p *piece, etag *string, headers http.Header) error {
	got := strings.Trim(aws.ToString(etag), `"`)
	if p.digest != nil || len(got) != 2*md5.Size || headers.Get("X-Amz-Server-Side-Encryption") != "" || strings.EqualFold(got, hex.EncodeToString(p.sum.Sum(nil))) {
		return nil
	}
	return failure(u.replica.target, http.StatusInternalServerError, "it has stored other bytes than were sent")
}

func (u *upload) putWhole(ctx context.Context, source io.Reader) (deliver.Copy, error) {
	r, v, headers := u.replica, u.write.Version, description(u.write)
	p, err := u.piece(source, v.Size)
	if err != nil {
		return deliver.Copy{}, err
	}
	// The ETag of an object that was put whole is its MD5, so the replica can refuse what has changed on the way.
	if sum, err := hex.DecodeString(v.ETag); p.digest == nil && err == nil && len(sum) == md5.Size {
		p.digest = new(base64.StdEncoding.EncodeToString(sum))
	}
	maps.Copy(headers, r.conditions(u.write))
	input := &s3.PutObjectInput{Bucket: r.bucket, Key: &u.write.Name, Body: p.Reader, ContentLength: &v.Size, ContentMD5: p.digest}
	made, err := r.client.PutObject(ctx, input, append(p.options, sending(headers), typedOnlyIf(headers))...)
	if err != nil {
		return deliver.Copy{}, r.failedIf(err, u.write)
	}
	reply := headersIn(made.ResultMetadata)
	if err := u.check(p, made.ETag, reply); err != nil {
		return deliver.Copy{}, err
	}
	return r.written(made.ETag, reply)
}

// typedOnlyIf keeps the client from giving a type to an object that has none.
func typedOnlyIf(headers http.Header) func(*s3.Options) {
	return s3.WithAPIOptions(func(stack *middleware.Stack) error {
		return stack.Build.Add(middleware.BuildMiddlewareFunc("untyped", func(ctx context.Context, in middleware.BuildInput, next middleware.BuildHandler) (middleware.BuildOutput, middleware.Metadata, error) {
			if request, is := in.Request.(*smithyhttp.Request); is && headers.Get("Content-Type") == "" {
				request.Header.Del("Content-Type")
			}
			return next.HandleBuild(ctx, in)
		}), middleware.After)
	})
}

func (u *upload) putParts(ctx context.Context, source io.Reader, sizes []int64) (deliver.Copy, error) {
	r, name, parts := u.replica, &u.write.Name, &types.CompletedMultipartUpload{}
	for i, size := range sizes {
		p, err := u.piece(source, size)
		if err != nil {
			return deliver.Copy{}, err
		}
		input := &s3.UploadPartInput{Bucket: r.bucket, Key: name, UploadId: u.id, PartNumber: new(int32(i + 1)), Body: p.Reader, ContentLength: &size, ContentMD5: p.digest}
		made, err := r.client.UploadPart(ctx, input, p.options...)
		if err != nil {
			return deliver.Copy{}, r.failed(err)
		}
		if err := u.check(p, made.ETag, headersIn(made.ResultMetadata)); err != nil {
			return deliver.Copy{}, err
		}
		parts.Parts = append(parts.Parts, types.CompletedPart{ETag: made.ETag, PartNumber: input.PartNumber})
	}
	input := &s3.CompleteMultipartUploadInput{Bucket: r.bucket, Key: name, UploadId: u.id, MultipartUpload: parts}
	made, err := r.client.CompleteMultipartUpload(ctx, input, sending(r.conditions(u.write)))
	if err != nil {
		return deliver.Copy{}, r.failedIf(err, u.write)
	}
	return r.written(made.ETag, headersIn(made.ResultMetadata))
}
