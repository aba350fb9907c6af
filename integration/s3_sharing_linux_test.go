package integration

import (
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func (s tools) anonymousGets(path string, want int) {
	s.t.Helper()
	reply, err := http.Get(s.url + path)
	must(s.t, err)
	if must(s.t, reply.Body.Close()); reply.StatusCode != want {
		s.t.Errorf("%s gives %d, want %d", path, reply.StatusCode, want)
	}
}

// underKey is the tools with a new key that has the rights, given as scopes and rights in turn.
func (s tools) underKey(name string, grants ...string) tools {
	s.key = report[client.Key](s.user, "key", "create", name)
	for i := 0; i < len(grants); i += 2 {
		s.ok("key", "allow", name, grants[i], grants[i+1])
	}
	return s
}

var sharingTrips = map[string]func(t *testing.T, s tools, bucket, file string){
	"mc": func(t *testing.T, s tools, bucket, file string) {
		mc := findProgram(t, "mc", "MinIO", "--version")
		s.do(mc, "alias", "set", "ring", s.url, s.key.AccessKey, s.key.SecretKey)
		s.do(mc, "cp", file, "ring/"+bucket+"/www/a")
		s.do(mc, "cp", "--enc-s3", "ring/"+bucket, file, "ring/"+bucket+"/b")
		s.do(mc, "anonymous", "set", "download", "ring/"+bucket+"/www")
		s.start(mc, "anonymous", "get", "ring/"+bucket+"/www").exits(0)
		s.anonymousGets("/"+bucket+"/www/a", http.StatusOK)
		s.anonymousGets("/"+bucket+"/b", http.StatusForbidden)
		s.do(mc, "anonymous", "set", "public", "ring/"+bucket)
		s.anonymousGets("/"+bucket+"/b", http.StatusOK)
		s.do(mc, "anonymous", "set", "private", "ring/"+bucket)
		s.anonymousGets("/"+bucket+"/b", http.StatusForbidden)
	},
	"s3cmd": func(t *testing.T, s tools, bucket, file string) {
		s3cmd := findProgram(t, "s3cmd", "s3cmd", "--version")
		writeFile(s.t, filepath.Join(s.home, ".s3cfg"), fmt.Sprintf("[default]\nhost_base = %s\nhost_bucket = %[1]s\nuse_https = False\n", s.nodes[0].http), 0o600)
		s.do(s3cmd, "put", "-P", file, "s3://"+bucket+"/a")
		s.anonymousGets("/"+bucket+"/a", http.StatusOK)
		s.do(s3cmd, "setacl", "--acl-private", "s3://"+bucket+"/a")
		s.anonymousGets("/"+bucket+"/a", http.StatusForbidden)
	},
	// By default rclone asks for the ACL private, for the bucket too.
	"rclone": func(t *testing.T, s tools, bucket, file string) {
		rclone := findProgram(t, "rclone", "rclone", "version")
		s.ok("bucket", "set", bucket, "--public")
		s = s.underKey("uploader", bucket, "read,write")
		s.do(rclone, "copyto", "--retries=1", file, "ring:"+bucket+"/a")
		s.do(rclone, "copyto", "--retries=1", "--s3-acl=public-read", file, "ring:"+bucket+"/b")
		s.anonymousGets("/"+bucket+"/a", http.StatusForbidden)
		s.anonymousGets("/"+bucket+"/b", http.StatusOK)
	},
	"rclone-put": func(t *testing.T, s tools, bucket, file string) {
		rclone := findProgram(t, "rclone", "rclone", "version")
		s = s.underKey("rclone", bucket+"/db/", "read,put")
		s.do(rclone, "copy", "--retries=1", s.source, "ring:"+bucket+"/db/monday")
		s.start(rclone, "sync", "--retries=1", s.t.TempDir(), "ring:"+bucket+"/db/monday").exits(1, "AccessDenied")
		s.do(rclone, "check", s.source, "ring:"+bucket+"/db/monday")
	},
	"restic-put": func(t *testing.T, s tools, bucket, file string) {
		restic, target := findProgram(t, "restic", "restic", "version"), s.t.TempDir()
		s = s.underKey("restic", bucket, "read,put", bucket+"/locks/", "delete")
		s.env = []string{"RESTIC_REPOSITORY=s3:" + s.url + "/" + bucket}
		s.do(restic, "init")
		s.do(restic, "backup", s.source)
		snapshot := strings.TrimSpace(s.ok("ls", bucket+"/snapshots/"))
		client := s.through(0)
		client.bucket = &bucket
		name := snapshot[strings.LastIndex(snapshot, "snapshots/"):]
		if removed, replaced := client.remove(name), client.put(name, ""); s3Code(removed) != "AccessDenied" || s3Code(replaced) != "AccessDenied" {
			s.t.Errorf("removing the snapshot gives %v, and replacing it %v", removed, replaced)
		}
		s.do(restic, "restore", "latest", "--target", target)
		sameTree(s.t, s.source, filepath.Join(target, s.source))
		if locks := s.ok("ls", bucket+"/locks/"); locks != "" {
			s.t.Errorf("restic has left %s", locks)
		}
	},
}

func TestToolsShareAndBackUp(t *testing.T) {
	if t.Parallel(); !isolated(t) {
		return
	}
	r := newRing(t, 1)
	shared := tools{s3Ring: s3Ring{r, report[client.Key](r.user, "key", "create", "s3", "--admin")}, source: t.TempDir(), url: "http://" + r.nodes[0].http}
	file := filepath.Join(shared.source, "file")
	writeFile(t, file, noiseText(1, 100_000), 0o644)
	for name, trip := range sharingTrips {
		t.Run(name, func(t *testing.T) {
			s := shared.forTest(t)
			s.ok("bucket", "create", "by-"+name)
			trip(t, s, "by-"+name, file)
		})
	}
}
