package node_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/node"
)

// statusOfS3 sends a signed request with no body.
func (m *machine) statusOfS3(key aws.Credentials, line string) int {
	m.t.Helper()
	method, path, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(m.t.Context(), method, "http://"+m.HTTPAddress()+path, nil)
	must(m.t, err)
	r.Header.Set("X-Amz-Content-Sha256", "UNSIGNED-PAYLOAD")
	must(m.t, v4.NewSigner().SignHTTP(m.t.Context(), key, r, "UNSIGNED-PAYLOAD", "s3", "us-east-1", time.Now()))
	reply, err := http.DefaultClient.Do(r)
	must(m.t, err)
	defer reply.Body.Close()
	return reply.StatusCode
}

// statusOfDashboard signs in, and makes one call.
func (m *machine) statusOfDashboard(key aws.Credentials, call string) int {
	m.t.Helper()
	root := "http://" + m.HTTPAddress() + "/_/api/v1/"
	signedIn, err := http.Post(root+"sign-in", "application/json", strings.NewReader(fmt.Sprintf(`{"access_key": %q, "secret_key": %q}`, key.AccessKeyID, key.SecretAccessKey)))
	must(m.t, err)
	defer signedIn.Body.Close()
	var session struct{ Token string }
	must(m.t, json.NewDecoder(signedIn.Body).Decode(&session))
	r, err := http.NewRequestWithContext(m.t.Context(), http.MethodGet, root+call, nil)
	must(m.t, err)
	r.Header.Set("Authorization", "Bearer "+session.Token)
	reply, err := http.DefaultClient.Do(r)
	must(m.t, err)
	defer reply.Body.Close()
	return reply.StatusCode
}

func TestANodeThatHasLeftBlamesNoKey(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool)
	leaver, key := machines[1], aws.Credentials{AccessKeyID: c.Profile().AccessKey, SecretAccessKey: c.Profile().SecretKey}
	_, err := c.Leave(t.Context(), leaver.Name(), &client.ChangeOptions{Force: true})
	must(t, err)
	if err := leaver.Wait(t.Context()); !errors.Is(err, node.ErrLeft) {
		t.Fatalf("it ended with %v", err)
	}
	for _, line := range []string{"PUT /" + bucket + "/key", "GET /" + bucket + "/key", "GET /" + bucket, "GET /", "PUT /another"} {
		if status := leaver.statusOfS3(key, line); status != http.StatusServiceUnavailable {
			t.Errorf("%s got %d", line, status)
		}
	}
	if status := leaver.statusOfDashboard(key, "object?name=1&bucket="+bucket); status != http.StatusServiceUnavailable {
		t.Errorf("the dashboard gave %d", status)
	}
}

func TestANodeThatIsBehindAndAloneBlamesNoKey(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool, node.Pool)
	key, err := c.CreateKey(t.Context(), "late", nil)
	must(t, err)
	behind, credentials := machines[2], aws.Credentials{AccessKeyID: key.AccessKey, SecretAccessKey: key.SecretKey}
	if status := behind.statusOfS3(credentials, "GET /"+bucket); status != http.StatusForbidden {
		t.Fatalf("a key without rights got %d", status)
	}
	behind.stop()
	must(t, c.Allow(t.Context(), key.Name, bucket, client.Read))
	unheard, err := c.CreateKey(t.Context(), "later", nil)
	must(t, err)
	machines[0].stop()
	machines[1].stop()
	must(t, behind.tryStart())
	if status := behind.statusOfS3(credentials, "GET /"+bucket); status != http.StatusServiceUnavailable {
		t.Errorf("a key whose rights the node has not heard of got %d", status)
	}
	if status := behind.statusOfDashboard(credentials, "objects?bucket="+bucket); status != http.StatusServiceUnavailable {
		t.Errorf("in the dashboard it got %d", status)
	}
	profile := c.Profile()
	profile.AccessKey, profile.SecretKey = unheard.AccessKey, unheard.SecretKey
	if _, err := client.Connect(t.Context(), profile, nil); !errors.Is(err, client.ErrUnavailable) {
		t.Errorf("a key that the node has not heard of got the error %v", err)
	}
}
