package traffic

import (
	"fmt"
	"io"
	"os"
	"sync"

	"go.uber.org/zap"
)

// A logFile takes whole lines. It can be rotated, and outlasts a full disk.
type logFile struct {
	path     string
	problems *zap.Logger

	mu  sync.Mutex
	out io.Writer
	// opened is out, unless that is standard output.
	opened *os.File
	// torn says that a write ended amid a line.
	torn bool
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
	err = f.close()
	f.out, f.opened = file, file
	return err
}

func (f *logFile) close() error {
	if f.opened == nil {
		return nil
	}
	return f.opened.Close()
}

// Write never fails, because the buffer before it would never write again.
func (f *logFile) Write(lines []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	text := lines
	if f.torn {
		text = append([]byte{'\n'}, lines...)
	}
	n, err := f.out.Write(text)
	if n > 0 {
		f.torn = text[n-1] != '\n'
	}
	if err != nil {
		f.problems.Warn("lines of the access log are lost", zap.Int("bytes", len(text)-n), zap.Error(err))
	}
	return len(lines), nil
}
