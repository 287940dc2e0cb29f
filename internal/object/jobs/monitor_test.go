package jobs

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestOnlyAJobThatKeepsFailingIsAConcern(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		core, logs := observer.New(zap.WarnLevel)
		m := &monitor{job: "sweeping", advice: "mend the disk", log: zap.New(core)}
		expect := func(when string, want ...string) {
			t.Helper()
			if got := m.concerns(); !slices.Equal(got, want) {
				t.Fatalf("%s: %q", when, got)
			}
		}
		m.record(t.Context(), errors.New("first"))
		time.Sleep(time.Hour)
		expect("long after one failure")
		m.record(t.Context(), errors.Join(errors.New("disk 1"), errors.New("disk 2")))
		expect("after another", "sweeping has been failing for 60 minutes (disk 1; disk 2): mend the disk")
		if logs.Len() != 1 {
			t.Fatalf("logged %d times", logs.Len())
		}
		m.record(t.Context(), errors.New(strings.Repeat("x", 10_000)))
		if length := len(m.concerns()[0]); length > 2*maxCauseBytes {
			t.Fatalf("a concern of %d bytes", length)
		}
		m.record(t.Context(), nil)
		expect("after a success")

		m.record(t.Context(), errors.New("again"))
		time.Sleep(time.Hour)
		stopped, stop := context.WithCancel(t.Context())
		stop()
		m.record(stopped, stopped.Err())
		expect("at a shutdown")
	})
}
