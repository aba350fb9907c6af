package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ringstore/ringstore/client"
)

func (s shell) says(want string, args ...string) {
	s.t.Helper()
	if got := s.ok(args...); !strings.Contains(got, want) {
		s.t.Errorf("%q printed %q, want %q in it", args, got, want)
	}
}

func TestABackupKeyIsExplainedAndAudited(t *testing.T) {
	s := inRing(t)
	s.bucket("archive", "--retention", "governance:1d", "--max-retention", "30d")
	s.bucket("nightly")
	s.says("versioning enabled, object lock, governance retention for 1 day, locks of at most 30d", "bucket", "ls")
	backup := shell{t: t, profile: filepath.Join(t.TempDir(), "backup.yaml")}
	s.says("expires", "key", "create", "nightly", "--ttl", "1d", "--write-profile", backup.profile)
	s.ok("key", "allow", "nightly", "nightly/db/", "read,put")
	s.says("nightly/db/: read,put, until", "key", "ls")
	backup.feed("one", "put", "-", "nightly/db/monday")
	backup.fails(6, "keeps the old revision", "put", "-", "nightly/db/monday")
	backup.fails(6, "only under", "ls", "nightly")
	backup.fails(6, "no write right", "rm", "nightly/db/monday")
	if by := decode[client.Object](s, "stat", "nightly/db/monday").By; by != "nightly" {
		t.Errorf("the revision is by %q", by)
	}
	s.says("replaced only where", "key", "explain", "nightly", "PutObject", "nightly/db/monday")
	// No right can be granted to a request without a key.
	if code, reason, _ := s.run("", "key", "explain", "-", "GetObject", "nightly/db/monday"); code != 6 || !strings.Contains(reason, "has no key, and neither public access") {
		t.Errorf("an anonymous read exits with %d: %s", code, reason)
	}
	if denials := decode[[]client.AuditEntry](s, "audit", "nightly/db/", "--key", "nightly", "--denied", "--since", "1h ago"); len(denials) != 2 || denials[0].Action != "DeleteObject" {
		t.Errorf("the denials are %+v", denials)
	}
}

func TestPoliciesAndEncryptionKeysAreManaged(t *testing.T) {
	s, path := inRing(t), filepath.Join(t.TempDir(), "policy.json")
	s.ok("kms", "create", "payroll")
	if said := s.bucket("payroll", "--encrypt=payroll", "--public-prefix", "forms/"); !strings.Contains(said, "encrypted under payroll, public for forms/*") {
		t.Errorf("it printed %q", said)
	}
	s.feed("text", "put", "-", "payroll/june")
	s.ok("kms", "disable", "payroll")
	s.fails(1, "kms enable", "get", "payroll/june", "-")
	s.ok("kms", "enable", "payroll")
	s.prints("text", "get", "payroll/june", "-")

	const text = `{"Statement": {"Sid": "clerks", "Effect": "Allow", "Action": "s3:Get*", "Resource": "arn:aws:s3:::payroll/*"}}` + "\n"
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	s.ok("key", "create", "clerk", "--policy", path)
	s.feed("\xff\xfe"+strings.Join(strings.Split(text, ""), "\x00")+"\x00", "key", "policy", "clerk", "-")
	s.prints(text, "key", "policy", "clerk")
	s.says(`statement 1 ("clerks") of the key's policy`, "key", "explain", "clerk", "s3:GetObject", "payroll/june")
	s.fails(2, "line 1, column 15", "bucket", "policy", "payroll", path)
	s.ok("key", "policy", "clerk", "--remove")
	s.fails(6, "", "key", "explain", "clerk", "GetObject", "payroll/june")
}
