package s3_test

import (
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/model/record"
	"github.com/ringstore/ringstore/internal/model/ringstate"
	"github.com/ringstore/ringstore/internal/upkeep/deliver/web"
)

// store makes a target of the ring itself, reached at a URL.
func (b bucket) store(url string) string {
	b.t.Helper()
	name := newName("store")
	b.must(admin.SetTarget(b.ctx, client.Target{Name: name, URL: url, AccessKey: b.key.AccessKeyID, Secret: b.key.SecretAccessKey}, nil))
	return name
}

func replicating(target, bucket, rule string) string {
	return "<ReplicationConfiguration><Role>arn:aws:iam::1:role/" + target + "</Role><Rule><Status>Enabled</Status>" + rule +
		"<Destination><Bucket>arn:aws:s3:::" + bucket + "</Bucket></Destination></Rule></ReplicationConfiguration>"
}

// awaitFeed returns the bucket's first feed once that is as wanted.
func (b bucket) awaitFeed(what string, wanted func(client.Feed) bool) client.Feed {
	b.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		status, err := admin.Status(b.ctx)
		b.must(err)
		at := slices.IndexFunc(status.Feeds, func(f client.Feed) bool { return f.Bucket == *b.name })
		if at >= 0 && wanted(status.Feeds[at]) {
			return status.Feeds[at]
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("waited in vain for %s: %+v", what, status.Feeds)
		}
	}
}

func (b bucket) delivered() client.Feed {
	b.t.Helper()
	return b.awaitFeed("the delivery", client.Feed.CaughtUp)
}

// described is all that S3 says of an object, but for what belongs to one store.
func (b bucket) described(key string) string {
	b.t.Helper()
	got := b.want("200", "GET /"+key, "")
	maps.DeleteFunc(got.Header, func(name string, _ []string) bool {
		return slices.Contains([]string{"Date", "Last-Modified", "X-Amz-Request-Id", "X-Amz-Version-Id", "X-Amz-Replication-Status"}, name)
	})
	return fmt.Sprintf("%x %v %s", md5.Sum([]byte(got.body)), got.Header, b.want("200", "GET /"+key+"?tagging", "").body)
}

func TestAReplicaHasTheSameObjects(t *testing.T) {
	b := newBucket(t, plain)
	replica, until := b.named(newName("replica")), time.Now().Add(time.Hour).UTC().Format(time.RFC3339)
	b = b.named(newName("source"))
	for _, side := range []bucket{b, replica} {
		side.want("200", "PUT ", "", "X-Amz-Bucket-Object-Lock-Enabled: true")
	}
	b.want("200", "PUT /before", "one")
	b.want("200", "PUT /before", "two")
	b.want("200", "PUT ?replication", replicating(b.store(other.url), *replica.name, ""))

	b.want("200", "PUT /empty", "")
	b.want("200", "PUT /a//b%20%2B%C3%A9/../c", "odd name")
	b.want("200", "PUT /said", "data", "Content-Type: text/x-own", "Content-Encoding: gzip", "Cache-Control: no-cache", "X-Amz-Meta-Who: Zoë", "X-Amz-Tagging: a=b%20c&d=")
	b.want("200", "PUT /sealed", string(noise(1, chunked)), "X-Amz-Server-Side-Encryption: AES256")
	b.want("200", "PUT /locked", "deed", "X-Amz-Object-Lock-Mode: GOVERNANCE", "X-Amz-Object-Lock-Retain-Until-Date: "+until)
	b.want("200", "PUT /gone", "data")
	b.want("204", "DELETE /gone", "")
	upload, err := b.CreateMultipartUpload(b.ctx, &s3.CreateMultipartUploadInput{Bucket: b.name, Key: new("parts"), Metadata: map[string]string{"in": "parts"}})
	b.must(err)
	var parts types.CompletedMultipartUpload
	for i, size := range []int{5 << 20, 9} {
		got := b.want("200", fmt.Sprintf("PUT /parts?partNumber=%d&uploadId=%s", i+1, *upload.UploadId), string(noise(byte(i), size)))
		parts.Parts = append(parts.Parts, types.CompletedPart{ETag: new(got.Get("Etag")), PartNumber: new(int32(i + 1))})
	}
	b.ok(b.CompleteMultipartUpload(b.ctx, &s3.CompleteMultipartUploadInput{Bucket: b.name, Key: new("parts"), UploadId: upload.UploadId, MultipartUpload: &parts}))
	b.delivered()
	b.want("200", "PUT /locked?legal-hold", "<LegalHold><Status>ON</Status></LegalHold>")
	b.want("200", "PUT /locked?tagging", "<Tagging><TagSet><Tag><Key>k</Key><Value>v</Value></Tag></TagSet></Tagging>")
	same(t, "given up", b.delivered().Dropped, 0)

	for _, key := range []string{"before", "empty", "a//b%20%2B%C3%A9/../c", "said", "sealed", "locked", "parts"} {
		same(t, key, replica.described(key), b.described(key))
	}
	replica.lacks("gone")
	versions := replica.want("200", "GET ?versions", "").body
	same(t, "versions", strings.Count(versions, "<Version>"), 9)
	same(t, "markers", strings.Count(versions, "<DeleteMarker>"), 1)
	same(t, "here", b.want("200", "HEAD /said", "").Get("X-Amz-Replication-Status"), "COMPLETED")
	same(t, "there", replica.want("200", "HEAD /said", "").Get("X-Amz-Replication-Status"), "REPLICA")

	key := noise(7, 32)
	sum := md5.Sum(key)
	const sse = "X-Amz-Server-Side-Encryption-Customer-"
	b.through(secure).want("200", "PUT /private", "data", sse+"Algorithm: AES256", sse+"Key: "+base64.StdEncoding.EncodeToString(key), sse+"Key-Md5: "+base64.StdEncoding.EncodeToString(sum[:]))
	same(t, "given up", b.delivered().Dropped, 1)
	replica.lacks("private")
}

