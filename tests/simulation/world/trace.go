package world

import (
	"fmt"
	"io"
	"maps"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/flatstore/flatstore/tests/simulation/report"
)

const clockLayout = "15:04:05.000"

// A trace writes down what the simulation does and what the servers log, and counts both.
type trace struct {
	mu     sync.Mutex
	out    io.Writer
	counts report.Counts
}

func (t *trace) printf(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintf(t.out, "%s  %s\n", time.Now().Format(clockLayout), fmt.Sprintf(format, args...))
}

func (t *trace) count(section report.Section, name string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.counts.Add(section, name, 1)
}

// event counts something that the simulation does, and writes it down with its details.
func (t *trace) event(section report.Section, name string, details ...any) {
	t.count(section, name)
	t.printf("=== %s %s", name, strings.TrimSpace(fmt.Sprintln(details...)))
}

func (t *trace) totals() report.Counts {
	t.mu.Lock()
	defer t.mu.Unlock()
	totals := report.Counts{}
	for section, counts := range t.counts {
		totals[section] = maps.Clone(counts)
	}
	return totals
}

// logger is the log of one run of a server. The product logs each rare path that it takes,
// so counting its messages shows which were reached, with no probe in its code.
func (t *trace) logger(name string, alive func() bool, onFatal zapcore.CheckWriteHook) *zap.Logger {
	encoder := zapcore.NewConsoleEncoder(zapcore.EncoderConfig{
		NameKey: "name", MessageKey: "message", EncodeDuration: zapcore.StringDurationEncoder,
		EncodeTime: zapcore.TimeEncoderOfLayout(clockLayout), ConsoleSeparator: "  ",
	})
	enabled := zap.LevelEnablerFunc(func(level zapcore.Level) bool { return level >= zap.InfoLevel && alive() })
	core := zapcore.RegisterHooks(zapcore.NewCore(encoder, zapcore.AddSync(logLines{t}), enabled), func(entry zapcore.Entry) error {
		t.count(report.Logged, withoutDetails(entry.Message))
		return nil
	})
	return zap.New(core, zap.WithFatalHook(onFatal)).Named(name)
}

// withoutDetails cuts a message off where it begins to differ from others of its kind.
func withoutDetails(message string) string {
	if at := strings.IndexAny(message, "0123456789:/\n"); at >= 0 {
		return strings.TrimSpace(message[:at]) + " ..."
	}
	return message
}

type logLines struct{ *trace }

func (l logLines) Write(line []byte) (int, error) {
	l.printf("%s", strings.TrimSpace(string(line)))
	return len(line), nil
}
