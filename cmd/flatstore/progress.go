package main

import (
	"fmt"
	"os"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

// unknownTotal makes a bar a spinner.
const unknownTotal = -1

// A progressBar is drawn on standard error, if that is a terminal.
type progressBar struct {
	bar     *progressbar.ProgressBar
	decided bool
}

func (b *progressBar) show(done, total int64) {
	if !b.decided && total != 0 {
		b.decided = true
		if term.IsTerminal(int(os.Stderr.Fd())) {
			b.bar = progressbar.NewOptions64(total, progressbar.OptionSetWriter(os.Stderr), progressbar.OptionShowBytes(true),
				progressbar.OptionUseIECUnits(true), progressbar.OptionShowCount(), progressbar.OptionFullWidth(),
				progressbar.OptionThrottle(50*time.Millisecond), progressbar.OptionSetSpinnerChangeInterval(0))
		}
	}
	if total != unknownTotal {
		done = min(done, total)
	}
	if b.bar != nil {
		_ = b.bar.Set64(done) // A failure to draw the bar does not affect the work.
	}
}

func (b *progressBar) clear() {
	if b.bar != nil {
		_ = b.bar.Clear()
		b.bar = nil
	}
}

// A byteProgress is a progress bar that counts the bytes written to it.
type byteProgress struct {
	progressBar
	done, total int64
}

func (m *byteProgress) add(bytes int) {
	m.done += int64(bytes)
	m.show(m.done, m.total)
}

func (m *byteProgress) Write(p []byte) (int, error) {
	m.add(len(p))
	return len(p), nil
}

// A statusLine is one line on standard error that is written over, if that is a terminal.
type statusLine struct{ shown int }

func (l *statusLine) show(text string) {
	if term.IsTerminal(int(os.Stderr.Fd())) {
		fmt.Fprintf(os.Stderr, "\r%*s\r%s", l.shown, "", text)
		l.shown = len(text)
	}
}
