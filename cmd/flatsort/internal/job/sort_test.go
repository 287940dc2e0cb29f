package job

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/bucket"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/dataset"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/record"
	"github.com/flatstore/flatstore/cmd/flatsort/internal/store/storetest"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestEveryInputIsSortedAndSharedEvenly(t *testing.T) {
	const records, workers = 9000, 3
	inputs := map[string]func(*rig){
		"uniform":   func(r *rig) { r.generate(dataset.Uniform, records) },
		"skewed":    func(r *rig) { r.generate(dataset.Skewed, records) },
		"equal":     func(r *rig) { r.generate(dataset.Equal, records) },
		"identical": func(r *rig) { r.Input = r.store.Put(bytes.Repeat([]byte{0xff}, records*100)) },
		"sorted": func(r *rig) {
			noise := seeded.Bytes(seeded.Seed(r.t), records*100)
			r.Input = r.store.Put(bytes.Join(slices.SortedFunc(slices.Chunk(noise, 100), bytes.Compare), nil))
		},
	}
	for name, fill := range inputs {
		for _, twoPasses := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/twoPasses=", twoPasses), func(t *testing.T) {
				r := newRig(t)
				fill(r)
				r.addWorkers(workers)
				if twoPasses {
					r.MemoryBytes = records * 100 / 4 / workers
				}
				for _, output := range r.expectSorted() {
					if output.Records > records/workers*115/100 || (output.SpilledBytes > 0) != twoPasses {
						t.Errorf("a worker did %+v", output.Report)
					}
				}
			})
		}
	}
}

func TestInputsWithFewerRecordsThanWorkers(t *testing.T) {
	for records := range int64(3) {
		r := newRig(t)
		r.generate(dataset.Uniform, records)
		r.addWorkers(3)
		r.expectSorted()
	}
}

func TestAnySizesAndOptions(t *testing.T) {
	random := seeded.Rand(t)
	for _, size := range []int{1, 3, 7, 8, 9, 64, 333, tractBytes - 1, tractBytes} {
		r := newRig(t)
		r.Format = record.Format{Bytes: size, KeyBytes: 1 + random.IntN(size)}
		r.Uniform, r.Static = random.IntN(2) == 0, random.IntN(2) == 0
		r.addWorkers(1 + random.IntN(4))
		r.MemoryBytes = max(2*tractBytes, int64(256*size)) + random.Int64N(20_000)
		keys := []dataset.Keys{dataset.Uniform, dataset.Skewed, dataset.Equal}[random.IntN(3)]
		var err error
		r.Input, err = dataset.Generate(t.Context(), r.store,
			dataset.Spec{Format: r.Format, Records: r.MemoryBytes * 2 / int64(size+4), Keys: keys, Seed: random.Uint64()}, 0)
		must(t, err)
		t.Logf("%s keys, %+v", keys, r.Options)
		r.expectSorted()
	}
}

func TestUniformBoundariesShareUniformKeysAndSurviveOthers(t *testing.T) {
	for keys, most := range map[dataset.Keys]int64{dataset.Uniform: 2300, dataset.Equal: 6000} {
		r := newRig(t)
		r.generate(keys, 6000)
		r.addWorkers(3)
		r.Uniform, r.MemoryBytes = true, 100_000
		if first := r.expectSorted()[0]; first.Records > most || first.Records < most*3/4 {
			t.Errorf("with %s keys the first worker got %d records", keys, first.Records)
		}
	}
}

func TestOnlyIntermediateBlobsHaveOneCopy(t *testing.T) {
	r := newRig(t)
	r.generate(dataset.Uniform, 2000)
	r.MemoryBytes, r.Replicas = 50_000, 3
	var created []int
	r.addWorker(r.watched(func(_ context.Context, call storetest.Call) error {
		if call.Method == "Create" {
			created = append(created, call.Replicas)
		}
		return nil
	}))
	r.expectSorted()
	if !slices.Equal(created, []int{3, 1}) {
		t.Errorf("created blobs with %v copies", created)
	}
}

func TestOthersReadWhatAStalledWorkerHasNotTaken(t *testing.T) {
	const tracts = 100
	for static, othersRead := range map[bool]int64{false: tracts - maxGrantTracts, true: tracts / 2} {
		r := newRig(t)
		r.generate(dataset.Uniform, tracts*tractBytes/100)
		r.Static = static
		var reads atomic.Int64
		resume := make(chan struct{})
		r.addWorker(r.watched(func(_ context.Context, call storetest.Call) error {
			if call.Method == "ReadAt" {
				<-resume
			}
			return nil
		}))
		r.addWorker(r.watched(func(_ context.Context, call storetest.Call) error {
			if call.Method == "ReadAt" && reads.Add(1) == othersRead {
				close(resume)
			}
			return nil
		}))
		if read := r.expectSorted()[1].TractsRead; read < othersRead || static && read != othersRead {
			t.Errorf("static=%v: the other worker read %d tracts", static, read)
		}
	}
}

func TestGrantsAreTheRemainingWorkOverTheWorkersWithinBounds(t *testing.T) {
	var sizes []int64
	tracts := newAllocator(40, 3, false)
	for grant := tracts.grant(0); grant.First < grant.End; grant = tracts.grant(0) {
		sizes = append(sizes, grant.End-grant.First)
	}
	if want := []int64{8, 8, 8, 5, 3, 2, 2, 1, 1, 1, 1}; !slices.Equal(sizes, want) {
		t.Errorf("granted %v, want %v", sizes, want)
	}
}

func TestBuffersFitTheMemoryLimit(t *testing.T) {
	const tractBytes = 8 << 20
	random := seeded.Rand(t)
	upTo := func(bits int) int64 { return 1 + random.Int64N(1<<random.IntN(bits+1)) }
	for range 10_000 {
		size, workers := upTo(16), upTo(10)
		memory := max(2*tractBytes, 32*size*workers) + upTo(40) - 1
		b, err := newBudget(storetest.New(tractBytes), memory, int(size), int(workers), upTo(36))
		must(t, err)
		used := int64(b.transfers)*(tractBytes+size) + int64(b.bins*b.binBytes) +
			int64(b.subBucketRecords)*(int64(b.subBuckets)*size+bucket.ScratchBytes)
		if used > memory || int64(b.bins) <= workers || b.subBuckets < minSubBuckets {
			t.Fatalf("%d bytes for %d workers and records of %d: %+v", memory, workers, size, b)
		}
	}
}
