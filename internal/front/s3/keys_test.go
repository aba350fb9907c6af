package s3_test

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/base/sched"
	"github.com/ringstore/ringstore/internal/net/peer"
	"github.com/ringstore/ringstore/internal/sdk/session"
	"github.com/ringstore/ringstore/ring"
)

// policyOf makes a policy of statements without their braces, in which @ is the bucket's resource.
func (b bucket) policyOf(statements ...string) string {
	return strings.ReplaceAll(`{"Version":"2012-10-17","Statement":[{`+strings.Join(statements, "},{")+`}]}`, "@", "arn:aws:s3:::"+*b.name)
}

// as is the bucket under a new key, which has the rights under the prefix.
func (b bucket) as(name, prefix string, rights client.Rights, options *client.KeyOptions) bucket {
	b.t.Helper()
	key, err := admin.CreateKey(b.ctx, name, options)
	if b.must(err); rights != 0 {
		b.must(admin.Allow(b.ctx, name, *b.name+"/"+prefix, rights))
	}
	b.key = aws.Credentials{AccessKeyID: key.AccessKey, SecretAccessKey: key.SecretKey}
	return b.through(b.at)
}

func (b bucket) configure(settings client.Settings) {
	b.t.Helper()
	b.must(admin.Configure(b.ctx, *b.name, settings, nil))
}

// guest connects under the bucket's key as the Go API does, and can send what that never would.
func (b bucket) guest() *session.Session {
	b.t.Helper()
	host, err := peer.Dial(peer.Credential{ID: b.key.AccessKeyID, Secret: b.key.SecretAccessKey}, nil)
	b.must(err)
	life, end := context.WithCancel(context.Background())
	guest := session.Guest{Runtime: new(sched.System), Transport: host}
	b.t.Cleanup(func() {
		end()
		b.must(host.Close())
	})
	for _, node := range admin.Profile().Nodes {
		guest.Seeds = append(guest.Seeds, ring.NodeID(node.PeerID))
		host.SetAddresses(ring.NodeID(node.PeerID), node.Addresses)
	}
	s, err := session.Connect(b.ctx, life, guest, session.Options{})
	b.must(err)
	return s
}

// dashboard signs in under the bucket's key, and returns what makes a call such as "GET objects?bucket=b".
func (b bucket) dashboard() func(call, body string) (status int, reply string) {
	var signedIn struct{ Token string }
	send := func(call, body string) (int, string) {
		b.t.Helper()
		method, route, _ := strings.Cut(call, " ")
		r, err := http.NewRequestWithContext(b.ctx, method, b.at.url+"/_/api/v1/"+route, strings.NewReader(strings.ReplaceAll(body, "{token}", signedIn.Token)))
		b.must(err)
		r.Header.Set("Authorization", "Bearer "+signedIn.Token)
		reply, err := b.at.http.Do(r)
		b.must(err)
		defer reply.Body.Close()
		text, err := io.ReadAll(reply.Body)
		b.must(err)
		return reply.StatusCode, string(text)
	}
	_, reply := send("POST sign-in", fmt.Sprintf(`{"access_key":%q,"secret_key":%q}`, b.key.AccessKeyID, b.key.SecretAccessKey))
	b.must(json.Unmarshal([]byte(reply), &signedIn))
	return send
}
