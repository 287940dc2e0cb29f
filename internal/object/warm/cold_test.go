package warm

import (
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func (f *fixture) current(key string) *catalog.Object {
	f.t.Helper()
	object, err := f.catalog.Object(f.ctx, f.bucket, key, nil)
	f.must(err)
	return object
}

func (f *fixture) cool(keys ...string) {
	f.t.Helper()
	for _, key := range keys {
		object := f.current(key)
		object.Class = "GLACIER"
		f.must(f.catalog.UpdateObject(f.ctx, f.bucket, object, false))
	}
}

func (f *fixture) expectWarmAfter(wait time.Duration, blobs int64) {
	f.t.Helper()
	time.Sleep(wait)
	if f.usage().WarmBytes != blobs*blobBytes {
		f.t.Fatalf("%+v, want %d blobs warm", f.usage(), blobs)
	}
}

func TestColdClassesArePackedSoonWhateverTheirAge(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.start(f.packer(direct, direct, Config{}).Run)
		f.put(blobBytes, "a", "b", "c", "d", "hot")
		f.cool("a", "b", "c", "d")
		f.expectWarmAfter(time.Minute, 3)
		f.expectWarmAfter(maxColdOverdue-2*time.Minute, 3)
		f.expectWarmAfter(2*time.Minute, 4)
	})
}

func TestAShortWarmAfterHastensColdClassesToo(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.start(f.packer(direct, direct, Config{After: time.Minute}).Run)
		f.put(blobBytes, "a")
		f.cool("a")
		f.expectWarmAfter(80*time.Second, 1)
	})
}

func TestARunTakesEveryColdBlobAndNoneThatIsSpared(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.put(blobBytes, "cold", "aged", "spared")
		f.cool("cold")
		f.must(f.catalog.PostponePacking(f.ctx, f.current("spared"), time.Now().Add(time.Hour)))
		if progress, err := f.tryRun(Options{OlderThan: time.Hour}); err != nil || progress.TotalBytes != blobBytes || f.blobsOf("cold")[0].Warm == nil {
			f.t.Fatalf("%+v, %v", progress, err)
		}
		f.run()
		f.expectWarmAfter(0, 2)
		if f.blobsOf("spared")[0].Warm != nil || f.current("aged").Class != "" {
			f.t.Fatalf("%+v, %+v", f.blobsOf("spared"), f.current("aged"))
		}
		time.Sleep(time.Hour)
		f.run()
		f.expectWarmAfter(0, 3)
	})
}
