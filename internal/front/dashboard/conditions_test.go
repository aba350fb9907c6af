package dashboard_test

import (
	"flag"
	"fmt"
	"io"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/chromedp/cdproto/network"

	"github.com/ringstore/ringstore/client"
)

// delayCalls makes each of the page's calls take that much longer, over a line of 50 kB a second.
func (b *tab) delayCalls(origin string, latency time.Duration) {
	b.throttle(&network.Conditions{URLPattern: origin + "/_/api/*", Latency: float64(latency.Milliseconds()), DownloadThroughput: 50_000, UploadThroughput: 50_000})
}

func TestRingPagesInTwoTabsAndOnASlowLink(t *testing.T) {
	t.Parallel()
	runSteps(t, openTab(t), startRing(t, 1, io.Discard), []browserStep{{"two tabs", raceTwoTabs}, {"slow link", editSlowly}, {"focus", keepFocus}}...)
}

func raceTwoTabs(t *testing.T, first *tab, r *testRing) {
	tabs := []*tab{first, first.besideIt()}
	tabs[1].signInBy(r.link(time.Minute))
	// Both tabs open a dialog, and then send their changes at the same moment. Of one field, exactly one must be taken.
	race := func(page, opener, action string, fields ...[2]string) (saved []int) {
		t.Helper()
		for i, b := range tabs {
			b.eval(fmt.Sprintf("location.hash = %q", page))
			b.press(opener)
			b.setField(fields[i][0], fields[i][1])
			if action == "Change" {
				b.press("Show what would move")
				b.see("dialog .plan", "What would happen")
			}
			b.holdChanges()
			b.press(action)
		}
		for _, b := range tabs {
			b.eval("release()")
		}
		for i, b := range tabs {
			b.until("an answer", func() bool { return b.count("dialog") == "0" || b.count("dialog .problem") == "1" })
			if b.count("dialog") == "0" {
				saved = append(saved, i)
				continue
			}
			b.see("dialog .problem", "Someone else has changed")
			b.confirm("Cancel")
		}
		return saved
	}
	check := func(what, got string, saved []int, values ...string) {
		t.Helper()
		if len(saved) != 1 || got != values[saved[0]] {
			t.Errorf("the tabs %v were told that they had saved the %s, which is %q", saved, what, got)
		}
	}
	const bucketPage, limits = "#/buckets?bucket=photos", "Edit History and limits"
	saved := race(bucketPage, limits, "Save", [2]string{"quota", "1 GB"}, [2]string{"history", "9"})
	if p := r.policy("photos"); len(saved) != 2 || p.Quota != 1e9 || p.History != 9 {
		t.Errorf("edits of two fields were saved by %v, and left %+v", saved, p)
	}
	saved = race(bucketPage, limits, "Save", [2]string{"max_object_size", "1"}, [2]string{"max_object_size", "2"})
	check("largest object", fmt.Sprint(r.policy("photos").MaxObjectSize), saved, "1", "2")
	saved = race(bucketPage, "Edit Locks", "Save", [2]string{"max_retention", "1h"}, [2]string{"max_retention", "2h"})
	check("longest lock", r.bucket("photos").MaxRetention.String(), saved, "1h0m0s", "2h0m0s")

	const policy = `{"Statement": [{"Effect": "Deny", "Principal": "*", "Action": "s3:GetObject", "Resource": "arn:aws:s3:::photos/%s"}]}`
	one, other := fmt.Sprintf(policy, "a"), fmt.Sprintf(policy, "b")
	saved = race(bucketPage, "Edit Access policy", "Save", [2]string{"text", one}, [2]string{"text", other})
	text, err := r.admin.BucketPolicy(t.Context(), "photos")
	must(t, err)
	check("access policy", text, saved, one, other)

	saved = race("#/nodes?node="+r.member("node1").PeerID, "Change", "Change", [2]string{"zone", "a"}, [2]string{"zone", "b"})
	check("zone", r.member("node1").Zone, saved, "a", "b")
}

