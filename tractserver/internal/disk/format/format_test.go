package format

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"reflect"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

const sampleKey, samplePosition = 0x1122334455667788, 9

func sampleSuperblock() Superblock {
	return Superblock{
		Cluster: model.ClusterID{0: 0xc1, 15: 0xc2}, Disk: 0xd1, Key: sampleKey, Generation: 3,
		Tail: 4, Sealed: 5, Damaged: true, Journal: []Extent{{Start: JournalStart, Blocks: 8}, {Start: DataStart, Blocks: 2}},
	}
}

func sampleRecords() []byte {
	id := model.TractID{Table: 1, Blob: tlt.GUID{0: 0xb1, 15: 0xb2}, Tract: -1, Shard: 2}
	info := model.TractInfo{ID: id, Kind: model.Mutable, Stamp: model.Stamp{Life: 5, Version: 6, Counter: 7}, Length: model.ChunkBytes + 1}
	var b []byte
	for _, r := range []Record{
		{Type: Put, Tract: NewTract(info, []Extent{{Start: 0x400, Blocks: 16}, {Start: 0x500, Blocks: 1}}, []uint32{0xa1, 0xa2})},
		{Type: Carry, Tract: NewTract(model.TractInfo{ID: id, Kind: model.WriteOnce}, nil, nil)},
		{Type: Delete, Tract: Tract{TractInfo: info}},
		{Type: Set, Name: "n", Value: []byte("vv")},
		{Type: Unset, Name: "n"},
		NewVoid([]int{1, 3}),
	} {
		b = r.Append(b)
	}
	return b
}

func sampleBatch() []byte {
	block := bytes.Repeat([]byte{0xff}, BlockBytes)
	(&Batch{Position: samplePosition, Generation: 3, Checkpoint: 6, Records: sampleRecords()}).Encode(block, sampleKey)
	return block
}

func wantBlock(t *testing.T, got []byte, wantHex string) {
	t.Helper()
	want, err := hex.DecodeString(strings.Join(strings.Fields(wantHex), ""))
	if err != nil || !bytes.Equal(got, append(want, make([]byte, BlockBytes-len(want))...)) {
		t.Errorf("the stored format changed (%v):\n%x", err, bytes.TrimRight(got, "\x00"))
	}
}

func TestFormat1IsPinned(t *testing.T) {
	super := sampleSuperblock()
	wantBlock(t, super.Encode(), `
		464c415453544f524544534b cac0382e 00000078 00000001
		c10000000000000000000000000000c2 00000000000000d1 1122334455667788
		0000000000000003 0000000000000004 0000000000000005 0000000000000001
		0000000000000100 0000000000000008 0000000000000400 0000000000000002`)
	wantBlock(t, sampleBatch(), `
		46534a42 dfa8d074 1122334455667788 0000000000000009 0000000000000003 0000000000000006 000000c5
		01 0001 b10000000000000000000000000000b2 ffffffff 02 02 0000000000000007 00010001 0002
		   000000000400 0010 000000000500 0001 000000a1 000000a2 0000000000000005 0000000000000006
		02 0001 b10000000000000000000000000000b2 ffffffff 02 01 0000000000000000 00000000 0000
		   0000000000000000 0000000000000000
		03 0001 b10000000000000000000000000000b2 ffffffff 02
		04 00000001 00000002 6e 7676
		05 00000001 00000000 6e
		06 00000000 00000008 00000001 00000003`)
}

func TestEveryFlippedBitIsNoticed(t *testing.T) {
	super := sampleSuperblock()
	b := super.Encode()
	if got, err := DecodeSuperblock(b); err != nil || !reflect.DeepEqual(got, super) {
		t.Fatalf("got %+v, %v", got, err)
	}
	for bit := range 8 * SuperblockLength(b) {
		b[bit/8] ^= 1 << (bit % 8)
		if _, err := DecodeSuperblock(b); !errors.Is(err, base.ErrCorrupt) {
			t.Fatalf("superblock bit %d: %v", bit, err)
		}
		b[bit/8] ^= 1 << (bit % 8)
	}
	b = sampleBatch()
	for bit := range 8 * (batchHeaderBytes + len(sampleRecords())) {
		b[bit/8] ^= 1 << (bit % 8)
		if _, ok := DecodeBatch(b, sampleKey, samplePosition); ok {
			t.Fatalf("batch bit %d", bit)
		}
		b[bit/8] ^= 1 << (bit % 8)
	}
}

func TestBatchBelongsToOneKeyAndPosition(t *testing.T) {
	for _, c := range []struct {
		key      uint64
		position int64
		want     bool
	}{{sampleKey, samplePosition, true}, {sampleKey + 1, samplePosition, false}, {sampleKey, samplePosition + 768, false}} {
		if _, ok := DecodeBatch(sampleBatch(), c.key, c.position); ok != c.want {
			t.Errorf("%+v: got %t", c, ok)
		}
	}
}

// The fuzz targets mend the checksum, so that inputs get past it.

func FuzzSuperblock(f *testing.F) {
	super := sampleSuperblock()
	f.Add(super.Encode()[:200])
	f.Fuzz(func(t *testing.T, b []byte) {
		b = bytes.Clone(b)
		length := SuperblockLength(b)
		if length > 0 && length <= len(b) {
			binary.BigEndian.PutUint32(b[12:], checksum(b[16:length]))
		}
		if s, err := DecodeSuperblock(b); err == nil && !bytes.Equal(s.Encode()[:length], b[:length]) {
			t.Fatalf("%+v encodes differently", s)
		}
	})
}

func FuzzBatch(f *testing.F) {
	f.Add(sampleBatch()[:300])
	f.Fuzz(func(t *testing.T, b []byte) {
		b = bytes.Clone(b)
		end := 0
		if len(b) >= batchHeaderBytes {
			end = min(len(b), batchHeaderBytes+int(binary.BigEndian.Uint32(b[40:])))
			binary.BigEndian.PutUint32(b[4:], checksum(b[8:end]))
		}
		if batch, ok := DecodeBatch(b, sampleKey, samplePosition); ok {
			again := make([]byte, BatchBlocks(len(batch.Records))*BlockBytes)
			batch.Encode(again, sampleKey)
			if !bytes.Equal(again[:end], b[:end]) {
				t.Fatalf("%+v encodes differently", batch)
			}
		}
	})
}

// FuzzRecords covers checkpoints too, which are made of records.
func FuzzRecords(f *testing.F) {
	f.Add(sampleRecords())
	f.Fuzz(func(t *testing.T, b []byte) {
		records, err := DecodeRecords(nil, b)
		var again []byte
		for _, r := range records {
			again = r.Append(again)
		}
		if !bytes.HasPrefix(b, again) || (err == nil) != (len(again) == len(b)) {
			t.Fatalf("%d of %d bytes came back, with error %v", len(again), len(b), err)
		}
	})
}