func TestRulesPickNamesAndDeletions(t *testing.T) {
	b := newBucket(t, plain)
	replica := b.sibling(newName("replica"))
	b.want("404 ReplicationConfigurationNotFoundError", "GET ?replication", "")
	b.want("200", "PUT ?replication", replicating(b.store(other.url), *replica.name, "<Filter><Prefix>in/</Prefix></Filter>"))
	set := b.want("200", "GET ?replication", "").body
	b.want("200", "PUT ?replication", set)
	same(t, "what was put back", b.want("200", "GET ?replication", "").body, set)
	b.put("in/k", []byte("data"))
	b.put("out/k", []byte("data"))
	b.delivered()
	b.want("204", "DELETE /in/k", "")
	b.delivered()
	replica.holds("in/k", []byte("data"))
	replica.lacks("out/k")
}

func TestTwoBucketsReplicateToEachOtherAndTheLaterWriteWins(t *testing.T) {
	b := newBucket(t, plain)
	peer, target := b.sibling(newName("peer")), b.store(other.url)
	b.setVersioning(types.BucketVersioningStatusEnabled)
	b.put("early there", []byte("x"))
	peer.put("late here", []byte("loses"))
	b.put("late here", []byte("wins"))
	b.put("late there", []byte("loses"))
	peer.put("late there", []byte("wins"))
	b.want("200", "PUT ?replication", replicating(target, *peer.name, ""))
	same(t, "writes that were kept from undoing a later one", b.delivered().Dropped, 1)
	peer.want("200", "PUT ?replication", replicating(target, *b.name, ""))
	peer.delivered()
	peer.want("204", "DELETE /early%20there", "")
	sent := peer.delivered().Sent + b.delivered().Sent
	for _, side := range []bucket{b, peer} {
		side.holds("late here", []byte("wins"))
		side.holds("late there", []byte("wins"))
		side.lacks("early there")
	}
	same(t, "changes sent, of which none went back", sent, 4)
}

// A bucket that has had the other's change while its own was on its way needs this to tell that they have crossed.
func TestARingIsToldWhichObjectsAreItsOwn(t *testing.T) {
	b := newBucket(t, plain)
	peer, target := b.sibling(newName("peer")), b.store(other.url)
	b.want("200", "PUT ?replication", replicating(target, *peer.name, ""))
	peer.want("200", "PUT ?replication", replicating(target, *b.name, ""))
	b.put("k", []byte("data"))
	b.delivered()
	peer.delivered()
	origin, err := strconv.ParseUint(b.want("200", "HEAD /k", "", api.OriginHeader+": 1").Get(api.OriginHeader), 16, 64)
	b.must(err)
	store := &ringstate.Target{URL: other.url, AccessKey: b.key.AccessKeyID, Secret: b.key.SecretAccessKey}
	for asker, want := range map[uint64]record.MirrorState{origin: record.MirrorCompleted, origin + 1: 0} {
		got, err := web.New().Replica(store, *peer.name).Stat(b.ctx, "k", ringstate.Origin(asker))
		b.must(err)
		same(t, "ours", got.Ours, asker == origin)
		same(t, "a client's", got.Own, false)
		same(t, "state", got.State, want)
	}
}

