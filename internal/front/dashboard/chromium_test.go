package dashboard_test

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
)

const patience = 30 * time.Second

// tab is a page of a headless Chromium that reaches only loopback.
type tab struct {
	t         *testing.T
	ctx       context.Context
	downloads string
	// slack is how much longer than usual the tab waits for something to hold.
	slack time.Duration
}

func findChromium(t *testing.T) string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Skip("this test needs a browser, and neither chromium, chromium-browser nor google-chrome is on PATH")
	return ""
}

func openTab(t *testing.T) *tab {
	options := []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(findChromium(t)), chromedp.UserDataDir(t.TempDir()), chromedp.WindowSize(1280, 900),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"), chromedp.Flag("no-sandbox", os.Geteuid() == 0),
	}
	for name := range strings.FieldsSeq("headless disable-gpu disable-quic no-first-run disable-background-networking " +
		"disable-component-update disable-sync no-proxy-server disable-popup-blocking hide-scrollbars") {
		options = append(options, chromedp.Flag(name, true))
	}
	downloads := t.TempDir()
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(stop)
	ctx, _ = chromedp.NewContext(ctx)
	// A browser that closes in order leaves no process writing to its folder.
	t.Cleanup(func() { must(t, chromedp.Cancel(ctx)) })
	must(t, chromedp.Do(ctx))
	_, err := chromedp.CallBrowser(ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: downloads})
	must(t, err)
	// A popup would hide the tab, and a hidden tab neither polls nor hears that a dialog has closed.
	_, err = chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	must(t, err)
	return &tab{t: t, ctx: ctx, downloads: downloads}
}

func (b *tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.t.Fatalf("%v; the page shows:\n%s", err, b.text("body"))
	}
}

// eval gives an expression's value as text.
func (b *tab) eval(expression string) string {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, patience)
	defer cancel()
	value, err := chromedp.Run(ctx, chromedp.Evaluate[string]("Promise.resolve("+expression+").then(String)", chromedp.EvalAwaitPromise))
	must(b.t, err)
	return value
}

// evalAcrossPages is empty while the tab is on its way to another page.
func (b *tab) evalAcrossPages(expression string) string {
	value, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.readyState === 'complete' ? "+expression+" : ''"))
	return value
}

func (b *tab) text(selector string) string {
	b.t.Helper()
	return b.eval(fmt.Sprintf("[...document.querySelectorAll(%q)].map((e) => e.innerText).join('\\n')", selector))
}

func (b *tab) until(what string, holds func() bool) {
	b.t.Helper()
	for began := time.Now(); !holds(); time.Sleep(25 * time.Millisecond) {
		if time.Since(began) > patience+b.slack {
			b.t.Fatalf("waited in vain for %s; the page shows:\n%s", what, b.text("body"))
		}
	}
}

func (b *tab) see(selector, text string) {
	b.t.Helper()
	b.until(fmt.Sprintf("%q in %s", text, selector), func() bool { return strings.Contains(b.text(selector), text) })
}

func (b *tab) count(selector string) string {
	return b.eval(fmt.Sprintf("document.querySelectorAll(%q).length", selector))
}

// press uses a link or a button by the keyboard, once it is there and not busy. A dialog's come first.
func (b *tab) press(label string) {
	b.t.Helper()
	b.until(label, func() bool {
		return b.eval(fmt.Sprintf(`[...(document.querySelector('dialog') ?? document).querySelectorAll('a, button')]
			.some((e) => (e.ariaLabel ?? e.textContent) === %q && !e.closest('[aria-busy]') && (e.focus(), e === document.activeElement))`, label)) == "true"
	})
	b.do(chromedp.KeyEvent("\r"))
}

// signInBy follows a link, in place of any earlier sign-in.
func (b *tab) signInBy(link string) {
	b.t.Helper()
	if b.count("#account button") != "0" {
		b.press("Sign out")
		b.see("h1", "Sign in")
		b.eval(fmt.Sprintf("location.href = %q", link))
	} else {
		b.do(chromedp.Navigate(link))
	}
	b.until("the overview", func() bool { return b.count(".ring") == "1" })
}

// visit follows the link to a page, and waits for that.
func (b *tab) visit(page string) {
	b.t.Helper()
	b.press(page)
	b.see("main h1", page)
}

// confirm presses a dialog's button, and waits for the dialog to go.
func (b *tab) confirm(label string) {
	b.t.Helper()
	b.until("a dialog", func() bool { return b.count("dialog") == "1" })
	b.press(label)
	b.until("the dialog to close", func() bool { return b.count("dialog") == "0" })
}

// typeIn fills a field: the dialog's, if one is open.
func (b *tab) typeIn(name, text string) {
	b.t.Helper()
	b.do(chromedp.SendKeys(chromedp.CSS(":is(dialog, body:not(:has(dialog))) input[name="+name+"]"), text))
}

// setField replaces the value of a field in the open dialog.
func (b *tab) setField(name, value string) {
	b.t.Helper()
	b.until("the field "+name, func() bool {
		return b.eval(fmt.Sprintf(`[...document.querySelectorAll('dialog [name=%s]')].some((e) =>
			(e.type === 'checkbox' ? e.checked = !!%[2]q : e.value = %[2]q, e.dispatchEvent(new Event('input', { bubbles: true }))))`, name, value)) == "true"
	})
}

// download waits for an object of the page to be saved, with its data.
func (b *tab) download(name, data string) {
	b.t.Helper()
	b.press("Download " + name)
	b.until("the download", func() bool {
		saved, _ := os.ReadFile(filepath.Join(b.downloads, name))
		return string(saved) == data
	})
}

func (b *tab) upload(name, data string) {
	b.t.Helper()
	b.uploadAll(data, name)
}

// uploadAll picks several files at once, which all hold the same data.
func (b *tab) uploadAll(data string, names ...string) {
	b.t.Helper()
	folder, paths := b.t.TempDir(), make([]string, len(names))
	for i, name := range names {
		paths[i] = filepath.Join(folder, name)
		must(b.t, os.WriteFile(paths[i], []byte(data), 0o600))
	}
	b.do(chromedp.SetUploadFiles(chromedp.CSS("input[type=file]"), paths))
}

// retype puts a text in the place of a field's.
func (b *tab) retype(selector, text string) {
	b.t.Helper()
	b.until(selector, func() bool { return b.count(selector) != "0" })
	b.eval(fmt.Sprintf(`((box) => { box.focus(); box.value = %q; box.dispatchEvent(new Event('input', { bubbles: true })); })([...document.querySelectorAll(%q)].at(-1))`, text, selector))
}

func (b *tab) focused() string {
	return b.eval("document.activeElement.ariaLabel ?? document.activeElement.textContent")
}

// besideIt opens another tab of the same browser.
func (b *tab) besideIt() *tab {
	ctx, stop := chromedp.NewContext(b.ctx)
	b.t.Cleanup(stop)
	_, err := chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true})
	must(b.t, err)
	return &tab{t: b.t, ctx: ctx, downloads: b.downloads}
}

// throttle gives the tab a round trip in milliseconds, and a speed in bytes a second.
func (b *tab) throttle(conditions ...*network.Conditions) {
	_, err := chromedp.Call(b.ctx, network.EmulateNetworkConditionsByRule, network.EmulateNetworkConditionsByRuleParams{MatchedNetworkConditions: append([]*network.Conditions{}, conditions...)})
	must(b.t, err)
}
