package tlt_test

import (
	"bytes"
	"encoding"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"reflect"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/tlt"
)

const newDisk tlt.DiskID = 0x0102030405060708

func sampleTable() *tlt.Table {
	return &tlt.Table{ID: tlt.Hot, Epoch: 300, Width: 2, Rows: []tlt.Row{
		{Version: 300, Slots: []tlt.Slot{{Disk: 10, Since: 300}, {Disk: 11, Since: 300, Column: 1}}},
		{Version: 290, Slots: []tlt.Slot{
			{Disk: 11, Since: 280},
			{Disk: 10, Since: 290, Column: 1, State: tlt.Away},
			{Disk: newDisk, Since: 290, Column: 1, State: tlt.Filling, Pending: true},
		}},
		{Version: 290, Slots: []tlt.Slot{{Disk: newDisk, Since: 290}, {Disk: 10, Since: 290, Column: 1}}},
	}}
}

// These are format 1 of the sample, and of its share for newDisk. Every later
// release must read them.
const (
	sampleDisks = "03 000000000000000a 000000000000000b 0102030405060708"
	sampleRow0  = "00 00  00  02"
	sampleRow1  = "0a 01  03 00 14  01 01 0a  01 05 02 0a"
	sampleRow2  = "0a 00  04  00"

	goldenTable = "46544c54 01  01 ac02 02 03" + sampleDisks + sampleRow0 + sampleRow1 + sampleRow2 + "72ce54d0"
	goldenShare = "46544c53 01  01 ac02 02 03" + sampleDisks + "02" + "01" + sampleRow1 + "00" + sampleRow2 + "cae9c7dc"
)

func unhex(t fataler, text string) []byte {
	t.Helper()
	data, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
	if err != nil {
		t.Fatalf("%v", err)
	}
	return data
}

// seal appends a good checksum, so that a test reaches what lies behind it.
func seal(data []byte) []byte {
	return binary.BigEndian.AppendUint32(slices.Clone(data), crc32.Checksum(data, crc32.MakeTable(crc32.Castagnoli)))
}

type codable interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
}

func checkRoundTrip(t fataler, value, blank codable) {
	t.Helper()
	if err := blank.UnmarshalBinary(marshal(t, value)); err != nil {
		t.Fatalf("UnmarshalBinary: %v", err)
	}
	if !reflect.DeepEqual(blank, value) {
		t.Fatalf("decoded %+v, want %+v", blank, value)
	}
}

func forEachEncoding(t *testing.T, run func(t *testing.T, golden []byte, sample, blank codable)) {
	t.Run("table", func(t *testing.T) { run(t, unhex(t, goldenTable), sampleTable(), new(tlt.Table)) })
	t.Run("share", func(t *testing.T) { run(t, unhex(t, goldenShare), sampleTable().Share(newDisk), new(tlt.Share)) })
}

func TestEncodingsArePinned(t *testing.T) {
	forEachEncoding(t, func(t *testing.T, golden []byte, sample, blank codable) {
		if got := marshal(t, sample); !bytes.Equal(got, golden) {
			t.Errorf("encoded as\n%x, want\n%x", got, golden)
		}
		checkRoundTrip(t, sample, blank)
	})
}

func TestEveryCutAndFlippedBitIsRefusedAndChangesNothing(t *testing.T) {
	forEachEncoding(t, func(t *testing.T, golden []byte, sample, _ codable) {
		for size := range len(golden) - 4 {
			for _, cut := range [][]byte{golden[:size], seal(golden[:size])} {
				if err := sample.UnmarshalBinary(cut); !errors.Is(err, tlt.ErrCorrupt) {
					t.Errorf("cut to %x: %v", cut, err)
				}
			}
		}
		for bit := range 8 * len(golden) {
			flipped := slices.Clone(golden)
			flipped[bit/8] ^= 1 << (bit % 8)
			want := tlt.ErrCorrupt
			if flipped[4] > golden[4] {
				want = tlt.ErrNewerFormat
			}
			if err := sample.UnmarshalBinary(flipped); !errors.Is(err, want) {
				t.Errorf("bit %d flipped: %v, want %v", bit, err, want)
			}
		}
		if !bytes.Equal(marshal(t, sample), golden) {
			t.Error("a failed decode changed its receiver")
		}
	})
}

func TestNonsenseWithAGoodChecksumIsRefusedInLittleMemory(t *testing.T) {
	const table, share, oneDisk = "46544c54 01", "46544c53 01", "01 000000000000000a"
	for name, text := range map[string]string{
		"table id too large": table + "808004 05 01 01" + oneDisk + "00 00 00",
		"no columns":         table + "01 05 00 01" + oneDisk + "00 00",
		"no rows":            table + "01 05 01 00" + oneDisk,
		"too many rows":      table + "01 05 01 ffffff07" + oneDisk + "00 00 00",
		"too many disks":     table + "01 05 01 01 ffffff07 000000000000000a 00 00 00",
		"disk zero":          table + "01 05 01 01 01 0000000000000000 00 00 00",
		"disks out of order": table + "01 05 01 01 02 000000000000000b 000000000000000a 00 00 00",
		"unlisted disk":      table + "01 05 01 01" + oneDisk + "00 00 02",
		"disk twice":         table + "01 05 02 01" + oneDisk + "00 00 00 00",
		"negative version":   table + "01 05 01 01" + oneDisk + "06 00 00",
		"slot after its row": table + "01 05 01 01" + oneDisk + "01 00 00",
		"unknown state":      table + "01 05 01 01" + oneDisk + "00 00 01 03 00",
		"trailing byte":      table + "01 05 01 01" + oneDisk + "00 00 00 00",
		"share too long":     share + "01 05 01 ffffff07" + oneDisk + "ffffff07 00 00 00 00",
		"row past the end":   share + "01 05 01 02" + oneDisk + "02 01 00 00 00 00 00 00 00",
	} {
		data := seal(unhex(t, text))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for _, blank := range []codable{new(tlt.Table), new(tlt.Share)} {
			if err := blank.UnmarshalBinary(data); !errors.Is(err, tlt.ErrCorrupt) {
				t.Errorf("%s, as %T: %v", name, blank, err)
			}
		}
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; used > 1<<20 {
			t.Errorf("%s: allocated %d bytes", name, used)
		}
	}
}

