package s3_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"testing"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
)

// named is a bucket that need not exist.
func (b bucket) named(name string) bucket {
	b.name = &name
	return b
}

func TestOtherServicesAreNotImplemented(t *testing.T) {
	b := newBucket(t, plain)
	call := func(service, kind, body string) answer {
		r := b.named("").anonymous().request("POST ", body, "Content-Type: "+kind)
		if service != "" {
			b.must(v4.NewSigner().SignHTTP(b.ctx, b.key, r, "UNSIGNED-PAYLOAD", service, "us-east-1", time.Now()))
		}
		reply, err := b.at.http.Do(r)
		b.must(err)
		same(t, "the status for "+service, reply.StatusCode, http.StatusNotImplemented)
		reply.StatusCode = http.StatusOK // so that the body is not read as one of S3's errors
		return b.read(reply, nil)
	}
	for _, service := range []string{"iam", ""} {
		var wrapped struct{ Error struct{ Code string } }
		b.must(parse(call(service, "application/x-www-form-urlencoded; charset=utf-8", "Action=GetCallerIdentity&Version=2011-06-15").body, &wrapped))
		same(t, service, wrapped.Error.Code, "NotImplemented")
	}
	var fault struct {
		Type string `json:"__type"`
	}
	b.must(json.Unmarshal([]byte(call("dynamodb", "application/x-amz-json-1.0", "{}").body), &fault))
	same(t, "dynamodb", fault.Type, "NotImplemented")
}

func TestOtherAPIsLeaveBucketsOfTheirNamesUsable(t *testing.T) {
	b := newBucket(t, plain)
	b.named("minio").want(unimplemented, "GET /admin/v3/info", "")
	control := b.named("v20180820").send(b.named("v20180820").request("GET /tags/arn%3Aaws%3As3%3A%3A%3Aphotos", "", "X-Amz-Account-Id: 000000000000"))
	same(t, control.body, strings.HasPrefix(control.outcome, "405") && strings.Contains(control.body, "<Error><Code>MethodNotAllowed</Code>"), true)
	for name, key := range (fields{"minio": "admin/v3/info", "v20180820": "tags/arn"}) {
		own := b.sibling(name)
		own.put(key, []byte("data"))
		own.holds(key, []byte("data"))
	}
}

func TestTerraformsRequests(t *testing.T) {
	b := newBucket(t, plain).named(newName("tagged"))
	create := func(value string) string {
		return code(b.CreateBucket(b.ctx, &s3.CreateBucketInput{Bucket: b.name, CreateBucketConfiguration: &types.CreateBucketConfiguration{Tags: []types.Tag{{Key: new("team"), Value: &value}}}}))
	}
	same(t, "a bad tag", create(strings.Repeat("a", 257)), "InvalidTag")
	b.want("404", "HEAD ", "")
	same(t, "created", create("red"), "")
	same(t, "created again", create("red"), "")
	same(t, "created with other tags", create("blue"), "BucketAlreadyExists")
	tags := b.want("200", "GET ?tagging", "").body
	same(t, tags, strings.Contains(tags, "<Key>team</Key><Value>red</Value>"), true)

	const header, usual = "X-Amz-Transition-Default-Minimum-Object-Size", "all_storage_classes_128K"
	rules := lifecycle("<Filter/><Status>Enabled</Status><Expiration><Days>1</Days></Expiration>")
	b.want("400 InvalidArgument", "PUT ?lifecycle", rules, header+": some")
	same(t, "in the put's reply", b.want("200", "PUT ?lifecycle", rules, header+": "+usual).Get(header), usual)
	same(t, "in the get's", b.want("200", "GET ?lifecycle", "").Get(header), usual)
}

func TestARequestThatContradictsItselfIsRefused(t *testing.T) {
	b := newBucket(t, plain)
	b.put("key", []byte("data"))
	unmade := b.named(newName("unmade"))
	unmade.want("400 InvalidBucketAclWithObjectOwnership", "PUT ", "", "X-Amz-Acl: public-read", "X-Amz-Object-Ownership: BucketOwnerEnforced")
	unmade.want("400 InvalidArgument", "PUT ", "", "X-Amz-Acl: public-read", "X-Amz-Acl: private")
	unmade.want("400 InvalidArgument", "PUT ", "", "X-Amz-Bucket-Object-Lock-Enabled: yes")
	unmade.want("404", "HEAD ", "")
	unmade.want("200", "PUT ", "", "X-Amz-Acl: private", "X-Amz-Acl: private", "X-Amz-Object-Ownership: BucketOwnerEnforced")

	b.want("400 InvalidRequest", "PUT ?acl", b.want("200", "GET ?acl", "").body, "X-Amz-Acl: public-read")
	b.anonymous().want(denied, "GET /key", "")
	b.want("400 InvalidRequest", "PUT /new", "data", "X-Amz-Copy-Source: "+*b.name+"/key")
	b.want("400 InvalidRequest", "PUT /new", "data", "X-Amz-Sdk-Checksum-Algorithm: SHA256", "X-Amz-Checksum-Crc32: "+checksum("CRC32", []byte("data")))
	b.want("400 InvalidRequest", "PUT /new", "data", "X-Amz-Copy-Source-If-Match: *")
	b.want("400 InvalidArgument", "DELETE /key?versionId=null&versionId=0000000000000001", "")
	b.want("400 InvalidArgument", "PUT ?lifecycle", lifecycle("<Filter><And><ObjectSizeGreaterThan>9</ObjectSizeGreaterThan><ObjectSizeLessThan>5</ObjectSizeLessThan></And></Filter><Status>Enabled</Status><Expiration><Days>1</Days></Expiration>"))
	b.want("400 MalformedXML", "PUT ?versioning", "<VersioningConfiguration><Status>Suspended</Status><Status>Enabled</Status></VersioningConfiguration>")
	b.want("400 MalformedXML", "POST ?delete", "<Delete><Object><Key>other</Key><Key>key</Key></Object></Delete>")
	b.lacks("new")
	b.holds("key", []byte("data"))
}

func TestReservedPathsAreNoBuckets(t *testing.T) {
	b := newBucket(t, plain)
	for _, name := range []string{"metrics", "healthz", "readyz", "_"} {
		reserved := b.named(name)
		reserved.want("400 InvalidBucketName", "PUT ", "")
		reserved.want("404", "HEAD ", "")
		for _, line := range []string{"GET ", "GET /", "GET ?location", "DELETE ", "PUT /key"} {
			reserved.want("404 NoSuchBucket", line, "")
		}
		reserved.anonymous().want("404 NoSuchBucket", "GET ?list-type=2", "")
	}
	for method, want := range map[string]int{"GET": http.StatusOK, "PUT": http.StatusMethodNotAllowed, "DELETE": http.StatusMethodNotAllowed} {
		reply, err := b.at.http.Do(b.named("metrics").anonymous().request(method+" ", ""))
		b.must(err)
		same(t, method+" of the metrics", reply.StatusCode, want)
		b.must(reply.Body.Close())
	}
}

// rclone creates its bucket before each upload.
func TestABucketWithANameThatS3RefusesCanBeCreatedAgain(t *testing.T) {
	b := newBucket(t, plain)
	b.named("ab").want("400 InvalidBucketName", "PUT ", "")
	b.ok(admin.CreateBucket(b.ctx, "ab", client.Policy{}, nil))
	b.named("ab").want("200", "PUT ", "")
}
