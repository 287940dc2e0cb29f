package writeonce

import (
	"bytes"
	"io"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base/seeded"
)

func TestWhatWasReadWholeServesAnyRangeFromTheCache(t *testing.T) {
	client, cluster := newCachingClient(t, 1, 256<<20)
	random, data := seeded.Rand(t), seeded.Bytes(1, TractBytes+300_000)
	blob := write(t, client, data)
	expectContent(t, client, blob, data)
	for range 100 {
		offset := random.IntN(len(data))
		length := 1 + random.IntN(min(len(data)-offset, 1<<random.IntN(23)))
		got, err := read(t, client, Extent{Blob: blob, Offset: int64(offset), Length: int64(length)})
		if err != nil || !bytes.Equal(got, data[offset:][:length]) {
			t.Fatalf("%d bytes at %d: %v", length, offset, err)
		}
	}
	if fetched := cluster.Disks[0].BytesRead.Load(); fetched != blob.Size {
		t.Fatalf("fetched %d bytes of a blob of %d", fetched, blob.Size)
	}
}

func TestReadersThatMissTogetherShareOneRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		client, cluster := newClient(t, 1)
		data := seeded.Bytes(1, 100_000)
		blob := write(t, client, data)
		cluster.Disks[0].Slow(time.Second)
		var readers sync.WaitGroup
		for range 20 {
			readers.Go(func() { expectContent(t, client, blob, data) })
		}
		readers.Wait()
		if cluster.Disks[0].BytesRead.Load() != blob.Size {
			t.Fatalf("fetched %d bytes", cluster.Disks[0].BytesRead.Load())
		}
	})
}

func TestASlowReaderKeepsItsBytesWhileOthersEvictThem(t *testing.T) {
	client, _ := newCachingClient(t, 1, 2<<20)
	data := seeded.Bytes(0, 100_000)
	blob := write(t, client, data)
	slow := client.NewReader(t.Context(), Extent{Blob: blob, Length: blob.Size})
	defer slow.Close()
	if _, err := io.ReadFull(slow, make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(30) {
		other := seeded.Bytes(seed+1, len(data))
		expectContent(t, client, write(t, client, other), other)
	}
	if rest, err := io.ReadAll(slow); err != nil || !bytes.Equal(rest, data[1:]) || client.CacheStats().Bytes > 2<<20 {
		t.Fatalf("%v, %+v", err, client.CacheStats())
	}
}

func TestASmallBlobIsCachedAsItIsWrittenAndAStreamIsNot(t *testing.T) {
	client, cluster := newCachingClient(t, 1, 16<<20)
	small, large := seeded.Bytes(1, 5000), seeded.Bytes(2, 2<<20)
	expectContent(t, client, write(t, client, small), small)
	if cluster.Disks[0].BytesRead.Load() > 0 {
		t.Fatal("the small one was read from the disk")
	}
	expectContent(t, client, write(t, client, large), large)
	if client.CacheStats().Bytes > 1<<20 {
		t.Fatalf("%+v", client.CacheStats())
	}
}

func TestAnUncachedReaderLeavesNothing(t *testing.T) {
	client, _ := newCachingClient(t, 1, 64<<20)
	blob := write(t, client, make([]byte, TractBytes))
	reader := client.NewUncachedReader(t.Context(), Extent{Blob: blob, Length: blob.Size})
	defer reader.Close()
	if n, err := io.Copy(io.Discard, reader); err != nil || n != blob.Size || client.CacheStats().Bytes != 0 {
		t.Fatalf("%d bytes, %v, %+v", n, err, client.CacheStats())
	}
}
