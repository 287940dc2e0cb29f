package job

import (
	"context"
	"errors"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestPulsesKeepAnIdleConnectionAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		ctx, cancel := context.WithTimeout(t.Context(), time.Hour)
		defer cancel()
		go newControl(far, time.Minute).sendHeartbeats(ctx)
		began := time.Now()
		_, err := newControl(near, time.Minute).receive()
		if waited := time.Since(began); !errors.Is(err, ErrLost) || waited < time.Hour || waited > time.Hour+time.Minute {
			t.Errorf("after %v: %v", waited, err)
		}
	})
}
