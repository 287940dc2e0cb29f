package warm

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seal"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/blob/writeonce"
	"github.com/flatstore/flatstore/internal/cluster/kv"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
	"github.com/flatstore/flatstore/internal/meta/catalog"
	"github.com/flatstore/flatstore/internal/object/objects"
	"github.com/flatstore/flatstore/internal/object/places"
	"github.com/flatstore/flatstore/tlt"
)

func names(count int) (keys []string) {
	for i := range count {
		keys = append(keys, strconv.Itoa(i))
	}
	return keys
}

// putParts uploads an object, and calls between after each part.
func (f *fixture) putParts(key string, sizes []int, between func(number int)) {
	upload := &catalog.Upload{Key: key, Details: f.details}
	f.must(f.catalog.CreateUpload(f.ctx, f.bucket, upload))
	for i, size := range sizes {
		data, content := f.content(size)
		_, err := f.gateway.PutPart(f.ctx, f.bucket, upload, i+1, content)
		f.must(err)
		f.want[key] = append(f.want[key], data...)
		between(i + 1)
	}
	_, err := f.catalog.CompleteUpload(f.ctx, f.bucket, key, upload.ID, func(_ *catalog.Upload, parts []catalog.Part) (*catalog.Object, error) {
		return &catalog.Object{Summary: catalog.Summary{Size: int64(len(f.want[key]))}, Parts: parts}, nil
	}, nil)
	f.must(err)
}

func TestAnyRangeReadsFromEitherTierOrBoth(t *testing.T) {
	t.Run("plain", func(t *testing.T) { testRanges(t, 0) })
	t.Run("encrypted", func(t *testing.T) { testRanges(t, catalog.ServerKey) })
}

func testRanges(t *testing.T, encryption catalog.EncryptionKind) {
	random := seeded.Rand(t)
	simulate(t, 6, func(f *fixture) {
		f.details.Encryption.Kind = encryption
		f.putParts("key", []int{seal.FrameBytes + 1, 1, 2 * seal.FrameBytes, 70_000, 5}, func(number int) {
			if number == 3 {
				f.run()
			}
		})
		readRanges := func() {
			for size, i := len(f.want["key"]), 0; i < 20; i++ {
				offset := random.IntN(size)
				f.open("key", offset, random.IntN(size-offset+1))()
			}
		}
		if blobs := f.blobsOf("key"); blobs[2].Warm == nil || blobs[3].Warm != nil {
			f.t.Fatalf("not in both tiers: %+v", blobs)
		}
		readRanges()
		f.finish()
		f.cluster.Disks[0].Fail(base.ErrUnavailable)
		f.cluster.Disks[2].Fail(base.ErrUnavailable)
		readRanges()
		f.cluster.Disks[0].Fail(nil)
		f.cluster.Disks[2].Fail(nil)
	})
}

func TestWithTooFewDisksAGetFailsAndTheCheckNamesItsObject(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.put(blobBytes, "in shard 0", "in shard 1")
		f.run()
		for _, disk := range f.cluster.Disks[1:] {
			// That is what a lost connection gives.
			disk.Fail(fmt.Errorf("%w: %w", base.ErrUnavailable, io.EOF))
			defer disk.Fail(nil)
		}
		f.open("in shard 0", 0, blobBytes)()
		reader, err := f.get("in shard 1", objects.Span{Length: blobBytes})
		f.must(err)
		defer reader.Close()
		if n, err := io.Copy(io.Discard, reader); n > 0 || !errors.Is(err, objects.ErrUnavailable) {
			f.t.Fatalf("%d bytes, %v", n, err)
		}
		unreadable := map[string]bool{}
		f.must(f.gateway.Check(f.ctx, false, func(finding objects.Finding) error {
			unreadable[finding.Key] = finding.Unreadable
			return nil
		}))
		if !maps.Equal(unreadable, map[string]bool{"in shard 0": false, "in shard 1": true}) {
			f.t.Fatalf("unreadable: %v", unreadable)
		}
	})
}

