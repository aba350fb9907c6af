package mirror

import (
	"bytes"
	"cmp"
	"context"
	"crypto/md5"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsmiddleware "github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// copyOfKey is the metadata that has an object's copyOf.
const copyOfKey = "ringstore-source-etag"

// storedHeaders are those that S3 keeps with an object.
var storedHeaders = []string{"Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language", "Content-Type", "Expires"}

var lockModes = map[string]ringstate.LockMode{"GOVERNANCE": ringstate.Governance, "COMPLIANCE": ringstate.Compliance}

// headerOf is the headers of a reply. The library has them in fields of another type for each call.
func headerOf(reply middleware.Metadata) http.Header {
	if raw, ok := awsmiddleware.GetRawResponse(reply).(*smithyhttp.Response); ok {
		return raw.Header
	}
	return nil
}

func describedBy(e entry, size *int64, h http.Header) *object {
	o := &object{entry: e, metadata: map[string]string{}, headers: map[string]string{}}
	// A listing's date may be finer than a header's.
	if date, err := http.ParseTime(h.Get("Last-Modified")); err == nil && !date.Equal(e.modified.Truncate(time.Second)) {
		o.modified = date
	}
	if o.etag = strings.Trim(h.Get("ETag"), `"`); size != nil {
		o.size = *size
	}
	for name, values := range h {
		if key, is := strings.CutPrefix(name, "X-Amz-Meta-"); is {
			o.metadata[strings.ToLower(key)] = strings.Join(values, ",")
		} else if slices.Contains(storedHeaders, name) && values[0] != "" {
			o.headers[name] = strings.Join(values, ",")
		}
	}
	o.copyOf = o.metadata[copyOfKey]
	delete(o.metadata, copyOfKey)
	o.opaque = strings.HasPrefix(h.Get("X-Amz-Server-Side-Encryption"), "aws:kms")
	if until, err := time.Parse(time.RFC3339Nano, h.Get("X-Amz-Object-Lock-Retain-Until-Date")); err == nil {
		if mode := lockModes[strings.ToUpper(h.Get("X-Amz-Object-Lock-Mode"))]; mode != 0 {
			// Sub stops at the last time that nanoseconds can count.
			o.lock.Mode, o.lock.Until = mode, max(1, int64(until.Sub(time.Unix(0, 0))))
		}
	}
	o.lock.Hold = strings.EqualFold(h.Get("X-Amz-Object-Lock-Legal-Hold"), "ON")
	return o
}

func versionOf(e entry) *string {
	if e.version == "" {
		return nil
	}
	return &e.version
}

func (s *s3Store) describe(ctx context.Context, e entry) (*object, error) {
	reply, err := s.api.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &s.at.Bucket, Key: s.key(e.path)})
	if err != nil {
		return nil, s.explain(err, false)
	}
	return describedBy(e, reply.ContentLength, headerOf(reply.ResultMetadata)), nil
}

func (s *s3Store) open(ctx context.Context, e entry) (*object, io.ReadCloser, error) {
	reply, err := s.api.GetObject(ctx, &s3.GetObjectInput{Bucket: &s.at.Bucket, Key: s.key(e.path), VersionId: versionOf(e)})
	if err != nil {
		return nil, nil, s.explain(err, false)
	}
	o := describedBy(e, reply.ContentLength, headerOf(reply.ResultMetadata))
	if aws.ToInt32(reply.TagCount) > 0 {
		tags, err := s.api.GetObjectTagging(ctx, &s3.GetObjectTaggingInput{Bucket: &s.at.Bucket, Key: s.key(e.path), VersionId: versionOf(e)})
		if err != nil {
			return nil, nil, errors.Join(s.explain(err, false), reply.Body.Close())
		}
		for _, tag := range tags.TagSet {
			o.tags = append(o.tags, ringstate.Tag{Key: aws.ToString(tag.Key), Value: aws.ToString(tag.Value)})
		}
		slices.SortFunc(o.tags, func(a, b ringstate.Tag) int { return cmp.Compare(a.Key, b.Key) })
	}
	checked := &checkedBody{ReadCloser: reply.Body, ctx: ctx, store: s, object: o, whole: md5.New(), part: md5.New(), ofParts: md5.New()}
	if strings.Contains(o.etag, "-") && !o.opaque {
		// Clients make all parts but the last of one size. A store that does not tell costs a second reading.
		if first, err := s.api.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &s.at.Bucket, Key: s.key(e.path), VersionId: versionOf(e), PartNumber: new(int32(1))}); err == nil {
			if size := aws.ToInt64(first.ContentLength); size > 0 && (o.size-1)/size < record.MaxParts {
				checked.partSize = size
			}
		}
	}
	return o, checked, nil
}