func TestAMalformedTableIsNotEncoded(t *testing.T) {
	for name, spoil := range map[string]func(*tlt.Table){
		"no width":               func(t *tlt.Table) { t.Width = 0 },
		"no rows":                func(t *tlt.Table) { t.Rows = nil },
		"row after the epoch":    func(t *tlt.Table) { t.Rows[1].Version = 301 },
		"missing column":         func(t *tlt.Table) { t.Rows[2].Slots = t.Rows[2].Slots[:1] },
		"no disk":                func(t *tlt.Table) { t.Rows[1].Slots[0].Disk = 0 },
		"disk twice":             func(t *tlt.Table) { t.Rows[1].Slots[2].Disk = 10; t.Rows[1].Slots[0].Disk = newDisk },
		"unknown state":          func(t *tlt.Table) { t.Rows[1].Slots[0].State = 3 },
		"slot after its row":     func(t *tlt.Table) { t.Rows[1].Slots[0].Since = 291 },
		"column out of order":    func(t *tlt.Table) { t.Rows[1].Slots[0].Column = 1 },
		"pending column":         func(t *tlt.Table) { t.Rows[1].Slots[0].Pending = true },
		"extra slot":             func(t *tlt.Table) { t.Rows[1].Slots[2].Pending = false },
		"pending past the width": func(t *tlt.Table) { t.Rows[1].Slots[2].Column = 2 },
	} {
		table := sampleTable()
		spoil(table)
		for _, value := range []codable{table, table.Share(newDisk)} {
			if _, err := value.MarshalBinary(); !errors.Is(err, tlt.ErrCorrupt) {
				t.Errorf("%s, as %T: %v", name, value, err)
			}
		}
	}
}

// drawTable draws a table of disks 1 to 40, in the midst of any changes.
func drawTable(t *rapid.T) *tlt.Table {
	upTo := func(most tlt.Epoch) tlt.Epoch { return most - tlt.Epoch(rapid.Uint64Max(uint64(most)).Draw(t, "age")) }
	table := &tlt.Table{
		ID:    tlt.TableID(rapid.Uint16().Draw(t, "id")),
		Epoch: tlt.Epoch(rapid.Uint64().Draw(t, "epoch")),
		Width: rapid.IntRange(1, 32).Draw(t, "width"),
	}
	for range rapid.IntRange(1, 8).Draw(t, "length") {
		row := tlt.Row{Version: upTo(table.Epoch)}
		disks := rapid.Permutation(cluster(1, 1, 40)).Draw(t, "disks")
		for i, disk := range disks[:table.Width+rapid.IntRange(0, 3).Draw(t, "pending")] {
			state := tlt.SlotState(rapid.IntRange(0, 2).Draw(t, "state"))
			row.Slots = append(row.Slots, tlt.Slot{
				Disk: disk.ID, Since: upTo(row.Version), Column: uint8(i % table.Width), State: state, Pending: i >= table.Width,
			})
		}
		table.Rows = append(table.Rows, row)
	}
	return table
}

func TestTablesSurviveEncoding(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) { checkRoundTrip(t, drawTable(t), new(tlt.Table)) })
}

func TestATableCanBeRebuiltFromItsStoredShares(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		table := drawTable(t)
		rebuilt := &tlt.Table{Rows: make([]tlt.Row, len(table.Rows))}
		counts := slotCounts(table)
		for _, disk := range cluster(1, 1, 40) {
			var share tlt.Share
			checkRoundTrip(t, table.Share(disk.ID), &share)
			if len(share.Rows) != counts[disk.ID] || share.Length != len(table.Rows) {
				t.Fatalf("disk %v is in %d rows, and its share is %+v", disk.ID, counts[disk.ID], share)
			}
			rebuilt.ID, rebuilt.Epoch, rebuilt.Width = share.Table, share.Epoch, share.Width
			for index, row := range share.Rows {
				rebuilt.Rows[index] = row
			}
		}
		if !reflect.DeepEqual(rebuilt, table) {
			t.Fatalf("rebuilt %+v, want %+v", rebuilt, table)
		}
	})
}

func fuzzDecoder(f *testing.F, golden string, blank func() codable) {
	seed := unhex(f, golden)
	f.Add(seed[:len(seed)-4])
	f.Fuzz(func(t *testing.T, data []byte) {
		value := blank()
		switch err := value.UnmarshalBinary(seal(data)); {
		case err == nil:
			checkRoundTrip(t, value, blank())
		case !errors.Is(err, tlt.ErrCorrupt) && !errors.Is(err, tlt.ErrNewerFormat):
			t.Fatalf("untyped error: %v", err)
		}
	})
}

func FuzzTable(f *testing.F) { fuzzDecoder(f, goldenTable, func() codable { return new(tlt.Table) }) }

func FuzzShare(f *testing.F) { fuzzDecoder(f, goldenShare, func() codable { return new(tlt.Share) }) }