func TestOnlyAnAdministratorNamesAnAddress(t *testing.T) {
	b := newBucket(t, plain)
	replica, target, owner := b.sibling(newName("replica")), b.store(other.url), b.with(client.Admin)
	owner.want(denied, "PUT ?replication", replicating(target, *replica.name, ""))
	b.want("200", "PUT ?replication", replicating(target, *replica.name, ""))
	owner.want("200", "PUT ?replication", replicating(target, *replica.name, "<Prefix>a</Prefix>"))
	owner.want(denied, "PUT ?replication", replicating(target, "another", ""))
	b.with(client.Read|client.Write).want(denied, "DELETE ?replication", "")
	owner.want("400 InvalidArgument", "PUT ?notification", notifying(other.url, ""))
	owner.want("400 InvalidArgument", "PUT ?notification", notifying("arn:ringstore:sqs::"+target+":webhook", ""))

	profile := admin.Profile()
	profile.AccessKey, profile.SecretKey = owner.key.AccessKeyID, owner.key.SecretAccessKey
	c, err := client.Connect(b.ctx, profile, nil)
	b.must(err)
	defer c.Close()
	hook := client.Target{Name: client.OwnWebhook(*b.name), Webhook: true, URL: other.url, Secret: client.NewWebhookSecret()}
	_, listing := c.Targets(b.ctx)
	for what, err := range map[string]error{
		"setting a target": c.SetTarget(b.ctx, hook, nil), "removing one": c.RemoveTarget(b.ctx, target), "listing them": listing,
		"setting one with a bucket": c.Configure(b.ctx, *b.name, client.Settings{Targets: &[]client.Target{hook}}, nil),
	} {
		same(t, what, errors.Is(err, client.ErrDenied), true)
	}
	same(t, "removing a target that is in use", errors.Is(admin.RemoveTarget(b.ctx, target), client.ErrConflict), true)
	owner.want("204", "DELETE ?replication", "")
	b.must(admin.RemoveTarget(b.ctx, target))
}

func TestNodesFollowNoRedirect(t *testing.T) {
	b := newBucket(t, plain)
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("a node has followed a redirect") }))
	defer elsewhere.Close()
	mover := httptest.NewServer(http.RedirectHandler(elsewhere.URL, http.StatusTemporaryRedirect))
	defer mover.Close()
	hooked := b.sibling(newName("hooked"))
	b.want("200", "PUT ?replication", replicating(b.store(mover.URL), "replica", ""))
	hooked.want("200", "PUT ?notification", notifying(hooked.webhook(mover.URL+"/token-in-the-path", "a long secret"), ""))
	for _, side := range []bucket{b, hooked} {
		side.put("k", []byte("data"))
		feed := side.awaitFeed("a problem", func(f client.Feed) bool { return f.Problem != "" })
		same(t, feed.Problem, strings.Contains(feed.Problem, "follow no redirect") && !strings.Contains(feed.Problem, "token"), true)
		same(t, "pending", feed.Pending, 1)
	}
	b.want("204", "DELETE ?replication", "")
	hooked.want("200", "PUT ?notification", "<NotificationConfiguration/>")
}

func TestReplicationThatCannotBeHadIsRefused(t *testing.T) {
	b := newBucket(t, plain)
	target := b.store(other.url)
	for body, outcome := range map[string]string{
		replicating("unknown", "r", ""): "400 InvalidArgument",
		replicating(target, "a/b", ""):  "400 InvalidArgument",
		"<ReplicationConfiguration/>":   "400 MalformedXML",
		replicating(target, "r", "<Filter><Tag><Key>k</Key><Value>v</Value></Tag></Filter>"):                         unimplemented,
		replicating(target, "r", "<ExistingObjectReplication><Status>Disabled</Status></ExistingObjectReplication>"): unimplemented,
		replicating(target, "r", "<DeleteMarkerReplication><Status>yes</Status></DeleteMarkerReplication>"):          "400 MalformedXML",
	} {
		b.want(outcome, "PUT ?replication", body)
	}
	b.want("200", "PUT ?replication", replicating(target, *b.name, ""))
	b.put("k", nil)
	b.awaitFeed("the problem", func(f client.Feed) bool { return strings.Contains(f.Problem, "the bucket itself") })
	b.want("204", "DELETE ?replication", "")
}

// A proxy whose store is down may answer everything with its own page, and not with an error of the 500s.
func TestAProxysOwnPageIsNotTakenForTheReplicasAnswer(t *testing.T) {
	first := newBucket(t, plain)
	for _, status := range []int{http.StatusNotFound, http.StatusOK} {
		b := first.sibling(newName("source"))
		replica := b.sibling(newName("replica"))
		behind, err := url.Parse(other.url)
		b.must(err)
		var down atomic.Bool
		pass := httputil.NewSingleHostReverseProxy(behind)
		proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if down.Load() {
				http.Error(w, "back soon", status)
			} else {
				pass.ServeHTTP(w, r)
			}
		}))
		defer proxy.Close()
		b.want("200", "PUT ?replication", replicating(b.store(proxy.URL), *replica.name, ""))
		b.put("k", []byte("data"))
		b.delivered()
		down.Store(true)
		b.want("204", "DELETE /k", "")
		same(t, "pending", b.awaitFeed("an attempt", func(f client.Feed) bool { return f.Problem != "" || f.CaughtUp() }).Pending, 1)
		down.Store(false)
		b.delivered()
		replica.lacks("k")
		b.want("204", "DELETE ?replication", "")
	}
}