// An answer that comes late must show neither on another page nor for another name.
func editSlowly(t *testing.T, b *tab, r *testRing) {
	skipUnlessLong(t)
	r.put("photos", "c", "x")
	b.delayCalls(r.origin, 400*time.Millisecond)
	defer b.throttle()
	b.press("Keys")
	b.press("Audit")
	b.press("Overview")
	b.see("#health", "Readable")
	b.typeIn("name", "photos/c\r")
	b.see("#clones", "Its record")
	b.eval(`new MutationObserver(() => { window.misled ||= /Has it|Can be read/.test(clones.innerText) && document.querySelector('[name=name]').value === 'photos/cd' && window.entered; })
		.observe(clones, { childList: true, subtree: true })`)
	b.typeIn("name", "d\r")
	b.eval("window.entered = true")
	b.see("#clones", "No such object")
	if misled, title := b.eval("!!window.misled"), b.eval("document.title"); misled != "false" || !strings.HasPrefix(title, "Overview") {
		t.Errorf("the page is %q, and that it told of the earlier name is %s", title, misled)
	}

	b.eval("location.hash = '#/buckets?bucket=photos'")
	b.press("Edit History and limits")
	b.setField("quota", "2 GB")
	b.press("Save")
	b.until("the dialog to close", func() bool { return b.count("dialog") == "0" })
	b.see("main", "Quota\n2 GB")
}

func keepFocus(t *testing.T, b *tab, r *testRing) {
	r.createBucket("counted", client.Policy{})
	b.press("Overview")
	b.see("main", "counted\n0 objects")
	b.eval("[...document.links].find((a) => a.textContent === 'counted').focus()")
	r.put("counted", "a", "x")
	b.see("main", "counted\n1 object")
	if focused := b.eval("document.activeElement.textContent"); focused != "counted" {
		t.Errorf("after a refresh, the keyboard is at %.40q", focused)
	}
}

// ringPages are addresses, each with what shows that its page is whole.
func (r *testRing) ringPages(bucket string) [][2]string {
	return [][2]string{
		{"#/nodes", "#nodes td"}, {"#/nodes?node=" + r.member("node2").PeerID, ".disk"}, {"#/buckets", ".use .meter"}, {"#/buckets?bucket=" + bucket, "#use dd"},
		{"#/keys", "td code"}, {"#/upkeep", "#findings li"}, {"#/audit", "#audit td"}, {"#/", "#health dd"},
	}
}

func (b *tab) open(page [2]string) {
	b.t.Helper()
	b.eval(fmt.Sprintf("(document.querySelector('main').replaceChildren(), location.hash = %q)", page[0]))
	b.until(page[0], func() bool { return b.count(page[1]) != "0" })
}

var silentRounds = flag.Int("silent-node", 0, "measure, this many `times`, how soon a page tells that its node hangs")

func TestMeasureNewsOfAHungNode(t *testing.T) {
	if *silentRounds == 0 {
		t.Skip("give -silent-node TIMES")
	}
	b, r := openTab(t), startRing(t, 2, io.Discard)
	b.signInBy(r.link(time.Minute))
	b.visit("Nodes")
	b.press("Add a node")
	signal := b.addNode(newMachine(t), "attic")
	r.settle()
	b.moveTo(r, "attic")
	var delays []time.Duration
	for round := range *silentRounds {
		signal(syscall.SIGCONT)
		b.see("#health", "Your data is safe")
		// The rounds fall evenly over the pause between two of the page's calls.
		time.Sleep(time.Second + time.Duration(round)*time.Second/time.Duration(*silentRounds))
		signal(syscall.SIGSTOP)
		began := time.Now()
		b.see("#offline", "attic does not answer")
		b.see("#health", "not known")
		delays = append(delays, time.Since(began))
	}
	t.Logf("the page told after %s to %s", slices.Min(delays), slices.Max(delays))
}
