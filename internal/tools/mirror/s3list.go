package mirror

import (
	"bytes"
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"github.com/aws/smithy-go"
	smithyhttp "github.com/aws/smithy-go/transport/http"

	"github.com/ringstore/ringstore/internal/base/wire"
)

// maxPageBytes bounds a page of a listing of versions.
const maxPageBytes = 64 << 20

// s3Store is a folder of a bucket in another store.
type s3Store struct {
	api *s3.Client
	at  Location
	// thorough reads an object twice where its ETag cannot vouch for it.
	thorough bool
}

func (s *s3Store) close() {}

func (s *s3Store) key(path string) *string { return new(s.at.Prefix + path) }

// explain gives a failure its kind, and says it in one line. An object that may not be read does
// not stop the others, so that ends the pass only for a listing or a write, which are general.
func (s *s3Store) explain(err error, general bool) error {
	var refusal smithy.APIError
	var unsent *smithyhttp.RequestSendError
	status := statusOf(err)
	switch {
	case err == nil || errors.Is(err, context.Canceled):
		return err
	case errors.As(err, &unsent):
		return wire.Errorf(wire.Unavailable, "the remote %s does not answer: %v", s.at.Remote, cmp.Or(errors.Unwrap(unsent.Err), unsent.Err))
	case !errors.As(err, &refusal):
		return fmt.Errorf("the remote %s: %w", s.at.Remote, err)
	case refusal.ErrorCode() == "NoSuchBucket":
		return wire.Errorf(wire.NoBucket, "the remote %s has no bucket %q", s.at.Remote, s.at.Bucket)
	case status == http.StatusNotFound && !general && refusal.ErrorCode() != "NoSuchUpload":
		return errGone
	}
	text := fmt.Sprintf("the remote %s answered %d %s: %s", s.at.Remote, status, refusal.ErrorCode(), refusal.ErrorMessage())
	switch {
	case status == http.StatusForbidden && general:
		return wire.Errorf(wire.Denied, "%s", text)
	case status == http.StatusServiceUnavailable:
		return wire.Errorf(wire.Unavailable, "%s", text)
	case status/100 == 3 || refusal.ErrorCode() == "AuthorizationHeaderMalformed":
		return errors.New(text + " (check the remote's endpoint and region)")
	}
	return errors.New(text)
}

func statusOf(err error) int {
	if reply := new(smithyhttp.ResponseError); errors.As(err, &reply) && reply.Response != nil && reply.Response.Response != nil {
		return reply.HTTPStatusCode()
	}
	return 0
}

func unquoted(etag *string) string { return strings.Trim(aws.ToString(etag), `"`) }

// decoded undoes the encoding of a listing's key, without which XML could not carry every name.
func decoded(key *string, encoding types.EncodingType) (string, error) {
	if encoding == types.EncodingTypeUrl {
		return url.QueryUnescape(aws.ToString(key))
	}
	return aws.ToString(key), nil
}

func (s *s3Store) pathOf(key *string, encoding types.EncodingType) (string, error) {
	name, err := decoded(key, encoding)
	path, inside := strings.CutPrefix(name, s.at.Prefix)
	if err != nil || !inside {
		return "", fmt.Errorf("%s lists %q, which was not asked for", s.at, aws.ToString(key))
	}
	return path, nil
}

func (s *s3Store) errCutShort() error {
	return fmt.Errorf("the listing of %s is cut short, and does not say how to go on", s.at)
}

func (s *s3Store) list(ctx context.Context) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		request := &s3.ListObjectsV2Input{Bucket: &s.at.Bucket, Prefix: &s.at.Prefix, EncodingType: types.EncodingTypeUrl}
		for {
			page, err := s.api.ListObjectsV2(ctx, request)
			if err != nil {
				yield(entry{}, s.explain(err, true))
				return
			}
			for _, o := range page.Contents {
				path, err := s.pathOf(o.Key, page.EncodingType)
				if !yield(entry{path: path, size: aws.ToInt64(o.Size), etag: unquoted(o.ETag), modified: aws.ToTime(o.LastModified)}, err) {
					return
				}
			}
			// A page of something other than S3 must not pass for an empty bucket.
			next := aws.ToString(page.NextContinuationToken)
			if page.IsTruncated == nil || *page.IsTruncated && (next == "" || next == aws.ToString(request.ContinuationToken)) {
				yield(entry{}, s.errCutShort())
				return
			} else if !*page.IsTruncated {
				return
			}
			request.ContinuationToken = &next
		}
	}
}

