package s3_test

import (
	"bufio"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
)

// webhook returns the ARN of a new target.
func (b bucket) webhook(url, secret string) string {
	b.t.Helper()
	target := client.Target{Name: newName("hook"), Webhook: true, URL: url, Secret: secret}
	b.must(admin.SetTarget(b.ctx, target, nil))
	return target.ARN()
}

func notifying(arn, more string) string {
	return "<NotificationConfiguration><QueueConfiguration><Queue>" + arn + "</Queue><Event>s3:ObjectCreated:*</Event>" + more + "</QueueConfiguration></NotificationConfiguration>"
}

// briefly is the name, key, size and version of a message's event.
func briefly(t *testing.T, message []byte) string {
	var parsed struct {
		Records []struct {
			EventName string
			S3        struct {
				Object struct {
					Key, VersionID string
					Size           json.Number
				}
			}
		}
	}
	if err := json.Unmarshal(message, &parsed); err != nil || len(parsed.Records) != 1 {
		t.Errorf("%q is not one event: %v", message, err)
		return ""
	}
	name, o := parsed.Records[0].EventName, parsed.Records[0].S3.Object
	return strings.Join(strings.Fields(fmt.Sprintln(name, o.Key, o.Size, o.VersionID)), " ")
}

func TestAWebhookGetsSignedEventsInOrderThroughItsFilter(t *testing.T) {
	b := newBucket(t, plain)
	var mu sync.Mutex
	var heard, ids []string
	const key = "the key of the webhook"
	receiver := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // a short one fails the signature
		mac := hmac.New(sha256.New, []byte(key))
		fmt.Fprintf(mac, "%s.%s.%s", r.Header.Get("Webhook-Id"), r.Header.Get("Webhook-Timestamp"), body)
		same(t, "the signature", r.Header.Get("Webhook-Signature"), "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)))
		mu.Lock()
		defer mu.Unlock()
		if ids = append(ids, r.Header.Get("Webhook-Id")); len(ids) == 1 {
			w.WriteHeader(http.StatusInternalServerError)
		} else if event := briefly(t, body); !slices.Contains(heard, event) {
			heard = append(heard, event)
		}
	}))
	defer receiver.Close()
	arn := b.webhook(receiver.URL, "whsec_"+base64.StdEncoding.EncodeToString([]byte(key)))
	b.want("400 InvalidArgument", "PUT ?notification", notifying(arn, "<Event>s3:ObjectCreated</Event>"))
	b.want(unimplemented, "PUT ?notification", notifying(arn, "<Event>s3:ObjectAccessed:*</Event>"))
	b.with(client.Admin).want("200", "PUT ?notification", notifying(arn, "<Event>s3:ObjectRemoved:*</Event><Event>s3:ObjectTagging:Put</Event>"+
		"<Filter><S3Key><FilterRule><Name>Prefix</Name><Value>in/</Value></FilterRule><FilterRule><Name>suffix</Name><Value>.jpg</Value></FilterRule></S3Key></Filter>"))
	set := b.want("200", "GET ?notification", "").body
	b.want("200", "PUT ?notification", set)
	same(t, "what was put back", b.want("200", "GET ?notification", "").body, set)

	const path, named = "/in/a%20b%2B.jpg", " in/a+b%2B.jpg"
	b.put("in/other.png", []byte("data"))
	b.put("out/a.jpg", []byte("data"))
	b.want("200", "PUT "+path, "")
	b.want("200", "PUT "+path, "", "X-Amz-Copy-Source: "+*b.name+"/out/a.jpg")
	b.want("200", "PUT "+path+"?tagging", "<Tagging><TagSet><Tag><Key>k</Key><Value>v</Value></Tag></TagSet></Tagging>")
	b.want("204", "DELETE "+path+"?tagging", "")
	b.want("204", "DELETE "+path, "")
	b.setVersioning(types.BucketVersioningStatusEnabled)
	version := b.want("200", "PUT "+path, "12345").Get("X-Amz-Version-Id")
	marker := b.want("204", "DELETE "+path, "").Get("X-Amz-Version-Id")
	b.want("204", "DELETE "+path+"?versionId="+version, "")
	b.delivered()
	mu.Lock()
	defer mu.Unlock()
	same(t, "the events", strings.Join(heard, "\n"), strings.Join([]string{
		"ObjectCreated:Put" + named + " 0", "ObjectCreated:Copy" + named + " 4", "ObjectTagging:Put" + named, "ObjectRemoved:Delete" + named,
		"ObjectCreated:Put" + named + " 5 " + version, "ObjectRemoved:DeleteMarkerCreated" + named + " " + marker, "ObjectRemoved:Delete" + named + " " + version,
	}, "\n"))
	same(t, "a repeat has the same ID, and the next event another", ids[0] == ids[1] && ids[0] != ids[len(ids)-1], true)
}

func TestAListenerGetsChangesThroughAnyNode(t *testing.T) {
	b := newBucket(t, plain)
	const line = "GET ?events=s3:ObjectCreated:*&events=s3:ObjectRemoved:*&events=s3:ObjectAccessed:*&prefix=in/&suffix=.jpg&ping=10"
	b.anonymous().want(denied, line, "")
	b.with(client.Write).want(denied, line, "")
	reply, err := b.at.http.Do(b.with(client.Read).request(line, ""))
	b.must(err)
	defer reply.Body.Close()
	lines, writer := bufio.NewScanner(reply.Body), b.through(other)
	hears := func(want string) {
		t.Helper()
		same(t, "a line has come", lines.Scan(), true)
		same(t, "the event", briefly(t, lines.Bytes()), want)
	}
	writer.put("out/a.jpg", nil)
	writer.put("in/a.png", nil)
	writer.put("in/a b.jpg", []byte("data"))
	hears("s3:ObjectCreated:Put in/a b.jpg 4")
	writer.want("204", "DELETE /in/a%20b.jpg", "")
	hears("s3:ObjectRemoved:Delete in/a b.jpg")
}
