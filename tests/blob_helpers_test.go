package tests

import (
	"bytes"
	"errors"
	"hash/crc32"
	"slices"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/fds"
	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/remote"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// blobs runs `flatstore blob` against the metaservers at some addresses.
type blobs struct {
	t    testing.TB
	meta []string
}

func (c *cluster) blobs() blobs { return blobs{c.t, c.meta} }

// blobCluster scrubs so often that a test can wait for it.
func blobCluster(t testing.TB, disks int) *cluster {
	t.Helper()
	return startCluster(t, plan{metaservers: 1, tractservers: disks, gateways: 1, tractFlags: []string{"--scrub-interval", "1s"}})
}

func (b blobs) start(stdin []byte, args ...string) *process {
	b.t.Helper()
	cmd := flatstore(slices.Concat([]string{"blob"}, args, []string{"--meta", strings.Join(b.meta, ",")})...)
	cmd.Stdin = bytes.NewReader(stdin)
	return start(b.t, cmd)
}

// run returns the output of a command that must succeed, and say nothing else.
func (b blobs) run(stdin []byte, args ...string) string {
	b.t.Helper()
	p := b.start(stdin, args...)
	if exit := p.wait(); exit != 0 || p.stderr.String() != "" {
		b.t.Fatalf("blob %v: exit %d: %s", args, exit, p.stderr.String())
	}
	return p.stdout.String()
}

func (b blobs) put(data []byte, flags ...string) fds.GUID {
	b.t.Helper()
	guid, err := fds.ParseGUID(strings.TrimSuffix(b.run(data, append([]string{"put", "-"}, flags...)...), "\n"))
	must(b.t, err)
	return guid
}

func (b blobs) expect(guid fds.GUID, want []byte) {
	b.t.Helper()
	if got := b.run(nil, "get", guid.String()); got != string(want) {
		b.t.Fatalf("blob %s has %d bytes that are not the %d wanted", guid, len(got), len(want))
	}
}

func (b blobs) expectRefusal(want string, args ...string) {
	b.t.Helper()
	p := b.start(nil, args...)
	if exit := p.wait(); exit != 1 || !strings.Contains(p.stderr.String(), want) || p.stdout.String() != "" {
		b.t.Errorf("blob %v: exit %d, want %q: %.100s%s", args, exit, want, p.stdout.String(), p.stderr.String())
	}
}

func (b blobs) dial() *fds.Client {
	b.t.Helper()
	client, err := fds.Dial(b.t.Context(), fds.Config{Meta: b.meta, Secret: clusterSecret})
	must(b.t, err)
	b.t.Cleanup(func() { must(b.t, client.Close()) })
	return client
}

// An inspector looks at the tables and at single disks, which no client does.
type inspector struct {
	*cluster
	network *remote.Network
}

func (c *cluster) inspector() inspector {
	network, err := remote.NewNetwork(remote.Config{Secret: clusterSecret})
	must(c.t, err)
	c.t.Cleanup(network.Close)
	return inspector{c, network}
}

func (i inspector) row(id model.TractID) tlt.Row {
	layout, err := i.network.Leader(i.meta, "", nil).Layout(i.t.Context(), nil)
	must(i.t, err)
	row, _ := layout.Row(id)
	return row
}

func (i inspector) disk(m *member) wire.Disk {
	id, err := tlt.ParseDiskID(m.diskID())
	must(i.t, err)
	return i.network.Disk(m.address, id)
}

// writeOneReplica leaves what a writer does that dies after the first of its sends.
func (i inspector) writeOneReplica(m *member, id model.TractID, data []byte) {
	tract, err := i.disk(m).FetchTract(i.t.Context(), id, make([]byte, fds.TractBytes))
	must(i.t, err)
	tract.Stamp.Counter++
	tract.Length, tract.Data, tract.Sums = len(data), [][]byte{data}, model.AppendSums(nil, id, 0, data)
	must(i.t, i.disk(m).WriteTract(i.t.Context(), tract, wire.WriteOptions{Version: i.row(id).Version}))
}

// primary returns the server of the first current slot of a blob's metadata tract.
func (i inspector) primary(guid fds.GUID) *member {
	slots := i.row(model.MetadataID(guid)).Slots
	disk := slots[slices.IndexFunc(slots, func(slot tlt.Slot) bool { return slot.State == tlt.Current })].Disk
	return i.tractservers[slices.IndexFunc(i.tractservers, func(m *member) bool { return m.diskID() == disk.String() })]
}

// contents returns a checksum of each tract of data on a disk.
func (i inspector) contents(m *member) map[model.TractID]uint32 {
	disk, sums, buf := i.disk(m), map[model.TractID]uint32{}, make([]byte, fds.TractBytes)
	for cursor := uint32(0); ; {
		page, err := disk.ListTracts(i.t.Context(), cursor)
		must(i.t, err)
		for _, info := range page.Tracts {
			if info.Kind != model.Mutable || info.ID == model.MetadataID(info.ID.Blob) {
				continue
			}
			tract, err := disk.FetchTract(i.t.Context(), info.ID, buf)
			if errors.Is(err, base.ErrNoTract) {
				continue // It has just been freed.
			}
			must(i.t, err)
			sums[info.ID] = crc32.ChecksumIEEE(slices.Concat(tract.Data...))
		}
		cursor = page.Next
		if cursor == 0 {
			return sums
		}
	}
}
