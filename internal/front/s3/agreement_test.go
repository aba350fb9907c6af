package s3_test

import (
	"errors"
	"io"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/policy"
)

// scene is what a deed is done to: the object in/obj with its revision, or a name that is free.
type scene struct {
	bucket
	api      *client.Client
	revision client.Revision
	free     string
}

// deed is an action as each front end that has it spells it. A request or a call is a line, and after a
// bar its body.
type deed struct {
	action, allowed string
	s3, dashboard   string
	api             func(scene) error
}

const (
	readers  = "owner read prefix limited "
	writers  = "owner write prefix limited "
	wholly   = "owner read limited "
	object   = "in/obj"
	inObject = "bucket={bucket}&name=" + object
	tagging  = "<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>"
)

func errorOf[T any](_ T, err error) error { return err }

func firstError[T any](all func(func(T, error) bool)) error {
	for _, err := range all {
		return err
	}
	return nil
}

func (s scene) write(name string) error {
	return errorOf(s.api.Put(s.ctx, *s.name, name, strings.NewReader("data"), nil))
}

func (s scene) list(options client.ListOptions) error {
	return firstError(s.api.List(s.ctx, *s.name, &options))
}

var objectDeeds = []deed{
	{"GetObject", readers + "policy tagged granted", "GET /in/obj", "POST download?" + inObject + "|token={token}", func(s scene) error {
		return errorOf(s.api.Get(s.ctx, *s.name, object, io.Discard, nil))
	}},
	{"GetObject", readers + "policy tagged granted", "HEAD /in/obj", "GET lookup?" + inObject, func(s scene) error {
		return errorOf(s.api.GetTogether(s.ctx, client.Pointer{Bucket: *s.name, Name: object}))
	}},
	{"GetObjectVersion", readers + "named granted", "GET /in/obj?versionId={revision}", "GET object?revision={revision}&" + inObject, func(s scene) error {
		return errorOf(s.api.Stat(s.ctx, *s.name, object, &client.StatOptions{Revision: s.revision}))
	}},
	{"PutObject", writers + "put policy", "PUT /{free}|data", "PUT object?bucket={bucket}&name={free}|data", func(s scene) error { return s.write(s.free) }},
	{"OverwriteObject", writers + "policy", "PUT /in/obj|data", "PUT object?" + inObject + "|data", func(s scene) error { return s.write(object) }},
	{"DeleteObject", "owner write prefix delete", "DELETE /in/obj", "DELETE object?" + inObject, func(s scene) error {
		return errorOf(s.api.Delete(s.ctx, *s.name, object, nil))
	}},
	{"RestoreObject", writers, "", "POST restore?revision={revision}&" + inObject, func(s scene) error {
		return errorOf(s.api.Restore(s.ctx, *s.name, object, s.revision, nil))
	}},
	{"ListBucket", readers + "list policy", "GET ?prefix=in/", "GET objects?bucket={bucket}&prefix=in/", func(s scene) error {
		return s.list(client.ListOptions{Prefix: "in/"})
	}},
	{"ListBucketVersions", readers + "list named", "GET ?versions&prefix=in/", "GET objects?bucket={bucket}&prefix=in/&deleted", func(s scene) error {
		return s.list(client.ListOptions{Prefix: "in/", Deleted: true})
	}},
	{action: "ListBucketMultipartUploads", allowed: readers + "list", s3: "GET ?uploads&prefix=in/"},
	{action: "GetObjectAttributes", allowed: readers + "granted", s3: "GET /in/obj?attributes&x-amz-object-attributes=ETag"},
	{action: "GetObjectVersionAttributes", allowed: readers + "granted", s3: "GET /in/obj?attributes&x-amz-object-attributes=ETag&versionId={revision}"},
	{action: "GetObjectTagging", allowed: readers, s3: "GET /in/obj?tagging"},
	{action: "GetObjectVersionTagging", allowed: readers + "named", s3: "GET /in/obj?tagging&versionId={revision}"},
	{action: "GetObjectAcl", allowed: readers, s3: "GET /in/obj?acl"},
	{action: "GetObjectVersionAcl", allowed: readers + "named", s3: "GET /in/obj?acl&versionId={revision}"},
	{action: "GetObjectRetention", allowed: readers, s3: "GET /in/obj?retention"},
	{action: "GetObjectLegalHold", allowed: readers, s3: "GET /in/obj?legal-hold"},
	{action: "ListMultipartUploadParts", allowed: readers + "put", s3: "GET /in/obj?uploadId=none"},
	{action: "AbortMultipartUpload", allowed: writers + "put", s3: "DELETE /in/obj?uploadId=none"},
	{action: "PutObjectTagging", allowed: writers, s3: "PUT /in/obj?tagging|" + tagging},
	{action: "PutObjectVersionTagging", allowed: writers, s3: "PUT /in/obj?tagging&versionId={revision}|" + tagging},
	{action: "DeleteObjectTagging", allowed: "owner write prefix", s3: "DELETE /in/obj?tagging"},
	{action: "DeleteObjectVersionTagging", allowed: "owner write prefix", s3: "DELETE /in/obj?tagging&versionId={revision}"},
	{action: "PutObjectAcl", allowed: "owner", s3: "PUT /in/obj?acl&x-amz-acl=public-read"},
	{action: "PutObjectVersionAcl", allowed: "owner", s3: "PUT /in/obj?acl&x-amz-acl=public-read&versionId={revision}"},
	{action: "ShareNewObject", allowed: "owner", s3: "PUT /{free}?x-amz-acl=public-read"},
	{action: "PutObjectRetention", allowed: writers, s3: "PUT /in/obj?retention|<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>2190-01-01T00:00:00Z</RetainUntilDate></Retention>"},
	{action: "PutObjectLegalHold", allowed: writers, s3: "PUT /in/obj?legal-hold|<LegalHold><Status>OFF</Status></LegalHold>"},
	{action: "DeleteObjectVersion", allowed: "owner write prefix delete", s3: "DELETE /in/obj?versionId={revision}"},
}

