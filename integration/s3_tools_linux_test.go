package integration

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

// largeFile is above the size at which aws, rclone and s3cmd turn to multipart.
const largeFile = 24 << 20

// isolated reports whether this process has a network of nothing but loopback. If not, it
// runs the test in a process that has: the tools may call home, and must find no way.
func isolated(t *testing.T) bool {
	if os.Getenv(isolatedVariable) != "" {
		must(t, exec.Command("ip", "link", "set", "lo", "up").Run())
		return true
	}
	if out, err := exec.Command("unshare", "--net", "ip", "link").CombinedOutput(); err != nil {
		t.Skipf("this needs unshare, ip and the privilege to make network namespaces: %v: %s", err, out)
	}
	pattern := "^" + t.Name() + "$"
	if _, subtests, ok := strings.Cut(flag.Lookup("test.run").Value.String(), "/"); ok {
		pattern += "/" + subtests
	}
	again := exec.Command(os.Args[0], "-test.v", "-test.run", pattern, fmt.Sprint("-full=", *full), "-engine", *engine,
		fmt.Sprint("-soak=", *soak), "-test.timeout", flag.Lookup("test.timeout").Value.String())
	again.Env, again.SysProcAttr = append(os.Environ(), isolatedVariable+"="+executable), diesWithTests()
	again.SysProcAttr.Cloneflags = syscall.CLONE_NEWNET
	out, err := again.CombinedOutput()
	t.Logf("in a network namespace:\n%s", out)
	must(t, err)
	return false
}

// tools runs S3's clients against the first node, set up as docs/s3.md says.
type tools struct {
	s3Ring
	home, source string
	// url is the endpoint that they are given.
	url string
	// env is added to their environment.
	env []string
}

func newTools(t *testing.T, needed ...string) tools {
	for _, name := range needed {
		if _, err := exec.LookPath(name); err != nil {
			t.Skipf("%s is not installed", name)
		}
	}
	s := tools{s3Ring: newS3Ring(t), home: t.TempDir(), source: t.TempDir()}
	s.url, s.env = "http://"+s.nodes[0].http, []string{"RCLONE_S3_UPLOAD_CUTOFF=8M", "RCLONE_S3_COPY_CUTOFF=8M"}
	must(t, os.CopyFS(s.source, os.DirFS(filepath.Join(goSource(t), "net"))))
	for i, name := range []string{"a large file", "large", "z/größer+100%"} {
		writeFile(t, filepath.Join(s.source, name), noiseText(byte(i), largeFile+int64(i)), 0o644)
	}
	writeFile(t, filepath.Join(s.home, ".s3cfg"), fmt.Sprintf("[default]\nhost_base = %s\nhost_bucket = %[1]s\nuse_https = False\nmultipart_copy_chunk_size_mb = 8\n", s.nodes[0].http), 0o600)
	s.ok("bucket", "create", "data")
	return s
}

func goSource(t testing.TB) string {
	root, err := exec.Command("go", "env", "GOROOT").Output()
	must(t, err)
	return filepath.Join(strings.TrimSpace(string(root)), "src")
}

func (s tools) start(name string, args ...string) *process {
	s.t.Helper()
	if name == "aws" {
		args = append([]string{"--endpoint-url", s.url}, args...)
	}
	p := program(s.t, args...)
	p.Path, p.Err = exec.LookPath(name)
	p.Args[0] = name
	p.Env = append(p.Env, "HOME="+s.home, "LC_ALL=C.UTF-8",
		"AWS_ACCESS_KEY_ID="+s.key.AccessKey, "AWS_SECRET_ACCESS_KEY="+s.key.SecretKey, "AWS_DEFAULT_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
		"RCLONE_CONFIG_RING_TYPE=s3", "RCLONE_CONFIG_RING_PROVIDER=Other", "RCLONE_CONFIG_RING_ENV_AUTH=true", "RCLONE_CONFIG_RING_ENDPOINT="+s.url,
		"RESTIC_REPOSITORY=s3:"+s.url+"/data", "RESTIC_PASSWORD=password")
	p.Env = append(p.Env, s.env...)
	return p.start()
}

// do insists that a tool succeeds, and returns its standard output.
func (s tools) do(name string, args ...string) string {
	s.t.Helper()
	return s.start(name, args...).exits(0).stdout.String()
}

// roundTrip is one tool's way there and back.
type roundTrip struct {
	// send begins to store the source, and fetch brings it into a folder.
	send  func(tools) *process
	fetch func(s tools, target string)
}

