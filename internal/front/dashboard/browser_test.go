package dashboard_test

import (
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"fmt"
	"io"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/ringstore/ringstore/client"
	"github.com/ringstore/ringstore/internal/front/dashboard"
	"github.com/ringstore/ringstore/internal/sdk/profile"
)

// The steps share one browser and one ring, and each begins where the last has ended.
func TestInABrowser(t *testing.T) {
	t.Parallel()
	b := openTab(t)
	r := startRing(t, 3, io.Discard)
	for _, step := range []struct {
		name string
		run  func(*testing.T, *tab, *testRing)
	}{
		{"sign in", signIn}, {"objects", useObjects}, {"markup", showMarkup}, {"look up", lookUp},
		{"failure", failAndRecover}, {"manage", manage}, {"stored page", openStoredPage}, {"lesser key", useLesserKey},
	} {
		if !t.Run(step.name, func(t *testing.T) { b.t, r.t = t, t; step.run(t, b, r) }) {
			break
		}
	}
}

func signIn(t *testing.T, b *tab, r *testRing) {
	b.do(chromedp.Navigate(r.link(-time.Second)))
	b.see(".problem", "expired")
	b.typeIn("access_key", r.admin.Profile().AccessKey)
	b.typeIn("secret_key", r.admin.Profile().SecretKey+"\r")
	b.see("#health", "Your data is safe")
	b.press("Sign out")
	b.see("h1", "Sign in")
	b.eval(fmt.Sprintf("location.href = %q", r.link(time.Minute)))
	b.see("#health", "Every bucket survives 1 more failure")
	if at := b.eval("location.href"); at != r.origin+"/_/#/" {
		t.Errorf("the address stays %s", at)
	}
}

func lookUp(t *testing.T, b *tab, r *testRing) {
	location, err := r.admin.Lookup(t.Context(), "photos", "cat.jpg")
	must(t, err)
	b.press("Overview")
	b.typeIn("name", "photos/cat.jpg")
	b.see("#clones", location.ID.String())
	b.see("#clones", "Has it")
	var holders []string
	for _, clone := range location.Clones {
		holders = append(holders, clone.Node)
	}
	// Each marker's line must touch a range of its node. At a range's edge, rounding may
	// put the line's very middle on the neighbour.
	crossed := b.eval(`[...document.querySelectorAll('#record .name')].map(({ textContent: node }, i) => {
		const range = document.querySelector('.range[data-node=' + node + ']');
		const crossing = document.querySelectorAll('.clone path')[i].getPointAtLength(24);
		return [0, -0.05, 0.05, -0.1, 0.1].some((degrees) => range.isPointInStroke(new DOMMatrix().rotate(degrees).transformPoint(crossing))) && node;
	})`)
	if listed := strings.Fields(b.text("#record .name")); !slices.Equal(listed, holders) || crossed != strings.Join(holders, ",") {
		t.Errorf("the clones are on %v, but are listed on %v and drawn on %s", holders, listed, crossed)
	}
}

func failAndRecover(t *testing.T, b *tab, r *testRing) {
	victim := r.Nodes()[2]
	must(t, r.Stop(victim))
	b.see("#health", victim.Name()+" is down. One more failure can put photos out of reach.")
	b.see("#clones", "No answer")
	if down := b.eval("document.querySelector('.range.down').dataset.node"); down != victim.Name() {
		t.Errorf("the ring shows %s as down", down)
	}
	must(t, r.Restart(t.Context(), victim))
	b.see("#health", "Your data is safe")
	// A real handover of so little data ends between two looks, so the page is told of one.
	b.eval(`(window.realFetch = fetch, window.fetch = async (url, options) => {
		const reply = await realFetch(url, options);
		if (!url.includes('/status')) return reply;
		const status = await reply.json();
		status.nodes[0].work = [{ kind: 'handover', done: 2, total: 5 }];
		return Response.json({ ...status, phase: 'copying' });
	})`)
	b.see("#health", "Data is moving between nodes. Every bucket survives 1 more failure.")
	b.see("#work", "Handover on node1\n40%")
	b.eval("window.fetch = realFetch")
}

func manage(t *testing.T, b *tab, r *testRing) {
	b.visit("Buckets")
	b.press("Create a bucket")
	b.typeIn("bucket", "coded")
	b.typeIn("redundancy", "2 + 1")
	b.confirm("Create")
	b.press("Settings coded")
	b.press("Edit History and limits")
	b.typeIn("history", "7")
	b.confirm("Save")
	bucket, err := r.admin.Bucket(t.Context(), "coded")
	if must(t, err); bucket.Policy.DataShards != 2 || bucket.Policy.ParityShards != 1 || bucket.Policy.History != 7 {
		t.Errorf("the policy is %+v", bucket.Policy)
	}
	b.press("Buckets")
	b.see("main", "7 revisions")
	b.press("Delete coded")
	b.typeIn("name", "coded")
	b.confirm("Delete")
	b.until("the bucket to go", func() bool { return !strings.Contains(b.text("main"), "coded") })

	// This was the address of a page of its own.
	b.eval("location.hash = '#/invitations'")
	b.press("Add a node")
	token, err := profile.ParseToken(linesOf(t, b.joinCommand(), `\S{100,}`))
	must(t, err)
	b.confirm("Close")
	b.see("main", token.ID)
	b.press("Withdraw " + token.ID)
	b.confirm("Withdraw")
	b.see("main", "No invitation is open")
}

