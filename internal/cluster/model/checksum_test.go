package model

import (
	"bytes"
	"errors"
	"hash/crc32"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/tlt"
)

func TestChunkSumIsTheCRC32COfNameAndBytes(t *testing.T) {
	id := TractID{Table: 0x0102, Blob: tlt.GUID([]byte("0123456789abcdef")), Tract: -1, Shard: 7}
	named := "\x01\x02" + "0123456789abcdef" + "\xff\xff\xff\xff" + "\x07" + "\x00\x01\x00\x00" + "data"
	want := crc32.Checksum([]byte(named), crc32.MakeTable(crc32.Castagnoli))
	if got := AppendSums(nil, id, ChunkBytes, []byte("data")); len(got) != 1 || got[0] != want {
		t.Fatalf("sums = %x, want %x", got, want)
	}
}

func TestAnIntactChunkInTheWrongPlaceFails(t *testing.T) {
	id, data := TractID{Table: 1, Blob: tlt.GUID{1}, Tract: 2}, bytes.Repeat([]byte{7}, ChunkBytes)
	sums := AppendSums(nil, id, 0, data)
	if err := Verify(id, 0, data, sums); err != nil {
		t.Fatal(err)
	}
	for name, err := range map[string]error{
		"table":  Verify(TractID{Table: 2, Blob: id.Blob, Tract: 2}, 0, data, sums),
		"blob":   Verify(TractID{Table: 1, Blob: tlt.GUID{2}, Tract: 2}, 0, data, sums),
		"tract":  Verify(TractID{Table: 1, Blob: id.Blob, Tract: 3}, 0, data, sums),
		"shard":  Verify(TractID{Table: 1, Blob: id.Blob, Tract: 2, Shard: 1}, 0, data, sums),
		"offset": Verify(id, ChunkBytes, data, sums),
		"length": Verify(id, 0, data[1:], sums),
		"no sum": Verify(id, 0, data, nil),
	} {
		if !errors.Is(err, base.ErrCorrupt) {
			t.Errorf("wrong %s: %v", name, err)
		}
	}
}

func TestAMalformedTractFails(t *testing.T) {
	data := make([]byte, ChunkBytes+10)
	sums := AppendSums(nil, TractID{}, 0, data)
	info := TractInfo{Length: len(data)}
	if err := (&Tract{info, [][]byte{data[:ChunkBytes], data[ChunkBytes:]}, sums}).Verify(); err != nil {
		t.Fatal(err)
	}
	for name, tract := range map[string]*Tract{
		"cut within a chunk": {info, [][]byte{data[:10], data[10:]}, sums},
		"short":              {info, [][]byte{data[:ChunkBytes]}, sums},
		"too few sums":       {info, [][]byte{data}, sums[:1]},
		"too many sums":      {info, [][]byte{data}, append(sums[:2:2], 0)},
	} {
		if err := tract.Verify(); !errors.Is(err, base.ErrCorrupt) {
			t.Errorf("%s: %v", name, err)
		}
	}
}