var roundTrips = map[string]roundTrip{
	"aws": {
		func(s tools) *process {
			return s.start("aws", "s3", "sync", "--no-progress", s.source, "s3://data/tree")
		},
		func(s tools, target string) {
			if again := s.do("aws", "s3", "sync", s.source, "s3://data/tree"); again != "" {
				s.t.Errorf("a second sync found work: %s", tail(again))
			}
			s.do("aws", "s3", "mv", "s3://data/tree/large", "s3://data/aside")
			s.do("aws", "s3", "mv", "s3://data/aside", "s3://data/tree/large")
			s.do("aws", "s3", "sync", "s3://data/tree", target)
		},
	},
	"rclone": {
		func(s tools) *process { return s.start("rclone", "sync", s.source, "ring:data/tree") },
		func(s tools, target string) {
			s.do("rclone", "check", s.source, "ring:data/tree")
			s.do("rclone", "move", "ring:data/tree", "ring:data/moved")
			s.do("rclone", "sync", "ring:data/moved", target)
		},
	},
	"s3cmd": {
		func(s tools) *process { return s.start("s3cmd", "sync", s.source+"/", "s3://data/tree/") },
		func(s tools, target string) {
			s.do("s3cmd", "mv", "s3://data/tree/large", "s3://data/aside")
			s.do("s3cmd", "mv", "s3://data/aside", "s3://data/tree/large")
			s.do("s3cmd", "sync", "s3://data/tree/", target+"/")
		},
	},
	"restic": {
		func(s tools) *process {
			if s.ok("ls", "data") == "" {
				s.do("restic", "init")
			}
			return s.start("restic", "backup", s.source)
		},
		func(s tools, target string) {
			// Without one file, some packs are partly in use, and prune must rewrite them.
			must(s.t, os.Remove(filepath.Join(s.source, "large")))
			s.do("restic", "backup", s.source)
			s.do("restic", "forget", "--keep-last", "1")
			s.do("restic", "prune", "--max-unused", "0")
			s.do("restic", "check", "--read-data")
			s.do("restic", "restore", "latest", "--target", s.home)
			must(s.t, os.Rename(filepath.Join(s.home, s.source), target))
		},
	},
}

// halfway returns when the first node has half of the large files, with the tool still at work.
func (s tools) halfway(sending *process) {
	s.t.Helper()
	eventually(s.t, "half of the data", func() bool { return onDisk(s.nodes[0]) > 3*largeFile/2 || !sending.running() })
	if !sending.running() {
		s.t.Fatalf("%s\nended before it was halfway", sending)
	}
}

var mishaps = map[string]func(tools, roundTrip){
	"undisturbed": func(s tools, trip roundTrip) { trip.send(s).exits(0) },
	// The node stays dead to the end of the test. Tools that would retry in silence may not.
	"other node killed": func(s tools, trip roundTrip) {
		s.env = append(s.env, "AWS_MAX_ATTEMPTS=1", "RCLONE_RETRIES=1", "RCLONE_LOW_LEVEL_RETRIES=1")
		sending := trip.send(s)
		s.halfway(sending)
		s.nodes[1].kill()
		if said := sending.exits(0).stderr.String(); strings.Contains(strings.ToLower(said), "retry") || strings.Contains(said, "ERROR") {
			s.t.Errorf("the tool noticed: %s", tail(said))
		}
	},
	// Whether a tool's retries outlast a restart is the tool's affair. If they do not, it must
	// say so, and a second run must finish the work.
	"own node restarted": func(s tools, trip roundTrip) {
		sending := trip.send(s)
		s.halfway(sending)
		s.nodes[0].kill()
		began := time.Now()
		s.nodes[0].start().awaitReady()
		away, code := time.Since(began), sending.wait()
		if s.t.Logf("the node was away for %v, and the tool exited with %d: %.400s", away.Round(time.Millisecond), code, sending.stderr.String()); code != 0 {
			trip.send(s).exits(0)
		}
	},
}

func TestFullS3Tools(t *testing.T) {
	if !*full {
		t.Skip("this runs with -full")
	}
	if !isolated(t) {
		return
	}
	for name, trip := range roundTrips {
		for mishap, send := range mishaps {
			t.Run(name+"/"+mishap, func(t *testing.T) {
				t.Parallel()
				s, target := newTools(t, name), filepath.Join(t.TempDir(), "fetched")
				send(s, trip)
				if name != "restic" && !strings.Contains(report[client.Object](s.user, "stat", "data/tree/large").ETag, "-") {
					t.Error("the large file was not sent in parts")
				}
				trip.fetch(s, target)
				sameTree(t, s.source, target)
			})
		}
	}
	t.Run("ringstore/put", func(t *testing.T) {
		t.Parallel()
		s := newTools(t, "rclone", "aws")
		s.ok("put", "-r", s.source, "data/tree")
		if said := s.start("rclone", "check", s.source, "ring:data/tree").exits(0, "0 differences").stderr.String(); strings.Contains(said, "could not be checked") {
			t.Errorf("rclone compared only sizes: %s", said)
		}
		if work := s.do("aws", "s3", "sync", s.source, "s3://data/tree"); work != "" {
			t.Errorf("sync found work: %s", tail(work))
		}
	})
}