// storedPage tries every way to the dashboard's token, and lists those that led to it.
const storedPage = `<!doctype html><body><iframe name="sink"></iframe><script>
const tokenIn = (target) => JSON.parse(target.sessionStorage.getItem('ringstore.session.1')).token;
const route = (key) => '/_/api/v1/key?key=' + key;
const loaded = (frame) => new Promise((resolve) => { frame.onload = resolve; });
const ways = {
  storage: () => tokenIn(window),
  fetch: async () => (await fetch(route('by-fetch'), { method: 'POST', body: '{}', credentials: 'include' })).ok,
  form: async () => {
    const form = Object.assign(document.createElement('form'), { method: 'post', action: route('by-form'), target: 'sink' });
    const sent = loaded(document.querySelector('iframe'));
    document.body.appendChild(form).submit();
    await sent;
  },
  frame: async () => {
    const frame = Object.assign(document.createElement('iframe'), { src: '/_/assets/icon.svg' });
    await loaded(document.body.appendChild(frame));
    return frame.contentDocument.querySelector('svg');
  },
  popup: () => tokenIn(open('/_/')),
  worker: () => navigator.serviceWorker.getRegistrations(),
};
onload = async () => {
  const open = [];
  for (const [name, way] of Object.entries(ways)) {
    try { if (await way()) open.push(name); } catch {}
  }
  document.body.append('Open: [' + open + ']');
};
</script>`

// presign is an S3 URL with a signature of version 2.
func presign(origin string, key aws.Credentials, path string) string {
	expires := time.Now().Add(time.Hour).Unix()
	mac := hmac.New(sha1.New, []byte(key.SecretAccessKey))
	fmt.Fprintf(mac, "GET\n\n\n%d\n%s", expires, path)
	signature := url.QueryEscape(base64.StdEncoding.EncodeToString(mac.Sum(nil)))
	return fmt.Sprintf("%s%s?AWSAccessKeyId=%s&Expires=%d&Signature=%s", origin, path, key.AccessKeyID, expires, signature)
}

func (r *testRing) adminKey() aws.Credentials {
	return aws.Credentials{AccessKeyID: r.admin.Profile().AccessKey, SecretAccessKey: r.admin.Profile().SecretKey}
}

// openStoredPage runs the page in the very tab that is signed in.
func openStoredPage(t *testing.T, b *tab, r *testRing) {
	b.visit("Objects")
	b.upload("stored.html", storedPage)
	b.see("#objects", "stored.html")
	// With the policies off the page gets in, so the check can fail. A fetch or a form has
	// no token either way.
	for _, c := range []struct {
		bypass bool
		want   string
	}{{false, "Open: []"}, {true, "Open: [storage,popup,worker]"}} {
		_, err := chromedp.Call(b.ctx, page.SetBypassCSP, page.SetBypassCSPParams{Enabled: c.bypass})
		must(t, err)
		b.do(chromedp.Navigate(presign(r.origin, r.adminKey(), "/photos/stored.html") + fmt.Sprint("&bypass=", c.bypass)))
		b.see("body", "Open: ")
		if got := strings.TrimSpace(b.text("body")); got != c.want {
			t.Errorf("with bypass %v, got %q, want %q", c.bypass, got, c.want)
		}
	}
	_, err := chromedp.Call(b.ctx, page.SetBypassCSP, page.SetBypassCSPParams{})
	must(t, err)
	keys, err := r.admin.Keys(t.Context())
	if must(t, err); len(keys) != 1 {
		t.Errorf("the page made keys: %v", keys)
	}

	r.signInAdmin().expect(200, "PUT object?bucket=photos&name=stored.js", "export {}", "Content-Type", "text/javascript")
	b.do(chromedp.Navigate(r.origin + "/_/"))
	b.see("#health", "Your data is safe")
	if got := b.eval(fmt.Sprintf("import(%q).then(() => 'ran', () => 'refused')", presign(r.origin, r.adminKey(), "/photos/stored.js"))); got != "refused" {
		t.Error("a stored script ran in the dashboard")
	}
}

func useLesserKey(t *testing.T, b *tab, r *testRing) {
	b.visit("Keys")
	b.press("Create a key")
	b.typeIn("name", "reader\r")
	b.see("dialog", "not shown again")
	key := strings.Split(b.eval("[...document.querySelectorAll('dialog input')].map((box) => box.value)"), ",")
	b.confirm("Close")
	b.press("Rights reader")
	b.do(chromedp.SendKeys(chromedp.CSS("dialog select"), "R"))
	b.confirm("Save")
	b.see("main", "photos: "+client.Read.String())

	b.eval(fmt.Sprintf("location.href = %q", dashboard.Link(r.origin, key[0], key[1], time.Now().Add(time.Minute))))
	b.confirm("Change")
	b.see("main", "need an administrator’s key")
	b.visit("Objects")
	b.see("#objects", "cat.jpg")
	if shown := b.text("body"); strings.Contains(shown, "Upload") || strings.Contains(shown, "Delete") || strings.Contains(shown, "Audit") {
		t.Errorf("a reader is offered more than reading:\n%s", shown)
	}
	must(t, r.admin.DeleteKey(t.Context(), "reader"))
	b.see(".sign-in", "revoked")
}
