package s3_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
)

const encryption = "X-Amz-Server-Side-Encryption"

// sealing is the headers with which an object is written, and those that read it.
type sealing struct{ write, read []string }

func customer(seed byte) sealing {
	key := noise(seed, 32)
	headers := []string{
		encryption + "-Customer-Algorithm: AES256", encryption + "-Customer-Key: " + base64.StdEncoding.EncodeToString(key),
		encryption + "-Customer-Key-Md5: " + checksum("MD5", key),
	}
	return sealing{headers, headers}
}

// sealings has each kind, under what a reply says of it.
func (b bucket) sealings() map[string]sealing {
	b.must(admin.CreateEncryptionKey(b.ctx, *b.name))
	return map[string]sealing{
		"": {}, "AES256": {write: []string{encryption + ": AES256"}}, "customer AES256": customer(1),
		"aws:kms": {write: []string{encryption + ": aws:kms", encryption + "-Aws-Kms-Key-Id: arn:aws:kms:us-east-1:1:key/" + *b.name}},
	}
}

// from is the headers that name an object with this sealing as a copy's source.
func (s sealing) from(b bucket, name string) []string {
	headers := []string{"X-Amz-Copy-Source: " + *b.name + "/" + name}
	for _, header := range s.read {
		headers = append(headers, strings.Replace(header, "X-Amz-", "X-Amz-Copy-Source-", 1))
	}
	return headers
}

func (b bucket) opens(name, kind string, s sealing, want []byte) {
	b.t.Helper()
	got := b.want("200", "GET /"+name, "", s.read...)
	said := got.Get(encryption)
	if algorithm := got.Get(encryption + "-Customer-Algorithm"); algorithm != "" {
		said = "customer " + algorithm
	}
	if got.body != string(want) || said != kind {
		b.t.Errorf("%s has %d bytes under %q, and not the %d wanted under %q", name, len(got.body), said, len(want), kind)
	}
}

func (b bucket) opensRanges(name string, s sealing, data []byte, edges ...int) {
	b.t.Helper()
	for _, edge := range edges {
		for _, span := range [][2]int{{edge - 1, edge}, {edge, edge}, {edge - 70_000, edge + 70_000}} {
			from, to := max(0, span[0]), min(len(data)-1, span[1])
			if got := b.want("206", "GET /"+name, "", append(slices.Clip(s.read), fmt.Sprintf("Range: bytes=%d-%d", from, to))...); got.body != string(data[from:to+1]) {
				b.t.Errorf("%s has other bytes from %d to %d", name, from, to)
			}
		}
	}
}

func TestSealedObjectsOfEverySizeAndTheirRanges(t *testing.T) {
	b := newBucket(t, secure)
	for kind, s := range b.sealings() {
		for _, size := range []int{0, 1, 32 << 10, 64 << 10, 1 << 20, 1<<20 + 1, chunked} {
			data := noise(1, size)
			made := b.want("200", "PUT /key", string(data), s.write...)
			b.through(other).opens("key", kind, s, data)
			head := b.want("200", "HEAD /key", "", append(slices.Clip(s.read), "X-Amz-Checksum-Mode: ENABLED")...)
			same(t, kind+" length", head.Get("Content-Length"), fmt.Sprint(size))
			same(t, kind+" checksum", head.Get("X-Amz-Checksum-Crc64nvme"), checksum("CRC64NVME", data))
			same(t, kind+" has the MD5 as its ETag", made.Get("ETag") == etag(data), s.read == nil)
		}
		b.opensRanges("key", s, noise(1, chunked), 0, 64<<10, 1<<20, chunked-1)
	}
}

func TestCopiesBetweenAllKindsOfEncryption(t *testing.T) {
	b := newBucket(t, secure)
	sealings, data := b.sealings(), noise(2, 200<<10)
	for _, from := range sealings {
		b.want("200", "PUT /source", string(data), from.write...)
		for kind, to := range sealings {
			if to.read != nil {
				to = customer(2)
			}
			b.want("200", "PUT /copy", "", slices.Concat(from.from(b, "source"), to.write)...)
			b.opens("copy", kind, to, data)
		}
	}
}

