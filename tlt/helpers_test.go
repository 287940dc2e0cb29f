package tlt_test

import (
	"encoding"
	"fmt"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/tlt"
)

// fataler is what testing.T, testing.B and rapid.T have in common.
type fataler interface {
	Helper()
	Fatalf(format string, args ...any)
}

// cluster returns disks of 1 TiB, with ids from 1, in racks of equal hosts.
func cluster(racks, hostsPerRack, disksPerHost int) []tlt.Disk {
	disks := make([]tlt.Disk, racks*hostsPerRack*disksPerHost)
	for i := range disks {
		host := i / disksPerHost
		disks[i] = tlt.Disk{ID: tlt.DiskID(i + 1), Weight: 1 << 40, Domain: tlt.Domain{
			Rack: fmt.Sprint(host / hostsPerRack),
			Host: fmt.Sprint(host % hostsPerRack),
		}}
	}
	return disks
}

// weighted returns disks on one host, with ids from 1.
func weighted(weights ...uint64) []tlt.Disk {
	disks := cluster(1, 1, len(weights))
	for i, weight := range weights {
		disks[i].Weight = weight
	}
	return disks
}

// drawSpec draws a lopsided cluster with ids from 1, whose names recur in
// different scopes.
func drawSpec(t *rapid.T, maxDisks int, weights *rapid.Generator[uint64]) tlt.Spec {
	names := func(label string) *rapid.Generator[string] {
		return rapid.SampledFrom([]string{"", "a", "b", "c"}[:rapid.IntRange(1, 4).Draw(t, label)])
	}
	sites, racks, hosts := names("sites"), names("racks"), names("hosts")
	disks := make([]tlt.Disk, maxDisks-rapid.IntRange(0, maxDisks-1).Draw(t, "fewer disks"))
	for i := range disks {
		disks[i] = tlt.Disk{ID: tlt.DiskID(i + 1), Weight: weights.Draw(t, "weight"), Domain: tlt.Domain{
			Site: sites.Draw(t, "site"), Rack: racks.Draw(t, "rack"), Host: hosts.Draw(t, "host"),
		}}
	}
	return tlt.Spec{
		ID:    tlt.Hot,
		Epoch: tlt.Epoch(rapid.Uint64().Draw(t, "epoch")),
		Width: rapid.IntRange(1, min(len(disks), 32)).Draw(t, "width"),
		Disks: disks,
		Seed:  rapid.Uint64().Draw(t, "seed"),
	}
}

func anyWeight() *rapid.Generator[uint64] { return rapid.Uint64Min(1) }

func similarWeight() *rapid.Generator[uint64] { return rapid.Uint64Range(1<<48, 1<<50) }

func build(t fataler, spec tlt.Spec) *tlt.Table {
	t.Helper()
	table, err := tlt.Build(spec)
	if err != nil {
		t.Fatalf("Build: %v", err)
	}
	return table
}

func slotCounts(table *tlt.Table) map[tlt.DiskID]int {
	counts := make(map[tlt.DiskID]int)
	for _, row := range table.Rows {
		for _, slot := range row.Slots {
			counts[slot.Disk]++
		}
	}
	return counts
}

// tableOf returns a table of current slots with the given disks in each row.
func tableOf(rows ...[]tlt.DiskID) *tlt.Table {
	table := &tlt.Table{ID: tlt.Hot, Width: len(rows[0])}
	for _, disks := range rows {
		var row tlt.Row
		for column, disk := range disks {
			row.Slots = append(row.Slots, tlt.Slot{Disk: disk, Column: uint8(column)})
		}
		table.Rows = append(table.Rows, row)
	}
	return table
}

func marshal(t fataler, value encoding.BinaryMarshaler) []byte {
	t.Helper()
	data, err := value.MarshalBinary()
	if err != nil {
		t.Fatalf("MarshalBinary: %v", err)
	}
	return data
}