// checkedBody holds an object's data against its ETag, or where that is no digest against a second reading.
type checkedBody struct {
	io.ReadCloser
	ctx    context.Context
	store  *s3Store
	object *object

	read, partSize       int64
	whole, part, ofParts hash.Hash
	parts                []record.Part
	end                  error
}

func (b *checkedBody) Read(p []byte) (int, error) {
	if b.end != nil {
		return 0, b.end
	}
	n, err := b.ReadCloser.Read(p)
	b.whole.Write(p[:n])
	for data := p[:n]; len(data) > 0; {
		some := int64(len(data))
		if b.partSize > 0 {
			some = min(some, b.partSize-b.read%b.partSize)
			b.part.Write(data[:some])
		}
		if data, b.read = data[some:], b.read+some; b.partSize > 0 && (b.read%b.partSize == 0 || b.read == b.object.size) {
			b.ofParts.Write(b.part.Sum(nil))
			b.part.Reset()
			b.parts = append(b.parts, record.Part{Size: (b.read-1)%b.partSize + 1})
		}
	}
	if b.end = err; b.read > b.object.size {
		b.end = errUnsound
	} else if err == io.EOF { // Only a bare EOF is a clean end.
		b.end = cmp.Or(b.check(), err)
	}
	return n, b.end
}

func (b *checkedBody) check() error {
	o, sum := b.object, b.whole.Sum(nil)
	switch {
	case b.read != o.size || o.hasMD5() && !strings.EqualFold(hex.EncodeToString(sum), o.etag):
		return errUnsound
	case fmt.Sprintf("%x-%d", b.ofParts.Sum(nil), len(b.parts)) == o.etag:
		o.parts = b.parts
		return nil
	case o.hasMD5() || !b.store.thorough:
		return nil
	}
	reply, err := b.store.api.GetObject(b.ctx, &s3.GetObjectInput{Bucket: &b.store.at.Bucket, Key: b.store.key(o.path), VersionId: versionOf(o.entry)})
	if err != nil {
		return b.store.explain(err, false)
	}
	defer reply.Body.Close()
	again := md5.New()
	if _, err := io.Copy(again, reply.Body); err != nil || !bytes.Equal(again.Sum(nil), sum) {
		return cmp.Or(err, errChanged)
	}
	return nil
}

// locks reports whether the bucket has object lock. A store that does not say has none.
func (s *s3Store) locks(ctx context.Context) (bool, error) {
	reply, err := s.api.GetObjectLockConfiguration(ctx, &s3.GetObjectLockConfigurationInput{Bucket: &s.at.Bucket})
	if status := statusOf(err); status == http.StatusForbidden {
		// Such a key is probably not shown the versions' locks either.
		return false, errLocksHidden
	} else if status/100 == 4 || status == http.StatusNotImplemented {
		return false, nil
	}
	return err == nil && reply.ObjectLockConfiguration != nil && reply.ObjectLockConfiguration.ObjectLockEnabled != "", s.explain(err, true)
}

var errLocksHidden = errors.New("the source's key may not ask about object lock, so locks may be missing from the copy")
