package s3

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf8"

	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
)

// The key, requests and signatures are those of the worked examples in Amazon's API reference.
const (
	exampleSecret = "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY"
	exampleScope  = "20130524/us-east-1/s3/aws4_request"
	exampleKey    = "AKIAIOSFODNN7EXAMPLE"
	exampleSigner = "X-Amz-Date: 20130524T000000Z\r\nAuthorization: AWS4-HMAC-SHA256 Credential=" + exampleKey + "/" + exampleScope
	examplePut    = "PUT /examplebucket/chunkObject.txt HTTP/1.1\r\nHost: s3.amazonaws.com\r\nX-Amz-Storage-Class: REDUCED_REDUNDANCY\r\n" +
		"Content-Encoding: aws-chunked\r\nX-Amz-Decoded-Content-Length: 66560\r\nX-Amz-Content-Sha256: STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
)

var examples = []string{
	examplePut + "\r\nContent-Length: 66824\r\n" + exampleSigner +
		",SignedHeaders=content-encoding;content-length;host;x-amz-content-sha256;x-amz-date;x-amz-decoded-content-length;x-amz-storage-class" +
		",Signature=4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9\r\n\r\n",
	examplePut + "-TRAILER\r\nX-Amz-Trailer: x-amz-checksum-crc32c\r\n" + exampleSigner +
		",SignedHeaders=content-encoding;host;x-amz-content-sha256;x-amz-date;x-amz-decoded-content-length;x-amz-storage-class;x-amz-trailer" +
		",Signature=106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e\r\n\r\n",
	"GET /test.txt?X-Amz-Algorithm=AWS4-HMAC-SHA256&X-Amz-Credential=" + url.QueryEscape(exampleKey+"/"+exampleScope) +
		"&X-Amz-Date=20130524T000000Z&X-Amz-Expires=86400&X-Amz-SignedHeaders=host" +
		"&X-Amz-Signature=aeeed9bbccd4d02ee5c0109b86d86835f995330da4c265957d157751f604d404 HTTP/1.1\r\nHost: examplebucket.s3.amazonaws.com\r\n\r\n",
}

// verified checks all of a request's signature but its age. It gives nil for what is not HTTP.
func verified(text string) (*request, error) {
	in, err := http.ReadRequest(bufio.NewReader(strings.NewReader(text)))
	if err != nil {
		return nil, nil
	}
	r := &request{Server: &Server{}, in: in}
	if err := r.locate(); err != nil {
		return r, err
	}
	c, err := parsePresigned(r.query)
	if r.has("Authorization") {
		c, err = parseAuthorization(r.header("Authorization"), in.Header)
	}
	if err == nil {
		r.signed = &signature{}
		r.signed.chain, err = r.verify(c, exampleSecret)
	}
	return r, err
}

func wantClientsFault(t *testing.T, err error) {
	t.Helper()
	if f, is := errors.AsType[*fault](err); !is || f.status/100 != 4 && f.status != http.StatusNotImplemented {
		t.Fatalf("got the error %v, want one that blames the request", err)
	}
}

func TestAmazonsExamplesOfChunks(t *testing.T) {
	for i, signatures := range [][]string{
		{"ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648", "0055627c9e194cb4542bae2aa5492e3c1575bbb81b612b7d234b86a503ef5497", "b6c6ea8a5354eaf15b3cb7646744f4275b71ea724fed81ceb9323e279d449df9"},
		{"b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2", "1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7", "2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992" +
			"\r\nx-amz-checksum-crc32c:sOO8/Q==\r\nx-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435"},
	} {
		var body string
		for j, size := range []int{65536, 1024, 0} {
			body += fmt.Sprintf("%x;chunk-signature=%s\r\n%s\r\n", size, signatures[j], strings.Repeat("a", size))
		}
		r, err := verified(examples[i])
		if err != nil {
			t.Fatal(err)
		}
		r.body = iotest.HalfReader(strings.NewReader(body))
		p, err := r.payload(r.in.Header, nil)
		if err != nil {
			t.Fatal(err)
		}
		if data, err := io.ReadAll(p); err != nil || string(data) != strings.Repeat("a", 66560) {
			t.Errorf("example %d gave %d bytes and the error %v", i, len(data), err)
		}
	}
}

