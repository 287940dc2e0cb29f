package world

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/flatstore/flatstore/internal/base/clock"
	"github.com/flatstore/flatstore/tests/simulation/history"
)

const (
	clients = 4
	// A few keys are overwritten and deleted all the time. Others are written once and kept, so that a loss stays visible.
	busyPrefix, keptPrefix = "plain/busy/", "plain/kept/"
	busyKeys, maxKeptKeys  = 6, 120
	// A key of the versioned bucket is known to the model only with its version id.
	versionedPrefix = "versioned/key"

	tractBytes, maxLargeObjects = 8 << 20, 2
)

// A workload is the clients. A key in the model is the target of a request for it: BUCKET/KEY, with any version id.
type workload struct {
	*world
	lastID, keptKeys, largeObjects atomic.Uint64
	// etags has the ETag of each acknowledged history.Value.
	etags sync.Map
}

func newWorkload(w *world) *workload { return &workload{world: w} }

// prepare makes the buckets, and some objects for the first faults to strike.
func (l *workload) prepare() {
	gateway, d := l.serversWith(gatewayRole)[0], newDice(l.seed, "first objects")
	for _, r := range []request{
		{name: "CreateBucket", method: http.MethodPut, target: "plain"},
		{name: "CreateBucket", method: http.MethodPut, target: "versioned"},
		{name: "PutBucketVersioning", method: http.MethodPut, target: "versioned?versioning",
			body: []byte("<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>")},
	} {
		l.must(l.client.do(gateway, r).failure(), "preparing the buckets")
	}
	for range 25 {
		l.must(l.put(gateway, l.newKeptKey(), l.newValue(d), nil), "the first uploads")
	}
}

// start sets the clients to work. Stop waits for their last requests.
func (l *workload) start(d dice) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var working sync.WaitGroup
	for range clients {
		d := d.fork()
		working.Go(func() {
			for clock.Sleep(ctx, d.between(0, 1200*time.Millisecond)) == nil {
				l.act(d, d.pick(l.serversWith(gatewayRole)...))
			}
		})
	}
	return func() {
		cancel()
		working.Wait()
	}
}

// act makes one request. While there are faults it may fail, but what it is told must be true.
func (l *workload) act(d dice, gateway *server) {
	busy := fmt.Sprint(busyPrefix, d.IntN(busyKeys))
	switch n := d.IntN(100); {
	case n < 18:
		_ = l.put(gateway, busy, l.newValue(d), uploadOptions(d))
	case n < 36 && l.keptKeys.Load() < maxKeptKeys:
		_ = l.put(gateway, l.newKeptKey(), l.newValue(d), uploadOptions(d))
	case n < 41:
		l.putInParts(gateway, busy, l.newValue(d))
	case n < 46:
		l.putVersion(gateway, fmt.Sprint(versionedPrefix, d.IntN(3)), l.newValue(d))
	case n < 52:
		l.copy(gateway, l.anyKey(d), busy)
	case n < 62:
		_ = l.remove(gateway, d.pick(busy, l.anyKey(d)))
	case n < 67:
		_ = l.list(gateway, busyPrefix)
	case n < 75:
		l.getRange(gateway, l.anyKey(d), d)
	default:
		_ = l.get(gateway, d.pick(busy, l.anyKey(d)))
	}
}

func (l *workload) anyKey(d dice) string { return d.pick(l.history.Keys()...) }

func (l *workload) newKeptKey() string { return fmt.Sprint(keptPrefix, l.keptKeys.Add(1)) }

// newValue picks a size from each way of storing: in the catalog's record, in one block, in several chunks, in two tracts.
func (l *workload) newValue(d dice) history.Value {
	size := 16 + d.IntN(d.pick(1000, 8<<10, 8<<10, 8<<10, 40<<10, 40<<10, 200<<10))
	if l.plan.largeObjects && d.chance(0.03) && l.largeObjects.Add(1) <= maxLargeObjects {
		size += tractBytes
	}
	return history.Value{ID: l.lastID.Add(1), Size: size}
}

func uploadOptions(d dice) map[string]string {
	return d.pick(nil, nil, nil, map[string]string{"x-amz-server-side-encryption": "AES256"}, map[string]string{"x-amz-storage-class": "STANDARD_IA"})
}

func bucketOf(key string) string {
	bucket, _, _ := strings.Cut(key, "/")
	return bucket
}
