package main

import (
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/base/traffic"
)

// An accessLog is opened again on SIGHUP, which is how logrotate asks for that.
type accessLog struct {
	*traffic.Log
	hangups chan os.Signal
	stopped chan struct{}
}

func openAccessLog(path string, stdout io.Writer, log *zap.Logger) (*accessLog, error) {
	opened, err := traffic.OpenLog(path, stdout, log)
	if err != nil {
		return nil, fmt.Errorf("--access-log: %w", err)
	}
	l := &accessLog{Log: opened, hangups: make(chan os.Signal, 1), stopped: make(chan struct{})}
	signal.Notify(l.hangups, syscall.SIGHUP)
	go func() {
		defer close(l.stopped)
		for range l.hangups {
			if err := l.Reopen(); err != nil {
				log.Warn("the access log stays in its old file", zap.Error(err))
			}
		}
	}()
	return l, nil
}

func (l *accessLog) close() error {
	signal.Stop(l.hangups)
	close(l.hangups)
	<-l.stopped
	return l.Close()
}
