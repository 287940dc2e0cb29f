package lifecycle

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestRulesThatKeepFailingAreAConcern(t *testing.T) {
	simulate(t, catalog.Settings{}, func(f *fixture) {
		f.put("a", 1)
		f.setRules(rule("", pastDate))
		var mended atomic.Bool
		f.store.before = func() error {
			if mended.Load() {
				return nil
			}
			return kv.ErrOutcomeUnknown
		}
		ctx, stop := context.WithCancel(f.ctx)
		var running sync.WaitGroup
		defer running.Wait()
		defer stop()
		running.Go(func() { f.runner.Run(ctx) })

		time.Sleep(5 * time.Minute)
		if concerns := f.runner.Concerns(); len(concerns) != 1 || !strings.Contains(concerns[0], "bucket "+f.bucket.Name) {
			f.t.Fatalf("%q", concerns)
		}
		mended.Store(true)
		time.Sleep(2 * time.Minute)
		if concerns := f.runner.Concerns(); len(concerns) != 0 {
			f.t.Fatalf("%q", concerns)
		}
	})
}
