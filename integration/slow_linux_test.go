package integration

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
)

const (
	slowTransfers = 1000
	// A slow transfer moves slowStep bytes in each slowPause: 20 kB/s.
	slowStep, slowPause = 4000, 200 * time.Millisecond
)

// signIn returns a token for the dashboard's calls, as a page at the origin would get it.
func signIn(t testing.TB, web *http.Client, origin string, key client.Key) string {
	t.Helper()
	request, err := http.NewRequest(http.MethodPost, origin+"/_/api/v1/sign-in", strings.NewReader(fmt.Sprintf(`{"access_key":%q,"secret_key":%q}`, key.AccessKey, key.SecretKey)))
	must(t, err)
	request.Header.Set("Origin", origin)
	reply, err := web.Do(request)
	must(t, err)
	defer reply.Body.Close()
	var signedIn struct{ Token string }
	if err := json.NewDecoder(reply.Body).Decode(&signedIn); err != nil || signedIn.Token == "" {
		t.Fatalf("signing in gives %s, %v", reply.Status, err)
	}
	return signedIn.Token
}

// slowRing serves the object "large" through its first node, and takes copies of it.
type slowRing struct {
	s3Ring
	large, token string
}

func newSlowRing(t testing.TB, nodes int, size int64) slowRing {
	ring := newRing(t, nodes)
	r := slowRing{s3Ring: s3Ring{ring, report[client.Key](ring.user, "key", "create", "s3", "--admin")}, large: noiseText(1, size)}
	r.ok("bucket", "create", "data")
	r.put("data/large", r.large)
	r.token = signIn(t, http.DefaultClient, "http://"+r.nodes[0].http, r.key)
	return r
}

// transfer is an upload or a download that the node has accepted.
type transfer struct {
	net.Conn
	replies *bufio.Reader
	name    string
	// body is nil in an upload.
	body io.Reader
	left string
}

// begin goes round four kinds: a download and an upload by S3, and the same by the dashboard.
func (r slowRing) begin(n int) (*transfer, error) {
	signer, ctx := s3.NewPresignClient(r.through(0).Client), r.t.Context()
	t := &transfer{name: fmt.Sprint("copy", n), left: r.large}
	var line, rest string
	switch upload := fmt.Sprintf("Expect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(r.large)); n % 4 {
	case 0:
		signed, err := signer.PresignGetObject(ctx, &s3.GetObjectInput{Bucket: new("data"), Key: new("large")})
		if err != nil {
			return nil, err
		}
		line, rest = "GET "+signed.URL, "\r\n"
	case 1:
		signed, err := signer.PresignPutObject(ctx, &s3.PutObjectInput{Bucket: new("data"), Key: &t.name})
		if err != nil {
			return nil, err
		}
		line, rest = "PUT "+signed.URL, upload
	case 2:
		line, rest = "POST /_/api/v1/download?bucket=data&name=large", fmt.Sprintf("Content-Length: %d\r\n\r\ntoken=%s", len("token="+r.token), r.token)
	case 3:
		line, rest = "PUT /_/api/v1/object?bucket=data&name="+t.name, "Authorization: Bearer "+r.token+"\r\n"+upload
	}
	var err error
	if t.Conn, err = net.Dial("tcp", r.nodes[0].http); err != nil {
		return nil, err
	}
	r.t.Cleanup(func() { t.Close() })
	_ = t.SetDeadline(time.Now().Add(patience() + 5*time.Minute))
	fmt.Fprintf(t, "%s HTTP/1.1\r\nHost: %s\r\n%s", line, r.nodes[0].http, rest)
	t.replies = bufio.NewReader(t)
	if n%2 == 0 {
		t.body, err = t.await(http.StatusOK)
	} else {
		_, err = t.await(http.StatusContinue)
	}
	return t, err
}

func (t *transfer) await(status int) (io.Reader, error) {
	reply, err := http.ReadResponse(t.replies, nil) //nolint:bodyclose // the test closes the connection
	if err != nil {
		return nil, err
	} else if reply.StatusCode == http.StatusContinue && status != http.StatusContinue {
		// A node repeats this while an upload takes long.
		return t.await(status)
	} else if reply.StatusCode != status {
		return nil, fmt.Errorf("the transfer of %s got %s", t.name, reply.Status)
	}
	return reply.Body, nil
}

