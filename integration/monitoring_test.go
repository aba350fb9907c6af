package integration

import (
	"encoding/json"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
)

func fetch(t *testing.T, url string) (status int, body string) {
	t.Helper()
	web := &http.Client{Timeout: patience(), Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := web.Get(url)
	must(t, err)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	must(t, err)
	return response.StatusCode, string(data)
}

func TestMetricsFollowTheRingAndServeTheExampleAlerts(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "confidential")
	r.feed("12345", "put", "-", "confidential/k", "--node", "n1").exits(0)
	var page string
	shows := func(lines ...string) {
		t.Helper()
		eventually(t, strings.Join(lines, ", "), func() bool {
			_, page = fetch(t, "http://"+r.nodes[0].http+"/metrics")
			for _, line := range lines {
				if !strings.Contains(page, "\nringstore_"+line+"\n") {
					return false
				}
			}
			return true
		})
	}
	fetch(t, "http://"+r.nodes[0].http+"/confidential/k")
	shows("members_up 3", "failures_survived 1", `received_bytes_total{kind="write"} 5`, `s3_requests_total{operation="GetObject",status="403"} 1`)
	r.ok("scrub")
	r.nodes[2].kill()
	shows("members_down 1", "failures_survived 0")
	if strings.Contains(page, "confidential") {
		t.Error("the metrics name a bucket")
	}
	for _, name := range regexp.MustCompile(`ringstore_\w+`).FindAllString(readFile(t, "../configs/alerts.yml")+readFile(t, "../configs/grafana.json"), -1) {
		if !strings.Contains(page, "\n"+name) {
			t.Errorf("an example alert or panel uses %s, which is no metric", name)
		}
	}
}

func TestANodeTellsSystemdAndEndsItsRequestsBeforeItStops(t *testing.T) {
	t.Parallel()
	r := newRing(t, 1)
	r.ok("bucket", "create", "b")
	signer := s3.NewPresignClient(s3Ring{r, report[client.Key](r.user, "key", "create", "s3", "--admin")}.through(0).Client)
	n, profiling := r.nodes[0], freeAddress(t)
	if status, _ := fetch(t, "http://"+n.http+"/debug/pprof/heap"); status == http.StatusOK {
		t.Error("the HTTP port serves profiles")
	}
	n.stop()

	// A socket's path must be short.
	dir, err := os.MkdirTemp("", "notify")
	must(t, err)
	defer os.RemoveAll(dir)
	systemd, err := net.ListenPacket("unixgram", filepath.Join(dir, "s"))
	must(t, err)
	defer systemd.Close()
	must(t, systemd.SetDeadline(time.Now().Add(patience())))
	hears := func(want string) {
		t.Helper()
		message := make([]byte, 100)
		if size, _, err := systemd.ReadFrom(message); err != nil || string(message[:size]) != want {
			t.Fatalf("systemd was told %q, want %q: %v", message[:size], want, err)
		}
	}
	n.env = []string{"NOTIFY_SOCKET=" + systemd.LocalAddr().String(), "RINGSTORE_LOG_JSON=true", "RINGSTORE_PROFILING=" + profiling}
	n.start()
	hears("READY=1")
	// Only the goroutine that answers is sure to have begun.
	if _, stacks := fetch(t, "http://"+profiling+"/debug/pprof/goroutine?debug=1"); !strings.Contains(stacks, "node.(*Node).profile") {
		t.Errorf("the profiler gave %s", stacks)
	}

	// The node has begun to read this body when it asks for it.
	body, sender := io.Pipe()
	signed, err := signer.PresignPutObject(t.Context(), &s3.PutObjectInput{Bucket: new("b"), Key: new("k")})
	must(t, err)
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPut, signed.URL, body)
	must(t, err)
	request.Header.Set("Expect", "100-continue")
	request.ContentLength = int64(len("before and after"))
	go func() {
		_, _ = io.WriteString(sender, "before ")
		n.signal(syscall.SIGTERM)
		for connection, err := net.Dial("tcp", n.http); err == nil; connection, err = net.Dial("tcp", n.http) {
			_ = connection.Close()
			time.Sleep(10 * time.Millisecond)
		}
		_, _ = io.WriteString(sender, "and after")
		_ = sender.Close()
	}()
	response, err := (&http.Transport{ExpectContinueTimeout: patience(), DisableKeepAlives: true}).RoundTrip(request)
	must(t, err)
	must(t, response.Body.Close())
	hears("STOPPING=1")
	for line := range strings.Lines(n.exits(0).stderr.String()) {
		if !json.Valid([]byte(line)) {
			t.Errorf("the log has the line %q", line)
		}
	}
	n.start().awaitReady()
	r.has("b/k", "before and after")
}

func TestTheDoctorNamesANodeThatIsDown(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.ok("bucket", "create", "b")
	r.ok("status", "--wait")
	// What it says of the disks depends on the machine.
	for _, check := range report[struct{ Checks []client.Check }](r.user, "doctor").Checks {
		if check.Name != "disks" && len(check.Findings) > 0 {
			t.Errorf("a sound ring has %+v", check)
		}
	}
	r.nodes[1].kill()
	said := r.run("doctor").exits(1, "found 1 problem").stdout.String()
	for _, want := range []string{"PROBLEM  reachability: n2 at " + r.nodes[1].listen, "ringstore remove n2", "no failure to spare", "ok       clocks"} {
		if !strings.Contains(said, want) {
			t.Errorf("the doctor does not say %q:\n%s", want, said)
		}
	}
	profile := filepath.Join(t.TempDir(), "client.yaml")
	r.ok("key", "create", "plain", "--write-profile", profile)
	user{t: t, profile: profile}.run("doctor").exits(6)
}

func TestTheDashboardLinkLeadsToANodeThatAnswers(t *testing.T) {
	t.Parallel()
	r := newRing(t, 3)
	r.nodes[0].kill()
	link := strings.TrimSpace(r.ok("dashboard"))
	if status, page := fetch(t, link); status != http.StatusOK || !strings.Contains(page, "Ringstore") || !strings.Contains(link, "#sign-in=") {
		t.Errorf("%s answers %d: %.200s", link, status, page)
	}
	if link := r.ok("dashboard", "--node", "n3"); !strings.HasPrefix(link, "http://"+r.nodes[2].http+"/_/") {
		t.Errorf("the link to n3 is %s", link)
	}
	r.run("dashboard", "--url", "example.org/path").exits(2, "HOST:PORT")
}
