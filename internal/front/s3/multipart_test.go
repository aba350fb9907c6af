package s3_test

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
)

const leastPart = 5 << 20

// begin returns a new upload's ID.
func (b bucket) begin(key string, headers ...string) string {
	b.t.Helper()
	var begun struct {
		ID string `xml:"UploadId"`
	}
	b.must(parse(b.want("200", "POST /"+key+"?uploads", "", headers...).body, &begun))
	return begun.ID
}

func (b bucket) uploadPart(id, algorithm string, number int32, data []byte) types.CompletedPart {
	b.t.Helper()
	part, err := b.UploadPart(b.ctx, &s3.UploadPartInput{Bucket: b.name, Key: new("key"), UploadId: &id, PartNumber: &number, Body: bytes.NewReader(data), ChecksumAlgorithm: types.ChecksumAlgorithm(algorithm)})
	b.must(err)
	return types.CompletedPart{
		PartNumber: &number, ETag: part.ETag,
		ChecksumCRC32: part.ChecksumCRC32, ChecksumCRC32C: part.ChecksumCRC32C, ChecksumCRC64NVME: part.ChecksumCRC64NVME, ChecksumSHA1: part.ChecksumSHA1, ChecksumSHA256: part.ChecksumSHA256,
	}
}

func (b bucket) complete(id string, parts ...types.CompletedPart) (*s3.CompleteMultipartUploadOutput, error) {
	return b.CompleteMultipartUpload(b.ctx, &s3.CompleteMultipartUploadInput{Bucket: b.name, Key: new("key"), UploadId: &id, MultipartUpload: &types.CompletedMultipartUpload{Parts: parts}})
}

func completion(parts ...[]byte) (body string) {
	for i, part := range parts {
		body += fmt.Sprintf("<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", i+1, etag(part))
	}
	return "<CompleteMultipartUpload>" + body + "</CompleteMultipartUpload>"
}

func TestChecksumsOfUploadsInParts(t *testing.T) {
	b, first, last := newBucket(t, plain), noise(5, leastPart+3), noise(6, 1001)
	whole := slices.Concat(first, last)
	for _, c := range []string{"CRC32 COMPOSITE", "CRC32C COMPOSITE", "SHA1 COMPOSITE", "SHA256 COMPOSITE", "CRC32 FULL_OBJECT", "CRC32C FULL_OBJECT", "CRC64NVME FULL_OBJECT"} {
		algorithm, kind, _ := strings.Cut(c, " ")
		header, want := "X-Amz-Checksum-"+algorithm, checksum(algorithm, whole)
		if kind == "COMPOSITE" {
			want = checksum(algorithm, slices.Concat(digest(algorithm, first), digest(algorithm, last))) + "-2"
		}
		id := b.begin("key", "X-Amz-Checksum-Algorithm: "+algorithm, "X-Amz-Checksum-Type: "+kind)
		parts := []types.CompletedPart{b.through(other).uploadPart(id, algorithm, 1, first), b.through(secure).uploadPart(id, algorithm, 2, last)}
		b.want("400 BadDigest", "POST /key?uploadId="+id, completion(first, last), header+": "+checksum(algorithm, nil))
		b.want("400 InvalidRequest", "POST /key?uploadId="+id, completion(first, last), "X-Amz-Mp-Object-Size: 1")
		swapped := parts[0]
		swapped.PartNumber, swapped.ETag = parts[1].PartNumber, parts[1].ETag
		same(t, "another part's checksum", code(b.complete(id, parts[0], swapped)), "InvalidPart")
		b.ok(b.complete(id, parts...))
		same(t, "type", string(b.holds("key", whole).ChecksumType), kind)
		same(t, c, b.want("200", "HEAD /key", "", "X-Amz-Checksum-Mode: ENABLED").Get(header), want)
		same(t, "a part's", b.want("206", "GET /key?partNumber=2", "", "X-Amz-Checksum-Mode: ENABLED").Get(header), checksum(algorithm, last))
	}
	b.want("400 InvalidRequest", "POST /key?uploads", "", "X-Amz-Checksum-Algorithm: SHA256", "X-Amz-Checksum-Type: FULL_OBJECT")
	b.want("400 InvalidRequest", "POST /key?uploads", "", "X-Amz-Checksum-Algorithm: CRC64NVME", "X-Amz-Checksum-Type: COMPOSITE")
}