// move sends, or reads and checks, up to so many bytes.
func (t *transfer) move(bytes int) (err error) {
	next := t.left[:min(bytes, len(t.left))]
	if t.left = t.left[len(next):]; t.body == nil {
		_, err = io.WriteString(t, next)
		return err
	}
	got := make([]byte, len(next))
	if n, err := io.ReadFull(t.body, got); err != nil {
		return fmt.Errorf("a download was cut off %d bytes before its end: %w", len(t.left)+len(next)-n, err)
	} else if string(got) != next {
		return fmt.Errorf("a download has wrong bytes %d before its end", len(t.left))
	}
	return nil
}

// finish moves the rest at full speed, and reads an upload back.
func (r slowRing) finish(t *transfer) (err error) {
	for t.left != "" && err == nil {
		err = t.move(64 << 10)
	}
	if err != nil || t.body != nil {
		return err
	}
	if _, err := t.await(http.StatusOK); err != nil {
		return err
	}
	got, _, err := r.through(0).get(t.name)
	if err == nil && got != r.large {
		err = fmt.Errorf("%s is not what was sent", t.name)
	}
	return err
}

// crawl runs transfers at 20 kB/s for some time. The function that it returns waits for their end.
func (r slowRing) crawl(count int, lasting time.Duration) (wait func()) {
	var running sync.WaitGroup
	finishing := make(chan struct{}, 8)
	for n := range count {
		running.Go(func() {
			t, err := r.begin(n)
			for steps := lasting / slowPause; steps > 0 && err == nil; steps-- {
				time.Sleep(slowPause)
				err = t.move(slowStep)
			}
			// Those that wait for their turn to finish stay on the move.
			for err == nil {
				select {
				case finishing <- struct{}{}:
					err = r.finish(t)
					if <-finishing; err == nil {
						return
					}
				case <-time.After(slowPause):
					err = t.move(slowStep)
				}
			}
			r.t.Error(err)
		})
	}
	return running.Wait
}

// No slow transfer ends before the small requests have, so none of these can have waited for one.
func TestAThousandSlowTransfersHoldNobodyUp(t *testing.T) {
	t.Parallel()
	r := newSlowRing(t, 1, 5<<19)
	var open []*transfer
	for n := range slowTransfers {
		transfer, err := r.begin(n)
		must(t, err)
		must(t, transfer.move(slowStep))
		open = append(open, transfer)
	}
	for _, text := range []string{"x", r.large} {
		must(t, r.through(0).put("quick", text))
		r.through(0).has("quick", text)
	}
	signIn(t, http.DefaultClient, "http://"+r.nodes[0].http, r.key)
	for _, transfer := range slices.Concat(open[:4], open[len(open)-4:]) {
		must(t, r.finish(transfer))
	}
}

// In this time a download gets past all that the two systems' buffers can hold.
func TestFullSteadySlowTransfersEnd(t *testing.T) {
	if !*full {
		t.Skip("this runs with -full")
	}
	t.Parallel()
	newSlowRing(t, 1, 16<<20).crawl(4, 5*time.Minute)()
}

// BenchmarkSlowTransfers times puts and gets of one byte through a node, before and while it
// serves a thousand transfers at 20 kB/s.
func BenchmarkSlowTransfers(b *testing.B) {
	const lasting = 70 * time.Second
	r := newSlowRing(b, 3, 5<<19)
	small := func(when string, period time.Duration) {
		var times []time.Duration
		for start := time.Now(); time.Since(start) < period; time.Sleep(20 * time.Millisecond) {
			began := time.Now()
			must(b, r.through(0).put("small", "x"))
			r.through(0).has("small", "x")
			times = append(times, time.Since(began))
		}
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2].Seconds()*1000, when+"-p50-ms")
		b.ReportMetric(times[len(times)*99/100].Seconds()*1000, when+"-p99-ms")
	}
	for b.Loop() {
		small("before", 5*time.Second)
		wait := r.crawl(slowTransfers, lasting)
		small("during", lasting)
		wait()
		b.ReportMetric(r.mostMegabytes("VmHWM:"), "MB")
	}
}
