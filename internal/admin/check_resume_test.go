package admin

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv/kvtest"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
)

const slowObjects = 200

// A slowStore takes 25 s to check, and its first object is lost. Use it in a synctest bubble.
type slowStore struct {
	t      *testing.T
	server *Server
}

func newSlowStore(t *testing.T) slowStore {
	cluster, store := wiretest.NewCluster(1), kvtest.NewMemory()
	view, names := cluster.View(), catalog.New(store)
	blobs := writeonce.New(view, writeonce.Options{})
	t.Cleanup(blobs.Close)
	s := slowStore{t, &Server{
		log: zap.NewNop(), config: Config{Cluster: view, Catalog: names, MetaStore: store, Objects: objects.New(names, blobs, objects.Config{})},
	}}
	bucket, err := names.CreateBucket(t.Context(), catalog.Bucket{Name: "bucket", Owner: "root"}, nil)
	s.must(err)
	for i := range slowObjects {
		object := &catalog.Object{Summary: catalog.Summary{Key: fmt.Sprintf("%03d", i)}}
		s.must(s.server.config.Objects.Put(t.Context(), bucket, object, objects.Content{Body: bytes.NewReader(make([]byte, 2000)), Size: 2000}, nil))
		if i == 0 {
			cluster.Disks[0].Corrupt(0)
		}
	}
	cluster.Disks[0].Slow(time.Second)
	return s
}

func (s slowStore) must(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

// check gives a check so long, and returns its last totals and the keys that it named.
func (s slowStore) check(options CheckOptions, limit time.Duration) (totals CheckSummary, named []string) {
	ctx, cancel := context.WithTimeout(s.t.Context(), limit)
	defer cancel()
	answer := httptest.NewRecorder()
	s.server.check(answer, httptest.NewRequestWithContext(ctx, http.MethodPost, checkPath+"?"+options.query().Encode(), nil))
	for events := json.NewDecoder(answer.Body); events.More(); {
		var e event[CheckEvent]
		s.must(events.Decode(&e))
		totals = e.Progress.Totals
		if e.Progress.Problem != nil {
			named = append(named, e.Progress.Problem.Key)
		}
	}
	return totals, named
}

func (s slowStore) bookmarks() map[string][]byte {
	bookmarks, err := s.server.config.Catalog.Bookmarks(s.t.Context())
	s.must(err)
	return bookmarks
}

func TestACheckGoesOnAfterItsGatewayHasCrashed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSlowStore(t)
		// A crash leaves what had been recorded by then.
		atCrash := make(chan map[string][]byte, 1)
		time.AfterFunc(22*time.Second, func() { atCrash <- s.bookmarks() })
		whole, _ := s.check(CheckOptions{}, time.Hour)
		if left := s.bookmarks(); len(left) > 0 {
			t.Fatalf("a finished check left %q", left)
		}
		for name, value := range <-atCrash {
			s.must(s.server.config.Catalog.SetBookmark(t.Context(), name, value))
		}
		totals, named := s.check(CheckOptions{Resume: true}, 20*time.Second)
		if totals.Resumed == nil || totals.CheckTotals != whole.CheckTotals || totals.Objects != slowObjects || fmt.Sprint(named) != "[000]" {
			t.Fatalf("%+v names %q, and the whole check found %+v", totals, named, whole)
		}
	})
}

func TestACheckGoesOnOnlyWhenAskedAndFromARecentOneOfItsKind(t *testing.T) {
	for name, next := range map[string]struct {
		options CheckOptions
		after   time.Duration
		resumes bool
	}{
		"the same":     {CheckOptions{Resume: true}, time.Hour, true},
		"not asked":    {CheckOptions{}, 0, false},
		"a repair":     {CheckOptions{Resume: true, Repair: true}, 0, false},
		"one bucket":   {CheckOptions{Resume: true, CheckScope: CheckScope{Bucket: "bucket"}}, 0, false},
		"after a week": {CheckOptions{Resume: true}, 7 * 24 * time.Hour, false},
	} {
		synctest.Test(t, func(t *testing.T) {
			s := newSlowStore(t)
			s.check(CheckOptions{}, 3*time.Second)
			time.Sleep(next.after)
			if totals, _ := s.check(next.options, time.Hour); (totals.Resumed != nil) != next.resumes || totals.Objects != slowObjects {
				t.Errorf("%s: %+v", name, totals)
			}
		})
	}
}
