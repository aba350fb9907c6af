package s3_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
)

func (b bucket) keeps(key, version string, want []byte) {
	b.t.Helper()
	same(b.t, "version "+version, b.want("200", "GET /"+key+"?versionId="+version, "").body, string(want))
}

func (b bucket) collect() { b.ok(admin.Collect(b.ctx, nil)) }

func TestVersionsMarkersAndSuspension(t *testing.T) {
	b, first, second := newBucket(t, secure), noise(13, chunked), noise(14, inline)
	same(t, "a version before versioning", b.put("key", first).VersionId, nil)
	b.setVersioning("Enabled")
	id := *b.put("key", second).VersionId
	marker := b.want("204", "DELETE /key", "").Get("X-Amz-Version-Id")
	same(t, "marked", b.want("404 NoSuchKey", "GET /key", "").Get("X-Amz-Delete-Marker"), "true")
	b.want("405 MethodNotAllowed", "GET /key?versionId="+marker, "")
	b.want("409 BucketNotEmpty", "DELETE ", "")
	b.keeps("key", "null", first)
	b.want("204", "DELETE /key?versionId="+marker, "")
	same(t, "version", *b.holds("key", second).VersionId, id)

	b.setVersioning("Suspended")
	b.put("key", []byte("one"))
	b.put("key", []byte("two"))
	b.keeps("key", "null", []byte("two"))
	same(t, "marker", b.want("204", "DELETE /key", "").Get("X-Amz-Version-Id"), "null")
	listed, err := b.ListObjectVersions(b.ctx, &s3.ListObjectVersionsInput{Bucket: b.name})
	b.must(err)
	same(t, "versions and markers", fmt.Sprint(len(listed.Versions), len(listed.DeleteMarkers)), "1 1")
	b.keeps("key", id, second)
	b.want("204", "DELETE /key?versionId="+id, "")
	b.want("404 NoSuchVersion", "GET /key?versionId="+id, "")
	b.want("204", "DELETE /key?versionId=null", "")
	b.want("204", "DELETE ", "")
}

func (b bucket) enableLocks(rule string) {
	b.setVersioning("Enabled")
	b.want("200", "PUT ?object-lock", "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>"+rule+"</ObjectLockConfiguration>")
}

func inHours(hours time.Duration) string {
	return time.Now().Add(hours * time.Hour).UTC().Format(time.RFC3339)
}

func retention(mode string, hours time.Duration) string {
	return "<Retention><Mode>" + mode + "</Mode><RetainUntilDate>" + inHours(hours) + "</RetainUntilDate></Retention>"
}

func TestRetentionAndHolds(t *testing.T) {
	const bypass = "X-Amz-Bypass-Governance-Retention: true"
	b := newBucket(t, plain)
	b.enableLocks("")
	writer := b.with(client.Read | client.Write)
	locked := func(headers ...string) string {
		return "/key?versionId=" + b.want("200", "PUT /key", "data", headers...).Get("X-Amz-Version-Id")
	}
	until := "X-Amz-Object-Lock-Retain-Until-Date: " + inHours(2)
	strict, mild, held := locked("X-Amz-Object-Lock-Mode: COMPLIANCE", until), locked("X-Amz-Object-Lock-Mode: GOVERNANCE", until), locked("X-Amz-Object-Lock-Legal-Hold: ON")
	for _, version := range []string{strict, mild, held} {
		b.want(denied, "DELETE "+version, "")
		writer.want(denied, "DELETE "+version, "", bypass)
	}
	b.want(denied, "DELETE "+strict, "", bypass)
	b.want(denied, "DELETE "+held, "", bypass)
	b.want(denied, "PUT "+strict+"&retention", retention("COMPLIANCE", 1), bypass)
	b.want(denied, "PUT "+strict+"&retention", retention("GOVERNANCE", 3), bypass)
	b.want(denied, "PUT "+strict+"&retention", "<Retention/>", bypass)
	b.want("200", "PUT "+strict+"&retention", retention("COMPLIANCE", 3))
	b.want("204", "DELETE "+mild, "", bypass)
	b.want("200", "PUT "+held+"&legal-hold", "<LegalHold><Status>OFF</Status></LegalHold>")
	b.want("204", "DELETE "+held, "")
	b.want("409 InvalidBucketState", "PUT ?versioning", "<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>")

	// Every way to make a version takes a lock.
	hold := "X-Amz-Object-Lock-Legal-Hold: ON"
	b.want(denied, "DELETE "+locked(hold, "X-Amz-Write-Offset-Bytes: 4"), "")
	b.want(denied, "DELETE /copy?versionId="+b.want("200", "PUT /copy", "", hold, "X-Amz-Copy-Source: "+*b.name+"/key").Get("X-Amz-Version-Id"), "")
	id := b.begin("key", hold)
	made, err := b.complete(id, b.uploadPart(id, "", 1, nil))
	b.must(err)
	b.want(denied, "DELETE /key?versionId="+*made.VersionId, "")
	same(t, "the first version", b.want("200", "GET "+strict, "").body, "data")
}

