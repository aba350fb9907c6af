package web

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awsmiddleware "github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
	"golang.org/x/net/http/httpguts"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/sdk/remote"
	"github.com/ringstore/ringstore/internal/upkeep/deliver"
)

const redirectHeader = "X-Amz-Website-Redirect-Location"

// storedHeaders are those that a store keeps with an object.
var storedHeaders = []string{"Cache-Control", "Content-Disposition", "Content-Encoding", "Content-Language", "Content-Type", "Expires", redirectHeader}

var lockModes = []types.ObjectLockMode{"", types.ObjectLockModeGovernance, types.ObjectLockModeCompliance}

// replica is a deliver.Replica.
type replica struct {
	client *s3.Client
	target *ringstate.Target
	bucket *string
	// unconditional is the network's note that the store refuses conditions.
	unconditional *atomic.Bool
}

// Replica implements deliver.Network.
func (n *Network) Replica(at *ringstate.Target, bucket string) deliver.Replica {
	store := remote.Remote{Endpoint: at.URL, Region: at.Region, AccessKey: at.AccessKey, SecretKey: at.Secret}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.unconditional[at.URL] == nil {
		n.unconditional[at.URL] = new(atomic.Bool)
	}
	return &replica{target: at, bucket: &bucket, unconditional: n.unconditional[at.URL], client: store.Client(func(o *s3.Options) {
		o.HTTPClient, o.Retryer, o.ContinueHeaderThresholdBytes = n.client, aws.NopRetryer{}, -1
	})}
}

// sending adds headers to a call.
func sending(headers http.Header) func(*s3.Options) {
	return func(o *s3.Options) {
		for name, values := range headers {
			o.APIOptions = append(o.APIOptions, smithyhttp.SetHeaderValue(name, values[0]))
		}
	}
}

func from(origin ringstate.Origin) http.Header {
	return http.Header{api.OriginHeader: {strconv.FormatUint(uint64(origin), 16)}}
}

// conditions are the headers of a call that replaces or deletes an object.
func (r *replica) conditions(w deliver.Write) http.Header {
	headers := from(w.Origin)
	switch over := w.Over; {
	case over.Revision != 0:
		headers.Set(api.IfRevisionHeader, strconv.FormatUint(over.Revision, 16))
	case r.unconditional.Load() && over.Bucket == 0:
	case over.Exists:
		headers.Set("If-Match", `"`+over.ETag+`"`)
	default:
		headers.Set("If-None-Match", "*")
	}
	return headers
}

// failed describes an error of the client's, which may be nil.
func (r *replica) failed(err error) error {
	if err == nil {
		return nil
	}
	reply := replyIn(err)
	if reply == nil {
		return unanswered(r.target, err)
	}
	text, status := fmt.Sprint("it answered ", reply.StatusCode), reply.StatusCode
	if fault, is := errors.AsType[smithy.APIError](err); is {
		text = strings.TrimSuffix(fmt.Sprintf("%s %s: %s", text, fault.ErrorCode(), fault.ErrorMessage()), ": ")
		if code := fault.ErrorCode(); code == "NoSuchKey" || code == "ConditionalRequestConflict" {
			status = http.StatusPreconditionFailed
		}
	}
	if status < http.StatusMultipleChoices {
		// A long completion begins with 200, and may still end in an error.
		status = http.StatusInternalServerError
	}
	return failure(r.target, status, text)
}

// failedIf is failed for a call with conditions. A store that does not implement them gets none from then on.
func (r *replica) failedIf(err error, w deliver.Write) error {
	if hasStatus(err, http.StatusNotImplemented) && w.Version.Seal == nil {
		r.unconditional.Store(true)
	}
	return r.failed(err)
}

// replyIn is the answer that an error came from, whose body the client has closed.
func replyIn(err error) *smithyhttp.Response {
	if answered, is := errors.AsType[*smithyhttp.ResponseError](err); is && answered.Response != nil && answered.Response.Response != nil && answered.Response.StatusCode != 0 {
		return answered.Response
	}
	return nil
}