// anyRight has the keys with a right in the bucket that brings more than writing.
const anyRight = readers + "elsewhere "

var bucketDeeds = []deed{
	{"ListBucket", wholly + "list", "GET ", "GET objects?bucket={bucket}", func(s scene) error { return s.list(client.ListOptions{}) }},
	{"CreateBucket", "creator", "", "POST bucket?bucket={bucket}|{}", func(s scene) error {
		return errorOf(s.api.CreateBucket(s.ctx, *s.name, client.Policy{}, nil))
	}},
	{"DeleteBucket", "owner", "DELETE ", "DELETE bucket?bucket={bucket}", func(s scene) error { return s.api.DeleteBucket(s.ctx, *s.name, nil) }},
	{"ConfigureBucket", "owner", "", `PUT bucket?bucket={bucket}|{"history_age_ns":3600000000000}`, func(s scene) error {
		return errorOf(s.api.SetPolicy(s.ctx, *s.name, client.Policy{HistoryAge: time.Hour}, nil))
	}},
	{"GrantRights", "owner", "", `PUT rights?bucket={bucket}&key={bucket}-none|"none"`, func(s scene) error { return s.api.Allow(s.ctx, *s.name+"-none", *s.name, 0) }},
	{"ReadStructures", wholly, "", "", func(s scene) error { return errorOf(s.api.Tables(s.ctx, *s.name)) }},
	{"WriteStructures", "owner write limited", "", "", func(s scene) error { return errorOf(s.api.PutBlob(s.ctx, *s.name, strings.NewReader(s.free))) }},
	{"GetBucketPolicy", wholly, "GET ?policy", "", func(s scene) error { return errorOf(s.api.BucketPolicy(s.ctx, *s.name)) }},
	{"PutBucketPolicy", "owner", "PUT ?policy|{policy}", "", func(s scene) error { return s.api.SetBucketPolicy(s.ctx, *s.name, s.sharedPolicy()) }},
	{action: "GetBucketLocation", allowed: anyRight + "put list delete", s3: "GET ?location"},
	{action: "GetBucketVersioning", allowed: anyRight, s3: "GET ?versioning"},
	{action: "GetBucketObjectLockConfiguration", allowed: anyRight, s3: "GET ?object-lock"},
	{action: "GetEncryptionConfiguration", allowed: anyRight, s3: "GET ?encryption"},
	{action: "GetBucketTagging", allowed: wholly, s3: "GET ?tagging"},
	{action: "GetBucketCORS", allowed: wholly, s3: "GET ?cors"},
	{action: "GetLifecycleConfiguration", allowed: wholly, s3: "GET ?lifecycle"},
	{action: "GetBucketAcl", allowed: wholly, s3: "GET ?acl"},
	{action: "GetBucketPolicyStatus", allowed: wholly, s3: "GET ?policyStatus"},
	{action: "GetBucketRequestPayment", allowed: wholly, s3: "GET ?requestPayment"},
	{action: "GetBucketPublicAccessBlock", allowed: wholly, s3: "GET ?publicAccessBlock"},
	{action: "GetBucketOwnershipControls", allowed: wholly, s3: "GET ?ownershipControls"},
	{action: "PutBucketVersioning", allowed: "owner", s3: "PUT ?versioning|<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>"},
	{action: "PutBucketObjectLockConfiguration", allowed: "owner", s3: "PUT ?object-lock|<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>"},
	{action: "PutBucketRequestPayment", allowed: "owner", s3: "PUT ?requestPayment|<RequestPaymentConfiguration><Payer>BucketOwner</Payer></RequestPaymentConfiguration>"},
	{action: "PutBucketAcl", allowed: "owner", s3: "PUT ?acl&x-amz-acl=private"},
	{action: "PutBucketTagging", allowed: "owner", s3: "DELETE ?tagging"},
	{action: "PutBucketCORS", allowed: "owner", s3: "DELETE ?cors"},
	{action: "PutLifecycleConfiguration", allowed: "owner", s3: "DELETE ?lifecycle"},
	{action: "PutEncryptionConfiguration", allowed: "owner", s3: "DELETE ?encryption"},
	{action: "PutBucketPublicAccessBlock", allowed: "owner", s3: "DELETE ?publicAccessBlock"},
	{action: "PutBucketOwnershipControls", allowed: "owner", s3: "DELETE ?ownershipControls"},
	{action: "DeleteBucketPolicy", allowed: "owner", s3: "DELETE ?policy"},
}