func TestAHotCopyStaysUntilEveryShardIsDurableAndTheCommitHasMovedIt(t *testing.T) {
	simulate(t, 6, func(f *fixture) {
		f.put(blobBytes, "key")
		hot := f.blobsOf("key")[0].Place()
		waits := 0
		expectHot := func(shards int) {
			faults, err := f.blobs.Check(f.ctx, places.Blob(hot), nil, false)
			if usage := f.usage(); err != nil || len(faults) > 0 || usage.WarmBytes+usage.QueuedBytes > 0 || f.cluster.Tracts() != 3+shards {
				f.t.Errorf("with %d shards: %d tracts, %+v, %+v, %v", shards, f.cluster.Tracts(), usage, faults, err)
			}
			waits++
		}
		f.cluster.Disks[5].Before(func(op wiretest.Op) error {
			if op == wiretest.Write {
				time.Sleep(2 * grace)
				expectHot(5)
			}
			return nil
		})
		_, err := f.packer(func(commit func() error) error {
			expectHot(6)
			return commit()
		}, direct, Config{}).RunOnce(f.ctx, Options{}, func(Progress) {})
		f.must(err)
		time.Sleep(grace)
		if waits != 2 || f.cluster.Tracts() != 3+6 {
			f.t.Fatalf("%d waits, and %d tracts at the end of the grace period", waits, f.cluster.Tracts())
		}
		time.Sleep(grace / 2)
		if f.cluster.Tracts() != 6 {
			f.t.Fatalf("%d tracts after it", f.cluster.Tracts())
		}
	})
}

func TestDataStaysHotUnlessItWouldBeAsSafe(t *testing.T) {
	simulate(t, 6, func(f *fixture) {
		f.put(blobBytes, "key")
		expect := func(when string, want error) {
			if _, err := f.tryRun(Options{}); !errors.Is(err, want) || f.usage().WarmBytes != 0 || f.cluster.Tracts() != 3 {
				f.t.Fatalf("%s: %d tracts, %+v, %v", when, f.cluster.Tracts(), f.usage(), err)
			}
		}
		f.cluster.SetStates(make([]tlt.SlotState, 3)...)
		expect("on three disks", writeonce.ErrNoCode)
		f.cluster.SetStates(append(make([]tlt.SlotState, 5), tlt.Away)...)
		expect("with a disk away", writeonce.ErrUnavailable)
		f.cluster.SetStates(make([]tlt.SlotState, 6)...)
		f.cluster.Disks[5].Fail(base.ErrUnavailable)
		expect("with a disk silent", writeonce.ErrUnavailable)
		f.cluster.Disks[5].Fail(nil)
		f.finish()
	})
}

// inCatalog reports whether any key or value of the store has these bytes.
func (f *fixture) inCatalog(secret []byte) bool {
	result, err := f.store.Read(f.ctx, kv.Query{Ranges: []kv.Range{{Start: []byte{0}, End: []byte{0xff}, Limit: 1000}}})
	if err != nil || result.Pages[0].More {
		f.t.Fatalf("not all of the store was read: %v", err)
	}
	return slices.ContainsFunc(result.Pages[0].Entries, func(entry kv.Entry) bool {
		return bytes.Contains(entry.Key, secret) || bytes.Contains(entry.Value, secret)
	})
}

