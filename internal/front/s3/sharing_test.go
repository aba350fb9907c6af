package s3_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/sts"
	ststypes "github.com/aws/aws-sdk-go-v2/service/sts/types"

	"github.com/ringstore/ringstore/client"
)

func TestABucketCanBePublicForOnePrefixWithoutListing(t *testing.T) {
	b := newBucket(t, plain)
	b.put("www/page", nil)
	b.put("private", nil)
	stranger := b.anonymous().through(other)
	for _, open := range []func(){
		func() { b.configure(client.Settings{PublicPrefixes: &[]string{"www/"}}) },
		func() {
			b.want("204", "PUT ?policy", b.policyOf(`"Effect":"Allow","Principal":"*","Action":"s3:GetObject","Resource":"@/www/*"`))
		},
	} {
		stranger.want(denied, "GET /www/page", "")
		open()
		stranger.want("200", "GET /www/page", "")
		for _, line := range []string{"GET /private", "GET /absent", "GET ?prefix=www/", "PUT /www/page", "GET /www/page?versionId=null"} {
			stranger.want(denied, line, "")
		}
		b.want("200", "PUT ?publicAccessBlock", "<PublicAccessBlockConfiguration><RestrictPublicBuckets>true</RestrictPublicBuckets></PublicAccessBlockConfiguration>")
		stranger.want(denied, "GET /www/page", "")
		b.configure(client.Settings{PublicPrefixes: &[]string{}})
		b.want("204", "DELETE ?publicAccessBlock", "")
	}
}

func TestObjectACLsOwnershipAndBlocks(t *testing.T) {
	b := newBucket(t, plain)
	stranger, writer := b.anonymous().through(other), b.with(client.Write)
	b.want("200", "PUT /shared", "", "X-Amz-Acl: public-read")
	stranger.want("200", "GET /shared", "")
	b.want("200", "PUT /copy", "", "X-Amz-Copy-Source: "+*b.name+"/shared")
	stranger.want(denied, "GET /copy", "")

	b.want("200", "PUT ?publicAccessBlock", "<PublicAccessBlockConfiguration><BlockPublicAcls>true</BlockPublicAcls><IgnorePublicAcls>true</IgnorePublicAcls></PublicAccessBlockConfiguration>")
	stranger.want(denied, "GET /shared", "")
	b.want(denied, "PUT /copy?acl", "", "X-Amz-Acl: public-read")
	b.want("204", "DELETE ?publicAccessBlock", "")

	own := func(ownership string) {
		b.want("200", "PUT ?ownershipControls", "<OwnershipControls><Rule><ObjectOwnership>"+ownership+"</ObjectOwnership></Rule></OwnershipControls>")
	}
	own("BucketOwnerPreferred")
	for acl, reads := range (fields{"private": "200", "bucket-owner-full-control": denied}) {
		writer.want("200", "PUT /theirs", "", "X-Amz-Acl: "+acl)
		writer.want(reads, "GET /theirs", "")
		parts, err := b.ListParts(b.ctx, &s3.ListPartsInput{Bucket: b.name, Key: new("key"), UploadId: new(writer.begin("key", "X-Amz-Acl: "+acl))})
		b.must(err)
		same(t, "the writer owns an upload that is "+acl, *parts.Owner.ID == *parts.Initiator.ID, acl == "private")
	}
	own("BucketOwnerEnforced")
	stranger.want(denied, "GET /shared", "")
	writer.want("200", "PUT /theirs", "", "X-Amz-Acl: private")
	b.want("400 AccessControlListNotSupported", "PUT /shared", "", "X-Amz-Acl: public-read")
}

func TestNoPolicyLocksAdministratorsOut(t *testing.T) {
	b := newBucket(t, plain)
	owner, all := b.with(client.Admin), b.policyOf(`"Effect":"Deny","Principal":"*","Action":"*","Resource":"*"`)
	owner.want("204", "PUT ?policy", all)
	refusal := owner.want("400 MalformedPolicy", "PUT ?policy", strings.Replace(all, `"Action"`, "\n\"Actions\"", 1)).body
	same(t, refusal, strings.Contains(refusal, "line 2"), true)
	same(t, "the policy", owner.want("200", "GET ?policy", "").body, all)
	owner.through(other).want(denied, "PUT /key", "")
	b.want("200", "PUT /key", "")
	owner.want("204", "DELETE ?policy", "")
	owner.through(other).want("200", "GET /key", "")
}

