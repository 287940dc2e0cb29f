package traffic

import (
	"io"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// maxTextBytes is the length of the longest S3 key. It bounds each text that a client can put in a log line.
const maxTextBytes = 1024

// A Log writes a line of JSON for each request.
type Log struct {
	file  *logFile
	lines zapcore.Core
}

// OpenLog appends to the file at path, or writes to stdout if that is "-".
// Lines that cannot be written are dropped, and told of in problems.
func OpenLog(path string, stdout io.Writer, problems *zap.Logger) (*Log, error) {
	file, err := openLogFile(path, stdout, problems)
	if err != nil {
		return nil, err
	}
	l := &Log{file: file}
	l.lines = zapcore.NewCore(zapcore.NewJSONEncoder(zapcore.EncoderConfig{
		TimeKey: "time", EncodeTime: zapcore.TimeEncoderOfLayout("2006-01-02T15:04:05.000Z07:00"), EncodeDuration: zapcore.SecondsDurationEncoder,
	}), zapcore.AddSync(file), zapcore.InfoLevel)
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
	// The file reports its own errors.
	_ = l.lines.Write(zapcore.Entry{Time: r.Began.UTC()}, []zap.Field{
		text("request_id", r.ID), text("client", r.Client), text("access_key", r.AccessKey), text("account", r.Account),
		text("method", r.Method), text("operation", r.Operation), text("bucket", r.Bucket), text("key", r.Key), text("version_id", r.Version),
		zap.Int("status", r.Status), text("error", r.ErrorCode), zap.Int64("received_bytes", r.ReceivedBytes), zap.Int64("sent_bytes", r.SentBytes),
		zap.Duration("first_byte_seconds", r.Wait.Round(time.Microsecond)), zap.Duration("seconds", r.Duration.Round(time.Microsecond)),
		text("user_agent", r.UserAgent),
	})
}

// Reopen goes on in a new file, after the old one has been renamed. If it fails, the old one stays in use.
func (l *Log) Reopen() error { return l.file.reopen() }

// Close writes the last lines.
func (l *Log) Close() error { return l.file.close() }