func (b bucket) sharedPolicy() string {
	return b.policyOf(
		`"Effect":"Allow","Principal":{"AWS":"`+*b.name+`-named"},"Action":["s3:GetObjectVersion","s3:GetObjectVersionTagging","s3:GetObjectVersionAcl","s3:ListBucketVersions"],"Resource":["@","@/*"]`,
		`"Effect":"Allow","Principal":{"AWS":"`+*b.name+`-tagged"},"Action":"s3:GetObject","Resource":"@/*","Condition":{"StringEquals":{"s3:ExistingObjectTag/colour":"red"}}`,
		`"Effect":"Deny","Principal":{"AWS":["`+*b.name+`-barred","`+*b.name+`-admin"]},"Action":"s3:*","Resource":["@","@/*"]`,
	)
}

// keysOfEachKind names them after the bucket.
func (b bucket) keysOfEachKind() map[string]bucket {
	const both = client.Read | client.Write
	keys := map[string]bucket{}
	add := func(kind, prefix string, rights client.Rights, options client.KeyOptions) {
		keys[kind] = b.as(*b.name+"-"+kind, prefix, rights, &options)
	}
	for kind, rights := range map[string]client.Rights{
		"none": 0, "named": 0, "tagged": 0, "granted": 0, "barred": both, "owner": client.Admin,
		"read": client.Read, "write": client.Write, "put": client.Put, "list": client.List, "delete": client.Delete,
	} {
		add(kind, "", rights, client.KeyOptions{})
	}
	add("admin", "", 0, client.KeyOptions{Admin: true})
	add("creator", "", 0, client.KeyOptions{CreatesBuckets: true})
	add("prefix", "in/", both, client.KeyOptions{})
	add("elsewhere", "out/", both, client.KeyOptions{})
	add("limited", "", both, client.KeyOptions{Policy: b.policyOf(`"Effect":"Deny","Action":"s3:Delete*","Resource":"*"`)})
	add("policy", "", 0, client.KeyOptions{Policy: b.policyOf(
		`"Effect":"Allow","Action":["s3:GetObject","s3:PutObject"],"Resource":"@/in/*"`,
		`"Effect":"Allow","Action":"s3:ListBucket","Resource":"@","Condition":{"StringLike":{"s3:prefix":"in/*"}}`,
	)})
	return keys
}