// Only the secure node has a proxy, on loopback.
func TestConditionsOnTheRequest(t *testing.T) {
	b := newBucket(t, plain)
	b.configure(client.Settings{ObjectLock: true})
	deny := func(prefix, condition string) string {
		return `"Effect":"Deny","Principal":"*","Action":"s3:Put*","Resource":"@/` + prefix + `*","Condition":{` + condition + `}`
	}
	b.want("204", "PUT ?policy", b.policyOf(
		deny("tls", `"Bool":{"aws:SecureTransport":"false"}`), deny("office", `"NotIpAddress":{"aws:SourceIp":"192.0.2.0/24"}`),
		deny("sealed", `"Null":{"s3:x-amz-server-side-encryption":"true"}`), deny("tagged", `"StringNotEquals":{"s3:RequestObjectTag/team":"red"}`),
		deny("locked", `"NumericGreaterThan":{"s3:object-lock-remaining-retention-days":"10"}`), deny("once", `"Null":{"s3:if-none-match":"true"}`),
	))
	writer := b.with(client.Write)
	proxied := writer.through(secure)
	writer.want(denied, "PUT /tls", "", "X-Forwarded-Proto: https")
	proxied.want("200", "PUT /tls", "")
	proxied.want(denied, "PUT /tls", "", "X-Forwarded-Proto: http")
	writer.want(denied, "PUT /office", "", "X-Forwarded-For: 192.0.2.1")
	proxied.want("200", "PUT /office", "", "X-Forwarded-For: 192.0.2.1")
	proxied.want(denied, "PUT /office", "", "X-Forwarded-For: 192.0.2.1, 198.51.100.1")
	until := func(days int) string {
		return "X-Amz-Object-Lock-Retain-Until-Date: " + time.Now().AddDate(0, 0, days).UTC().Format(time.RFC3339)
	}
	const mode = "X-Amz-Object-Lock-Mode: GOVERNANCE"
	for name, c := range map[string]struct{ refused, allowed []string }{
		"sealed": {nil, []string{encryption + ": AES256"}}, "tagged": {[]string{"X-Amz-Tagging: team=blue"}, []string{"X-Amz-Tagging: team=red"}},
		"locked": {[]string{mode, until(11)}, []string{mode, until(9)}},
	} {
		writer.want(denied, "PUT /"+name, "", c.refused...)
		writer.want(denied, "POST /"+name+"?uploads", "", c.refused...)
		writer.want("200", "PUT /"+name, "", c.allowed...)
		upload := "/" + name + "?uploadId=" + writer.begin(name, c.allowed...)
		writer.want("200", "PUT "+upload+"&partNumber=1", "data")
		writer.want("200", "POST "+upload, completion([]byte("data")))
	}
	upload := "/once?uploadId=" + writer.begin("once", "If-None-Match: *")
	writer.want("200", "PUT "+upload+"&partNumber=1", "data")
	writer.want(denied, "POST "+upload, completion([]byte("data")))
	writer.want("200", "POST "+upload, completion([]byte("data")), "If-None-Match: *")

	api := client.Within(writer.guest())
	put := func(name string, options *client.PutOptions) error {
		return errorOf(api.Put(b.ctx, *b.name, name, strings.NewReader(strings.Repeat("a", chunked)), options))
	}
	b.isRefused(map[string]error{"office": put("office", nil), "sealed": put("sealed", nil), "once": put("once2", nil)})
	b.must(errors.Join(put("tls", nil), put("sealed", &client.PutOptions{Encryption: client.DefaultEncryptionKey}), put("once2", &client.PutOptions{If: client.Condition{Absent: true}})))
}

func (b bucket) tokens() *sts.Client {
	return sts.New(sts.Options{
		Region: "us-east-1", BaseEndpoint: &b.at.url, HTTPClient: b.at.http, Retryer: aws.NopRetryer{},
		Credentials: aws.CredentialsProviderFunc(func(context.Context) (aws.Credentials, error) { return b.key, nil }),
	})
}