func TestSealedUploadsInPartsAndTheirVersions(t *testing.T) {
	b := newBucket(t, plain)
	b.setVersioning("Enabled")
	first, last, source := noise(3, leastPart+3), noise(4, 1001), customer(5)
	b.want("200", "PUT /source", "skip"+string(last), source.write...)
	whole, sealings, versions := slices.Concat(first, last), b.sealings(), fields{}
	delete(sealings, "")
	for kind, s := range sealings {
		upload := "/key?uploadId=" + b.begin("key", s.write...)
		one := b.through(other).want("200", "PUT "+upload+"&partNumber=1", string(first), s.read...).Get("ETag")
		var two struct{ ETag string }
		b.must(parse(b.want("200", "PUT "+upload+"&partNumber=2", "", slices.Concat(s.read, source.from(b, "source"), []string{"X-Amz-Copy-Source-Range: bytes=4-1004"})...).body, &two))
		parts := strings.NewReplacer(etag(first), one, etag(last), two.ETag).Replace(completion(first, last))
		versions[kind] = b.want("200", "POST "+upload, parts).Get("X-Amz-Version-Id")
		b.opensRanges("key", s, whole, len(first))
		same(t, kind+" part", b.want("206", "GET /key?partNumber=2", "", s.read...).body, string(last))
	}
	for kind, s := range sealings {
		b.opens("key?versionId="+versions[kind], kind, s, whole)
	}
}

func TestACustomersKeyMustBeTheRightOne(t *testing.T) {
	b := newBucket(t, plain)
	right, wrong := customer(1), customer(2)
	b.want("200", "PUT /key", "hidden", right.write...)
	b.put("plain", nil)
	for _, got := range []answer{
		b.want("400 InvalidArgument", "GET /key", "", wrong.read...), b.want("400 InvalidRequest", "GET /key", ""),
		b.want("400", "HEAD /key", "", wrong.read...), b.want("400 InvalidRequest", "GET /plain", "", right.read...),
		b.want("400 InvalidArgument", "GET /key", "", right.read[0], right.read[1], wrong.read[2]),
		b.want("400 InvalidArgument", "PUT /copy", "", wrong.from(b, "key")...), b.want("400 InvalidRequest", "PUT /copy", "", sealing{}.from(b, "key")...),
		b.want("400 InvalidArgument", "PUT /new?partNumber=1&uploadId="+b.begin("new", right.write...), "data", wrong.write...),
		b.want("400 InvalidRequest", "PUT /new?partNumber=1&uploadId="+b.begin("new", right.write...), "data"),
		// The proxy says that the key has crossed a network in the clear.
		b.through(secure).want("400 InvalidRequest", "GET /key", "", append(slices.Clip(right.read), "X-Forwarded-For: 192.0.2.1", "X-Forwarded-Proto: http")...),
	} {
		same(t, got.body, strings.Contains(got.body, "hidden"), false)
	}
	_, err := admin.Get(b.ctx, *b.name, "key", io.Discard, nil)
	same(t, fmt.Sprint("the Go API's ", err), errors.Is(err, client.ErrKeyUnusable), true)
	b.lacks("copy")
}

