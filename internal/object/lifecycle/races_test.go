package lifecycle

import (
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestAStepYieldsToWhatComesBeforeItsCommit(t *testing.T) {
	overwrite := func(f *fixture, _ *catalog.Object) { f.put("a", 9) }
	for _, c := range []struct {
		name     string
		settings catalog.Settings
		rules    string
		// newest, if not nil, writes over a:1.
		newest func(*fixture) *catalog.Object
		rival  func(f *fixture, newest *catalog.Object)
		want   string
	}{
		{name: "a PUT", rules: rule("", expireAfter(1)), rival: overwrite, want: "a:9"},
		{name: "a new version", settings: versioned(), rules: rule("", expireAfter(1)), rival: overwrite, want: "a:9 a:1"},
		{name: "a PUT, for a transition", rules: rule("", moveAfter(1, "GLACIER")), rival: overwrite, want: "a:9"},
		{
			name: "the tag's removal", rules: rule(tag("k", "v"), expireAfter(1)), want: "a:1",
			rival: func(f *fixture, _ *catalog.Object) {
				object, err := f.catalog.Object(f.ctx, f.bucket, "a", nil)
				must(f.t, err)
				object.Tags = nil
				must(f.t, f.catalog.UpdateObject(f.ctx, f.bucket, object, false))
			},
		},
		{
			name: "an undelete", settings: versioned(), rules: rule("", removeAfter(1)), want: "a:1",
			newest: func(f *fixture) *catalog.Object { return f.delete("a", nil) },
			rival:  func(f *fixture, marker *catalog.Object) { f.delete("a", &marker.Version) },
		},
		{
			name: "new rules", rules: rule("", expireAfter(1)), want: "a:1",
			rival: func(f *fixture, _ *catalog.Object) { f.setRules(rule("", expireAfter(100))) },
		},
		{
			name: "the rules' removal", rules: rule("", expireAfter(1)), want: "a:1",
			rival: func(f *fixture, _ *catalog.Object) {
				must(f.t, f.catalog.SetDocument(f.ctx, f.bucket, catalog.LifecycleDocument, nil, nil))
			},
		},
		{
			name: "but not to another setting", rules: rule("", expireAfter(1)),
			rival: func(f *fixture, _ *catalog.Object) {
				must(f.t, f.catalog.SetDocument(f.ctx, f.bucket, catalog.TagsDocument, []byte("tags"), nil))
			},
		},
	} {
		t.Run(c.name, func(t *testing.T) {
			simulate(t, c.settings, func(f *fixture) {
				f.setRules(c.rules)
				newest := f.put("a", 1, func(object *catalog.Object) { object.Tags = []catalog.Tag{{Key: "k", Value: "v"}} })
				if c.newest != nil {
					newest = c.newest(f)
				}
				f.store.race(func() { c.rival(f, newest) })
				f.expect(2, c.want)
			})
		})
	}
}

func TestTwoRunnersThatBothHoldTheLeaseActOnce(t *testing.T) {
	simulate(t, versioned(), func(f *fixture) {
		var want []string
		for i := range 3 * parallelKeys {
			key := fmt.Sprintf("%03d", i)
			for size := range int64(4) {
				f.put(key, 1+size)
			}
			want = append(want, key+":x", key+":4", key+":3")
		}
		f.setRules(rule("", expireAfter(1), removeAfter(1, el("NewerNoncurrentVersions", 1))))
		time.Sleep(2 * day)
		f.store.before = func() error {
			time.Sleep(time.Millisecond)
			return nil
		}
		var running sync.WaitGroup
		for _, name := range []string{"first", "second"} {
			runner := f.newRunnerWithOwnLease(name)
			running.Go(func() {
				if err := runner.CatchUp(f.ctx); err != nil {
					f.t.Error(err)
				}
			})
		}
		running.Wait()
		f.expect(0, strings.Join(want, " "))
	})
}
