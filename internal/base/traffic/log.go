package traffic

import (
	"fmt"
	"io"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/flatstore/flatstore/internal/base/logqueue"
)

const (
	// maxTextBytes is the length of the longest S3 key. It bounds each text that a client can put in a log line.
	maxTextBytes  = 1024
	writeInterval = 20 * time.Millisecond
	closeTimeout  = 5 * time.Second
)

// A Log writes a line of JSON for each request, and never makes a request wait.
type Log struct {
	// file is nil if the log goes to standard output.
	file  *logFile
	queue *logqueue.Queue
	lines zapcore.Core
}

// OpenLog appends to the file at path, or writes to stdout if that is "-".
// Lines that cannot be written are dropped, and told of in problems.
func OpenLog(path string, stdout io.Writer, problems *zap.Logger) (*Log, error) {
	l, out := &Log{}, stdout
	if path != "-" {
		l.file = &logFile{path: path}
		if err := l.file.reopen(); err != nil {
			return nil, err
		}
		out = l.file
	}
	l.queue = logqueue.New(out, logqueue.Config{
		Interval: writeInterval, Timeout: closeTimeout,
		Losing: func(cause error) { problems.Warn("lines of the access log are lost", zap.Error(cause)) },
		Lost:   func(lines int) { problems.Warn("the access log is written again", zap.Int("lost_lines", lines)) },
	})
	l.lines = zapcore.NewCore(zapcore.NewJSONEncoder(zapcore.EncoderConfig{
		TimeKey: "time", EncodeTime: zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000Z07:00"), EncodeDuration: zapcore.SecondsDurationEncoder,
	}), l.queue, zapcore.InfoLevel)
	return l, nil
}

// Observe logs a request.
func (l *Log) Observe(r *Request) {
	text := func(name, value string) zap.Field {
		if value == "" {
			return zap.Skip()
		}
		return zap.String(name, value[:min(len(value), maxTextBytes)])
	}
	// The queue reports its own errors.
	_ = l.lines.Write(zapcore.Entry{Time: r.Began.UTC()}, []zap.Field{
		text("request_id", r.ID), text("client", r.Client), text("access_key", r.AccessKey), text("account", r.Account),
		text("method", r.Method), text("operation", r.Operation), text("bucket", r.Bucket), text("key", r.Key), text("version_id", r.Version),
		zap.Int("status", r.Status), text("error", r.ErrorCode), zap.Int64("received_bytes", r.ReceivedBytes), zap.Int64("sent_bytes", r.SentBytes),
		zap.Duration("first_byte_seconds", r.Wait.Round(time.Microsecond)), zap.Duration("seconds", r.Duration.Round(time.Microsecond)),
		text("user_agent", r.UserAgent),
	})
}

// Reopen goes on in a new file, after the old one has been renamed. If it fails, the old one stays in use.
func (l *Log) Reopen() error {
	if l.file == nil {
		return nil
	}
	return l.file.reopen()
}

// Close writes the last lines.
func (l *Log) Close() error {
	if err := l.queue.Close(); err != nil {
		return fmt.Errorf("the access log does not take its last lines: %w", err)
	}
	if l.file == nil {
		return nil
	}
	return l.file.close()
}
