package dashboard_test

import (
	"errors"
	"io"
	"testing"
	"time"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/ringstore/ringstore/client"
)

// No slip of the hand, and no page that is out of date, may lose data or hide a change.
func TestMishaps(t *testing.T) {
	t.Parallel()
	b := openTab(t)
	r := startEmptyRing(t, 1, io.Discard)
	b.signInBy(r.link(time.Hour))
	for _, step := range []struct {
		bucket string
		run    func(*testing.T, *tab, *testRing, string)
	}{
		{"stale-policy", editStalePolicy}, {"stale-bucket", deleteStaleBucket}, {"constructor", editStaleRights}, {"stale-history", restoreOverNewerWrite},
		{"double-click", doubleClickRestore}, {"double-press", pressRestoreTwice}, {"second-enter", pressEnterAtSecret},
		{"late-cancel", cancelAfterSubmitting}, {"late-upload-cancel", cancelSentUpload}, {"many-uploads", cancelUploads}, {"lost-answer", loseAnswer},
	} {
		t.Run(step.bucket, func(t *testing.T) {
			b.t, r.t = t, t
			r.createBucket(step.bucket, client.Policy{History: 2})
			b.do(chromedp.Navigate(r.origin + "/_/?" + step.bucket + "#/buckets"))
			b.see("main", step.bucket)
			step.run(t, b, r, step.bucket)
		})
	}
}

// holdChanges keeps the page's changes from being sent until release() is called in it.
// It counts them in `held`.
func (b *tab) holdChanges() {
	b.eval(`((real, released) => {
		window.held = 0;
		window.fetch = async (url, options) => {
			if (options.method !== 'GET') await (held++, released);
			return real(url, options);
		};
	})(fetch, new Promise((resolve) => { window.release = resolve; }))`)
}

func (r *testRing) setHistory(bucket string, history int) {
	policy := r.policy(bucket)
	policy.History = history
	_, err := r.admin.SetPolicy(r.t.Context(), bucket, policy, nil)
	must(r.t, err)
}

func editStalePolicy(t *testing.T, b *tab, r *testRing, bucket string) {
	b.press("Settings " + bucket)
	b.see("main", "History and limits")
	r.setHistory(bucket, 7)
	b.press("Edit History and limits")
	b.typeIn("quota", "1 GiB")
	if shown := b.eval("document.querySelector('[name=history]').value"); shown != "7" {
		t.Errorf("the form shows a history of %s, not the present one", shown)
	}
	r.setHistory(bucket, 10)
	b.confirm("Save")
	if p := r.policy(bucket); p.History != 10 || p.Quota != 1<<30 {
		t.Fatalf("an edit of the quota left %+v", p)
	}

	b.see("main", "to keep\n10")
	b.press("Edit History and limits")
	b.see("dialog", "Earlier revisions")
	r.setHistory(bucket, 50)
	b.setField("history", "11")
	b.press("Save")
	b.see("dialog .problem", "Someone else has changed")
	b.confirm("Cancel")
	b.see("main", "to keep\n50")
}

func deleteStaleBucket(t *testing.T, b *tab, r *testRing, bucket string) {
	must(t, r.admin.DeleteBucket(t.Context(), bucket, nil))
	r.createBucket(bucket, client.Policy{})
	b.press("Delete " + bucket)
	b.typeIn("name", bucket+"\r")
	b.see("dialog .problem", "created again")
	r.policy(bucket)
}

// The bucket is named after a property that every object has in JavaScript.
func editStaleRights(t *testing.T, b *tab, r *testRing, bucket string) {
	_, err := r.admin.CreateKey(t.Context(), "camera", nil)
	must(t, err)
	b.visit("Keys")
	b.press("Rights camera")
	b.see("dialog", bucket)
	must(t, r.admin.Allow(t.Context(), "camera", bucket, client.Write))
	b.confirm("Save")
	b.visit("Buckets")
	b.visit("Keys")
	b.see("main", bucket+": write")

	b.press("Rights camera")
	b.see("dialog", bucket)
	must(t, r.admin.Allow(t.Context(), "camera", bucket, 0))
	b.eval("document.querySelector('[name$=" + bucket + "]').value = 'read,write'")
	b.press("Save")
	b.see("dialog .problem", "Someone else has changed")
	keys, err := r.admin.Keys(t.Context())
	must(t, err)
	for _, key := range keys {
		if key.Name == "camera" && key.Rights[bucket] != 0 {
			t.Errorf("a right that was taken away came back as %s", key.Rights[bucket])
		}
	}
}

// openHistory writes "old" and "new", and returns the label of the button that restores "old".
func openHistory(t *testing.T, b *tab, r *testRing, bucket string) string {
	r.put(bucket, "a", "old")
	r.put(bucket, "a", "new")
	history, err := r.admin.History(t.Context(), bucket, "a")
	must(t, err)
	b.press(bucket)
	b.press("History a")
	b.see("dialog", "Present")
	return "Restore " + history[1].Revision.String()
}

func (r *testRing) wantData(bucket, want string) {
	r.t.Helper()
	if got := r.read(bucket, "a"); got != want {
		r.t.Errorf("the object is %q, want %q", got, want)
	}
}

