package node_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/model/api"
	"github.com/ringstore/ringstore/internal/serve/audit"
	"github.com/ringstore/ringstore/node"
)

// entriesOf is oldest first.
func entriesOf(t *testing.T, c *client.Client, options client.AuditOptions) (entries []client.AuditEntry) {
	t.Helper()
	for entry, err := range c.Audit(t.Context(), &options) {
		must(t, err)
		entries = append(entries, entry)
	}
	slices.Reverse(entries)
	return entries
}

func TestTheAuditLogSaysWhoDidWhatAndOutlivesANode(t *testing.T) {
	t.Parallel()
	c, machines := newRing(t, node.Pool, node.Pool)
	ctx, m := t.Context(), machines[2]
	must(t, c.Configure(ctx, bucket, client.Settings{Versioning: new(true)}, nil))
	key, err := c.CreateKey(ctx, "alice", nil)
	must(t, err)
	must(t, c.Allow(ctx, "alice", bucket+"/a/", client.Read|client.Write))
	alice, err := connectAs(t, c, key)
	must(t, err)
	m.overS3(key, "PUT /data/a/x", "data")
	m.overS3(key, "GET /data/a/x", "")
	_, err = c.EditSecurity(ctx, func(s *client.Security) { s.AuditReads = true })
	must(t, err)
	m.overS3(key, "GET /data/a/x", "")
	m.overS3(key, "DELETE /data/1", "")
	_, err = alice.Delete(ctx, bucket, "a/x", nil)
	must(t, err)
	_, err = alice.Delete(ctx, bucket, "2", nil)
	wantError(t, err, "only under")
	history, err := alice.History(ctx, bucket, "a/x")
	if must(t, err); len(history) != 2 || history[0].By != "alice" || history[1].By != "alice" {
		t.Errorf("the history is %+v", history)
	}
	// Somebody has typed each of these in the other's place.
	m.works(c, client.Key{AccessKey: key.SecretKey, SecretKey: key.AccessKey})
	rotated, err := c.RotateKey(ctx, "alice", 0)
	must(t, err)
	token := invite(t, c)
	must(t, c.Withdraw(ctx, token))

	all := fmt.Sprint(entriesOf(t, c, client.AuditOptions{}))
	for _, secret := range []string{key.SecretKey, rotated.SecretKey, c.Profile().SecretKey, token} {
		if strings.Contains(all, secret) {
			t.Errorf("the log has the secret %s", secret)
		}
	}
	for _, action := range []string{"CreateBucket", "CreateKey", "GrantRights", "RotateKey", "Invite", "WithdrawInvitation", "Join", "SetSecurity", "Connect", "SignIn"} {
		if !strings.Contains(all, action) {
			t.Errorf("the log has no %s: %s", action, all)
		}
	}
	m.stop()
	var got []string
	for _, e := range entriesOf(t, c, client.AuditOptions{Key: "alice"}) {
		if got = append(got, strings.Join([]string{e.Action, e.Bucket, e.Name, e.Outcome}, " ")); !strings.HasPrefix(e.Address, "127.") {
			t.Errorf("%+v has no address", e)
		}
	}
	want := []string{"PutObject data a/x done", "GetObject data a/x done", "DeleteObject data 1 denied", "DeleteObject data a/x done", "DeleteObject data 2 denied"}
	if !slices.Equal(got, want) {
		t.Errorf("the log has %q, want %q", got, want)
	}
	deleted := entriesOf(t, c, client.AuditOptions{Bucket: bucket, Prefix: "a/", Since: history[0].Modified})
	if len(deleted) != 1 || deleted[0].Revision != history[0].Revision || len(entriesOf(t, c, client.AuditOptions{Until: time.Now().Add(-time.Hour)})) > 0 {
		t.Errorf("since the deletion the log has %+v", deleted)
	}
}

func TestDenialsCannotFloodTheAuditLog(t *testing.T) {
	t.Parallel()
	const flood = 1500
	m := setUp(t, newConfig(t)).start()
	c, began := m.connect(), time.Now()
	for range flood {
		m.overS3(client.Key{AccessKey: "unknown", SecretKey: "unknown"}, "GET /", "")
	}
	allowed, logged, counted := 200+int(10*time.Since(began).Seconds())+1, 0, 0
	for _, e := range entriesOf(t, c, client.AuditOptions{Denied: true}) {
		if count, err := strconv.Atoi(strings.TrimSuffix(e.Detail, " more requests were refused")); err == nil {
			counted += count
		} else {
			logged++
		}
	}
	if logged > allowed || logged+counted != flood {
		t.Errorf("of %d denials, %d are logged and %d counted; at most %d may be logged", flood, logged, counted, allowed)
	}
}

func TestTheAuditLogKeepsToItsSize(t *testing.T) {
	t.Parallel()
	const bound, written, each = 1 << 20, 3000, 1000
	m := setUp(t, newConfig(t)).start()
	c, log := m.connect(), m.Core().Guard.Audit
	_, err := c.EditSecurity(t.Context(), func(s *client.Security) { s.AuditBytes = bound })
	must(t, err)
	for i := range written {
		log.Note(audit.Data, api.AuditEntry{Action: "PutObject", Bucket: bucket, Name: fmt.Sprintf("%0*d", each, i)})
	}
	// The node cuts the log by itself, soon after it has stored that much.
	kept := entriesOf(t, c, client.AuditOptions{Bucket: bucket})
	for began := time.Now(); len(kept)*each > bound/2; time.Sleep(50 * time.Millisecond) {
		if time.Since(began) > time.Minute {
			t.Fatalf("%d entries are still kept", len(kept))
		}
		kept = entriesOf(t, c, client.AuditOptions{Bucket: bucket})
	}
	if len(kept)*each < bound/4 || kept[len(kept)-1].Name != fmt.Sprintf("%0*d", each, written-1) {
		t.Errorf("%d entries are kept, or not the newest", len(kept))
	}
	if all := entriesOf(t, c, client.AuditOptions{}); all[0].Action != "SetSecurity" {
		t.Errorf("changes of data have pushed out one of the ring: the oldest is %.100v", all[0])
	}
}
