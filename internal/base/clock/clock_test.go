package clock

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"
)

func TestSleepEndsWithItsTimeOrItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 3*time.Second)
		defer cancel()
		began := time.Now()
		first, second := Sleep(ctx, 2*time.Second), Sleep(ctx, time.Hour)
		if took := time.Since(began); first != nil || !errors.Is(second, context.DeadlineExceeded) || took != 3*time.Second {
			t.Errorf("%v, then %v, after %v", first, second, took)
		}
	})
}
