package logqueue

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestEveryLineIsWrittenOrCountedAfterAHang(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lineBytes, lines = 1024, 3 * MaxPendingBytes / 1024
		reader, pipe := io.Pipe()
		warnings, lost := 0, 0
		q := New(pipe, Config{Timeout: time.Second, Losing: func(error) { warnings++ }, Lost: func(n int) { lost += n }})
		for range lines {
			_, _ = io.WriteString(q, strings.Repeat("x", lineBytes-1)+"\n")
		}
		if err := q.Sync(); !errors.Is(err, ErrTooSlow) || warnings != 1 {
			t.Errorf("during the hang: %v, and %d warnings", err, warnings)
		}

		var out bytes.Buffer
		go func() { _, _ = out.ReadFrom(reader) }()
		err := errors.Join(q.Close(), q.Sync(), pipe.Close())
		synctest.Wait()
		if written := out.Len() / lineBytes; err != nil || lost == 0 || written+lost != lines {
			t.Errorf("of %d lines, %d were written and %d counted as lost: %v", lines, written, lost, err)
		}
	})
}
