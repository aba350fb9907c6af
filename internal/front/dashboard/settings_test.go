package dashboard_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
)

func (r *testRing) bucket(name string) client.Bucket {
	r.t.Helper()
	bucket, err := r.admin.Bucket(r.t.Context(), name)
	must(r.t, err)
	return bucket
}

func TestSettingsChangeOnlyWhatTheUserSaw(t *testing.T) {
	t.Parallel()
	r := startRing(t, 1, io.Discard)
	admin, before := r.signInAdmin(), r.bucket("photos")
	const edit = "PATCH settings?bucket=photos"
	for _, c := range []struct {
		status     int
		body, says string
	}{
		{412, `{"history":{"from":"2","to":"3"},"quota":{"to":"7"}}`, "“Earlier revisions to keep”"},
		{412, `{"history":{"from":"5","to":"3"},"public_read":{"from":"on","to":"on"},"quota":{"from":"1 B","to":"7"}}`, "“Quota”"},
		{400, `{"history":{"from":"5","to":"-1"}}`, "Earlier revisions to keep: "},
		{400, `{"public_read":{"to":"on"},"quota":{"to":"1,5 TB"}}`, "is not a size"},
		{400, `{"redundancy":{"to":"0"}}`, "such as 3"},
		{400, `{"redundancy":{"to":"1 + 1"}}`, "at least 2 data shards"},
		{400, `{"ttl":{"to":"30"}}`, "a number and its unit"},
		{400, `{"cold_after":{"to":"30d"}}`, "fill in the redundancy"},
		{400, `{"versioning":{"from":"enabled","to":""}}`, "enabled or suspended"},
		{400, `{"retention_mode":{"to":"compliance"}}`, "a day or more"},
		{400, `{"colour":{"to":"red"}}`, "reload the page"},
		{400, `{"history":3}`, "reload the page"},
		{409, `{"trash":{"to":"1d"}}`, "in its history"},
	} {
		if text, _ := admin.expect(c.status, edit, c.body); !strings.Contains(text, c.says) || strings.Contains(text, "json") {
			t.Errorf("%s gives %s", c.body, text)
		}
	}
	admin.expect(412, edit+"&created=2020-02-03T10:00:00Z", `{"history":{"from":"5","to":"3"}}`)
	admin.expect(400, edit+"&created=then", `{}`)
	admin.expect(200, edit+"&dry_run", `{"history":{"from":"5","to":"3"}}`)
	admin.expect(200, edit+"&dry_run", `{"object_lock":{"to":"on"}}`)
	if after := r.bucket("photos"); !reflect.DeepEqual(after, before) {
		t.Errorf("edits that were refused or only tried left %+v", after)
	}
	// The second time is a user's retry after an answer was lost.
	for range 2 {
		admin.expect(200, edit, `{"redundancy":{"to":"1"},"quota":{"to":"7"}}`)
	}
	if p := r.policy("photos"); p.History != 5 || p.Quota != 7 || p.Clones != 1 {
		t.Errorf("an edit left %+v", p)
	}
	admin.expect(200, "PUT bucket?bucket=photos", `{"history":1}`)
	if p := r.policy("photos"); fmt.Sprint(p.History, p.Quota, p.Clones) != "1 0 0" {
		t.Errorf("a whole policy left %+v", p)
	}
}

// editSection fills in a section's fields, which are names and values in turn. A plan is the text to be agreed to.
func (b *tab) editSection(title, plan string, fields ...string) {
	b.t.Helper()
	b.press("Edit " + title)
	for field := range slices.Chunk(fields, 2) {
		b.setField(field[0], field[1])
	}
	if plan != "" {
		b.press(b.text("dialog .buttons > :last-child"))
		b.see("dialog .plan", plan)
	}
	b.confirm("Save")
}