func restoreOverNewerWrite(t *testing.T, b *tab, r *testRing, bucket string) {
	restore := openHistory(t, b, r, bucket)
	r.put(bucket, "a", "newest")
	b.press(restore)
	b.see("dialog .problem", "Someone else has changed")
	r.wantData(bucket, "newest")

	_, err := r.admin.Delete(t.Context(), bucket, "a", nil)
	must(t, err)
	b.press(b.eval(`document.querySelector('[aria-label^=Restore]').ariaLabel`))
	b.see("dialog", "Deleted")
	b.press(b.eval(`document.querySelector('[aria-label^=Restore]').ariaLabel`))
	b.see("dialog", "Present")
	r.wantData(bucket, "newest")
}

// clickRestore is the nth click of a series, on the first Restore button.
func (b *tab) clickRestore(nth int64) {
	middle, err := chromedp.Run(b.ctx, chromedp.Evaluate[[]float64](
		`((box) => [box.x + box.width / 2, box.y + box.height / 2])(document.querySelector('[aria-label^=Restore]').getBoundingClientRect())`))
	must(b.t, err)
	for _, kind := range []input.DispatchMouseEventType{"mousePressed", "mouseReleased"} {
		_, err := chromedp.Call(b.ctx, input.DispatchMouseEvent, input.DispatchMouseEventParams{Type: kind, X: middle[0], Y: middle[1], Button: "left", ClickCount: nth})
		must(b.t, err)
	}
}

// On a quick ring, the second click finds the button that restores what the first replaced.
func doubleClickRestore(t *testing.T, b *tab, r *testRing, bucket string) {
	openHistory(t, b, r, bucket)
	b.clickRestore(1)
	b.until("the restore", func() bool { return b.count("dialog tbody tr") == "3" && b.count("dialog [aria-busy]") == "0" })
	b.holdChanges()
	b.clickRestore(2)
	if sent := b.eval("held"); sent != "0" {
		t.Errorf("the second click sent %s changes", sent)
	}
	r.wantData(bucket, "old")
}

func pressRestoreTwice(t *testing.T, b *tab, r *testRing, bucket string) {
	restore := openHistory(t, b, r, bucket)
	b.holdChanges()
	b.press(restore)
	b.do(chromedp.KeyEvent("\r"))
	b.clickRestore(1)
	if sent := b.eval("held"); sent != "1" {
		t.Errorf("three presses sent %s changes", sent)
	}
	b.staysOpen()
	b.eval("release()")
	b.until("the restore", func() bool { return b.count("dialog tbody tr") == "3" })
	r.wantData(bucket, "old")
}

// staysOpen tries every way to leave a dialog.
func (b *tab) staysOpen() {
	b.t.Helper()
	b.eval("[...document.querySelectorAll('dialog button')].find((e) => /Cancel|Close/.test(e.textContent)).click()")
	for range 3 {
		b.do(chromedp.KeyEvent(kb.Escape))
		b.settle()
	}
	b.see("dialog[open]", "Waiting for the answer")
}

// settle waits until the page has heard of a dialog that was closed.
func (b *tab) settle() {
	b.eval("new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve)))")
}

func pressEnterAtSecret(t *testing.T, b *tab, _ *testRing, _ string) {
	b.visit("Nodes")
	b.press("Add a node")
	b.joinCommand()
	b.do(chromedp.KeyEvent("\r"))
	if b.settle(); b.count("dialog[open]") != "1" {
		t.Fatal("a second Enter took away the token, which is shown only once")
	}
	b.eval("document.querySelector('dialog .buttons button').focus()")
	_, err := chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "Enter", Text: "\r", WindowsVirtualKeyCode: 13, AutoRepeat: new(true)})
	must(t, err)
	if b.settle(); b.count("dialog[open]") != "1" {
		t.Error("an Enter that was held down closed the dialog")
	}
}

func cancelAfterSubmitting(t *testing.T, b *tab, r *testRing, bucket string) {
	warnsOfLeaving := func() bool {
		return b.eval("!dispatchEvent(new Event('beforeunload', { cancelable: true }))") == "true"
	}
	b.holdChanges()
	b.press("Delete " + bucket)
	b.typeIn("name", bucket+"\r")
	b.staysOpen()
	if !warnsOfLeaving() {
		t.Error("the tab can be closed unasked during a deletion")
	}
	b.eval("release()")
	b.until("the bucket to go", func() bool { return b.count("dialog, [aria-label='Delete "+bucket+"']") == "0" })
	if _, err := r.admin.Bucket(t.Context(), bucket); !errors.Is(err, client.ErrNoBucket) || warnsOfLeaving() {
		t.Errorf("after the deletion, the bucket gives %v, or the tab still warns", err)
	}
}

func loseAnswer(_ *testing.T, b *tab, _ *testRing, bucket string) {
	b.eval(`((real) => window.fetch = async (url, options) => {
		const reply = await real(url, options);
		if (options.method === 'GET') return reply;
		throw new TypeError('the connection broke');
	})(fetch) && 0`)
	b.press("Delete " + bucket)
	b.typeIn("name", bucket+"\r")
	b.see("dialog .problem", "may have been made")
	b.confirm("Cancel")
	b.until("the bucket to go", func() bool { return b.count("[aria-label='Delete "+bucket+"']") == "0" })
}
