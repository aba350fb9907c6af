package s3_test

import (
	"fmt"
	"math/rand/v2"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
)

// oddKeys are in byte order.
func oddKeys(random *rand.Rand) []string {
	long := strings.Repeat("k", 1022)
	keys := []string{"a", "a/b", "a/", "/x", "x", "d//f", "d/f", ".", "..", "a/../b", "a\x00", long + "/a", long + "/b", long + "k/", long + "kk", long + "kl", long + "k"}
	pieces := []string{"a", "b", "/", "/", "\x01", "\n", "\r", " ", "+", "%", "<", "&", `"`, "é", "\uffff", "\U0010ffff"}
	for range 30 {
		key := ""
		for range 1 + random.IntN(4) {
			key += pieces[random.IntN(len(pieces))]
		}
		keys = append(keys, key)
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// query is a listing, and entry one of its lines: a common prefix has no ID.
type (
	query struct {
		prefix, delimiter, after string
		limit                    int32
	}
	entry struct{ key, id string }
)

func (q query) model(all []entry) (listed []entry) {
	for _, e := range all {
		rest, within := strings.CutPrefix(e.key, q.prefix)
		if folder, _, folded := strings.Cut(rest, q.delimiter); folded && q.delimiter != "" {
			e = entry{key: q.prefix + folder + q.delimiter}
		}
		if within && e.key > q.after && !slices.Contains(listed, e) {
			listed = append(listed, e)
		}
	}
	return listed
}

// page is what one request gave, with its keys still encoded. A last page has no next.
type page struct {
	entries  []entry
	prefixes []types.CommonPrefix
	more     *bool
	next     entry
}

func (b bucket) decoded(text *string) string {
	decoded, err := url.QueryUnescape(aws.ToString(text))
	b.must(err)
	return decoded
}

// compare pages through a listing in many ways, and holds each against the model.
func (b bucket) compare(all []entry, list func(q query, from entry) page) {
	b.t.Helper()
	random := rand.New(rand.NewPCG(3, 4))
	for round := range 24 {
		q, some := query{limit: 2 + random.Int32N(12), delimiter: []string{"", "/", "/", "a", "//", "\U0010ffff"}[round%6]}, all[random.IntN(len(all))].key
		switch round / 6 {
		case 1:
			q.prefix, q.limit = string([]rune(some)[:1]), 1
		case 2:
			q.after = some
		case 3:
			q.prefix, q.after, q.limit = strings.Repeat("k", 1021), strings.Repeat("k", 1020+round%6), 1
		}
		want := q.model(all)
		for from, more := (entry{key: q.after}), true; more; {
			p := list(q, from)
			for _, prefix := range p.prefixes {
				p.entries = append(p.entries, entry{key: b.decoded(prefix.Prefix)})
			}
			count := min(len(want), int(q.limit))
			missing := slices.ContainsFunc(want[:count], func(e entry) bool { return !slices.Contains(p.entries, e) })
			// The SDK parts prefixes and markers from the rest, so only plain keys keep their order.
			disordered := q.delimiter == "" && all[0].id == "object" && !slices.Equal(p.entries, want[:count])
			if from, more = p.next, *p.more; missing || disordered || len(p.entries) != count || more != (len(want) > count) {
				b.t.Fatalf("%+.30q, %d a page: got %.30q (more: %v), want the first of %.30q", []string{q.prefix, q.delimiter, q.after}, q.limit, p.entries, more, want)
			}
			want = want[count:]
		}
	}
}

func optional(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

func TestObjectsAreListedAsTheModelSays(t *testing.T) {
	b := newBucket(t, plain)
	var all []entry
	for _, key := range oddKeys(rand.New(rand.NewPCG(1, 2))) {
		b.put(key, []byte(key))
		all = append(all, entry{key, "object"})
	}
	for _, e := range all {
		b.holds(e.key, []byte(e.key))
	}
	// Neither of these may show.
	b.begin("a/begun")
	b.put("gone/soon", nil)
	b.want("204", "DELETE /gone/soon", "")
	entries := func(objects []types.Object) (listed []entry) {
		for _, object := range objects {
			listed = append(listed, entry{b.decoded(object.Key), "object"})
		}
		return listed
	}
	b.compare(all, func(q query, from entry) page {
		got, err := b.ListObjects(b.ctx, &s3.ListObjectsInput{Bucket: b.name, Prefix: &q.prefix, Delimiter: &q.delimiter, Marker: &from.key, MaxKeys: &q.limit, EncodingType: "url"})
		b.must(err)
		return page{entries(got.Contents), got.CommonPrefixes, got.IsTruncated, entry{key: b.decoded(got.NextMarker)}}
	})
	b.compare(all, func(q query, from entry) page {
		got, err := b.ListObjectsV2(b.ctx, &s3.ListObjectsV2Input{Bucket: b.name, Prefix: &q.prefix, Delimiter: &q.delimiter, StartAfter: &q.after, ContinuationToken: optional(from.id), MaxKeys: &q.limit, EncodingType: "url"})
		b.must(err)
		return page{entries(got.Contents), got.CommonPrefixes, got.IsTruncated, entry{id: aws.ToString(got.NextContinuationToken)}}
	})
}

func TestVersionsAreListedAsTheModelSays(t *testing.T) {
	b, random := newBucket(t, plain), rand.New(rand.NewPCG(5, 6))
	keys, ids := oddKeys(random), map[string][]string{}
	for _, key := range keys[:10] {
		b.put(key, nil)
		ids[key] = []string{"null"}
	}
	b.setVersioning("Enabled")
	var all []entry
	for _, key := range keys {
		for range 1 + random.IntN(2) {
			method := []string{"PUT /", "PUT /", "DELETE /"}[random.IntN(3)]
			ids[key] = append(ids[key], b.send(b.request(method+url.PathEscape(key), "")).Get("X-Amz-Version-Id"))
		}
		for _, id := range slices.Backward(ids[key]) {
			all = append(all, entry{key, id})
		}
	}
	b.compare(all, func(q query, from entry) page {
		got, err := b.ListObjectVersions(b.ctx, &s3.ListObjectVersionsInput{Bucket: b.name, Prefix: &q.prefix, Delimiter: &q.delimiter, KeyMarker: &from.key, VersionIdMarker: optional(from.id), MaxKeys: &q.limit, EncodingType: "url"})
		b.must(err)
		p := page{nil, got.CommonPrefixes, got.IsTruncated, entry{b.decoded(got.NextKeyMarker), aws.ToString(got.NextVersionIdMarker)}}
		for _, marker := range got.DeleteMarkers {
			got.Versions = append(got.Versions, types.ObjectVersion{Key: marker.Key, VersionId: marker.VersionId, IsLatest: marker.IsLatest})
		}
		for _, v := range got.Versions {
			key := b.decoded(v.Key)
			same(t, "is latest", *v.IsLatest, *v.VersionId == ids[key][len(ids[key])-1])
			p.entries = append(p.entries, entry{key, *v.VersionId})
		}
		return p
	})
}

func TestUploadsAreListedAsTheModelSays(t *testing.T) {
	b := newBucket(t, plain)
	var all []entry
	for i, key := range oddKeys(rand.New(rand.NewPCG(7, 8))) {
		for range 1 + i%3/2 {
			all = append(all, entry{key, b.begin(url.PathEscape(key))})
		}
	}
	slices.SortStableFunc(all, func(a, b entry) int { return strings.Compare(a.key, b.key) })
	b.compare(all, func(q query, from entry) page {
		got, err := b.ListMultipartUploads(b.ctx, &s3.ListMultipartUploadsInput{Bucket: b.name, Prefix: &q.prefix, Delimiter: &q.delimiter, KeyMarker: &from.key, UploadIdMarker: optional(from.id), MaxUploads: &q.limit, EncodingType: "url"})
		b.must(err)
		p := page{nil, got.CommonPrefixes, got.IsTruncated, entry{b.decoded(got.NextKeyMarker), aws.ToString(got.NextUploadIdMarker)}}
		for _, upload := range got.Uploads {
			p.entries = append(p.entries, entry{b.decoded(upload.Key), *upload.UploadId})
		}
		return p
	})
}

func TestKeysStayTextWithoutAnEncoding(t *testing.T) {
	b, key := newBucket(t, plain), "</Key>&amp;\r\n\t\"]]>"
	b.put(key, nil)
	listed, err := b.ListObjectsV2(b.ctx, &s3.ListObjectsV2Input{Bucket: b.name})
	b.must(err)
	same(t, "key", *listed.Contents[0].Key, key)
	b.ok(b.DeleteObjects(b.ctx, &s3.DeleteObjectsInput{Bucket: b.name, Delete: &types.Delete{Objects: []types.ObjectIdentifier{{Key: &key}}}}))
	b.lacks(url.PathEscape(key))
	b.want("400 KeyTooLongError", "PUT /"+strings.Repeat("k", 1025), "")
}

func TestBucketsAreListedInPages(t *testing.T) {
	b := newBucket(t, plain)
	for _, suffix := range []string{"-c", "-a", "-b"} {
		b.ok(admin.CreateBucket(b.ctx, *b.name+suffix, client.Policy{}, nil))
	}
	list := func(input s3.ListBucketsInput) (listed string) {
		input.Prefix = new(*b.name + "-")
		for pages := s3.NewListBucketsPaginator(b.through(other), &input); pages.HasMorePages(); listed += "|" {
			page, err := pages.NextPage(b.ctx)
			b.must(err)
			for _, bucket := range page.Buckets {
				listed += strings.TrimPrefix(*bucket.Name, *input.Prefix)
			}
		}
		return listed
	}
	for limit, want := range map[int32]string{1: "a|b|c|", 2: "ab|c|", 3: "abc|"} {
		same(t, fmt.Sprint(limit, " a page"), list(s3.ListBucketsInput{MaxBuckets: &limit}), want)
	}
	same(t, "this region", list(s3.ListBucketsInput{BucketRegion: new("us-east-1")}), "abc|")
	same(t, "another region", list(s3.ListBucketsInput{BucketRegion: new("eu-west-1")}), "|")
}