func hasStatus(err error, status int) bool {
	reply := replyIn(err)
	return reply != nil && reply.StatusCode == status
}

func headersIn(metadata middleware.Metadata) http.Header {
	if reply, is := awsmiddleware.GetRawResponse(metadata).(*smithyhttp.Response); is {
		return reply.Header
	}
	return nil
}

func number(headers http.Header, name string) uint64 {
	n, _ := strconv.ParseUint(headers.Get(name), 16, 64) // zero is for a store that does not tell
	return n
}

func (r *replica) Stat(ctx context.Context, name string, origin ringstate.Origin) (deliver.Copy, error) {
	head, err := r.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: r.bucket, Key: &name}, sending(from(origin)))
	if hasStatus(err, http.StatusNotFound) {
		headers := replyIn(err).Header
		c := deliver.Copy{Marker: headers.Get("X-Amz-Delete-Marker") == "true", Bucket: ringstate.Origin(number(headers, api.OriginHeader))}
		c.Unconfirmed = !c.Marker && c.Bucket == 0
		return c, nil
	}
	if err != nil {
		return deliver.Copy{}, r.failed(err)
	}
	headers := headersIn(head.ResultMetadata)
	c, err := r.written(head.ETag, headers)
	if err != nil {
		return c, err
	}
	c.Size, c.Tagged, c.Metadata, c.Headers = aws.ToInt64(head.ContentLength), aws.ToInt32(head.TagCount) > 0, map[string]string{}, map[string]string{}
	for key, value := range head.Metadata {
		c.Metadata[key] = api.PlainText(value)
	}
	for _, name := range storedHeaders {
		if value := headers.Get(name); value != "" {
			c.Headers[name] = value
		}
	}
	if c.Lock.Hold = head.ObjectLockLegalHoldStatus == types.ObjectLockLegalHoldStatusOn; head.ObjectLockRetainUntilDate != nil {
		c.Lock.Mode, c.Lock.Until = ringstate.LockMode(max(0, slices.Index(lockModes, head.ObjectLockMode))), head.ObjectLockRetainUntilDate.UnixNano()
	}
	status := string(head.ReplicationStatus)
	c.Bucket, c.Modified = ringstate.Origin(number(headers, api.OriginHeader)), int64(number(headers, api.ModifiedHeader))
	c.Own, c.Ours = c.Bucket != 0 && status != api.ReplicaStatus, headers.Get(api.ReturnHeader) != ""
	if c.Ours {
		status = headers.Get(api.ReturnHeader)
	}
	c.State = record.MirrorState(max(0, slices.Index(api.MirrorStatuses, status)))
	return c, nil
}

// written refuses a success without an ETag, such as a proxy's page that says "back soon".
func (r *replica) written(etag *string, headers http.Header) (deliver.Copy, error) {
	if etag == nil {
		return deliver.Copy{}, failure(r.target, http.StatusBadGateway, "it answered without an ETag, so it is no S3 store")
	}
	return deliver.Copy{Exists: true, ETag: strings.Trim(*etag, `"`), Revision: number(headers, api.RevisionHeader)}, nil
}

// ConfirmAbsent uses GET, whose 404 says what is missing.
func (r *replica) ConfirmAbsent(ctx context.Context, name string) error {
	found, err := r.client.GetObject(ctx, &s3.GetObjectInput{Bucket: r.bucket, Key: &name, Range: new("bytes=0-0")})
	if err == nil {
		_ = found.Body.Close() // nothing of it is wanted
		return failure(r.target, http.StatusPreconditionFailed, "it has an object that it denied a moment ago")
	}
	if fault, is := errors.AsType[smithy.APIError](err); is && fault.ErrorCode() == "NoSuchKey" {
		return nil
	}
	return r.failed(err)
}

