package journal

import (
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/buffer"
	"github.com/flatstore/flatstore/internal/base/device"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

// ErrNoSuperblock means that both superblocks were read, and neither is intact.
var ErrNoSuperblock = errors.New("no intact superblock")

// Create formats a blank device under a new id. The journal starts with so many blocks.
func Create(d device.Device, cluster model.ClusterID, blocks int64) (*Journal, error) {
	if err := d.Reserve(0, format.DataStart*format.BlockBytes); err != nil {
		return nil, err
	}
	j := &Journal{device: d, blocks: blocks, super: format.Superblock{
		Cluster: cluster, Disk: tlt.DiskID(max(random(), 1)), Key: random(),
		Journal: []format.Extent{{Start: format.JournalStart, Blocks: blocks}},
	}}
	return j, j.Save()
}

func random() uint64 {
	var b [8]byte
	rand.Read(b[:])
	return binary.BigEndian.Uint64(b[:])
}

// Load reads the newer of the intact superblocks, and writes nothing. Call Replay next.
func Load(d device.Device) (*Journal, error) {
	var j *Journal
	problem := ErrNoSuperblock
	for number := range 2 {
		super, err := readSuperblock(d, number)
		switch {
		case errors.Is(err, base.ErrNewerFormat):
			return nil, err
		case errors.Is(err, base.ErrCorrupt):
		case err != nil:
			problem = err
		case j != nil && j.super.Key != super.Key:
			return nil, fmt.Errorf("the superblocks are of two disks, %s and %s: %w", j.super.Disk, super.Disk, base.ErrCorrupt)
		case j == nil || super.Generation > j.super.Generation:
			j = &Journal{device: d, super: super, blocks: format.Total(super.Journal), overwriteFirst: 1 - number}
		}
	}
	if j == nil {
		return nil, problem
	}
	return j, nil
}

func readSuperblock(d device.Device, number int) (format.Superblock, error) {
	offset := int64(number) * format.SuperblockBytes
	b := buffer.Aligned(format.BlockBytes)
	err := d.Read(b, offset)
	if length := format.SuperblockLength(b); err == nil && length > len(b) {
		b = buffer.Aligned(int(format.Blocks(length)) * format.BlockBytes)
		err = d.Read(b, offset)
	}
	if err != nil {
		return format.Superblock{}, err
	}
	return format.DecodeSuperblock(b)
}

// Save writes both superblocks, one after the other, so that a power cut can
// tear only one. They record that every batch so far was flushed, and their new
// generation invalidates any batch that lies beyond the head.
func (j *Journal) Save() error {
	j.unsaved = true
	if len(j.super.Journal) > format.MaxJournalExtents {
		return fmt.Errorf("the journal is in %d pieces: %w", len(j.super.Journal), base.ErrFull)
	}
	j.super.Generation++
	j.super.Sealed = j.head
	encoded := j.super.Encode()
	for range 2 {
		if err := j.device.Write([][]byte{encoded}, int64(j.overwriteFirst)*format.SuperblockBytes); err != nil {
			return err
		}
		if err := j.device.Flush(); err != nil {
			return err
		}
		j.overwriteFirst = 1 - j.overwriteFirst
	}
	j.unsaved = false
	return nil
}

// Seal is Save, unless the superblocks are up to date.
func (j *Journal) Seal() error {
	if !j.unsaved && j.super.Sealed == j.head {
		return nil
	}
	return j.Save()
}

// InvalidateFailedBatch makes sure that recovery never replays a batch whose Append failed.
func (j *Journal) InvalidateFailedBatch() error {
	if j.unsaved {
		return j.Save()
	}
	return nil
}

// SetDamaged changes the flag that the next Save writes.
func (j *Journal) SetDamaged(damaged bool) { j.super.Damaged = damaged }

// SetFormat changes the version that the next Save writes.
func (j *Journal) SetFormat(format model.Format) { j.super.Format = format }
