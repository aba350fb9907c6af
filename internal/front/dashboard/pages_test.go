package dashboard_test

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/sdk/filesystem"
	"github.com/ringstore/ringstore/internal/sdk/session"
)

type browserStep struct {
	name string
	run  func(*testing.T, *tab, *testRing)
}

// runSteps signs in, and stops at the first step that fails, since each may need what the last has left.
func runSteps(t *testing.T, b *tab, r *testRing, steps ...browserStep) {
	b.signInBy(r.link(time.Hour))
	for _, step := range steps {
		if !t.Run(step.name, func(t *testing.T) { b.t, r.t = t, t; step.run(t, b, r) }) {
			break
		}
	}
	b.t, r.t = t, t
}

func TestBucketsAndKeysInABrowser(t *testing.T) {
	t.Parallel()
	runSteps(t, openTab(t), startRing(t, 3, io.Discard), []browserStep{
		{"every setting", editEverySetting}, {"quota", freeAQuota}, {"policies", editPolicies}, {"rotation", rotateKeys},
		{"audit", searchAudit}, {"feeds", replicateAndNotify}, {"mounts", showMounts},
	}...)
}

// shownValues are those of the dialog's boxes, once it has a secret.
func (b *tab) shownValues() []string {
	b.t.Helper()
	b.see("dialog", "not shown again")
	return strings.Split(b.eval("[...document.querySelectorAll('dialog :is(input, textarea)')].map((box) => box.value).join('\\n')"), "\n")
}

func editPolicies(t *testing.T, b *tab, r *testRing) {
	b.visit("Keys")
	b.press("Create a key")
	b.typeIn("name", "Camera")
	for field := range slices.Chunk([]string{"life", "30 days", "access_key", "from-minio", "secret_key", "its-old-secret"}, 2) {
		b.setField(field[0], field[1])
	}
	b.press("Create")
	b.shownValues()
	b.confirm("Close")
	b.see("main", "Good until")

	const policy = `{"Statement": [{"Effect": "Allow", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::photos/public/*"}]}`
	b.press("Policy Camera")
	b.setField("text", "{\n  'Statement': []}")
	b.press("Save")
	b.see("dialog .problem", "line 2, column 3: this is not JSON: look there")
	b.setField("text", policy)
	b.confirm("Save")
	if got, err := r.admin.KeyPolicy(t.Context(), "from-minio"); got != policy {
		t.Errorf("the key's policy is %q, %v", got, err)
	}
	b.see("main", "Has a policy")
	b.press("Try a request")
	b.setField("key", "from-minio")
	for object, want := range map[string]string{"photos/public/a": "Allowed", "photos/a": "Denied"} {
		b.setField("object", object)
		b.press("Try")
		b.see("#decision", want)
	}
	b.confirm("Cancel")

	// The longest policy there can be, with every line's end escaped on its way.
	long := strings.Replace(policy, `"Effect"`, `"Principal": "*", "Effect"`, 1)
	long += strings.Repeat("\n", 20<<10-len(long))
	b.eval("location.hash = '#/buckets?bucket=photos'")
	b.press("Edit Access policy")
	b.setField("text", long)
	b.confirm("Save")
	if got, err := r.admin.BucketPolicy(t.Context(), "photos"); got != long {
		t.Errorf("the bucket's policy has %d bytes, %v", len(got), err)
	}
	b.see("main", "The bucket has one.")
	b.press("Edit Access policy")
	b.setField("text", " ")
	b.confirm("Save")
	b.see("main", "It has none")
}

