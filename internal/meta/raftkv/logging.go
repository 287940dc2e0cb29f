package raftkv

import (
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"
)

// raftSink passes Raft's messages to zap. Info becomes Debug. So do a sole
// voter's warnings, since it warns at every start that it has heard from no
// leader.
type raftSink struct {
	logger *zap.SugaredLogger
	sole   *atomic.Bool
}

func newRaftLogger(logger *zap.Logger, sole *atomic.Bool) hclog.Logger {
	intercepted := hclog.NewInterceptLogger(&hclog.LoggerOptions{Level: hclog.Off, Output: io.Discard})
	// Raft repeats itself at every attempt to reach a peer that is down.
	logger = logger.WithOptions(zap.WrapCore(func(core zapcore.Core) zapcore.Core {
		return zapcore.NewSamplerWithOptions(core, time.Minute, 1, 0)
	}))
	intercepted.RegisterSink(raftSink{logger.Sugar(), sole})
	return intercepted
}

func (s raftSink) Accept(_ string, level hclog.Level, message string, args ...any) {
	zapLevel := zap.DebugLevel
	switch {
	case level == hclog.Error:
		zapLevel = zap.ErrorLevel
	case level == hclog.Warn && !s.sole.Load():
		zapLevel = zap.WarnLevel
	}
	if zapLevel < s.logger.Level() {
		return
	}
	fields := make([]any, len(args))
	for i, arg := range args {
		fields[i] = arg
		if format, ok := arg.(hclog.Format); ok && len(format) > 0 {
			fields[i] = fmt.Sprintf(fmt.Sprint(format[0]), format[1:]...)
		}
	}
	s.logger.Logw(zapLevel, message, fields...)
}

// pebbleLogger passes Pebble's messages to zap.
type pebbleLogger struct{ logger *zap.SugaredLogger }

func (l pebbleLogger) Infof(format string, args ...any)  { l.logger.Debugf(format, args...) }
func (l pebbleLogger) Errorf(format string, args ...any) { l.logger.Errorf(format, args...) }

// Fatalf must not return: Pebble calls it when it cannot safely go on.
func (l pebbleLogger) Fatalf(format string, args ...any) { l.logger.Panicf(format, args...) }
