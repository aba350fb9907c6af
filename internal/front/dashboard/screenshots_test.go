package dashboard_test

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/ringstore/ringstore/client"
)

var (
	screenshots = flag.String("screenshots", "", "write pictures of every page to this `folder`")
	shownLoad   = flag.Duration("screenshot-load", 20*time.Second, "how long the charts in the pictures get traffic")
)

// capture takes the page in both themes and at a phone's width, which it must fit.
func (b *tab) capture(name string) {
	for _, look := range []struct {
		name, theme   string
		width, height int64
	}{{"phone", "light", 360, 740}, {"dark", "dark", 1280, 640}, {"light", "light", 1280, 640}} {
		b.do(chromedp.EmulateViewport(look.width, look.height))
		b.eval(fmt.Sprintf("document.documentElement.style.colorScheme = %q", look.theme))
		if b.eval("[document.documentElement, ...document.querySelectorAll('dialog')].some((e) => e.scrollWidth > e.clientWidth)") == "true" {
			b.t.Errorf("%s is too wide for %d pixels", name, look.width)
		}
		shot := chromedp.FullScreenshot(100)
		if b.count("dialog") != "0" {
			shot = chromedp.CaptureScreenshot()
		}
		picture, err := chromedp.Run(b.ctx, shot)
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(*screenshots, name+"-"+look.name+".png"), picture, 0o644))
	}
}

var longName = strings.Repeat("averylongname", 4)

// addLongNames gives every page something that a phone has no room for in one line.
func (r *testRing) addLongNames() {
	t, ctx := r.t, r.t.Context()
	_, err := r.admin.CreateBucket(ctx, longName, client.Policy{}, &client.ChangeOptions{Settings: &client.Settings{Filesystem: true}})
	must(t, err)
	r.mountAndLock(longName)
	_, err = r.admin.CreateKey(ctx, longName, &client.KeyOptions{TTL: time.Hour})
	must(t, err)
	must(t, r.admin.Allow(ctx, longName, "photos/"+longName, client.Read))
	m := r.member("node5")
	m.Name, m.Zone = longName, longName
	_, err = r.admin.SetTraits(ctx, m.PeerID, m.Traits, nil)
	must(t, err)
	r.settle()
	refusing := httptest.NewServer(&heldWebhook{})
	t.Cleanup(refusing.Close)
	must(t, r.admin.Configure(ctx, "photos", client.Settings{
		Targets: &[]client.Target{{Name: longName, Webhook: true, URL: refusing.URL, Secret: client.NewWebhookSecret()}}, Notifications: &[]client.Notification{{Target: longName}},
	}, nil))
}

func TestScreenshots(t *testing.T) {
	if *screenshots == "" {
		t.Skip("give -screenshots FOLDER")
	}
	b, ctx := openTab(t), t.Context()
	r := startEmptyRing(t, 5, io.Discard)
	b.signInBy(r.link(time.Minute))
	b.see(".legend", "node5")
	b.capture("empty")
	for _, page := range []string{"Buckets", "Keys"} {
		b.visit(page)
		b.capture("empty-" + strings.ToLower(page))
	}
	r.createBucket("photos", client.Policy{History: 5})
	b.press("Overview")
	b.see("#first-steps .done", "A bucket")
	b.capture("first-bucket")
	b.press("Sign out")
	_, err := r.admin.CreateBucket(ctx, "backups", client.Policy{Redundancy: client.Redundancy{DataShards: 3, ParityShards: 2}, Quota: 200 << 20}, nil)
	must(t, err)
	_, err = r.admin.CreateKey(ctx, "camera", nil)
	must(t, err)
	must(t, r.admin.Allow(ctx, "camera", "photos", client.Read|client.Write))
	_, err = r.admin.Invite(ctx, nil)
	must(t, err)
	for i, name := range []string{"2025/lake.jpg", "2026/snow.jpg", "cat.jpg", "cat.jpg", "harbour at dusk.jpg", markup} {
		r.put("photos", name, strings.Repeat("x", 300_000*(i+1)))
	}
	for i, began := 0, time.Now(); time.Since(began) < *shownLoad; i++ {
		r.put("backups", fmt.Sprint("part-", i%100), strings.Repeat(fmt.Sprint(i%10), rand.N(1<<20)))
		r.read("photos", "cat.jpg")
		time.Sleep(rand.N(time.Second))
	}

	b.do(chromedp.Navigate(r.origin + "/_/"))
	b.see("h1", "Sign in")
	b.capture("sign-in")
	b.eval(fmt.Sprintf("location.href = %q", r.link(time.Minute)))
	b.see("#health", "safe")
	locate := func() {
		b.eval("location.hash = '#/?bucket=photos&name=cat.jpg'")
		b.see("#clones", "Has it")
	}
	locate()
	b.see(".charts", "Latency")
	b.capture("overview")
	r.addLongNames()
	r.put("photos", "unheard", "x")
	b.see("#feeds", "behind")
	b.capture("overview-long")
	// dialog takes the one that the presses open, with the fields filled in before the last of them.
	dialog := func(name, shows string, fields map[string]string, presses ...string) {
		for i, label := range presses {
			for field, value := range fields {
				if i == len(presses)-1 {
					b.setField(field, value)
				}
			}
			b.press(label)
		}
		b.see("dialog", shows)
		b.capture(name)
		b.confirm(b.text("dialog .leave"))
	}
	for i, page := range r.ringPages("photos")[:7] {
		b.open(page)
		b.capture([]string{"nodes", "node", "buckets", "bucket", "keys", "upkeep", "audit"}[i])
	}
	b.open([2]string{"#/buckets?bucket=" + longName, "#mounts li"})
	b.capture("filesystem")
	b.open([2]string{"#/buckets?bucket=photos", "#use dd"})
	dialog("limits", "for good", map[string]string{"history": "1"}, "Edit History and limits", "Save")
	dialog("policy", "JSON", nil, "Edit Access policy")
	dialog("notify", "Writes", nil, "Add a notification")
	b.visit("Buckets")
	dialog("create", "Quota", nil, "Create a bucket")
	b.visit("Keys")
	dialog("rights", "prefix", nil, "Rights "+longName)
	b.visit("Nodes")
	dialog("add-node", "Zone", nil, "Add a node")
	dialog("command", "not shown again", nil, "Add a node", "Show the command")
	b.openNode(longName)
	dialog("leave", "all the same", nil, "Leave the ring")
	dialog("weight", "Gains", map[string]string{"weight": "10 GB"}, "Change", "Show what would move")
	dialog("add-disk", "Erase", nil, "Add a disk")

	must(t, r.Stop(r.Nodes()[2]))
	r.put("backups", "late", strings.Repeat("x", 1<<20))
	locate()
	b.see("#health", "down")
	b.capture("failure")
	b.openNode("node3")
	b.see("#node", "Down")
	b.capture("node-down")
	b.visit("Upkeep")
	b.press("Start a scrub")
	b.see("#scrub", "No answer")
	b.see("#findings", "Problem")
	b.capture("upkeep-down")
	locate()
	must(t, r.Stop(r.Nodes()[0]))
	b.see("#offline", "out of date")
	b.capture("offline")
}