func TestALockBindsTheGoClient(t *testing.T) {
	b, data := newBucket(t, plain), noise(15, chunked)
	b.enableLocks("<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule>")
	versions := fields{"deleted": *b.put("deleted", data).VersionId, "changed": *b.put("changed", data).VersionId, "present": *b.put("present", data).VersionId}
	brief, err := admin.Put(b.ctx, *b.name, "brief", bytes.NewReader(data), &client.PutOptions{TTL: time.Millisecond})
	b.must(err)
	versions["brief"] = brief.Revision.String()
	b.ok(admin.Delete(b.ctx, *b.name, "deleted", nil))
	b.ok(admin.WriteAt(b.ctx, *b.name, "changed", 5, strings.NewReader("other"), nil))
	b.ok(admin.Truncate(b.ctx, *b.name, "changed", 0, nil))
	b.ok(admin.SetPolicy(b.ctx, *b.name, client.Policy{History: 1, HistoryAge: time.Millisecond}, nil))
	b.ok(admin.SetPolicy(b.ctx, *b.name, client.Policy{}, nil))
	b.put("changed", nil)
	task, err := admin.EmptyBucket(b.ctx, *b.name)
	b.must(err)
	b.must(admin.WaitTask(b.ctx, task))
	if err := admin.DeleteBucket(b.ctx, *b.name, &client.ChangeOptions{Force: true}); err == nil || errors.Is(err, client.ErrUnavailable) {
		t.Fatalf("deleting the bucket by force gave %v, want a refusal", err)
	}
	b.collect()
	for key, version := range versions {
		b.keeps(key, version, data)
	}
}

func lifecycle(rules ...string) string {
	return "<LifecycleConfiguration><Rule>" + strings.Join(rules, "</Rule><Rule>") + "</Rule></LifecycleConfiguration>"
}

func TestSettingsComeBackAsTheyWereGiven(t *testing.T) {
	const on, tag = "<Status>Enabled</Status>", "<Tag><Key>k</Key><Value>&lt;v&gt;</Value></Tag>"
	b := newBucket(t, plain)
	for resource, document := range (fields{
		"lifecycle": lifecycle(
			"<ID>a</ID><Prefix>old/</Prefix><Status>Disabled</Status><Expiration><Date>2100-01-01T00:00:00.000Z</Date></Expiration>",
			"<ID>b</ID><Filter><And><Prefix>p</Prefix>"+tag+"<ObjectSizeGreaterThan>0</ObjectSizeGreaterThan><ObjectSizeLessThan>9</ObjectSizeLessThan></And></Filter>"+on+"<Expiration><Days>3</Days></Expiration>",
			"<ID>c</ID><Filter>"+tag+"</Filter>"+on+"<NoncurrentVersionExpiration><NoncurrentDays>2</NoncurrentDays><NewerNoncurrentVersions>4</NewerNoncurrentVersions></NoncurrentVersionExpiration>",
			"<ID>d</ID><Filter><Prefix></Prefix></Filter>"+on+"<Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration><AbortIncompleteMultipartUpload><DaysAfterInitiation>7</DaysAfterInitiation></AbortIncompleteMultipartUpload>"),
		"tagging": "<Tagging><TagSet>" + tag + "</TagSet></Tagging>",
		"cors":    "<CORSConfiguration><CORSRule><AllowedOrigin>https://*.test</AllowedOrigin><AllowedMethod>GET</AllowedMethod><MaxAgeSeconds>0</MaxAgeSeconds></CORSRule></CORSConfiguration>",
	}) {
		b.send(b.request("PUT ?"+resource, document))
		_, got, _ := strings.Cut(b.through(other).want("200", "GET ?"+resource, "").body, `2006-03-01/">`)
		_, want, _ := strings.Cut(document, ">")
		same(t, resource, got, want)
		b.want("204", "DELETE ?"+resource, "")
		same(t, resource+" afterwards", b.send(b.request("GET ?"+resource, "")).outcome[:3], "404")
	}
	// A rule that is taken for less than it says would delete more than it should.
	const expire = on + "<Expiration><Days>1</Days></Expiration>"
	b.want(unimplemented, "PUT ?lifecycle", lifecycle("<Filter><Suffix>a</Suffix></Filter>"+expire))
	b.want(unimplemented, "PUT ?lifecycle", lifecycle("<Filter/>"+expire+"<Transition><Days>1</Days></Transition>"))
	b.want(unimplemented, "PUT ?lifecycle", lifecycle("<Filter/>"+on+"<NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays><Keep>5</Keep></NoncurrentVersionExpiration>"))
}