func editEverySetting(t *testing.T, b *tab, r *testRing) {
	for _, m := range r.admin.Members() {
		m.Labels, m.Clearance = []string{"disk=ssd", "site=home"}, []string{"secret"}
		_, err := r.admin.SetTraits(t.Context(), m.PeerID, m.Traits, nil)
		must(t, err)
	}
	b.visit("Buckets")
	b.press("Create a bucket")
	b.typeIn("bucket", "every")
	b.setField("class", "secret")
	b.setField("quota", "1.5 TB")
	b.confirm("Create")
	b.see("#notices", "The bucket every is created.")
	b.see("main", "0 B of 1.4 TiB")
	b.press("Settings every")
	b.see("main", "Quota\n1.5 TB")
	b.editSection("Redundancy", "Survives 1 failure", "redundancy", " 2 + 1 ", "write_threshold", "3", "pool", "disk=ssd, site=home", "record_pool", "disk=ssd", "hash", "sha256", "functions", "0, 7,9")
	b.editSection("History and limits", "deleted after 90 days", "history", "4", "history_age", "30 days", "versioning", "enabled", "ttl", "90 days", "max_object_size", "2g")
	b.editSection("Cold data", "Survives", "cold_after", "1 week", "cold_redundancy", "2", "cold_write_threshold", "1", "cold_pool", "site=home")
	b.editSection("Locks", "cannot be turned off", "object_lock", "on", "retention_mode", "governance", "retention_days", "10", "max_retention", "20d")
	b.editSection("Public access and encryption", "without a key", "public_read", "on", "public_prefixes", "a,b/\nc/*", "encryption", "default")

	const day = 24 * time.Hour
	got := r.bucket("every")
	want := client.Bucket{
		Name: "every", Created: got.Created, Survives: got.Survives, Policy: client.Policy{
			Redundancy: client.Redundancy{DataShards: 2, ParityShards: 1, WriteThreshold: 3, Pool: []string{"disk=ssd", "site=home"}},
			RecordPool: []string{"disk=ssd"}, Functions: []int{0, 7, 9}, Hash: "sha256", Class: "secret",
			History: 4, HistoryAge: 30 * day, TTL: 90 * day, MaxObjectSize: 2 << 30, Quota: 1_500_000_000_000,
			ColdAfter: 7 * day, Cold: client.Redundancy{Clones: 2, WriteThreshold: 1, Pool: []string{"site=home"}},
		},
		Versioning: "enabled", ObjectLock: true, Retention: client.Retention{Mode: "governance", Days: 10}, MaxRetention: 20 * day,
		PublicRead: true, Public: true, PublicPrefixes: []string{"a,b/", "c/"}, Encryption: "default",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("the bucket is\n%+v, want\n%+v", got, want)
	}
	// A setting that the node gains must be added above. Those left are a file system's.
	var shown struct{ Fields map[string]string }
	text, _ := r.signInAdmin().expect(200, "GET settings?bucket=every", "")
	must(t, json.Unmarshal([]byte(text), &shown))
	maps.DeleteFunc(shown.Fields, func(_, text string) bool { return text != "" })
	if unset := slices.Sorted(maps.Keys(shown.Fields)); !slices.Equal(unset, []string{"filesystem", "trash"}) {
		t.Errorf("no field has set %v", unset)
	}

	b.editSection("Cold data", "Survives", "cold_after", "")
	b.editSection("Locks", "", "retention_mode", "")
	b.editSection("Public access and encryption", "", "public_read", "", "public_prefixes", "", "encryption", "")
	if got := r.bucket("every"); got.Public || got.Encryption != "" || got.Retention.Days != 0 || got.Policy.Cold.Clones != 0 || !got.ObjectLock {
		t.Errorf("after fields were emptied, the bucket is %+v", got)
	}
	b.until("the keyboard to be back at its button", func() bool {
		return b.eval("document.activeElement.ariaLabel") == "Edit Public access and encryption" && strings.Contains(b.text("main"), "Public prefixes\nNone")
	})
}

// The message of a full quota says what to do, and that must work.
func freeAQuota(t *testing.T, b *tab, r *testRing) {
	r.createBucket("tight", client.Policy{History: 5, Quota: 3000})
	for i := range 3 {
		r.put("tight", "a", strings.Repeat(fmt.Sprint(i), 1000))
	}
	b.eval("location.hash = '#/buckets?bucket=tight'")
	b.see("#use", "(100%)")
	b.press("Count revisions")
	b.see("#counts", "Earlier revisions\n2 KiB")
	text, _ := r.signInAdmin().expect(413, "PUT object?bucket=tight&name=b", "more")
	if !strings.Contains(text, "kept revisions count too") || !strings.Contains(text, "lower “Earlier revisions to keep”") {
		t.Errorf("a full quota gives %s", text)
	}
	b.editSection("History and limits", "deleted, for good", "history", "1")
	b.see("#use", "(67%)")
	b.until("room in the quota", func() bool {
		_, err := r.admin.Put(t.Context(), "tight", "b", strings.NewReader("more"), nil)
		return err == nil
	})
}
