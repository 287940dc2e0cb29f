package traffic

import (
	"errors"
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"go.uber.org/zap"
)

const (
	// maxPendingBytes is some 10,000 lines.
	maxPendingBytes = 4 << 20
	// writeInterval gathers a busy server's lines into few writes.
	writeInterval = 20 * time.Millisecond
	closeTimeout  = 5 * time.Second
)

// A logFile takes whole lines, and never makes its caller wait. If the disk is
// full, or nobody reads the pipe, lines are dropped and requests carry on.
type logFile struct {
	path     string
	problems *zap.Logger
	// wake is closed when no more lines are to come, and done when the last are written.
	wake, done chan struct{}

	mu      sync.Mutex
	pending []byte
	out     io.Writer
	// opened is the same file as out, or nil if that is standard output.
	opened *os.File
	// retired are files that the writer may still be using.
	retired []*os.File
	closed  bool
}

func openLogFile(path string, stdout io.Writer, problems *zap.Logger) (*logFile, error) {
	f := &logFile{path: path, out: stdout, problems: problems, wake: make(chan struct{}, 1), done: make(chan struct{})}
	if err := f.reopen(); err != nil {
		return nil, err
	}
	go f.writeAll()
	return f, nil
}

func (f *logFile) reopen() error {
	if f.path == "-" {
		return nil
	}
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return fmt.Errorf("open the access log: %w", err)
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.opened != nil {
		f.retired = append(f.retired, f.opened)
	}
	f.out, f.opened = file, file
	f.rouse()
	return nil
}

func (f *logFile) Write(line []byte) (int, error) {
	f.mu.Lock()
	fits := len(f.pending)+len(line) <= maxPendingBytes
	if fits {
		f.pending = append(f.pending, line...)
		f.rouse()
	}
	f.mu.Unlock()
	if !fits {
		f.problems.Warn("a line of the access log is lost: its file is too slow")
	}
	return len(line), nil
}

func (f *logFile) rouse() {
	if !f.closed && len(f.wake) == 0 {
		f.wake <- struct{}{}
	}
}

func (f *logFile) writeAll() {
	defer close(f.done)
	var lines []byte
	for range f.wake {
		f.mu.Lock()
		lines = append(lines, f.pending...)
		out, retired := f.out, f.retired
		f.pending, f.retired = f.pending[:0], nil
		f.mu.Unlock()

		n, err := out.Write(lines)
		for _, file := range retired {
			err = errors.Join(err, file.Close())
		}
		if err != nil {
			f.problems.Warn("lines of the access log are lost", zap.Error(err))
		}
		// A line that was torn must be ended before the next begins.
		torn := n < len(lines) && (n > 0 && lines[n-1] != '\n' || n == 0 && lines[0] == '\n')
		lines = lines[:0]
		if torn {
			lines = append(lines, '\n')
		}
		time.Sleep(writeInterval)
	}
}

func (f *logFile) close() error {
	f.mu.Lock()
	f.closed = true
	close(f.wake)
	f.mu.Unlock()
	select {
	case <-f.done:
	case <-time.After(closeTimeout):
		return errors.New("the access log does not take its last lines")
	}
	if f.opened == nil {
		return nil
	}
	return f.opened.Close()
}
