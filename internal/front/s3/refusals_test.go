package s3_test

import (
	"encoding/base64"
	"net/url"
	"strings"
	"testing"
)

const unimplemented = "501 NotImplemented"

func TestProtectionIsNeverIgnored(t *testing.T) {
	b := newBucket(t, secure)
	b.put("source", nil)
	for header, want := range (fields{
		"X-Amz-Server-Side-Encryption: aws:kms:dsse": "400 InvalidArgument", "X-Amz-Server-Side-Encryption-Customer-Key: a": "400 InvalidEncryptionAlgorithmError",
		"X-Amz-Server-Side-Encryption-Context: a": unimplemented, "X-Amz-Server-Side-Encryption-Aws-Kms-Key-Id: a": "400 InvalidArgument",
		"X-Amz-Acl: aws-exec-read": unimplemented, "X-Amz-Grant-Future: id=a": unimplemented, "X-Amz-Grant-Read: id=a": "400 InvalidArgument",
		"X-Amz-Expected-Bucket-Owner: 1": denied, "X-Amz-Object-Lock-Legal-Hold: ON": "400 InvalidRequest", "X-Amz-Security-Token: a": "400 InvalidToken",
	}) {
		b.want(want, "PUT /key", "data", header)
		b.want(want, "PUT /key", "", header, "X-Amz-Copy-Source: "+*b.name+"/source")
		b.want(want, "POST /key?uploads", "", header)
		b.want(want, "PUT /key?"+url.PathEscape(strings.Replace(header, ": ", "=", 1)), "data")
	}
	b.lacks("key")
}

func TestUnknownOperationsChangeNothing(t *testing.T) {
	b := newBucket(t, plain)
	b.put("key", []byte("data"))
	for _, line := range []string{
		"PUT ?inventory", "GET ?analytics", "DELETE ?metrics", "DELETE ?future",
		"PUT /key?renameObject", "PUT /key?future", "DELETE /key?future=1", "DELETE /key?retention", "POST /key?restore", "GET /key?torrent",
	} {
		b.want(unimplemented, line, "")
	}
	b.want("405 MethodNotAllowed", "PATCH /key", "")
	for _, line := range []string{"PUT /key?partNumber=1", "DELETE /key?partNumber=1", "DELETE /key?versionId=", "DELETE /key?versionId=0", "DELETE /key?versionId=0000000000000000", "DELETE /key?tagging&acl"} {
		b.want("400 InvalidArgument", line, "")
	}
	b.want("404 NoSuchUpload", "DELETE /key?uploadId=", "")
	b.holds("key", []byte("data"))
}

func TestARefusalReachesAClientThatIsStillSending(t *testing.T) {
	overBoth(t, func(t *testing.T, b bucket) {
		beyondSocketBuffers := strings.Repeat("x", 32<<20)
		same(t, "the outcome", b.sendFirst(b.anonymous().request("PUT /key", beyondSocketBuffers)).outcome, "403 AccessDenied")
		b.lacks("key")
	})
}

func TestXMLIsBounded(t *testing.T) {
	b := newBucket(t, plain)
	nested := func(depth int) string {
		return "<Tagging>" + strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) + "<TagSet/></Tagging>"
	}
	b.want("204", "PUT ?tagging", nested(7))
	for _, body := range []string{nested(8), nested(30_000), "", "<Tagging>", "<Other/>", nested(0) + nested(0), `<!DOCTYPE a [<!ENTITY e "x">]>` + nested(0), nested(0) + strings.Repeat(" ", 256<<10)} {
		b.want("400 MalformedXML", "PUT ?tagging", body)
	}
	unsized := b.request("PUT ?tagging", nested(0)+strings.Repeat(" ", 256<<10))
	unsized.ContentLength = -1
	same(t, "with no length", b.send(unsized).outcome, "400 MalformedXML")
	one := "<Object><Key>a</Key></Object>"
	b.want("400 MalformedXML", "POST ?delete", "<Delete>"+strings.Repeat(one, 1001)+"</Delete>")
	b.want("400 MalformedXML", "POST ?delete", "<Delete>"+one+strings.Repeat("<Tag/>", 100_000)+"</Delete>")
	b.want("400 BadDigest", "POST ?delete", "<Delete>"+one+"</Delete>", "Content-Md5: "+checksum("MD5", nil))
}

// Each header and parameter gets each odd value, in each operation that reads it.
func TestBadInputIsNeverTheServersFault(t *testing.T) {
	b := newBucket(t, plain)
	b.setVersioning("Enabled")
	b.put("key", []byte("data"))
	upload, source := "uploadId="+b.begin("key"), "X-Amz-Copy-Source: "+*b.name+"/key"
	odd := []string{"", "0", "-1", "null", "9223372036854775807", "ffffffffffffffff", "\xff\xfe", "%", "/", "a/b?versionId=1", "<&\"", "=,", strings.Repeat("é", 1100), strings.Repeat("A", 9000)}
	check := func(line string, headers ...string) {
		t.Helper()
		if got := b.send(b.request(line, "", headers...)); got.outcome >= "500" && got.outcome != unimplemented {
			t.Errorf("%.90s %.60q: %.300s", line, headers, got.body)
		}
	}
	for _, value := range odd {
		for line, headers := range (fields{
			"PUT /new":                        "Content-Type Expires Content-Md5 If-Match If-None-Match -Meta-A -Tagging -Copy-Source -Write-Offset-Bytes -Checksum-Crc32 -Trailer -Content-Sha256 -Decoded-Content-Length -Object-Lock-Mode -Acl",
			"POST /new?uploads":               "Content-Type -Meta-A -Checksum-Algorithm -Checksum-Type",
			"GET /key":                        "Range If-Range If-Match If-Modified-Since Origin",
			"DELETE /new":                     "If-Match If-None-Match",
			"PUT /key?partNumber=1&" + upload: "-Copy-Source",
		}) {
			for name := range strings.FieldsSeq(strings.ReplaceAll(" "+headers, " -", " X-Amz-")) {
				check(line, name+": "+value)
			}
		}
		check("PUT /new", source, "X-Amz-Metadata-Directive: REPLACE", "Content-Type: "+value)
		check("PUT /key?partNumber=1&"+upload, source, "X-Amz-Copy-Source-Range: bytes=0-"+value)
		check("GET /" + url.PathEscape(value))
		check("PUT " + url.PathEscape(value) + "_")
		same(t, "a wrong signature", b.anonymous().send(b.anonymous().request("GET /key", "", "Authorization: AWS4-HMAC-SHA256 "+value)).outcome[0], '4')
		for line, parameters := range (fields{
			"GET ?": "prefix delimiter marker max-keys", "GET ?list-type=2&": "continuation-token start-after", "GET ?versions&": "prefix delimiter key-marker",
			"GET ?versions&key-marker=key&": "version-id-marker", "GET ?uploads&": "prefix delimiter key-marker max-uploads", "GET ?uploads&key-marker=key&": "upload-id-marker",
			"GET /key?": "versionId partNumber uploadId response-expires", "GET /key?" + upload + "&": "part-number-marker max-parts", "DELETE /new?": "versionId uploadId",
		}) {
			for name := range strings.FieldsSeq(parameters) {
				check(line + name + "=" + url.QueryEscape(value))
			}
		}
		check("GET ?list-type=2&continuation-token=" + base64.RawURLEncoding.EncodeToString([]byte(value)))
	}
	b.want("200", "GET ?versions", "")
	b.want("200", "GET ?uploads", "")
}