func rotateKeys(t *testing.T, b *tab, r *testRing) {
	signsIn := func(status int, secret string) {
		t.Helper()
		caller{t: t, origin: r.origin}.expect(status, "POST sign-in", `{"access_key":"from-minio","secret_key":"`+secret+`"}`)
	}
	b.visit("Keys")
	b.press("Rotate Camera")
	b.press("Rotate")
	second := b.shownValues()[1]
	b.confirm("Close")
	signsIn(200, "its-old-secret")
	signsIn(200, second)
	// A tab that has not seen this rotation must not end the first secret early.
	r.signInAdmin().expect(412, "POST rotation?key=from-minio", `{"overlap":"1d"}`)

	b.see("main", "Its former secret works until")
	b.press("Rotate Camera")
	b.setField("overlap", "0")
	b.press("Rotate")
	third := b.shownValues()[1]
	b.confirm("Close")
	signsIn(401, second)
	signsIn(200, third)

	b.press("Create an encryption key")
	b.typeIn("name", "vault")
	b.confirm("Create")
	for _, action := range []string{"Rotate", "Disable"} {
		b.press(action + " the encryption key vault")
		b.confirm(action)
	}
	b.see("main", "disabled")
	keys, err := r.admin.EncryptionKeys(t.Context())
	if must(t, err); keys[len(keys)-1].Version != 2 || keys[len(keys)-1].State != "disabled" {
		t.Errorf("the encryption keys are %+v", keys)
	}

	// The only administrator's new secret must stay on the screen when the old one ends.
	b.signInBy(r.linkOfNewKey("boss", &client.KeyOptions{Admin: true}))
	b.visit("Keys")
	b.press("Rotate boss")
	b.setField("overlap", "0")
	b.press("Rotate")
	b.see("dialog .problem", "signed in with this key")
	b.setField("overlap", "1s")
	b.press("Rotate")
	b.see("main h1", "Sign in")
	own := b.shownValues()
	b.confirm("Close")
	b.typeIn("access_key", own[0])
	b.typeIn("secret_key", own[1]+"\r")
	b.see("main h1", "Keys")
}

func searchAudit(t *testing.T, b *tab, r *testRing) {
	items := make([]client.Item, 130)
	for i := range items {
		items[i].Name = "logged/" + strings.Repeat("x", i)
	}
	_, err := r.admin.PutMany(t.Context(), "photos", items)
	must(t, err)
	b.visit("Audit")
	b.typeIn("object", "photos/logged/\r")
	b.until("the search", func() bool {
		return strings.Contains(b.eval("location.hash"), "logged") && b.count("[aria-busy]") == "0"
	})
	if focused := b.eval("document.activeElement.name"); focused != "object" {
		t.Errorf("after a search, the keyboard is at %q", focused)
	}
	b.press("Show older entries")
	b.until("each entry once", func() bool {
		return b.count("#audit tbody tr") == "130" && len(slices.Compact(slices.Sorted(strings.FieldsSeq(b.text("#audit [data-label=On] .name"))))) == 130
	})
	b.eval("location.hash = '#/audit?denied=on'")
	b.see("#audit", "SignIn")
	if outcomes := b.text("#audit [data-label=Outcome]"); strings.Contains(outcomes, "Done") {
		t.Errorf("the denials are %s", outcomes)
	}
	b.eval("location.hash = '#/audit?until=2001-01-01T00:00'")
	b.see("#audit", "no such entries")
}

// heldWebhook refuses events until it is opened.
type heldWebhook struct {
	mu     sync.Mutex
	open   bool
	bodies string
}

func (h *heldWebhook) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.open {
		h.bodies += string(body)
	} else {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
}