func (b bucket) temporary(c *ststypes.Credentials) bucket {
	b.key = aws.Credentials{AccessKeyID: *c.AccessKeyId, SecretAccessKey: *c.SecretAccessKey, SessionToken: *c.SessionToken}
	return b.through(other)
}

func TestTemporaryCredentials(t *testing.T) {
	b := newBucket(t, plain)
	b.put("in/key", []byte("data"))
	b.put("out", nil)
	reader, narrow := b.with(client.Read), b.policyOf(`"Effect":"Allow","Action":"s3:*","Resource":"@/in/*"`)
	role := func(b bucket, policy string, seconds int32) (*sts.AssumeRoleOutput, error) {
		return b.tokens().AssumeRole(b.ctx, &sts.AssumeRoleInput{RoleArn: new("arn:aws:iam::1:role/any"), RoleSessionName: new("test"), Policy: &policy, DurationSeconds: &seconds})
	}
	whole, err := reader.tokens().GetSessionToken(b.ctx, &sts.GetSessionTokenInput{})
	b.must(err)
	same(t, "the life", time.Until(*whole.Credentials.Expiration).Round(10*time.Minute), time.Hour)
	session := reader.temporary(whole.Credentials)
	session.want("200", "GET /out", "")
	link, err := s3.NewPresignClient(session.Client).PresignGetObject(b.ctx, &s3.GetObjectInput{Bucket: b.name, Key: new("in/key")})
	b.must(err)
	same(t, "presigned", session.visit("GET", link.URL, "", nil).body, "data")

	for key, writes := range map[*bucket]string{&reader: denied, &b: "200"} {
		assumed, err := role(*key, narrow, 900)
		b.must(err)
		narrowed := key.temporary(assumed.Credentials)
		narrowed.holds("in/key", []byte("data"))
		narrowed.want(writes, "PUT /in/new", "")
		for _, line := range []string{"GET /out", "GET ", "PUT ?policy", "PUT /in/copy?x-amz-copy-source=" + *b.name + "/out"} {
			narrowed.want(denied, line, "")
		}
		same(t, "a session's own session", code(role(narrowed, narrow, 900)), "AccessDenied")
		// Neither another token nor that token's access key fits the secret.
		narrowed.key.SessionToken = session.key.SessionToken
		narrowed.want("400 InvalidToken", "GET /out", "")
		narrowed.key.AccessKeyID = session.key.AccessKeyID
		narrowed.want(missigned, "GET /out", "")
	}
	same(t, "a malformed policy", code(role(reader, "{}", 900)), "MalformedPolicyDocument")
	same(t, "too long a life", code(role(reader, narrow, 37*3600)), "ValidationError")
	b.ok(admin.RotateKey(b.ctx, reader.key.AccessKeyID, 0))
	session.want(missigned, "GET /out", "")
}

// This changes the whole ring, so it runs before the parallel tests do.
func TestARingCanBoundSignatures(t *testing.T) {
	b := newSerialBucket(t, plain)
	secure := func(to client.Security) { b.ok(admin.EditSecurity(b.ctx, func(s *client.Security) { *s = to })) }
	defer secure(client.Security{})
	b.put("key", nil)
	secure(client.Security{MaxPresign: time.Hour})
	for life, want := range map[time.Duration]string{59 * time.Minute: "200", 61 * time.Minute: denied} {
		link, err := s3.NewPresignClient(b.Client).PresignGetObject(b.ctx, &s3.GetObjectInput{Bucket: b.name, Key: new("key")}, s3.WithPresignExpires(life))
		b.must(err)
		same(t, fmt.Sprint("version 4 for ", life), b.visit("GET", link.URL, "", nil).outcome, want)
		b.anonymous().want(want, b.linkV2("/key", life), "")
		same(t, fmt.Sprint("a form for ", life), b.send(b.form(life, nil, fields{}, "data")).outcome, strings.Replace(want, "200", "204", 1))
	}
	secure(client.Security{RefuseV2: true})
	b.anonymous().through(other).want(denied, b.linkV2("/key", time.Minute), "")
}
