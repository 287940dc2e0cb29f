package main

import (
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/logqueue"
)

// A hangingFile takes no writes until answer is closed.
type hangingFile struct {
	answer chan struct{}
	text   strings.Builder
}

func (f *hangingFile) Write(p []byte) (int, error) {
	<-f.answer
	return f.text.Write(p)
}

func TestALogThatHangsDropsLinesAndLaterSaysHowMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		stderr := &hangingFile{answer: make(chan struct{})}
		out, err := (&logFlags{"error", "text"}).open(io.Discard, stderr)
		must(t, err)
		out.log.Error("first")
		synctest.Wait()
		for range 5 {
			out.log.Error("long", zap.String("text", strings.Repeat("x", logqueue.MaxPendingBytes/3)))
		}
		close(stderr.answer)
		out.close()
		wantLines(t, strings.ReplaceAll(stderr.text.String(), "xxx", ""), "…\terror\tfirst", "…\twarn\tlines of this log were lost…\t{\"lines\": 3}")
	})
}

func TestAServerStartsAndExitsWhileItsOutputHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		answer := make(chan struct{})
		defer close(answer)
		out, err := (&logFlags{"info", "text"}).open(&hangingFile{answer: answer}, &hangingFile{answer: answer})
		must(t, err)
		began := time.Now()
		out.greet(func(w io.Writer) { _, _ = io.WriteString(w, "hello\n") })
		out.close()
		if took := time.Since(began); took > 3*outputTimeout {
			t.Errorf("greeting and closing took %v", took)
		}
	})
	synctest.Test(t, func(t *testing.T) {
		stderr := &hangingFile{answer: make(chan struct{})}
		cmd, _, err := newRootCommand().Find([]string{"serve"})
		must(t, err)
		cmd.SetErr(stderr)
		printLastError(cmd, errors.New("the end"))
		close(stderr.answer)
		synctest.Wait()
		wantLines(t, stderr.text.String(), "flatstore: the end")
	})
}

func TestTheLogIsWrittenBeforeAPanic(t *testing.T) {
	var stderr strings.Builder
	out, err := (&logFlags{"info", "text"}).open(io.Discard, &stderr)
	must(t, err)
	defer out.close()
	defer func() {
		_ = recover()
		wantLines(t, stderr.String(), "…\tinfo\tbefore", "…\tpanic\tthe end")
	}()
	out.log.Info("before")
	out.log.Panic("the end")
}
