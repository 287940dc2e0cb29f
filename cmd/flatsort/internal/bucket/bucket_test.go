package bucket

import (
	"bytes"
	"errors"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/cmd/flatsort/internal/store/storetest"
	"github.com/flatstore/flatstore/internal/base/seeded"
)

const tractBytes = 1000

func sortInBucket(t testing.TB, config Config, records []byte) (sorted []byte, spilledBytes int64, err error) {
	return sortInStore(t, storetest.New(tractBytes), config, records, func(*Bucket) {})
}

func sortInStore(t testing.TB, s storetest.Memory, config Config, records []byte, beforeMerge func(*Bucket)) (sorted []byte, spilledBytes int64, err error) {
	ctx := t.Context()
	b, ran := New(s, config), make(chan error)
	go func() { ran <- b.Run(ctx) }()
	err = b.Add(ctx, bytes.NewReader(records), len(records))
	b.Seal()
	output, createErr := s.Create(ctx, "output", 0)
	if err := errors.Join(err, <-ran, createErr); err != nil {
		t.Fatal(err)
	}
	beforeMerge(b)
	err = b.Merge(ctx, output, [][]byte{make([]byte, tractBytes+config.RecordBytes)})
	return s.Get("output"), b.SpilledBytes(), err
}

func TestRecordsThatShareLongPrefixesAreSorted(t *testing.T) {
	random := seeded.Rand(t)
	for range 40 {
		config := Config{RecordBytes: 1 + random.IntN(60), SubBuckets: 2 + random.IntN(6), SubBucketRecords: 100 + random.IntN(400)}
		records := bytes.Repeat([]byte{byte(255 * random.IntN(2))}, config.RecordBytes*random.IntN(2500))
		for range len(records) >> random.IntN(10) {
			records[random.IntN(len(records))] = byte(random.Uint32())
		}
		got, spilledBytes, err := sortInBucket(t, config, records)
		want := bytes.Join(slices.SortedFunc(slices.Chunk(records, config.RecordBytes), bytes.Compare), nil)
		if err != nil || !bytes.Equal(got, want) {
			t.Fatalf("%+v: not sorted: %v", config, err)
		}
		if fits := len(records) <= (config.SubBuckets-1)*config.SubBucketRecords*config.RecordBytes; fits != (spilledBytes == 0) {
			t.Fatalf("%+v: spilled %d bytes of %d", config, spilledBytes, len(records))
		}
	}
}

func TestMoreRunsThanMemoryIsAnError(t *testing.T) {
	config := Config{RecordBytes: 10, SubBuckets: 2, SubBucketRecords: 4}
	if _, _, err := sortInBucket(t, config, make([]byte, 160)); err != nil {
		t.Errorf("four runs: %v", err)
	}
	if _, _, err := sortInBucket(t, config, make([]byte, 170)); !errors.Is(err, ErrTooManyRuns) {
		t.Errorf("five runs: %v", err)
	}
}

func TestALostTractOfARunIsAnError(t *testing.T) {
	config := Config{RecordBytes: 10, SubBuckets: 2, SubBucketRecords: 200}
	_, _, err := sortInStore(t, storetest.New(tractBytes), config, seeded.Bytes(1, 10_000), func(b *Bucket) {
		if err := b.intermediate.WriteTract(t.Context(), 0, make([]byte, tractBytes)); err != nil {
			t.Fatal(err)
		}
	})
	if !errors.Is(err, ErrRunChanged) {
		t.Error(err)
	}
}

func BenchmarkSortSubBucket(b *testing.B) {
	const size = 100 * 640_000
	src, dst, sorter := Allocate(size), Allocate(size), radixSorter{recordBytes: 100}
	copy(src, seeded.Bytes(1, size))
	b.SetBytes(size)
	for b.Loop() {
		sorter.sort(dst, src)
	}
}