func (r *replica) Delete(ctx context.Context, w deliver.Write) error {
	_, err := r.client.DeleteObject(ctx, &s3.DeleteObjectInput{Bucket: r.bucket, Key: &w.Name}, sending(r.conditions(w)))
	return r.failedIf(err, w)
}

func (r *replica) Abort(ctx context.Context, name, upload string) error {
	_, err := r.client.AbortMultipartUpload(ctx, &s3.AbortMultipartUploadInput{Bucket: r.bucket, Key: &name, UploadId: &upload})
	return r.failed(err)
}

// Amend never weakens a retention, which the replica would refuse for ever.
func (r *replica) Amend(ctx context.Context, w deliver.Write) error {
	v, had, headers := w.Version, w.Over.Lock, from(w.Origin)
	if w.Over.Revision != 0 {
		headers = r.conditions(w)
	}
	if len(v.Tags) > 0 || w.Over.Tagged {
		tags := &types.Tagging{TagSet: []types.Tag{}}
		for _, tag := range v.Tags {
			tags.TagSet = append(tags.TagSet, types.Tag{Key: &tag.Key, Value: &tag.Value})
		}
		// A store that has no tags has ignored those of the put too.
		_, err := r.client.PutObjectTagging(ctx, &s3.PutObjectTaggingInput{Bucket: r.bucket, Key: &w.Name, Tagging: tags}, sending(headers))
		if err != nil && !hasStatus(err, http.StatusNotImplemented) {
			return r.failed(err)
		}
	}
	// Stores keep a retention's end to the second or the millisecond.
	if v.Lock.Until > w.Now.UnixNano() && (v.Lock.Until-had.Until >= int64(time.Second) || v.Lock.Mode > had.Mode) {
		mode, until := lockModes[max(v.Lock.Mode, had.Mode)], time.Unix(0, max(v.Lock.Until, had.Until))
		retention := &types.ObjectLockRetention{Mode: types.ObjectLockRetentionMode(mode), RetainUntilDate: &until}
		if _, err := r.client.PutObjectRetention(ctx, &s3.PutObjectRetentionInput{Bucket: r.bucket, Key: &w.Name, Retention: retention}, sending(headers)); err != nil {
			return r.failed(err)
		}
	}
	if v.Lock.Hold == had.Hold {
		return nil
	}
	hold := &types.ObjectLockLegalHold{Status: types.ObjectLockLegalHoldStatusOff}
	if v.Lock.Hold {
		hold.Status = types.ObjectLockLegalHoldStatusOn
	}
	_, err := r.client.PutObjectLegalHold(ctx, &s3.PutObjectLegalHoldInput{Bucket: r.bucket, Key: &w.Name, LegalHold: hold}, sending(headers))
	return r.failed(err)
}

// description is the headers that say what a new object is.
func description(w deliver.Write) http.Header {
	v, headers, tags := w.Version, from(w.Origin), url.Values{}
	for _, name := range storedHeaders {
		if value := v.Headers[name]; value != "" && httpguts.ValidHeaderFieldValue(value) {
			headers.Set(name, value)
		}
	}
	for key, value := range deliver.MetadataOf(v) {
		headers.Set("X-Amz-Meta-"+key, api.HeaderText(value))
	}
	for _, tag := range v.Tags {
		tags.Set(tag.Key, tag.Value)
	}
	if len(tags) > 0 {
		headers.Set("X-Amz-Tagging", strings.ReplaceAll(tags.Encode(), "+", "%20"))
	}
	if v.Lock.Until > w.Now.UnixNano() {
		headers.Set("X-Amz-Object-Lock-Mode", string(lockModes[v.Lock.Mode]))
		headers.Set("X-Amz-Object-Lock-Retain-Until-Date", time.Unix(0, v.Lock.Until).UTC().Format(time.RFC3339Nano))
	}
	if v.Lock.Hold {
		headers.Set("X-Amz-Object-Lock-Legal-Hold", "ON")
	}
	if v.Seal != nil {
		headers.Set("X-Amz-Server-Side-Encryption", "AES256")
	}
	return headers
}
