package dashboard_test

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/ringstore/ringstore/client"
)

// scene is a step of a browser's test. It has a bucket with history, whose page is shown by way of a relay.
type scene struct {
	*tab
	ring   *testRing
	relay  *relay
	bucket string
}

type act struct {
	bucket string
	play   func(*testing.T, *scene)
}

func playAll(t *testing.T, acts ...act) {
	b := openTab(t)
	r := startEmptyRing(t, 1, io.Discard)
	relay := startRelay(t, r.origin)
	for _, a := range acts {
		t.Run(a.bucket, func(t *testing.T) {
			b.t, r.t = t, t
			s := &scene{b, r, relay, a.bucket}
			relay.reset()
			r.createBucket(a.bucket, client.Policy{History: 100})
			s.signInAnew(relay.URL, r.signInAdmin().token, r.admin.Profile().AccessKey)
			a.play(t, s)
		})
	}
}

// signInAnew loads the bucket's page in a tab that has nothing but a session.
func (s *scene) signInAnew(origin, token, accessKey string) {
	s.t.Helper()
	// What a failed step has left running must not keep the next from its page.
	s.eval("addEventListener('beforeunload', (event) => event.stopImmediatePropagation(), true)")
	s.do(chromedp.Navigate(origin + "/healthz"))
	s.eval(fmt.Sprintf(`(sessionStorage.clear(), sessionStorage.setItem('ringstore.session.1', JSON.stringify({ token: %q, access_key: %q, name: 'someone' })))`, token, accessKey))
	s.do(chromedp.Navigate(origin + "/_/#/objects?bucket=" + s.bucket))
	s.loaded()
}

func (b *tab) loaded() {
	b.t.Helper()
	b.until("the list", func() bool { return b.count("#objects") == "1" && b.count("#objects .working, main[aria-busy]") == "0" })
}

// lists waits until the list has just these names.
func (b *tab) lists(names ...string) {
	b.t.Helper()
	b.until(fmt.Sprintf("the list to be %q", names), func() bool {
		return b.text("#objects tbody .name") == strings.Join(names, "\n") && b.count("#objects .working") == "0"
	})
}

// secondTab is another tab of the same browser.
func (s *scene) secondTab() *scene {
	other := &scene{s.besideIt(), s.ring, s.relay, s.bucket}
	other.signInAnew(s.relay.URL, s.ring.signInAdmin().token, "admin")
	return other
}

// reload shows the page anew, as F5 does.
func (b *tab) reload() {
	b.t.Helper()
	b.do(chromedp.Reload())
	b.loaded()
}

func (b *tab) tick(name string, withShift bool) {
	b.eval(fmt.Sprintf(`document.querySelector(%q).dispatchEvent(new MouseEvent('click', { shiftKey: %v }))`, "[aria-label='Select "+name+"']", withShift))
}

// savedZip waits for a download, which has its name only once it is whole.
func (b *tab) savedZip(name string) map[string]string {
	b.t.Helper()
	var data []byte
	b.until(name, func() bool {
		data, _ = os.ReadFile(filepath.Join(b.downloads, name))
		return len(data) > 0
	})
	return unzip(b.t, string(data))
}
