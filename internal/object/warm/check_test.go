package warm

import (
	"sync"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/object/objects"
)

// walk checks from a position, and returns the bytes read, the objects at risk, and the first position among the objects.
func (f *fixture) walk(bucket string, from objects.Position) (readBytes int64, atRisk int, first objects.Position) {
	checker := f.gateway.NewChecker(writeonce.CheckOptions{})
	f.must(f.gateway.Walk(f.ctx, checker, objects.Walk{
		Bucket: bucket, From: from,
		Report: func(found objects.Finding) error { atRisk += min(1, len(found.Faults)); return nil },
		Reached: func(at objects.Position) {
			if first.Bucket == "" {
				first = at
			}
		},
	}))
	return checker.ReadBytes(), atRisk, first
}

func TestACheckReadsEachShardOnceEvenIfItIsInterrupted(t *testing.T) {
	simulate(t, 6, func(f *fixture) {
		f.put(blobBytes, names(9)...)
		f.run()
		time.Sleep(collected)
		stored := int64(len(f.onDisks()))
		for _, bucket := range []string{"", f.bucket.Name} {
			if read, atRisk, _ := f.walk(bucket, objects.Position{}); read != stored || atRisk > 0 {
				f.t.Fatalf("bucket %q: read %d bytes of %d, and %d objects are at risk", bucket, read, stored, atRisk)
			}
		}
		_, _, surveyed := f.walk("", objects.Position{})
		if read, _, _ := f.walk("", surveyed); read != 0 {
			f.t.Fatalf("read %d bytes again", read)
		}

		// What is packed after the survey is not taken on trust.
		f.put(blobBytes, "later")
		f.run()
		f.cluster.Disks[5].Corrupt(0)
		defer f.cluster.Disks[5].Corrupt(0)
		if _, atRisk, _ := f.walk("", surveyed); atRisk != 1 {
			f.t.Fatalf("%d objects are at risk in the new volume", atRisk)
		}
		_, _, surveyed = f.walk("", objects.Position{})
		if _, atRisk, _ := f.walk("", surveyed); atRisk != 10 {
			f.t.Fatalf("%d objects are at risk after an interruption", atRisk)
		}
	})
}

func TestACheckRaisesNoAlarmBesidePackingAndCompaction(t *testing.T) {
	simulate(t, 6, func(f *fixture) {
		keys := names(60)
		f.put(blobBytes, keys[:30]...)
		f.run()
		f.put(blobBytes, keys[30:]...)
		for _, disk := range f.cluster.Disks {
			disk.Slow(4 * time.Second)
			defer disk.Slow(0)
		}
		moved := make(chan struct{})
		var checks sync.WaitGroup
		defer checks.Wait()
		defer close(moved)
		checks.Go(func() {
			for {
				if counts := f.check(false); counts != [3]int{} {
					f.t.Errorf("at risk, lost and repaired: %v", counts)
				}
				select {
				case <-moved:
					return
				default:
				}
			}
		})
		for i := 0; i < len(keys); i += 2 {
			f.delete(keys[i])
		}
		if progress := f.run(); progress.Packed == 0 || progress.Compacted == 0 {
			f.t.Fatalf("%+v", progress)
		}
		time.Sleep(collected)
	})
}
