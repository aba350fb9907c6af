package node_test

import (
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/node"
)

// overS3 sends a request such as "GET /bucket/key" under a key or none, with headers as names and values in turn.
func (m *machine) overS3(key client.Key, line, body string, headers ...string) (status int, reply string) {
	m.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(m.t.Context(), method, "http://"+m.HTTPAddress()+path, strings.NewReader(body))
	must(m.t, err)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	if credentials := (aws.Credentials{AccessKeyID: key.AccessKey, SecretAccessKey: key.SecretKey}); credentials.HasKeys() {
		must(m.t, v4.NewSigner().SignHTTP(r.Context(), credentials, r, "UNSIGNED-PAYLOAD", "s3", "us-east-1", time.Now()))
	}
	response, err := http.DefaultClient.Do(r)
	must(m.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(m.t, err)
	return response.StatusCode, string(text)
}

func keyOf(p client.Profile) client.Key {
	return client.Key{AccessKey: p.AccessKey, SecretKey: p.SecretKey}
}

func connectAs(t *testing.T, admin *client.Client, key client.Key) (*client.Client, error) {
	p := admin.Profile()
	p.AccessKey, p.SecretKey = key.AccessKey, key.SecretKey
	c, err := client.Connect(t.Context(), p, nil)
	if err == nil {
		t.Cleanup(func() { must(t, c.Close()) })
	}
	return c, err
}

// works asks with a new connection, over S3 and at the dashboard, and insists that they agree.
func (m *machine) works(admin *client.Client, key client.Key) bool {
	m.t.Helper()
	_, err := connectAs(m.t, admin, key)
	status, _ := m.overS3(key, "GET /", "")
	signIn, _ := m.overS3(client.Key{}, "POST /_/api/v1/sign-in", `{"access_key":"`+key.AccessKey+`","secret_key":"`+key.SecretKey+`"}`)
	if err != nil && !errors.Is(err, client.ErrDenied) || (err == nil) != (status == http.StatusOK) || (err == nil) != (signIn == http.StatusOK) {
		m.t.Fatalf("the Go API says %v, S3 %d and the dashboard %d", err, status, signIn)
	}
	return err == nil
}

func TestKeysAreImportedRotatedAndExpire(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool)
	ctx, m := t.Context(), machines[1]
	first, err := c.ImportKey(ctx, "moved", "minioadmin", "minioadmin", &client.KeyOptions{Admin: true})
	must(t, err)
	_, err = c.ImportKey(ctx, "again", "minioadmin", "another secret", nil)
	wantError(t, err, "exists already")
	connected, err := connectAs(t, c, first)
	must(t, err)

	second, err := c.RotateKey(ctx, "moved", time.Hour)
	if must(t, err); !m.works(c, first) || !m.works(c, second) {
		t.Error("one of the secrets fails during the overlap")
	}
	verify(t, connected, nil)
	third, err := c.RotateKey(ctx, "moved", 0)
	if must(t, err); m.works(c, first) || m.works(c, second) || !m.works(c, third) {
		t.Error("without an overlap, not just the new secret works")
	}
	if _, err := connected.Stat(ctx, bucket, "1", nil); !errors.Is(err, client.ErrDenied) {
		t.Errorf("a connection with the old secret gets %v", err)
	}
	_, err = c.RotateKey(ctx, "moved", time.Nanosecond)
	if must(t, err); m.works(c, third) {
		t.Error("a secret works after its overlap")
	}
	for life, want := range map[time.Duration]bool{time.Hour: true, time.Nanosecond: false} {
		key, err := c.CreateKey(ctx, life.String(), &client.KeyOptions{TTL: life})
		if must(t, err); m.works(c, key) != want {
			t.Errorf("that a key for %s works is not %v", life, want)
		}
	}
}

func TestAnyMemberRecoversAnAdministratorsKey(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool)
	m := machines[1]
	profile, err := node.RecoverKey(t.Context(), m.config(), "spare")
	must(t, err)
	recovered, err := connectAs(t, c, keyOf(profile))
	must(t, err)
	must(t, recovered.DeleteKey(t.Context(), c.Profile().AccessKey))
	verify(t, recovered, nil)
	if got := entriesOf(t, recovered, client.AuditOptions{Key: "a node's operator"}); len(got) != 1 || got[0].Action != "CreateKey" {
		t.Errorf("the audit log has %+v", got)
	}
	m.stop()
	_, err = node.RecoverKey(t.Context(), m.config(), "late")
	wantError(t, err, "must be running")
}

func TestAWithdrawnInvitationAdmitsNobody(t *testing.T) {
	t.Parallel()
	c := setUp(t, newConfig(t)).start().connect()
	late := joiner(t, c, node.Pool)
	open, err := c.Invitations(t.Context())
	if must(t, err); len(open) != 1 {
		t.Fatalf("the invitations are %+v", open)
	}
	must(t, c.Withdraw(t.Context(), open[0].ID))
	wantError(t, c.Withdraw(t.Context(), open[0].ID), "no invitation")
	wantError(t, late.tryStart(), "token")
}
