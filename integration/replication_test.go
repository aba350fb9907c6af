package integration

import (
	"context"
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
)

// receiver is a webhook that can be away.
type receiver struct {
	*httptest.Server
	away atomic.Bool

	mu sync.Mutex
	// heard has the key and the version of each event, and signed those of the last request.
	heard     map[string]bool
	signed    string
	signature string
}

func newReceiver(t *testing.T) *receiver {
	r := &receiver{heard: map[string]bool{}}
	r.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, in *http.Request) {
		var message struct {
			Records []struct {
				S3 struct {
					Object struct{ Key, Sequencer string }
				}
			}
		}
		body, err := io.ReadAll(in.Body)
		if err != nil || r.away.Load() || json.Unmarshal(body, &message) != nil {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		r.signed, r.signature = in.Header.Get("Webhook-Id")+"."+in.Header.Get("Webhook-Timestamp")+"."+string(body), in.Header.Get("Webhook-Signature")
		for _, e := range message.Records {
			r.heard[e.S3.Object.Key+" "+strings.ToLower(e.S3.Object.Sequencer)] = true
		}
	}))
	t.Cleanup(r.Close)
	return r
}

// hasHeardAll takes names with their revisions, and returns their number.
func (r *receiver) hasHeardAll(t *testing.T, acknowledged *sync.Map) (events int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for event := range acknowledged.Range {
		if events++; !r.heard[event.(string)] {
			t.Errorf("the webhook has not heard of %s", event)
		}
	}
	return events
}

// withRemotes runs a command with a file of remotes that is the ring's own.
func (r *testRing) withRemotes(input string, args ...string) *process {
	p := r.command(args...)
	p.Env, p.Stdin = append(p.Env, "RINGSTORE_REMOTES="+filepath.Join(r.dir, "remotes.yaml")), strings.NewReader(input)
	return p.start()
}

func (r *testRing) addRemote(name, address string, key client.Key) {
	r.withRemotes(key.AccessKey+"\n"+key.SecretKey+"\n", "remote", "add", name, "--endpoint", "http://"+address).exits(0)
}

// contents has the ETag, and the MD5 of the bytes, of each object that a listing shows.
func (e endpoint) contents() map[string]string {
	all := map[string]string{}
	for pages := s3.NewListObjectsV2Paginator(e, &s3.ListObjectsV2Input{Bucket: e.bucket}); pages.HasMorePages(); {
		page, err := pages.NextPage(e.t.Context())
		must(e.t, err)
		for _, object := range page.Contents {
			text, etag, err := e.get(*object.Key)
			must(e.t, err)
			all[*object.Key] = fmt.Sprintf("%s %x", etag, md5.Sum([]byte(text)))
		}
	}
	return all
}

func (e endpoint) equals(other endpoint) {
	e.t.Helper()
	if got, want := e.contents(), other.contents(); len(want) == 0 || !maps.Equal(got, want) {
		e.t.Fatalf("the replica has\n%v\nand the source\n%v", got, want)
	}
}