func (s scene) spell(text string) (line, body string) {
	line, body, _ = strings.Cut(strings.NewReplacer("{bucket}", *s.name, "{revision}", s.revision.String(), "{free}", s.free, "{policy}", s.sharedPolicy()).Replace(text), "|")
	return line, body
}

// passes tells a request that was let through, whatever it then found, from one that was refused.
func (s scene) passes(status, said string) bool {
	s.t.Helper()
	if !slices.Contains([]string{"200", "204", "403", "404", "409"}, status) {
		s.t.Errorf("got %s: %.300s", status, said)
	}
	return status != "403"
}

func TestEveryFrontEndGivesTheSameDecision(t *testing.T) {
	b := newBucket(t, plain)
	b.ok(admin.SetPolicy(b.ctx, *b.name, client.Policy{HistoryAge: time.Hour}, &client.ChangeOptions{Settings: &client.Settings{ObjectLock: true}}))
	keys := b.keysOfEachKind()
	var s scene
	reset := func() {
		made := b.want("200", "PUT /"+object, "data", "X-Amz-Tagging: colour=red", "X-Amz-Grant-Read: id="+policy.CanonicalID(keys["granted"].key.AccessKeyID))
		b.must(s.revision.UnmarshalText([]byte(made.Get("X-Amz-Version-Id"))))
		s.free = newName("in/new")
	}
	reset()
	for kind, key := range keys {
		if present, _ := admin.BucketPolicy(b.ctx, *b.name); present == "" {
			b.must(admin.SetBucketPolicy(b.ctx, *b.name, b.sharedPolicy()))
		}
		s.bucket, s.api = key, client.Within(key.guest())
		dashboard := key.through(other).dashboard()
		for i, d := range slices.Concat(objectDeeds, bucketDeeds) {
			want, name := kind == "admin" || slices.Contains(strings.Fields(d.allowed), kind), ""
			check := func(front string, allowed bool) {
				if allowed != want {
					t.Errorf("%s by the key %q through %s: allowed is %v", d.action, kind, front, allowed)
				}
				if action := policy.ActionNamed(d.action); allowed && action.OnObject() && !action.Reads() && front != "explain" {
					reset()
				}
			}
			if i < len(objectDeeds) {
				name = object
			}
			decision, err := admin.Explain(b.ctx, client.Request{Key: key.key.AccessKeyID, Action: d.action, Bucket: *b.name, Name: name})
			b.must(err)
			if check("explain", decision.Allowed); d.s3 != "" {
				got := key.send(key.request(s.spell(d.s3)))
				check("S3", s.passes(got.outcome[:3], got.body))
			}
			if d.dashboard != "" {
				status, said := dashboard(s.spell(d.dashboard))
				check("the dashboard", s.passes(strconv.Itoa(status), said))
			}
			if d.api != nil {
				err := d.api(s)
				if !errors.Is(err, client.ErrDenied) && !errors.Is(err, client.ErrNotEmpty) && !errors.Is(err, client.ErrExists) {
					b.must(err)
				}
				check("the Go API", !errors.Is(err, client.ErrDenied))
			}
		}
	}
}
