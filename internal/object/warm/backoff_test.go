package warm

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/meta/catalog"
)

func TestADamagedBlobIsTriedEverLessOften(t *testing.T) {
	for name, packed := range map[string]bool{"by the packer": false, "by the compactor": true} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 4, func(f *fixture) {
				f.put(blobBytes, "damaged")
				if packed {
					f.put(blobBytes, "b", "c")
					f.run()
					f.delete("b", "c")
				}
				for _, disk := range f.cluster.Disks {
					disk.Corrupt(0)
				}
				tier := f.packer(direct, direct, Config{After: time.Minute})
				var volumes atomic.Int64
				tier.config.NoteWrite = func(epoch catalog.SweepPeriod) {
					volumes.Add(1)
					f.gateway.NoteWrite(epoch)
				}
				f.start(tier.Run)
				// It waits 1, 4, 16 and 64 minutes.
				time.Sleep(2 * time.Hour)
				if volumes.Load() != 5 {
					f.t.Fatalf("%d attempts", volumes.Load())
				}
				f.delete("damaged")
				f.put(blobBytes, "sound")
				f.expectWarmAfter(3*time.Minute, 1)
			})
		})
	}
}
