package writeonce

import (
	"errors"
	"testing"
	"testing/synctest"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/wire/wiretest"
)

// withBadSectors returns a client to which every corrupt chunk is one that its device cannot read.
func withBadSectors(t *testing.T, cluster *wiretest.Cluster) *Client {
	client := New(cluster.ViewThrough(func(request func() error) error {
		err := request()
		if errors.Is(err, base.ErrCorrupt) {
			return base.ErrUnreadable
		}
		return err
	}), Options{SpillDir: t.TempDir()})
	t.Cleanup(client.Close)
	return client
}

func TestBadSectorsAreReadAround(t *testing.T) {
	for name, prepare := range map[string]func(*testing.T, []byte) (*wiretest.Cluster, Blob){
		"copies": func(t *testing.T, data []byte) (*wiretest.Cluster, Blob) {
			client, cluster := newClient(t, 3)
			return cluster, write(t, client, data)
		},
		"shards": func(t *testing.T, data []byte) (*wiretest.Cluster, Blob) {
			c := newCell(t, 4, 2)
			return c.Cluster, c.write(data)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				data := seeded.Bytes(1, 4*4*chunk)
				cluster, blob := prepare(t, data)
				// No disk has a whole one, and every chunk can be had.
				for i, disk := range cluster.Disks {
					disk.Corrupt(i % 4 * chunk)
				}
				expectContent(t, withBadSectors(t, cluster), blob, data)
			})
		})
	}
}

func TestWhatNoDeviceCanReadIsUnavailableAndNotLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, data := newCell(t, 4, 2), seeded.Bytes(1, 4*chunk)
		blobs := []Blob{c.write(data), write(t, c.client, data)}
		for _, disk := range c.Disks {
			disk.Fail(base.ErrUnreadable)
		}
		for _, blob := range blobs {
			if _, err := read(t, c.client, Extent{Blob: blob, Length: blob.Size}); !errors.Is(err, ErrUnavailable) || errors.Is(err, ErrLost) {
				t.Fatal(err)
			}
		}
	})
}
