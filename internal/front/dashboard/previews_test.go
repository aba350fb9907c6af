package dashboard_test

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/png"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/target"
	"github.com/chromedp/chromedp"
)

func picture(t *testing.T, width, height int) string {
	canvas := image.NewRGBA(image.Rect(0, 0, width, height))
	for i := range width * height {
		canvas.Set(i%width, i/width, color.RGBA{uint8(255 * (i % width) / width), uint8(255 * (i / width) / height), 160, 255})
	}
	var data bytes.Buffer
	must(t, png.Encode(&data, canvas))
	return data.String()
}

// film has the browser record a few frames, and pick the result as a file.
func (b *tab) film(name string) {
	b.eval(fmt.Sprintf(`(async () => {
		const canvas = Object.assign(document.createElement('canvas'), { width: 320, height: 180 }), pen = canvas.getContext('2d');
		const [recorder, pieces, files] = [new MediaRecorder(canvas.captureStream(), { mimeType: 'video/webm' }), [], new DataTransfer()];
		recorder.ondataavailable = ({ data }) => data.size && pieces.push(data);
		for (recorder.start(50); pieces.length < 3; await new Promise((resolve) => setTimeout(resolve, 20))) {
			pen.fillStyle = 'hsl(' + performance.now() / 9 + ' 60%% 50%%)';
			pen.fillRect(0, 0, 320, 180);
		}
		await new Promise((resolve) => Object.assign(recorder, { onstop: resolve }).stop());
		files.items.add(new File(pieces, %q));
		Object.assign(document.querySelector('input[type=file]'), { files: files.files }).dispatchEvent(new Event('change'));
	})()`, name))
}

// shownPreview opens an object, and waits until an expression about its preview p holds.
func (b *tab) shownPreview(name, holds string) {
	b.t.Helper()
	b.press(name)
	b.until("the preview of "+name, func() bool {
		return b.eval("((p) => !!p && "+holds+")(document.querySelector('.preview > *'))") == "true"
	})
}

// shownPDF opens an object, and waits for the browser's viewer. That is an extension, which the page cannot see.
func (b *tab) shownPDF(name string) {
	b.t.Helper()
	isViewing := func() bool {
		targets, err := chromedp.Targets(b.ctx)
		must(b.t, err)
		return slices.ContainsFunc(targets, func(frame *target.Info) bool {
			return strings.HasPrefix(frame.URL, "chrome-extension://") && strings.HasSuffix(frame.URL, "/index.html")
		})
	}
	b.until("any earlier viewer to go", func() bool { return !isViewing() })
	b.shownPreview(name, "p.tagName === 'IFRAME'")
	b.until("the viewer of "+name, isViewing)
}

func (b *tab) printed() string {
	pdf, err := chromedp.Call(b.ctx, page.PrintToPDF, page.PrintToPDFParams{})
	must(b.t, err)
	return string(pdf.Data)
}

func previewEachKind(t *testing.T, s *scene) {
	for name, data := range map[string]string{
		"picture.png": picture(t, 64, 48), "broken.png": "x", "README": "Grüße\n", "wide.txt": "\xff\xfeG\x00\xfc\x00", "latin.csv": "Gr\xfc\xdfe", "program": "\x7fELF\x00",
		"empty": "", "long.log": "x" + strings.Repeat("ü", 100_000), "paper.pdf": s.printed(),
	} {
		s.ring.put(s.bucket, name, data)
	}
	s.film("film.webm")
	for name, holds := range map[string]string{
		"picture.png": "p.naturalWidth === 64", "broken.png": "/cannot show/.test(p.innerText)", "README": "p.textContent === 'Grüße\\n'", "wide.txt": "p.innerText === 'Gü'",
		"latin.csv": "p.innerText === 'Grüße'", "program": "/no preview/.test(p.innerText)", "empty": "p.innerText === 'It is empty.'",
		"long.log": "/^xü{65535}$/.test(p.textContent) && /first 128 KiB/.test(p.nextSibling.innerText)", "film.webm": "p.videoWidth === 320",
	} {
		s.shownPreview(name, holds)
		s.confirm("Close")
		if s.focused() != name {
			t.Errorf("after the preview of %s, the focus is on %.40q", name, s.focused())
		}
	}
	s.shownPDF("paper.pdf")
	s.confirm("Close")
}

// Each of these calls /leak if it can run or load anything.
const (
	hostileHTML = `<!doctype html><img src="/leak"><script>fetch('/leak')</script>`
	hostileSVG  = `<svg xmlns="http://www.w3.org/2000/svg" width="30" height="30" onload="fetch('/leak')"><image href="/leak"/><script>fetch('/leak')</script></svg>`
)

func previewHostileFiles(t *testing.T, s *scene) {
	admin := s.ring.signInAdmin()
	files := []struct{ name, kind, data, holds string }{
		{"page.html", "text/html", hostileHTML, "p.tagName === 'PRE' && !p.children.length && p.innerText.includes('<script>')"},
		{"drawing.svg", "image/svg+xml", hostileSVG, "p.naturalWidth === 30"},
		{"page.png", "text/html", hostileHTML, "/cannot show/.test(p.innerText)"},
	}
	for _, file := range files {
		admin.expect(200, "PUT object?bucket=hostile&name="+file.name, file.data, "Content-Type", file.kind)
	}
	admin.expect(200, "PUT object?bucket=hostile&name=page.pdf", hostileHTML, "Content-Type", "text/html")
	s.reload()
	s.shownPDF("page.pdf")
	s.confirm("Close")
	for _, file := range files {
		s.shownPreview(file.name, file.holds)
		s.confirm("Close")
	}
	// "Open image in new tab" makes a page of it. Here that is the very tab that is signed in.
	address := func(name string) string {
		return s.relay.URL + replyTo[struct{ URL string }](admin, "GET preview?bucket=hostile&name="+name, "").URL
	}
	for _, name := range []string{"page.html", "drawing.svg"} {
		s.do(chromedp.Navigate(address(name)))
		if origin := s.eval("origin"); origin != "null" {
			t.Errorf("%s has the origin %s", name, origin)
		}
	}
	if leaks := s.relay.seen("GET /leak"); leaks != 0 {
		t.Errorf("the files have made %d calls", leaks)
	}
	// Without its policy the drawing does get out, so the check can fail.
	s.relay.plan("GET content", func(w http.ResponseWriter, _ *http.Request, _ func(http.ResponseWriter)) {
		w.Header().Set("Content-Type", "image/svg+xml")
		fmt.Fprint(w, hostileSVG)
	})
	s.do(chromedp.Navigate(address("drawing.svg") + "&again"))
	s.until("the unguarded drawing's call", func() bool { return s.relay.seen("GET /leak") > 0 })
}