func TestPlainTextIsInNoShardAndTheKeyGoesWithTheLastName(t *testing.T) {
	simulate(t, 6, func(f *fixture) {
		f.put(blobBytes, "secret", "neighbour")
		f.copy("secret", "copy")
		exposed := func() (pieces int) {
			all := f.onDisks()
			for piece := range slices.Chunk(f.want["secret"], 10) {
				if bytes.Contains(all, piece) {
					pieces++
				}
			}
			return pieces
		}
		if exposed() != blobBytes/10 {
			f.t.Fatal("the search misses a hot copy")
		}
		f.run()
		time.Sleep(2 * grace)
		key := f.blobsOf("secret")[0].Warm.Key
		if exposed() > 0 || bytes.Contains(f.onDisks(), key[:8]) {
			f.t.Fatalf("the disks have %d pieces of plain text, or the key", exposed())
		}
		f.delete("secret")
		if !f.inCatalog(key[:]) {
			f.t.Fatal("the key went while a copy needs it")
		}
		f.delete("copy")
		if f.inCatalog(key[:]) {
			f.t.Fatal("the key has outlived the delete")
		}
	})
}

func TestABlobThatIsPackedAgainGetsAnotherKey(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.put(blobBytes, "key")
		if _, err := f.packer(func(func() error) error { return errCut }, direct, Config{}).RunOnce(f.ctx, Options{}, func(Progress) {}); err == nil {
			f.t.Fatal("a run with no commit succeeded")
		}
		f.run()
		disk := f.cluster.Disks[3]
		if ids := disk.IDs(); len(ids) != 2 || bytes.Equal(disk.Tract(ids[0])[:16], disk.Tract(ids[1])[:16]) {
			f.t.Fatalf("the shards %v do not differ", ids)
		}
		time.Sleep(swept)
	})
}

func TestAnUnreadableBlobHoldsUpNoOther(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		// It fails after some of it is in the volume.
		const size = 2<<20 + 1
		f.put(blobBytes, "older")
		f.put(size, "damaged")
		f.put(blobBytes, "younger")
		for _, disk := range f.cluster.Disks {
			disk.Corrupt(size - 1)
		}
		tier := f.tier(f.store, f.blobs, Config{})
		tier.volumeBytes = 2 * size
		progress, err := tier.RunOnce(f.ctx, Options{}, func(Progress) {})
		if !errors.Is(err, writeonce.ErrLost) || progress.Packed != 2 || progress.Unreadable != 1 || f.usage().HotBytes != size {
			f.t.Fatalf("%+v, %+v, %v", progress, f.usage(), err)
		}
		f.delete("damaged")
		f.expectObjects()
		f.finish()
		if f.usage().WarmBytes != 2*blobBytes {
			f.t.Fatalf("%+v", f.usage())
		}
	})
}

func TestARunGivesUpSoonWhenTheDisksGo(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.put(blobBytes, names(30)...)
		for _, disk := range f.cluster.Disks {
			disk.Before(func(op wiretest.Op) error {
				if op != wiretest.Read {
					return nil
				}
				f.cluster.SetStates(tlt.Away, tlt.Current, tlt.Current, tlt.Current)
				return base.ErrUnavailable
			})
		}
		tier, began := f.tier(f.store, f.blobs, Config{}), time.Now()
		tier.volumeBytes = 1 << 20
		if _, err := tier.RunOnce(f.ctx, Options{}, func(Progress) {}); !errors.Is(err, writeonce.ErrUnavailable) || time.Since(began) > time.Minute {
			f.t.Fatalf("after %v: %v", time.Since(began), err)
		}
		f.cluster.SetStates(make([]tlt.SlotState, 4)...)
		for _, disk := range f.cluster.Disks {
			disk.Fail(nil)
		}
	})
}

func TestARunKeepsToItsAgeAndRate(t *testing.T) {
	simulate(t, 4, func(f *fixture) {
		f.put(blobBytes, names(4)...)
		time.Sleep(time.Minute)
		f.put(blobBytes, "young")
		began := time.Now()
		progress, err := f.tryRun(Options{OlderThan: time.Minute, BytesPerSecond: blobBytes})
		want := Progress{TotalBytes: 4 * blobBytes, DoneBytes: 4 * blobBytes, Packed: 4, Volumes: 2}
		if took := time.Since(began); err != nil || progress != want || took.Round(time.Second) != 4*time.Second {
			f.t.Fatalf("%+v after %v: %v", progress, took, err)
		}
	})
}
