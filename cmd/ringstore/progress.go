package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"

	"github.com/ringstore/ringstore/internal/tree"
)

const (
	// progressAfter spares quick commands a bar.
	progressAfter = 400 * time.Millisecond
	progressEvery = 100 * time.Millisecond
	// progressFigures is about the width of a bar with its figures.
	progressFigures = 56
)

// progress shows how long work is going, on standard error if that is a terminal.
// It is safe for concurrent use.
type progress struct {
	app         *app
	done, total atomic.Int64
	// bytes says what is counted, and width is the terminal's, or zero for none.
	bytes bool
	width int
	stop  chan struct{}

	mu    sync.Mutex
	title string
	bar   *progressbar.ProgressBar
}

func terminalWidth(w io.Writer) int {
	file, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(file.Fd())) {
		return 0
	}
	if width, _, err := term.GetSize(int(file.Fd())); err == nil && width > 0 {
		return width
	}
	return 80
}

// startProgress begins a display, which its end method takes away.
func (a *app) startProgress(title string, bytes bool) *progress {
	p := &progress{app: a, title: title, bytes: bytes, width: terminalWidth(a.stderr), stop: make(chan struct{})}
	if p.width > 0 {
		go p.run()
	}
	return p
}

func (p *progress) run() {
	for pause := progressAfter; ; pause = progressEvery {
		select {
		case <-time.After(pause):
			p.draw()
		case <-p.stop:
			return
		}
	}
}

func (p *progress) draw() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.width == 0 {
		return
	}
	done, total := p.done.Load(), p.total.Load()
	// The library draws a spinner for no total, and stops for good at a full bar.
	if total = max(total, done+1); p.total.Load() == 0 {
		total = -1
	}
	if p.bar != nil && (total < 0) != (p.bar.GetMax64() < 0) {
		p.erase()
		p.bar = nil
	}
	if p.bar == nil {
		p.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(p.app.stderr), progressbar.OptionSetWidth(15),
			progressbar.OptionShowBytes(p.bytes), progressbar.OptionUseIECUnits(true), progressbar.OptionSetSpinnerChangeInterval(0),
			progressbar.OptionUseANSICodes(true), p.counter())
	}
	title, room := []rune(escapeControls(p.title)), p.width-progressFigures
	if !p.bytes && total < 0 {
		room = p.width - 12
	}
	if room = max(room, 8); len(title) > room {
		title = append(title[:room-1], '…')
	}
	if total > 0 && total != p.bar.GetMax64() {
		p.bar.ChangeMax64(total)
	}
	p.bar.Describe(string(title))
	_ = p.bar.Set64(done) // a bar is not worth failing for
}

func (p *progress) counter() progressbar.Option {
	if p.bytes {
		return progressbar.OptionShowCount()
	}
	return func(*progressbar.ProgressBar) {}
}

func (p *progress) erase() {
	if p.bar != nil {
		fmt.Fprint(p.app.stderr, "\r\x1b[K")
	}
}

// show replaces all that is shown. A total of zero is unknown.
func (p *progress) show(title string, done, total int64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.title = title
	p.done.Store(done)
	p.total.Store(total)
}

// end may be called more than once.
func (p *progress) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.width > 0 {
		p.erase()
		p.width, p.bar = 0, nil
		close(p.stop)
	}
}

// observer counts a transfer's bytes, and prints what it skips.
func (p *progress) observer() tree.Observer {
	return tree.Observer{
		Moved: func(bytes int64) { p.done.Add(bytes) },
		Skipped: func(name string, reason error) {
			p.mu.Lock()
			defer p.mu.Unlock()
			p.erase()
			p.app.warnf("left out %s: %v", displayName(name), reason)
		},
	}
}
