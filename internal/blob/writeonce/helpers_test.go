package writeonce

import (
	"bytes"
	"crypto/rand"
	"io"
	"testing"

	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
)

// newClient fails the test if it ends with a buffer that was not returned.
func newClient(t *testing.T, disks int) (*Client, *wiretest.Cluster) {
	return newCachingClient(t, disks, 0)
}

func newCachingClient(t *testing.T, disks int, cacheBytes int64) (*Client, *wiretest.Cluster) {
	cluster := wiretest.NewCluster(disks)
	client := New(cluster.View(), Options{SpillDir: t.TempDir(), CacheBytes: cacheBytes})
	t.Cleanup(func() {
		client.Close()
		for i, budget := range []*buffer.Budget{client.filling, client.spilled, client.reading, client.repairing, client.encoding, client.decoding, client.combining} {
			if budget.Spent() != 0 {
				t.Errorf("budget %d leaked %d bytes", i, budget.Spent())
			}
		}
	})
	return client, cluster
}

func newBlob(size int) Blob {
	blob := Blob{Table: Hot, Size: int64(size)}
	rand.Read(blob.GUID[:])
	return blob
}

func write(t *testing.T, client *Client, data []byte) Blob {
	t.Helper()
	blob, err := client.Write(t.Context(), newBlob(len(data)), bytes.NewReader(data), nil)
	if err != nil {
		t.Fatal(err)
	}
	return blob
}

func read(t *testing.T, client *Client, extents ...Extent) ([]byte, error) {
	reader := client.NewReader(t.Context(), extents...)
	defer reader.Close()
	var out bytes.Buffer
	_, err := io.Copy(&out, reader)
	return out.Bytes(), err
}

func expectContent(t *testing.T, client *Client, blob Blob, want []byte) {
	t.Helper()
	if got, err := read(t, client, Extent{Blob: blob, Length: blob.Size}); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes of %d, equal: %v, error: %v", len(got), len(want), bytes.Equal(got, want), err)
	}
}

// spend takes all of a budget until the test ends.
func spend(t *testing.T, budget *buffer.Budget) {
	for size := buffer.MaxBytes; size > buffer.FloorBytes; {
		if held, ok := budget.TryGet(size); ok {
			t.Cleanup(func() { budget.Put(held) })
		} else {
			size /= 2
		}
	}
}