// Without the secret, a request passes only if it means what an example means.
func FuzzSignature(f *testing.F) {
	meaning := func(r *request) string {
		signed := []string{r.in.Method, r.in.Host, r.in.URL.Path, r.query.Encode()}
		for name, values := range r.in.Header {
			if isAmazons(name) && name != "X-Amz-Content-Sha256" {
				signed = append(signed, name+":"+strings.Join(values, ","))
			}
		}
		slices.Sort(signed[4:])
		return strings.Join(signed, "\n")
	}
	var meanings []string
	for _, example := range examples {
		r, err := verified(example)
		if err != nil {
			f.Fatal(err)
		}
		meanings = append(meanings, meaning(r))
		f.Add(example)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if r, err := verified(text); err != nil {
			wantClientsFault(t, err)
		} else if r != nil && !slices.Contains(meanings, meaning(r)) {
			t.Fatalf("a forgery passed: %q", meaning(r))
		}
	})
}

func FuzzChunks(f *testing.F) {
	f.Add([]byte("3\r\nabc\r\n0\r\nx-amz-checksum-crc32:NSRBwg==\r\n\r\n"), uint8(4))
	f.Add([]byte("7fffffffffffffff;chunk-signature=00\r\nabc\r\n0;chunk-signature=00\r\n\r\n"), uint8(0))
	f.Fuzz(func(t *testing.T, data []byte, size uint8) {
		decode := func(source io.Reader) ([]byte, error) { return io.ReadAll(newChunkReader(source, nil, true)) }
		whole, err := decode(bytes.NewReader(data))
		if err != nil {
			wantClientsFault(t, err)
		}
		if slow, slowErr := decode(iotest.OneByteReader(bytes.NewReader(data))); !bytes.Equal(slow, whole) || !errors.Is(slowErr, err) {
			t.Fatalf("at once gave %q (%v), and byte by byte %q (%v)", whole, err, slow, slowErr)
		}
		if _, err := io.ReadAll(newChunkReader(bytes.NewReader(data), &chain{key: []byte("unknown")}, size%2 == 0)); err == nil {
			t.Fatal("chunks passed that were not signed with the key")
		}
		var framed []byte
		for chunk := range slices.Chunk(data, int(size)+1) {
			framed = fmt.Appendf(framed, "%x\r\n%s\r\n", len(chunk), chunk)
		}
		if _, err := decode(bytes.NewReader(framed[:len(framed)*int(size)/255])); !errors.Is(err, errIncompleteBody) {
			t.Fatalf("a body with no last chunk gave the error %v", err)
		}
		if got, err := decode(bytes.NewReader(append(framed, "0\r\n\r\n"...))); err != nil || !bytes.Equal(got, data) {
			t.Fatalf("%q came back as %q (%v)", data, got, err)
		}
	})
}

type treeXML struct {
	Children []treeXML `xml:",any"`
}

func (t treeXML) depth() (deepest int) {
	for _, child := range t.Children {
		deepest = max(deepest, child.depth())
	}
	return deepest + 1
}

// checkSettingsXML insists that a replication, notifications or a site lose no rule unsaid.
func checkSettingsXML(t *testing.T, data []byte) {
	kept := func(given, got int, err error) {
		if err != nil {
			wantClientsFault(t, err)
		} else if given != got {
			t.Fatalf("%d rules became %d", given, got)
		}
	}
	if x, err := parseXML[replicationXML](data); err == nil {
		to, err := x.replication()
		kept(len(x.Rules), len(cmp.Or(to, &ringstate.Replication{}).Rules), err)
	}
	if x, err := parseXML[notificationsXML](data); err == nil {
		all, err := x.notifications()
		kept(len(x.Queues)+len(x.Topics)+len(x.Functions), len(all), err)
	}
	if x, err := parseXML[websiteXML](data); err == nil {
		site, err := x.website()
		kept(len(x.Rules), len(site.Rules), err)
	}
}