func TestAPastDateExpiresWhatWasThere(t *testing.T) {
	b, data := newBucket(t, plain), noise(16, chunked)
	versioned := b.sibling(newName("versioned"))
	versioned.setVersioning("Enabled")
	id := *versioned.put("old/key", data).VersionId
	for _, key := range []string{"old/key", "kept", "later/key"} {
		b.put(key, data)
	}
	for _, b := range []bucket{b, versioned} {
		b.want("200", "PUT ?lifecycle", lifecycle(
			"<Prefix>old/</Prefix><Status>Enabled</Status><Expiration><Date>2020-01-01T00:00:00Z</Date></Expiration>",
			"<Prefix>kept</Prefix><Status>Disabled</Status><Expiration><Date>2020-01-01T00:00:00Z</Date></Expiration>",
			"<ID>a b</ID><Prefix>later/</Prefix><Status>Enabled</Status><Expiration><Date>2100-01-01T00:00:00Z</Date></Expiration>"))
	}
	b.collect()
	for _, b := range []bucket{b, versioned} {
		b.lacks("old/key")
		same(t, "is listed", strings.Contains(b.want("200", "GET ", "").body, "old/key"), false)
	}
	versioned.keeps("old/key", id, data)
	same(t, "expiration", b.holds("kept", data).Expiration, nil)
	same(t, "expiration", *b.holds("later/key", data).Expiration, `expiry-date="Fri, 01 Jan 2100 00:00:00 GMT", rule-id="a%20b"`)
}

func TestAnUncoveredNullVersionIsListedOnce(t *testing.T) {
	b := newBucket(t, plain)
	b.put("k", nil)
	b.setVersioning(types.BucketVersioningStatusEnabled)
	b.want("204", "DELETE /k?versionId="+*b.put("k", nil).VersionId, "")
	b.put("z", nil)
	first, err := b.ListObjectVersions(b.ctx, &s3.ListObjectVersionsInput{Bucket: b.name, MaxKeys: new(int32(1))})
	b.must(err)
	rest, err := b.ListObjectVersions(b.ctx, &s3.ListObjectVersionsInput{Bucket: b.name, KeyMarker: first.NextKeyMarker, VersionIdMarker: first.NextVersionIdMarker})
	b.must(err)
	same(t, "the versions after the first", len(rest.Versions), 1)
}

func TestAKeyTakesAnyNumberOfVersions(t *testing.T) {
	b := newBucket(t, plain)
	b.setVersioning(types.BucketVersioningStatusEnabled)
	var want []string
	for i := range 1200 {
		want = append(want, *b.put("lock", []byte(fmt.Sprint(i))).VersionId)
	}
	b.keeps("lock", want[0], []byte("0"))
	marker, err := b.DeleteObject(b.ctx, &s3.DeleteObjectInput{Bucket: b.name, Key: new("lock")})
	b.must(err)
	b.lacks("lock")

	var listed []string
	for pages := s3.NewListObjectVersionsPaginator(b.Client, &s3.ListObjectVersionsInput{Bucket: b.name, MaxKeys: new(int32(170))}); pages.HasMorePages(); {
		page, err := pages.NextPage(b.ctx)
		b.must(err)
		for _, v := range page.Versions {
			listed = append(listed, *v.VersionId)
			same(t, "a covered version is the latest", *v.IsLatest, false)
		}
	}
	slices.Reverse(listed)
	same(t, "the listed versions are those written", slices.Equal(listed, want), true)

	// Tools that empty a bucket remove a thousand at once.
	for ids := range slices.Chunk(append(want, *marker.VersionId), 1000) {
		var doomed types.Delete
		for _, id := range slices.Backward(ids) {
			doomed.Objects = append(doomed.Objects, types.ObjectIdentifier{Key: new("lock"), VersionId: &id})
		}
		done, err := b.DeleteObjects(b.ctx, &s3.DeleteObjectsInput{Bucket: b.name, Delete: &doomed})
		b.must(err)
		same(t, "failed removals", len(done.Errors), 0)
	}
	_, err = b.DeleteBucket(b.ctx, &s3.DeleteBucketInput{Bucket: b.name})
	b.must(err)
}