func TestABucketEncryptsWhatEveryFrontEndWrites(t *testing.T) {
	b, data := newBucket(t, plain), noise(6, chunked)
	open := b.sibling(newName("bucket"))
	open.put("large", data)
	open.put("small", data[:inline])
	b.want("200", "PUT ?encryption", "<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault><SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>")
	dashboard, p := b.dashboard(), client.Pointer{Bucket: *b.name, Name: "key"}
	for source, data := range map[string][]byte{"large": data, "small": data[:inline]} {
		for _, write := range []func(){
			func() { b.put("key", data) },
			func() { b.want("200", "PUT /key", "", sealing{}.from(open, source)...) },
			func() { b.ok(admin.Put(b.ctx, *b.name, "key", bytes.NewReader(data), nil)) },
			func() { b.ok(admin.Copy(b.ctx, *open.name, source, *b.name, "key", nil)) },
			func() { dashboard("PUT object?name=key&bucket="+*b.name, string(data)) },
		} {
			b.want("204", "DELETE /key", "")
			write()
			b.opens("key", "AES256", sealing{}, data)
			var got bytes.Buffer
			b.ok(admin.Get(b.ctx, *b.name, "key", &got, &client.GetOptions{Range: &client.Range{Offset: 1, Length: chunked}}))
			same(t, "the Go API reads it", bytes.Equal(got.Bytes(), data[1:]), true)
		}
	}
	b.ok(admin.Transact(b.ctx, func(tx *client.Tx) error {
		old, err := tx.Get(p)
		tx.Put(p, old[:min(len(old), 9)], nil)
		return err
	}))
	b.opens("key", "AES256", sealing{}, data[:9])
	b.ok(admin.Copy(b.ctx, *b.name, "key", *open.name, "copy", nil))
	open.opens("copy", "AES256", sealing{}, data[:9])
	for what, err := range map[string]error{
		"append":             errorOf(admin.Append(b.ctx, *b.name, "new", strings.NewReader("a"), nil)),
		"append to a sealed": errorOf(admin.Append(b.ctx, *open.name, "copy", strings.NewReader("a"), nil)),
		"blob":               errorOf(admin.PutBlob(b.ctx, *b.name, strings.NewReader("a"))),
		"table":              errorOf(admin.CreateTable(b.ctx, *b.name, "table", nil)),
		"map": errorOf(admin.Transact(b.ctx, func(tx *client.Tx) error {
			tx.SetEntry(client.Pointer{Bucket: *b.name, Name: "map"}, client.MapEntry{Key: "a"})
			return nil
		})),
	} {
		same(t, fmt.Sprint(what, ": ", err), errors.Is(err, client.ErrConflict), true)
	}
}

func TestEveryChecksumAndStorageClassIsKeptAndListed(t *testing.T) {
	b := newBucket(t, plain)
	// These are the published values for no data.
	for algorithm, sum := range (fields{
		"XXHASH64": "70bbN1HY6Zk=", "XXHASH3": "LQaABTjTlMI=", "XXHASH128": "maoG0wFHmNhgAcMkRo1Jfw==", "MD5": "1B2M2Y8AsgTpgAmY7PhCfg==",
		"SHA512": "z4PhNX7vuL3xVChQ1m2AB9Yg5AULVxXcg/SpIdNs6c5H0NE8XYXysP+DGNKHfuwvY7kxvUdBeoGlODJ6+SfaPg==",
	}) {
		header := "X-Amz-Checksum-" + algorithm
		b.want("400 BadDigest", "PUT /key", "data", header+": "+sum)
		b.want("200", "PUT /key", "", header+": "+sum)
		same(t, algorithm, b.want("200", "GET /key", "", "X-Amz-Checksum-Mode: ENABLED").Get(header), sum)
	}
	b.want("400 InvalidStorageClass", "PUT /key", "data", "X-Amz-Storage-Class: GLACIER")
	b.want("200", "PUT /key", "data", "X-Amz-Storage-Class: STANDARD_IA")
	same(t, "the class", string(b.holds("key", []byte("data")).StorageClass), "STANDARD_IA")
	listed, err := b.ListObjectsV2(b.ctx, &s3.ListObjectsV2Input{Bucket: b.name})
	b.must(err)
	entry := listed.Contents[0]
	same(t, "the entry", fmt.Sprintln(entry.StorageClass, entry.ChecksumAlgorithm, entry.ChecksumType), "STANDARD_IA [CRC64NVME] FULL_OBJECT\n")
}