func FuzzXML(f *testing.F) {
	f.Add("<LifecycleConfiguration><Rule><Filter><And><Tag><Key>a</Key></Tag></And></Filter><Status>Enabled</Status><Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>")
	f.Add("<CompleteMultipartUpload><Part><PartNumber>1</PartNumber></Part><Part><PartNumber>2</PartNumber><ETag>a</ETag></Part></CompleteMultipartUpload>")
	f.Add("<a>\x01\x7f&#x7f;\uffff<![CDATA[&#1;]]>&#00000000000127;</a>")
	f.Add(strings.Repeat("<a>", 9) + "&amp;\r\n" + strings.Repeat("</a>", 9))
	f.Add("<ReplicationConfiguration><Role>a/b</Role><Rule><Status>Enabled</Status><Filter><And><Prefix>p</Prefix></And></Filter></Rule></ReplicationConfiguration>")
	f.Add("<NotificationConfiguration><TopicConfiguration><Topic>arn:a:b::c:webhook</Topic><Filter><S3Key><FilterRule><Name>prefix</Name></FilterRule></S3Key></Filter></TopicConfiguration></NotificationConfiguration>")
	f.Add("<WebsiteConfiguration><RoutingRules><RoutingRule><Redirect><HttpRedirectCode>301</HttpRedirectCode></Redirect></RoutingRule></RoutingRules></WebsiteConfiguration>")
	f.Fuzz(func(t *testing.T, text string) {
		if tree, err := parseXML[treeXML]([]byte(text)); err != nil {
			wantClientsFault(t, err)
		} else if tree.depth() > maxXMLDepth {
			t.Fatalf("a depth of %d passed", tree.depth())
		}
		if parsed, err := parseXML[lifecycleXML]([]byte(text)); err == nil {
			if rules, err := parsed.rules(); err != nil {
				wantClientsFault(t, err)
			} else if len(rules) != len(parsed.Rules) {
				t.Fatalf("%d rules became %d", len(parsed.Rules), len(rules))
			}
		}
		checkSettingsXML(t, []byte(text))
		if parsed, err := parseXML[completeXML]([]byte(text)); err == nil {
			choices, _ := parsed.choices()
			for i, choice := range choices {
				if choice.Number < 1 || choice.Number > record.MaxParts || i > 0 && choice.Number <= choices[i-1].Number {
					t.Fatalf("the parts %v passed", choices)
				}
			}
		}
		if read, err := parseXML[tagXML](newDocument("Tag").text("Key", text).end()); utf8.ValidString(text) && len(text) < maxXMLAttributes && (err != nil || read.Key != text) {
			t.Fatalf("%q came back from the server's own parser as %+v (%v)", text, read, err)
		}
		// Package xml reads only the characters of XML 1.0.
		if utf8.ValidString(text) && !strings.ContainsFunc(text, func(c rune) bool { return c < ' ' && !strings.ContainsRune("\t\r\n", c) || c|1 == 0xFFFF }) {
			var read tagXML
			if err := xml.Unmarshal(newDocument("Tag").text("Key", text).end(), &read); err != nil || read.Key != text {
				t.Fatalf("%q came back as %q (%v)", text, read.Key, err)
			}
		}
	})
}

func FuzzRange(f *testing.F) {
	for _, header := range []string{"bytes=0-0", "bytes=5-", "bytes=-5", "bytes=-0", "bytes=2-99999999999999999999", "bytes=1-2,4-5"} {
		f.Add(header, uint32(10))
	}
	short := regexp.MustCompile(`^bytes=\d{1,9}-\d{1,9}$`)
	f.Fuzz(func(t *testing.T, header string, length uint32) {
		size := int64(length)
		span, partial := parseRange(header, size)
		if span.From < 0 || span.To > size || span.From < size && span.From >= span.To || !partial && span.To-span.From != size {
			t.Fatalf("%q of %d bytes gave %v", header, size, span)
		}
		var first, last int64
		if _, err := fmt.Sscanf(header, "bytes=%d-%d", &first, &last); err == nil && short.MatchString(header) && first <= last {
			if !partial || span.From != first || span.To != min(last+1, size) {
				t.Fatalf("%q of %d bytes gave %v", header, size, span)
			}
		}
	})
}

