package integration

import (
	"bytes"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/ringstore/ringstore/client"
)

// compare measures two rates of the same work in turn, in many short rounds, so that a busy machine slows
// both alike. It reports the medians, that of the rounds' ratios, and the ratio of the work that one
// second of processor time does, in the nodes and in this process together.
func (r *testRing) compare(b *testing.B, what string, rounds int, without, with func() float64) {
	var rates [2][]float64
	var spent [2]float64
	var ratios []float64
	for round := range rounds {
		for _, side := range []int{round % 2, 1 - round%2} {
			before := r.allCPUSeconds()
			rates[side] = append(rates[side], []func() float64{without, with}[side]())
			spent[side] += r.allCPUSeconds() - before
		}
		ratios = append(ratios, rates[1][round]/rates[0][round])
	}
	for unit, values := range map[string][]float64{"-without/s": rates[0], "-with/s": rates[1], "-ratio": ratios} {
		slices.Sort(values)
		b.ReportMetric(values[rounds/2], what+unit)
	}
	b.ReportMetric(spent[0]/spent[1], what+"-cpu-ratio")
}

func (r *testRing) allCPUSeconds() float64 {
	var own syscall.Rusage
	must(r.t, syscall.Getrusage(syscall.RUSAGE_SELF, &own))
	seconds := time.Duration(own.Utime.Nano() + own.Stime.Nano()).Seconds()
	for _, n := range r.nodes {
		seconds += n.cpuSeconds()
	}
	return seconds
}

// presignedGets cost their caller little, so that the node's share of the time is large.
func presignedGets(b *testing.B, e endpoint, bucket string, objects int, name func(int) string) func(int) error {
	links := make([]string, objects)
	for n := range links {
		link, err := s3.NewPresignClient(e.Client).PresignGetObject(b.Context(), &s3.GetObjectInput{Bucket: &bucket, Key: new(name(n))})
		must(b, err)
		links[n] = link.URL
	}
	web := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 32}}
	return func(n int) error {
		reply, err := web.Get(links[n%objects])
		if err != nil {
			return err
		}
		defer reply.Body.Close()
		if _, err = io.Copy(io.Discard, reply.Body); reply.StatusCode != http.StatusOK {
			err = fmt.Errorf("a get gives %s", reply.Status)
		}
		return err
	}
}

// tenStatements makes a get go through all of them, and allows it by the last.
func tenStatements(bucket string) string {
	statement := `{"Effect":%q,"Principal":"*","Action":"s3:Get*","Resource":"arn:aws:s3:::` + bucket + `/%s","Condition":{%s}}`
	var statements []string
	for i := range 3 {
		statements = append(statements,
			fmt.Sprintf(statement, "Deny", "*", fmt.Sprintf(`"IpAddress":{"aws:SourceIp":"192.0.%d.0/24"}`, i)),
			fmt.Sprintf(statement, "Allow", fmt.Sprintf("*/team%d/*", i), `"Bool":{"aws:SecureTransport":"true"}`),
			fmt.Sprintf(statement, "Deny", "*", fmt.Sprintf(`"StringLike":{"aws:UserAgent":"*robot%d*"}`, i)))
	}
	last := fmt.Sprintf(statement, "Allow", "home/${aws:username}/*", `"IpAddress":{"aws:SourceIp":"127.0.0.0/8"}`)
	return `{"Statement":[` + strings.Join(append(statements, last), ",") + `]}`
}

// BenchmarkPolicy compares gets of 4 KiB that a right allows with those that a policy allows.
func BenchmarkPolicy(b *testing.B) {
	const objects, rounds, gets = 200, 41, 600
	name := func(n int) string { return "home/reader/" + scattered(n%objects) }
	r := newRing(b, 3)
	reader := user{t: b, profile: b.TempDir() + "/reader.yaml"}
	ring := s3Ring{r, report[client.Key](r.user, "key", "create", "reader", "--write-profile", reader.profile)}
	admin := r.connect()
	for _, bucket := range []string{"without", "with"} {
		r.ok("bucket", "create", bucket)
		inFlight(b, 32, objects, func(n int) error {
			_, err := admin.Put(b.Context(), bucket, name(n), strings.NewReader(noiseText(byte(n), 4096)), nil)
			return err
		})
	}
	r.ok("key", "allow", "reader", "without", "read")
	r.feed(tenStatements("with"), "bucket", "policy", "with", "-").exits(0)
	c := reader.connect()
	for b.Loop() {
		for front, getter := range map[string]func(bucket string) func(int) error{
			"s3": func(bucket string) func(int) error { return presignedGets(b, ring.through(0), bucket, objects, name) },
			"go": func(bucket string) func(int) error {
				return func(n int) error {
					_, err := c.Get(b.Context(), bucket, name(n), io.Discard, nil)
					return err
				}
			},
		} {
			without, with := getter("without"), getter("with")
			r.compare(b, front, rounds, func() float64 { return inFlight(b, 32, gets, without) }, func() float64 { return inFlight(b, 32, gets, with) })
		}
	}
}

// BenchmarkSealing compares objects of 16 MiB in a bucket that encrypts with those in one that does not.
func BenchmarkSealing(b *testing.B) {
	const size, rounds, objects = 16 << 20, 15, 4
	r := newRing(b, 3)
	r.ok("bucket", "create", "without")
	r.ok("bucket", "create", "with", "--encrypt")
	c, ring := r.connect(), s3Ring{r, report[client.Key](r.user, "key", "create", "s3", "--admin")}
	data := make([][]byte, objects)
	for i := range data {
		data[i] = []byte(noiseText(byte(i), size))
	}
	// Each chunk is made new, or the puts without encryption would find theirs stored already.
	fresh := func(n int) io.Reader {
		for at := 0; at < size; at += 1 << 20 {
			copy(data[n][at:], fmt.Sprint(time.Now().UnixNano()))
		}
		return bytes.NewReader(data[n])
	}
	gets := map[string]func(int) error{}
	for _, bucket := range []string{"without", "with"} {
		gets[bucket] = presignedGets(b, ring.through(0), bucket, objects, scattered)
	}
	loads := []struct {
		name string
		do   func(bucket string, n int) error
	}{
		{"go-put", func(bucket string, n int) error {
			_, err := c.Put(b.Context(), bucket, scattered(n), fresh(n), &client.PutOptions{SizeHint: size})
			return err
		}},
		{"go-get", func(bucket string, n int) error {
			_, err := c.Get(b.Context(), bucket, scattered(n), io.Discard, nil)
			return err
		}},
		{"s3-put", func(bucket string, n int) error {
			_, err := ring.through(n).PutObject(b.Context(), &s3.PutObjectInput{Bucket: &bucket, Key: new(scattered(n)), Body: fresh(n)},
				s3.WithAPIOptions(v4.SwapComputePayloadSHA256ForUnsignedPayloadMiddleware))
			return err
		}},
		{"s3-get", func(bucket string, n int) error { return gets[bucket](n) }},
	}
	for b.Loop() {
		for _, load := range loads {
			rate := func(bucket string) func() float64 {
				return func() float64 {
					return size / 1e6 * inFlight(b, objects, objects, func(n int) error { return load.do(bucket, n) })
				}
			}
			r.compare(b, load.name+"-MB", rounds, rate("without"), rate("with"))
		}
	}
}
