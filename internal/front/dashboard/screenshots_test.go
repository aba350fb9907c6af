package dashboard_test

import (
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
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
		if b.eval("document.documentElement.scrollWidth > innerWidth") == "true" {
			b.t.Errorf("%s is too wide for %d pixels", name, look.width)
		}
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		must(b.t, err)
		must(b.t, os.WriteFile(filepath.Join(*screenshots, name+"-"+look.name+".png"), picture, 0o644))
	}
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
	b.visit("Objects")
	b.capture("empty-objects")
	r.createBucket("photos", client.Policy{History: 5})
	b.press("Overview")
	b.see("#first-steps .done", "A bucket")
	b.capture("first-bucket")
	b.press("Sign out")
	_, err := r.admin.CreateBucket(ctx, "backups", client.Policy{Redundancy: client.Redundancy{DataShards: 3, ParityShards: 2}, Quota: 50 << 30}, nil)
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
	for _, page := range []string{"Nodes", "Buckets", "Keys", "Invitations"} {
		b.visit(page)
		b.until("the page's content", func() bool { return b.count("td, .disk .code") != "0" })
		b.capture(strings.ToLower(page))
	}
	b.visit("Buckets")
	b.press("Create a bucket")
	b.capture("create")
	b.confirm("Cancel")
	b.press("photos")
	b.see("#objects", "cat.jpg")
	b.capture("objects")
	b.press("History cat.jpg")
	b.see("dialog", "Present")
	b.capture("history")
	b.confirm("Close")

	must(t, r.Stop(r.Nodes()[2]))
	r.put("backups", "late", strings.Repeat("x", 1<<20))
	locate()
	b.see("#health", "down")
	b.capture("failure")
	must(t, r.Stop(r.Nodes()[0]))
	b.see("#offline", "out of date")
	b.capture("offline")
}