func FuzzFields(f *testing.F) {
	for _, text := range []string{"Mon, 3 Feb 2020 10:00:00 PST", "Mon Feb  3 10:00:00 2020; length=5", `W/"a,b", , "c`, "caf\xe9"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if at, ok := parseDate(text); ok && at.UTC().Year() >= 0 && at.UTC().Year() <= 9999 {
			if again, ok := parseDate(at.UTC().Format(http.TimeFormat)); !ok || again.Unix() != at.Unix() {
				t.Fatalf("%q is %v, and in HTTP's own form %v", text, at, again)
			}
		}
		list := elements([]string{text})
		if again := elements([]string{strings.Join(list, " ,, ")}); !slices.Equal(again, list) || slices.Contains(list, "") {
			t.Fatalf("%q has the elements %q, and then %q", text, list, again)
		}
		headers := http.Header{"Name": {text}}
		if fromLatin1(headers) == utf8.ValidString(text) || !utf8.ValidString(headers.Get("Name")) {
			t.Fatalf("%q became %q", text, headers.Get("Name"))
		}
		if value := headers.Get("Name"); api.HeaderText(value) != value && api.PlainText(api.HeaderText(value)) != value {
			t.Fatalf("%q came back as %q", value, api.PlainText(api.HeaderText(value)))
		}
	})
}

func FuzzPolicy(f *testing.F) {
	f.Add(`{"expiration":"2200-01-01T00:00:00Z","conditions":[{"bucket":"b"},["starts-with","$key","up/"],["content-length-range",1,"9"]]}`, "up/a")
	f.Add(`{"expiration":"2200-01-01T00:00:00Z","conditions":[{"bucket":"b"},["eq","$Key","a"]]}`, "ab")
	f.Fuzz(func(t *testing.T, text, key string) {
		p, err := parsePolicy(base64.StdEncoding.EncodeToString([]byte(text)))
		if err == nil {
			err = p.check(http.Header{"Key": {key}}, "b", time.Now())
		}
		if err != nil {
			wantClientsFault(t, err)
			return
		}
		bound := map[string]bool{}
		for _, term := range p.terms {
			if bound[term.field] = true; term.field == "Key" && (!strings.HasPrefix(key, term.value) || !term.begins && key != term.value) {
				t.Fatalf("the key %q passed %+v", key, term)
			}
		}
		if !bound["Key"] || !bound["Bucket"] || p.least < 0 {
			t.Fatalf("%+v leaves the key, the bucket or the size open", p)
		}
	})
}

func TestJoinedCRCsAreThoseOfTheWhole(t *testing.T) {
	random := rand.NewChaCha8([32]byte{1})
	for _, a := range algorithms[:3] {
		whole, parts := a.make(), []record.Part(nil)
		for _, size := range []int64{0, 1, 7, 0, 256, 65_537, 3} {
			part := a.make()
			if _, err := io.CopyN(io.MultiWriter(whole, part), random, size); err != nil {
				t.Fatal(err)
			}
			if parts = append(parts, record.Part{Size: size, Sum: part.Sum(nil)}); !bytes.Equal(a.join(parts, false), whole.Sum(nil)) {
				t.Errorf("%s of %d parts is %x, want %x", a.name, len(parts), a.join(parts, false), whole.Sum(nil))
			}
		}
	}
}

func FuzzToken(f *testing.F) {
	f.Add(token{Key: "AK", Expires: 1 << 31, Policy: "{}", Nonce: "n"}.String())
	f.Add("AQ")
	f.Fuzz(func(t *testing.T, text string) {
		if parsed, err := parseToken(text); err == nil {
			if again, err := parseToken(parsed.String()); err != nil || again != parsed {
				t.Fatalf("%+v comes back as %+v: %v", parsed, again, err)
			}
		}
	})
}
