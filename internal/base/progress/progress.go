// Package progress shows a progress bar on a terminal, and nothing elsewhere.
package progress

import (
	"io"
	"os"

	"github.com/vbauerster/mpb/v8"
	"github.com/vbauerster/mpb/v8/decor"
	"golang.org/x/term"
)

// Bar is one progress bar. It is safe for concurrent use, and a nil Bar does
// nothing.
type Bar struct {
	screen *mpb.Progress
	bar    *mpb.Bar
}

// New starts a bar on w, and returns nil if w is not a terminal. The total may
// be zero while it is unknown.
func New(w io.Writer, label string, total int64) *Bar {
	f, ok := w.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) || os.Getenv("TERM") == "dumb" {
		return nil
	}
	screen := mpb.New(mpb.WithOutput(w), mpb.WithWidth(40))
	// A bar made with a total would end itself on reaching it, and totals grow.
	bar := screen.AddBar(0,
		mpb.PrependDecorators(decor.Name(label+" ")),
		mpb.AppendDecorators(decor.CountersNoUnit("%d/%d "), decor.Elapsed(decor.ET_STYLE_GO)))
	bar.SetTotal(total, false)
	return &Bar{screen, bar}
}

// Add moves the bar on by n.
func (b *Bar) Add(n int64) {
	if b != nil {
		b.bar.IncrInt64(n)
	}
}

// Set moves the bar to n.
func (b *Bar) Set(n int64) {
	if b != nil {
		b.bar.SetCurrent(n)
	}
}

// SetTotal changes the value at which the bar is full.
func (b *Bar) SetTotal(n int64) {
	if b != nil {
		b.bar.SetTotal(n, false)
	}
}

// Done takes the bar off the screen.
func (b *Bar) Done() {
	if b != nil {
		b.bar.Abort(true)
		b.screen.Wait()
	}
}
