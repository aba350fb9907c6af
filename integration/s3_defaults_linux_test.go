package integration

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/ringstore/ringstore/client"
)

// findProgram returns the first program of the name on the PATH whose answer to the arguments
// matches the pattern. Without one, it skips the test.
func findProgram(t *testing.T, name, pattern string, args ...string) string {
	t.Helper()
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		path := filepath.Join(dir, name)
		if said, err := exec.Command(path, args...).CombinedOutput(); err == nil && regexp.MustCompile(pattern).Match(said) {
			t.Logf("%s says %.60q", path, said)
			return path
		}
	}
	t.Skipf("no %s on the PATH answers %q with %q: .ci/run installs one", name, args, pattern)
	return ""
}

// boto3 returns the command line of testdata/boto3_client.py. From version 1.36 on, which
// counts as current, boto3 sends a checksum with every body.
func (s tools) boto3(t *testing.T, current bool, bucket string) func(args ...string) []string {
	python := findProgram(t, "python3", fmt.Sprintf("(?i)^%t ", current), "-c",
		"import importlib.metadata as m; v = m.version('boto3'); print([int(n) for n in v.split('.')[:2]] >= [1, 36], v)")
	script, err := filepath.Abs("testdata/boto3_client.py")
	must(t, err)
	return func(args ...string) []string { return append([]string{python, script, s.url, bucket}, args...) }
}

// treeWithEmptyFiles has a file that the tools send in parts, and empty files among small ones.
// With -full, the small ones are all of Go's source.
func treeWithEmptyFiles(t *testing.T) string {
	dir, empty := t.TempDir(), 12
	writeFile(t, filepath.Join(dir, "größer + 100%"), noiseText(1, 17<<20), 0o644)
	if *full {
		empty = 200
		source := goSource(t)
		must(t, fs.WalkDir(os.DirFS(source), ".", func(path string, entry fs.DirEntry, err error) error {
			if err == nil && entry.Type().IsRegular() {
				writeFile(t, filepath.Join(dir, path), readFile(t, filepath.Join(source, path)), 0o644)
			}
			return err
		}))
	}
	for i := range empty {
		writeFile(t, filepath.Join(dir, fmt.Sprintf("added%d/%d empty", i%3, i)), "", 0o644)
		writeFile(t, filepath.Join(dir, fmt.Sprintf("added%d/%d small", i%3, i)), noiseText(byte(i), int64(1+i*100)), 0o644)
	}
	return dir
}

// forTest gives a subtest the tools, with a home of their own.
func (s tools) forTest(t *testing.T) tools {
	ring := *s.testRing
	ring.t = t
	s.testRing, s.home = &ring, t.TempDir()
	return s
}

func boto3Trip(current bool) func(*testing.T, tools, string, string) [][]string {
	return func(t *testing.T, s tools, bucket, target string) [][]string {
		boto3 := s.boto3(t, current, bucket)
		return [][]string{boto3("send", s.source), boto3("fetch", target)}
	}
}

// defaultTrips give the commands that make a bucket, store the source in it, and fetch that.
// A tool is told the endpoint and the key, and nothing else.
var defaultTrips = map[string]func(t *testing.T, s tools, bucket, target string) [][]string{
	"boto3-older":   boto3Trip(false),
	"boto3-current": boto3Trip(true),
	"aws": func(t *testing.T, s tools, bucket, target string) [][]string {
		findProgram(t, "aws", "aws-cli", "--version")
		at := "s3://" + bucket
		return [][]string{{"aws", "s3", "mb", at}, {"aws", "s3", "sync", s.source, at}, {"aws", "s3", "sync", at, target}}
	},
	"rclone": func(t *testing.T, s tools, bucket, target string) [][]string {
		rclone, at := findProgram(t, "rclone", "rclone", "version"), "ring:"+bucket
		return [][]string{{rclone, "mkdir", at}, {rclone, "sync", s.source, at}, {rclone, "sync", at, target}}
	},
	"s3cmd": func(t *testing.T, s tools, bucket, target string) [][]string {
		s3cmd, at := findProgram(t, "s3cmd", "s3cmd", "--version"), "s3://"+bucket+"/"
		writeFile(t, filepath.Join(s.home, ".s3cfg"), fmt.Sprintf("[default]\nhost_base = %s\nhost_bucket = %[1]s\nuse_https = False\n", s.url[len("http://"):]), 0o600)
		return [][]string{{s3cmd, "mb", at}, {s3cmd, "sync", s.source + "/", at}, {s3cmd, "sync", at, target + "/"}}
	},
	"mc": func(t *testing.T, s tools, bucket, target string) [][]string {
		// Midnight Commander has the same name.
		mc, at := findProgram(t, "mc", "MinIO", "--version"), "ring/"+bucket
		return [][]string{{mc, "alias", "set", "ring", s.url, s.key.AccessKey, s.key.SecretKey}, {mc, "mb", at}, {mc, "mirror", s.source, at}, {mc, "mirror", at, target}}
	},
}

// onNewRing has three nodes without a bucket, and a key that may create some.
func onNewRing(t *testing.T) tools {
	r := newRing(t, 3)
	return tools{s3Ring: s3Ring{r, report[client.Key](r.user, "key", "create", "s3", "--create-buckets")}, source: treeWithEmptyFiles(t)}
}

func TestToolsWithTheirDefaultsNeedNoRetry(t *testing.T) {
	if t.Parallel(); !isolated(t) {
		return
	}
	shared := onNewRing(t)
	for name, trip := range defaultTrips {
		t.Run(name, func(t *testing.T) {
			s, wire, target := shared.forTest(t), newTap(t, shared.nodes[0].http), t.TempDir()
			s.url = "http://" + wire.Addr().String()
			for _, command := range trip(t, s, "by-"+name, target) {
				s.do(command[0], command[1:]...)
				if requests, troubles := wire.settle(); requests == 0 || len(troubles) > 0 {
					t.Errorf("%q made %d different requests, with %d troubles: %.2000s", command, requests, len(troubles), fmt.Sprintf("%q", troubles))
				}
			}
			sameTree(t, s.source, target)
		})
	}
}
