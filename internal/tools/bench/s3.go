package bench

import (
	"cmp"
	"context"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/ringstore/ringstore/internal/base/wire"
)

const (
	defaultRegion = "us-east-1"
	unsigned      = "UNSIGNED-PAYLOAD"
	// maxReplyBytes bounds an error's body, and a page of a listing.
	maxReplyBytes = 16 << 20
	// replyTimeout bounds the wait for a connection, and for the first byte of a reply.
	replyTimeout = time.Minute
)

// S3Options say how to reach an S3 store.
type S3Options struct {
	// Endpoints are URLs, which take the requests in turn.
	Endpoints                          []string
	AccessKey, SecretKey, SessionToken string
	// Region has a default.
	Region string
}

// s3Target sends plain requests, and never repeats one: an SDK's retries would hide
// failures, and its processor time would be counted against a store on the same machine.
type s3Target struct {
	endpoints []*url.URL
	key       aws.Credentials
	region    string
	signer    *v4.Signer
	http      *http.Client
	turn      atomic.Uint64
}

// S3 is the target for any store that speaks S3, with buckets in the path.
func S3(o S3Options) (Target, error) {
	if o.AccessKey == "" || o.SecretKey == "" || len(o.Endpoints) == 0 {
		return nil, wire.Errorf(wire.Invalid, "measuring an S3 store takes its URL, and a key in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
	}
	s := &s3Target{
		key:    aws.Credentials{AccessKeyID: o.AccessKey, SecretAccessKey: o.SecretKey, SessionToken: o.SessionToken},
		region: cmp.Or(o.Region, defaultRegion), signer: v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping = true }),
		http: &http.Client{
			Transport: &http.Transport{
				DialContext: (&net.Dialer{Timeout: replyTimeout}).DialContext, TLSHandshakeTimeout: replyTimeout, ResponseHeaderTimeout: replyTimeout,
				MaxIdleConnsPerHost: maxWorkers, DisableCompression: true,
			},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}
	for _, text := range o.Endpoints {
		endpoint, err := url.Parse(text)
		if err != nil || endpoint.Scheme != "http" && endpoint.Scheme != "https" || endpoint.Host == "" || strings.Trim(endpoint.Path, "/") != "" {
			return nil, wire.Errorf(wire.Invalid, "%q is not an endpoint: give one like http://127.0.0.1:9000", text)
		}
		s.endpoints = append(s.endpoints, endpoint)
	}
	return s, nil
}

type s3Request struct {
	method, path string
	query        url.Values
	body         io.Reader
	size         int64
}

// s3Error is a store's refusal.
type s3Error struct{ Status, Code, Message string }

func (e *s3Error) Error() string {
	return strings.TrimSpace(fmt.Sprintf("the store answered %s: %s %s", e.Status, e.Code, e.Message))
}

// send copies the body of a successful reply to the writer.
func (s *s3Target) send(ctx context.Context, r s3Request, to io.Writer) error {
	endpoint := s.endpoints[s.turn.Add(1)%uint64(len(s.endpoints))]
	target := url.URL{Scheme: endpoint.Scheme, Host: endpoint.Host, Path: "/" + r.path, RawQuery: r.query.Encode()}
	if r.size == 0 {
		r.body = nil
	}
	request, err := http.NewRequestWithContext(ctx, r.method, target.String(), r.body)
	if err != nil {
		return err
	}
	request.ContentLength = r.size
	request.Header.Set("X-Amz-Content-Sha256", unsigned)
	if err := s.signer.SignHTTP(ctx, s.key, request, unsigned, "s3", s.region, time.Now()); err != nil {
		return err
	}
	reply, err := s.http.Do(request)
	if err != nil {
		return err
	}
	defer reply.Body.Close()
	if reply.StatusCode/100 != 2 {
		refusal := &s3Error{}
		_ = xml.NewDecoder(io.LimitReader(reply.Body, maxReplyBytes)).Decode(refusal) // the status says enough
		refusal.Status = reply.Status
		return refusal
	}
	_, err = io.Copy(to, reply.Body)
	return err
}

func (s *s3Target) createBucket(ctx context.Context, bucket string) error {
	var body string
	if s.region != defaultRegion {
		body = "<CreateBucketConfiguration><LocationConstraint>" + s.region + "</LocationConstraint></CreateBucketConfiguration>"
	}
	return s.send(ctx, s3Request{method: http.MethodPut, path: bucket, body: strings.NewReader(body), size: int64(len(body))}, io.Discard)
}

func (s *s3Target) deleteBucket(ctx context.Context, bucket string, empty func(context.Context) error) error {
	if err := empty(ctx); err != nil {
		return err
	}
	return s.send(ctx, s3Request{method: http.MethodDelete, path: bucket}, io.Discard)
}

func (s *s3Target) put(ctx context.Context, bucket, name string, data io.Reader, size int64) error {
	return s.send(ctx, s3Request{method: http.MethodPut, path: bucket + "/" + name, body: data, size: size}, io.Discard)
}

func (s *s3Target) get(ctx context.Context, bucket, name string, to io.Writer) error {
	return s.send(ctx, s3Request{method: http.MethodGet, path: bucket + "/" + name}, to)
}

func (s *s3Target) remove(ctx context.Context, bucket, name string) error {
	return s.send(ctx, s3Request{method: http.MethodDelete, path: bucket + "/" + name}, io.Discard)
}

type s3Page struct {
	NextContinuationToken string
	Contents              []struct {
		Key  string
		Size int64
	}
}

func (s *s3Target) list(ctx context.Context, bucket, prefix string, visit func(string, int64) error) error {
	query := url.Values{"list-type": {"2"}, "prefix": {prefix}, "max-keys": {fmt.Sprint(pageSize)}}
	for {
		var body boundedBuffer
		err := s.send(ctx, s3Request{method: http.MethodGet, path: bucket, query: query}, &body)
		if refusal := new(s3Error); errors.As(err, &refusal) && refusal.Code == "NoSuchBucket" {
			return nil
		}
		var page s3Page
		if err = cmp.Or(err, xml.Unmarshal(body, &page)); err != nil {
			return err
		}
		for _, entry := range page.Contents {
			if err := visit(entry.Key, entry.Size); err != nil {
				return err
			}
		}
		if page.NextContinuationToken == "" {
			return nil
		}
		query.Set("continuation-token", page.NextContinuationToken)
	}
}

type boundedBuffer []byte

func (b *boundedBuffer) Write(data []byte) (int, error) {
	if len(*b)+len(data) > maxReplyBytes {
		return 0, fmt.Errorf("a page of the listing has more than %d bytes", maxReplyBytes)
	}
	*b = append(*b, data...)
	return len(data), nil
}