func TestAReplicaAndAWebhookOutlastKillsInBothRingsAndAnOutage(t *testing.T) {
	t.Parallel()
	here, there, hook := newS3Ring(t), newS3Ring(t), newReceiver(t)
	here.ok("bucket", "create", "data")
	there.ok("bucket", "create", "data")
	for i := range 20 {
		must(t, here.through(i).put(fmt.Sprint("existing-", i), noiseText(byte(i), int64(i*i*1000))))
	}
	here.addRemote("site2", there.nodes[0].http, there.key)
	here.withRemotes("", "bucket", "set", "data", "--replicate-to", "site2:typo").exits(3, "create it there first")
	const token = "a-token-in-the-path"
	made := here.withRemotes("", "bucket", "set", "data", "--replicate-to", "site2:data", "--notify", hook.URL+"/"+token, "--json").exits(0)
	secret := decode[struct {
		Secret string `json:"notify_secret"`
	}](t, made.stdout.String()).Secret

	c, acknowledged := here.connect(), new(sync.Map)
	var writes atomic.Int64
	var writers sync.WaitGroup
	stop, cancel := context.WithCancel(t.Context())
	defer writers.Wait()
	defer cancel()
	for writer := range 2 {
		writers.Go(func() {
			for turn := 0; stop.Err() == nil && turn < 5000; turn++ {
				name := fmt.Sprint("k", (7*turn+writer)%31)
				made, err := c.Put(t.Context(), "data", name, noise(byte(turn), int64(turn*turn*997%70_000)), nil)
				if err == nil {
					acknowledged.Store(name+" "+made.Revision.String(), true)
					writes.Add(1)
				}
				if turn%5 == 0 {
					if gone, err := c.Delete(t.Context(), "data", name, nil); err == nil {
						acknowledged.Store(name+" "+gone.Revision.String(), true)
					}
				}
				time.Sleep(10 * time.Millisecond)
			}
		})
	}
	goOn := func() {
		until := writes.Load() + size(15, 150)
		eventually(t, "more writes", func() bool { return writes.Load() > until })
	}
	goOn()
	here.nodes[0].kill()
	there.nodes[1].kill()
	goOn()
	here.nodes[0].start().awaitReady()
	there.nodes[1].start().awaitReady()
	there.nodes[0].kill()
	hook.away.Store(true)
	goOn()
	here.nodes[1].kill()
	goOn()
	eventually(t, "the status and the metrics to show the lag", func() bool {
		_, page := fetch(t, "http://"+here.nodes[0].http+"/metrics")
		lags := regexp.MustCompile(`(?m)^ringstore_(replication|notification)_lag_seconds [1-9]`).FindAllString(page, -1)
		return len(lags) == 2 && regexp.MustCompile(`data replicates to site2:data: .* pending .*, lag .*refused`).MatchString(here.ok("status"))
	})
	there.nodes[0].start().awaitReady()
	hook.away.Store(false)
	goOn()
	cancel()
	writers.Wait()

	// One node of the source stays dead.
	status := here.ok("status", "--wait-delivered", "--timeout", patience().String())
	there.through(2).equals(here.through(2))
	t.Logf("%d acknowledged changes", hook.hasHeardAll(t, acknowledged))
	hook.mu.Lock()
	defer hook.mu.Unlock()
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
	must(t, err)
	mac := hmac.New(sha256.New, key)
	if mac.Write([]byte(hook.signed)); hook.signature != "v1,"+base64.StdEncoding.EncodeToString(mac.Sum(nil)) {
		t.Errorf("the secret that was shown does not give the signature %s", hook.signature)
	}

	shown := status + here.ok("status", "--json") + here.ok("bucket", "ls", "--json") + here.ok("target", "ls", "--json") + here.ok("audit", "--json")
	for _, n := range here.nodes {
		shown += n.stderr.String()
	}
	for _, hidden := range []string{there.key.SecretKey, secret, token} {
		if strings.Contains(shown, hidden) {
			t.Errorf("%q has been shown", hidden)
		}
	}
	for _, want := range []string{"data replicates to site2:data: up to date", "target site2 at http://" + there.nodes[0].http, "a delivery has failed"} {
		if !strings.Contains(shown, want) {
			t.Errorf("nothing says %q", want)
		}
	}
}

// This follows the manual's steps.
func TestFailingOverAndComingBack(t *testing.T) {
	t.Parallel()
	var sites [2]s3Ring
	for i := range sites {
		r := newRing(t, 1)
		r.ok("bucket", "create", "data")
		sites[i] = s3Ring{r, report[client.Key](r.user, "key", "create", "replication")}
		r.ok("key", "allow", "replication", "data", "read,write")
	}
	first, second := sites[0], sites[1]
	first.addRemote("second", second.nodes[0].http, second.key)
	second.addRemote("first", first.nodes[0].http, first.key)
	first.withRemotes("", "bucket", "set", "data", "--replicate-to", "second:data").exits(0)
	for _, name := range []string{"same", "deleted", "both", "unsent"} {
		first.put("data/"+name, "original")
	}
	first.ok("status", "--wait-delivered")
	second.nodes[0].stop()
	first.put("data/unsent", "written before the failure")
	first.put("data/both", "loses")
	first.nodes[0].kill()

	second.nodes[0].start().awaitReady()
	second.withRemotes("", "bucket", "set", "data", "--replicate-to", "first:data").exits(0, "cannot be reached")
	second.put("data/both", "wins")
	second.put("data/new", "written during the failure")
	second.ok("rm", "data/deleted")

	first.nodes[0].start().awaitReady()
	for _, site := range sites {
		site.ok("status", "--wait-delivered", "--timeout", patience().String())
	}
	second.through(0).equals(first.through(0))
	first.has("data/both", "wins")
	first.has("data/new", "written during the failure")
	second.has("data/unsent", "written before the failure")
	first.through(0).lacks("deleted")

	second.withRemotes("", "bucket", "set", "data", "--replicate-deletes=false").exits(0)
	if said := second.withRemotes("", "bucket", "set", "data", "--replicate-to", "first:data").exits(0).stdout.String(); !strings.Contains(said, "without deletes") {
		t.Errorf("naming the replica again has undone the choice: %s", said)
	}
	second.withRemotes("", "bucket", "set", "data", "--replicate-to", "none").exits(0)
	second.withRemotes("", "bucket", "set", "data", "--replicate-again").exits(2, "--replicate-to")
	second.withRemotes("", "bucket", "set", "data", "--replicate-to", "first").exits(2, "REMOTE:BUCKET")
	second.run("bucket", "set", "data", "--notify", "ftp://localhost").exits(2, "http://")
	second.ok("target", "rm", "first")
}