// histories takes each object of a store that has no versions, such as Garage, for its only one.
func (s *s3Store) histories(ctx context.Context) iter.Seq2[[]entry, error] {
	return func(yield func([]entry, error) bool) {
		var history []entry
		for e, err := range s.versions(ctx) {
			if err == nil && len(history) > 0 && history[0].path != e.path {
				if !yield(inOrder(history), nil) {
					return
				}
				history = nil
			}
			if err != nil || len(history) == maxVersions {
				yield(nil, cmp.Or(err, tooManyVersions(e.path)))
				return
			}
			history = append(history, e)
		}
		if len(history) > 0 {
			yield(inOrder(history), nil)
		}
	}
}

// inOrder is for a store that lists an object's delete markers apart from its versions. It merges
// the two by their dates. Where a store mixes them, or they have one date, the listing's order holds.
func inOrder(history []entry) []entry {
	second := slices.IndexFunc(history, func(e entry) bool { return e.deleted != history[0].deleted })
	if second < 0 || slices.ContainsFunc(history[second:], func(e entry) bool { return e.deleted == history[0].deleted }) {
		return history
	}
	merged, a, b := make([]entry, 0, len(history)), history[:second], history[second:]
	for len(a) > 0 && len(b) > 0 {
		if b[0].modified.After(a[0].modified) {
			merged, b = append(merged, b[0]), b[1:]
		} else {
			merged, a = append(merged, a[0]), a[1:]
		}
	}
	return append(append(merged, a...), b...)
}

func (s *s3Store) versions(ctx context.Context) iter.Seq2[entry, error] {
	return func(yield func(entry, error) bool) {
		request := &s3.ListObjectVersionsInput{Bucket: &s.at.Bucket, Prefix: &s.at.Prefix, EncodingType: types.EncodingTypeUrl}
		for more := true; more; {
			var body bodyKeeper
			page, err := s.api.ListObjectVersions(ctx, request, func(o *s3.Options) { body.next, o.HTTPClient = o.HTTPClient, &body })
			if statusOf(err) == http.StatusNotImplemented && request.KeyMarker == nil {
				s.list(ctx)(yield)
				return
			}
			var entries []entry
			if err = s.explain(err, true); err == nil {
				entries, err = s.parseVersions(body.kept, page.EncodingType)
			}
			if err == nil {
				more, err = s.turnPage(request, page)
			}
			if err != nil {
				yield(entry{}, err)
				return
			}
			for _, e := range entries {
				if !yield(e, nil) {
					return
				}
			}
		}
	}
}

func (s *s3Store) turnPage(request *s3.ListObjectVersionsInput, page *s3.ListObjectVersionsOutput) (more bool, err error) {
	key, err := decoded(page.NextKeyMarker, page.EncodingType)
	stuck := key == "" || key == aws.ToString(request.KeyMarker) && aws.ToString(page.NextVersionIdMarker) == aws.ToString(request.VersionIdMarker)
	if err != nil || page.IsTruncated == nil || *page.IsTruncated && stuck {
		return false, s.errCutShort()
	}
	if request.KeyMarker, request.VersionIdMarker = &key, page.NextVersionIdMarker; aws.ToString(page.NextVersionIdMarker) == "" {
		request.VersionIdMarker = nil
	}
	return *page.IsTruncated, nil
}

// parseVersions reads a page again, because the library parts versions from delete markers. Their
// dates may be whole seconds, and then only the page's order says which came first.
func (s *s3Store) parseVersions(body []byte, encoding types.EncodingType) (entries []entry, err error) {
	var page struct {
		Elements []struct {
			XMLName              xml.Name
			Key, VersionId, ETag string
			LastModified         time.Time
			Size                 int64
		} `xml:",any"`
	}
	if err := xml.Unmarshal(body, &page); err != nil {
		return nil, fmt.Errorf("the listing of %s cannot be read: %w", s.at, err)
	}
	for _, v := range page.Elements {
		if kind := v.XMLName.Local; kind == "Version" || kind == "DeleteMarker" {
			e := entry{size: v.Size, etag: unquoted(&v.ETag), modified: v.LastModified, version: v.VersionId, deleted: kind == "DeleteMarker"}
			if e.path, err = s.pathOf(&v.Key, encoding); err != nil {
				return nil, err
			}
			if e.deleted {
				e.size = 0
			}
			entries = append(entries, e)
		}
	}
	slices.SortStableFunc(entries, func(a, b entry) int { return cmp.Compare(a.path, b.path) })
	return entries, nil
}

// bodyKeeper keeps the body of the last reply.
type bodyKeeper struct {
	next s3.HTTPClient
	kept []byte
}

func (k *bodyKeeper) Do(request *http.Request) (*http.Response, error) {
	reply, err := k.next.Do(request)
	if err != nil {
		return nil, err
	}
	defer reply.Body.Close()
	if k.kept, err = io.ReadAll(io.LimitReader(reply.Body, maxPageBytes)); err != nil {
		return nil, err
	}
	reply.Body = io.NopCloser(bytes.NewReader(k.kept))
	return reply, nil
}
