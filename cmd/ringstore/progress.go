package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/term"

	"github.com/ringstore/ringstore/internal/base/units"
	"github.com/ringstore/ringstore/internal/tools/folder"
)

const (
	// progressAfter spares quick commands a bar.
	progressAfter = 400 * time.Millisecond
	progressEvery = 100 * time.Millisecond
	barWidth      = 20
)

// progress shows how long work is going, on standard error if that is a terminal.
// It is safe for concurrent use.
type progress struct {
	app         *app
	done, total atomic.Int64
	// bytes says what is counted, and width is the terminal's, or zero for none.
	bytes bool
	width int
	began time.Time
	stop  chan struct{}

	mu    sync.Mutex
	title string
	drawn bool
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
	p := &progress{app: a, title: title, bytes: bytes, width: terminalWidth(a.stderr), began: time.Now(), stop: make(chan struct{})}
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
	if p.width > 0 {
		line := progressLine(p.title, p.done.Load(), p.total.Load(), p.bytes, time.Since(p.began), p.width)
		// With wrapping off, wide characters cannot push the line onto a second row.
		fmt.Fprint(p.app.stderr, "\r\x1b[?7l"+line+"\x1b[K\x1b[?7h")
		p.drawn = true
	}
}

// progressLine shortens the title to fit. A total of zero is unknown.
func progressLine(title string, done, total int64, bytes bool, elapsed time.Duration, width int) string {
	var figures []string
	fraction, clock := min(1, float64(done)/float64(max(total, 1))), units.FormatDuration(elapsed.Round(time.Second))
	if total > 0 {
		filled := int(fraction * barWidth)
		figures = append(figures, fmt.Sprintf("[%-*s] %2d%%", barWidth, strings.Repeat("=", filled), int(100*fraction)))
		if left := time.Duration(float64(elapsed) * (1 - fraction) / max(fraction, 0.001)); fraction > 0.001 {
			clock = units.FormatDuration(left.Round(time.Second)) + " left"
		}
	}
	if bytes {
		figures = append(figures, units.FormatSize(done), units.FormatSize(int64(float64(done)/elapsed.Seconds()))+"/s")
	}
	tail := "  " + strings.Join(append(figures, clock), "  ")
	shown := []rune(escapeControls(title))
	if room := max(width-1-len(tail), 1); len(shown) > room {
		shown = append(shown[:room-1], '…')
	}
	return string(shown) + tail
}

func (p *progress) erase() {
	if p.drawn {
		fmt.Fprint(p.app.stderr, "\r\x1b[K")
		p.drawn = false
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

func (p *progress) retitle(title string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.title = title
}

// println prints a line of results above the display.
func (p *progress) println(line string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.erase()
	fmt.Fprintln(p.app.stdout, line)
}

// warnf prints a line that stays, above the display.
func (p *progress) warnf(format string, args ...any) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.erase()
	p.app.warnf(format, args...)
}

// end may be called more than once.
func (p *progress) end() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.width > 0 {
		p.erase()
		p.width = 0
		close(p.stop)
	}
}

// observer counts a transfer's bytes, and prints what it skips.
func (p *progress) observer() folder.Observer {
	return folder.Observer{
		Moved:   func(bytes int64) { p.done.Add(bytes) },
		Skipped: func(name string, reason error) { p.warnf("left out %s: %v", displayName(name), reason) },
	}
}
