package traffic

import (
	"fmt"
	"os"
	"sync"
	"sync/atomic"
)

// A logFile appends to the file at a path, and can go on in a new file there while a write hangs.
type logFile struct {
	path    string
	current atomic.Pointer[os.File]
	// writing is held during a write, so that its file is not closed under it.
	writing sync.Mutex
}

func (f *logFile) reopen() error {
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return fmt.Errorf("open the access log: %w", err)
	}
	old := f.current.Swap(file)
	if old != nil {
		go func() {
			f.writing.Lock()
			defer f.writing.Unlock()
			_ = old.Close() // Its writes have reported their own errors.
		}()
	}
	return nil
}

func (f *logFile) Write(lines []byte) (int, error) {
	f.writing.Lock()
	defer f.writing.Unlock()
	return f.current.Load().Write(lines)
}

func (f *logFile) close() error { return f.current.Load().Close() }