func TestAnUploadWithTheSDKsDefaults(t *testing.T) {
	overBoth(t, func(t *testing.T, b bucket) {
		first, last := noise(7, leastPart), noise(8, inline)
		id := b.begin("key", "X-Amz-Meta-Colour: red")
		parts := []types.CompletedPart{b.uploadPart(id, "", 1, first), b.uploadPart(id, "", 2, last), b.uploadPart(id, "", 7, last)}
		b.want("400 BadDigest", "PUT /key?partNumber=2&uploadId="+id, "other", "Content-Md5: "+checksum("MD5", nil))
		var numbers []int32
		for pages := s3.NewListPartsPaginator(b, &s3.ListPartsInput{Bucket: b.name, Key: new("key"), UploadId: &id, MaxParts: new(int32(2))}); pages.HasMorePages(); {
			page, err := pages.NextPage(b.ctx)
			b.must(err)
			for _, part := range page.Parts {
				numbers = append(numbers, *part.PartNumber)
			}
		}
		same(t, "parts", fmt.Sprint(numbers), "[1 2 7]")
		same(t, "a small part", code(b.complete(id, parts...)), "EntityTooSmall")
		same(t, "disorder", code(b.complete(id, parts[1], parts[0])), "InvalidPartOrder")
		b.lacks("key")
		for range 2 {
			made, err := b.complete(id, parts[:2]...)
			b.must(err)
			same(t, "ETag", *made.ETag, fmt.Sprintf(`"%x-2"`, digest("MD5", slices.Concat(digest("MD5", first), digest("MD5", last)))))
		}
		same(t, "metadata", b.holds("key", slices.Concat(first, last)).Metadata["colour"], "red")
		part := b.want("206", "GET /key?partNumber=2", "")
		same(t, "part", part.body, string(last))
		same(t, "its place", part.Get("Content-Range")+" of "+part.Get("X-Amz-Mp-Parts-Count"), "bytes 5242880-5242979/5242980 of 2")
		b.want("400 InvalidPart", "GET /key?partNumber=3", "")
		b.want("404 NoSuchUpload", "PUT /key?partNumber=3&uploadId="+id, "late")
		attributes := b.want("200", "GET /key?attributes", "", "X-Amz-Object-Attributes: ObjectParts", "X-Amz-Part-Number-Marker: 1").body
		same(t, attributes, strings.Contains(attributes, "<Part><PartNumber>2</PartNumber><Size>100</Size></Part>"), true)
	})
}

func TestAPartIsCopiedFromARange(t *testing.T) {
	b, data := newBucket(t, plain), noise(9, chunked)
	b.put("source", data)
	id, from := b.begin("key", "X-Amz-Checksum-Algorithm: CRC64NVME"), "X-Amz-Copy-Source: "+*b.name+"/source"
	b.want("416 InvalidRange", "PUT /key?partNumber=1&uploadId="+id, "", from, fmt.Sprint("X-Amz-Copy-Source-Range: bytes=0-", chunked))
	b.want("200", "PUT /key?partNumber=1&uploadId="+id, "", from, "X-Amz-Copy-Source-Range: bytes=10-1999999")
	b.want("200", "POST /key?uploadId="+id, completion(data[10:2_000_000]))
	same(t, "checksum", *b.holds("key", data[10:2_000_000]).ChecksumCRC64NVME, checksum("CRC64NVME", data[10:2_000_000]))
}