func replicateAndNotify(t *testing.T, b *tab, r *testRing) {
	hook, other := &heldWebhook{}, startRing(t, 1, io.Discard)
	server := httptest.NewServer(hook)
	defer server.Close()
	r.createBucket("source", client.Policy{})
	b.visit("Buckets")
	b.press("Add an S3 store")
	for field := range slices.Chunk([]string{"name", "Offsite", "url", other.origin, "access_key", other.adminKey().AccessKeyID, "secret", other.adminKey().SecretAccessKey}, 2) {
		b.setField(field[0], field[1])
	}
	b.confirm("Save")
	b.see("main", "Offsite")
	b.press("Add a webhook")
	b.setField("name", "Offsite")
	b.setField("url", server.URL+"/events")
	b.press("Save")
	b.see("dialog .problem", "already")
	b.setField("name", "hook")
	b.press("Save")
	if secret := b.shownValues()[0]; !strings.HasPrefix(secret, "whsec_") {
		t.Errorf("the webhook's secret is %q", secret)
	}
	b.confirm("Close")

	b.press("Settings source")
	b.press("Set up Replication")
	b.setField("replica", "photos")
	b.setField("prefixes", "kept/")
	b.confirm("Save")
	b.see("main", "Offsite:photos")
	b.press("Add a notification")
	b.confirm("Add")
	b.see("main", "Writes, Deletions, Expiries")
	r.put("source", "kept/a", "copied")
	b.see(".list .lag", "behind")
	b.press("Overview")
	b.see("#feeds", "source notifies hook\n1 event waiting")
	hook.mu.Lock()
	hook.open = true
	hook.mu.Unlock()
	b.until("both feeds to catch up", func() bool { return strings.Count(b.text("#feeds"), "Up to date") == 2 })
	hook.mu.Lock()
	heard := hook.bodies
	hook.mu.Unlock()
	if got := other.read("photos", "kept/a"); got != "copied" || !strings.Contains(heard, "kept") {
		t.Errorf("the replica has %q, and the webhook has heard %s", got, heard)
	}

	admin := r.signInAdmin()
	admin.expect(412, "PUT replication?bucket=source", `{"from":null,"to":null}`)
	admin.expect(412, "PUT notifications?bucket=source", `{"from":null,"to":[]}`)
	b.eval("location.hash = '#/buckets?bucket=source'")
	b.press("End Replication")
	b.confirm("End it")
	b.see("main", "No other store gets a copy")
	b.press("Remove hook")
	b.confirm("Stop")
	b.see("main", "No webhook hears")
	b.press("Buckets")
	b.press("Forget hook")
	b.confirm("Forget")
	if targets, err := r.admin.Targets(t.Context()); len(targets) != 1 {
		t.Errorf("the targets are %v, %v", targets, err)
	}
}

// mountAndLock has a mount lock bytes of db/data.sqlite, until the test ends.
func (r *testRing) mountAndLock(bucket string) {
	t, ctx := r.t, r.t.Context()
	r.put(bucket, "db/data.sqlite", "rows")
	v, err := filesystem.Open(ctx, session.Of(r.admin), bucket, filesystem.Options{Leases: true, Host: "Laptop", Label: "/mnt/files"})
	must(t, err)
	t.Cleanup(func() { must(t, v.Close(context.WithoutCancel(ctx))) })
	attr, err := v.Resolve(ctx, "db/data.sqlite")
	must(t, err)
	file, _, err := v.Open(ctx, attr.Ino, filesystem.Writing)
	must(t, err)
	_, err = file.SetLock(ctx, filesystem.Lock{Kind: filesystem.Exclusive, Owner: 1, Start: 10, End: 19, PID: 42})
	must(t, err)
}

func showMounts(t *testing.T, b *tab, r *testRing) {
	b.press("Create a bucket")
	b.typeIn("bucket", "files")
	b.setField("filesystem", "on")
	b.confirm("Create")
	b.press("Settings files")
	b.see("#mounts", "Nobody has it mounted")
	b.editSection("History and limits", "", "trash", "7 days")
	if trash := r.bucket("files").Trash; trash != 7*24*time.Hour {
		t.Errorf("the trash keeps files for %s", trash)
	}
	r.mountAndLock("files")
	b.until("the lock", func() bool {
		b.press("Look again")
		return strings.Contains(b.text("#mounts"), "db/data.sqlite exclusive, bytes 10 to 19, process 42")
	})
	b.see("#mounts", "Laptop")
	b.press("Empty the trash")
	b.confirm("Empty")
	b.see("#notices", "freeing")

	tenant := r.signIn(linkCredentials(r.linkOfNewKey("tenant", nil)))
	must(t, r.admin.Allow(t.Context(), "tenant", "files/mine/", client.Read|client.Write))
	tenant.expect(403, "GET mounts?bucket=files", "")
	tenant.expect(403, "DELETE trash?bucket=files", "")
}
