package s3_test

import (
	"fmt"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// echo reads a setting, and checks that it can be put back and stays the same.
func (b bucket) echo(target string) {
	b.t.Helper()
	read := b.want("200", "GET "+target, "").body
	if got := b.send(b.request("PUT "+target, read)); got.outcome[0] != '2' {
		b.t.Errorf("%s, put back: %.300s", target, got.body)
	}
	same(b.t, target+" afterwards", b.want("200", "GET "+target, "").body, read)
}

func TestEverySettingCanBePutBack(t *testing.T) {
	b := newBucket(t, plain)
	b.put("key", nil)
	for _, target := range []string{"?versioning", "?requestPayment", "?acl", "/key?acl", "/key?tagging"} {
		b.echo(target)
	}
	b.enableLocks("<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Years>100</Years></DefaultRetention></Rule>")
	b.want("400 MalformedXML", "PUT ?versioning", "<VersioningConfiguration/>")
	b.want(unimplemented, "PUT ?requestPayment", "<RequestPaymentConfiguration><Payer>Requester</Payer></RequestPaymentConfiguration>")
	b.want("200", "PUT ?acl", "", "X-Amz-Acl: public-read")
	b.want("200", "PUT /key", "", "X-Amz-Tagging: a%20b=%3C%C3%A9%3E&c=")
	b.want("204", "PUT ?tagging", "<Tagging><TagSet><Tag><Key>a</Key><Value/></Tag></TagSet></Tagging>")
	// These two come back at twice the length.
	b.want("200", "PUT ?cors", "<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod>"+strings.Repeat("<AllowedHeader/>", 9000)+"</CORSRule></CORSConfiguration>")
	rule := "<Filter/><Status>Enabled</Status><Expiration><Days>9</Days></Expiration><NoncurrentVersionExpiration><NoncurrentDays>9</NoncurrentDays></NoncurrentVersionExpiration><AbortIncompleteMultipartUpload><DaysAfterInitiation>9</DaysAfterInitiation></AbortIncompleteMultipartUpload>"
	b.want("200", "PUT ?lifecycle", lifecycle(strings.Fields(strings.Repeat(rule+" ", 850))...))
	for _, target := range []string{"?versioning", "?object-lock", "?acl", "?tagging", "?cors", "?lifecycle", "/key?acl", "/key?tagging", "/key?retention", "/key?legal-hold"} {
		b.echo(target)
	}
	b.want("204", "DELETE ?cors", "")
	b.want("204", "DELETE ?lifecycle", "")
	for _, absent := range []string{"?policy", "?encryption", "?publicAccessBlock"} {
		b.want("204", "DELETE "+absent, "")
	}
}

func TestARetentionCanBePutBack(t *testing.T) {
	b := newBucket(t, plain)
	b.enableLocks("<Rule><DefaultRetention><Mode>COMPLIANCE</Mode><Days>1</Days></DefaultRetention></Rule>")
	b.put("key", nil)
	until := func(key string) time.Time {
		object, err := admin.Stat(b.ctx, *b.name, key, nil)
		b.must(err)
		return object.RetainUntil
	}
	ending := func(at time.Time) string {
		return "<Retention><Mode>COMPLIANCE</Mode><RetainUntilDate>" + at.UTC().Format(time.RFC3339) + "</RetainUntilDate></Retention>"
	}
	before := until("key")
	b.echo("/key?retention")
	// Several SDKs write whole seconds.
	b.want("200", "PUT /key?retention", ending(before))
	b.want(denied, "PUT /key?retention", ending(before.Add(-time.Second)))
	same(t, "the end", until("key").UnixNano(), before.UnixNano())

	// A retention that has run out. A slow machine needs a longer one, to set it in time.
	for life := 100 * time.Millisecond; ; life *= 2 {
		ends := time.Now().Add(life)
		if b.send(b.request("PUT /brief", "", "X-Amz-Object-Lock-Mode: COMPLIANCE", "X-Amz-Object-Lock-Retain-Until-Date: "+ends.UTC().Format(time.RFC3339Nano))).outcome == "200" || life > time.Minute {
			time.Sleep(time.Until(ends))
			break
		}
	}
	b.echo("/brief?retention")
	b.want("400 InvalidArgument", "PUT /brief?retention", ending(until("brief").Add(-time.Hour)))
}

func TestHeadersCanBePutBack(t *testing.T) {
	b, value := newBucket(t, plain), strings.Repeat("é", 2040)
	b.ok(admin.Put(b.ctx, *b.name, "key", strings.NewReader("data"), &client.PutOptions{Metadata: fields{"note": value}}))
	var headers []string
	for name, values := range b.want("200", "HEAD /key", "").Header {
		if strings.HasPrefix(name, "X-Amz-Meta-") || name == "Content-Type" {
			headers = append(headers, name+": "+values[0])
		}
	}
	const foreign = "=?ISO-8859-1?Q?=E9?="
	b.want("200", "PUT /again", "data", headers...)
	b.want("200", "PUT /foreign", "data", "X-Amz-Meta-Note: "+foreign)
	object, err := admin.Stat(b.ctx, *b.name, "again", nil)
	b.must(err)
	same(t, "the value", object.Metadata["note"], value)
	same(t, "a word that the client encoded", b.want("200", "HEAD /foreign", "").Get("X-Amz-Meta-Note"), foreign)
}

func TestListedKeysCanBeDeletedInABatch(t *testing.T) {
	b := newBucket(t, plain)
	keys := []string{"a\x01b", "c\rd", "e\uffff", "f\U0010FFFD1;", "g&#x1;"}
	for _, key := range append(keys, "raw\x02", "&#2;") {
		b.want("200", "PUT /"+url.PathEscape(key), "")
	}
	b.want("200", "POST ?delete", "<Delete><Object><Key>raw\x02</Key></Object><Object><Key><![CDATA[&#2;]]></Key></Object></Delete>")
	listed := regexp.MustCompile(`<Key>.*?</Key>`).FindAllString(b.want("200", "GET ", "").body, -1)
	same(t, "keys", len(listed), len(keys))
	b.want("200", "POST ?delete", fmt.Sprint("<Delete><Object>", strings.Join(listed, "</Object><Object>"), "</Object></Delete>"))
	b.want("204", "DELETE ", "")
}
