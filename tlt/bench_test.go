package tlt_test

import (
	"fmt"
	"testing"

	"github.com/flatstore/flatstore/tlt"
)

func forEachSize(b *testing.B, run func(*testing.B, tlt.Spec)) {
	for _, size := range []struct {
		disks  []tlt.Disk
		widths []int
	}{
		{cluster(1, 1, 3), []int{3}},
		{cluster(20, 5, 10), []int{1, 2, 3, 14, 32}},
		{cluster(50, 20, 10), []int{1, 3, 14, 32}},
	} {
		for _, width := range size.widths {
			b.Run(fmt.Sprintf("disks=%d/width=%d", len(size.disks), width), func(b *testing.B) {
				b.ReportAllocs()
				run(b, tlt.Spec{ID: tlt.Hot, Epoch: 1, Width: width, Disks: size.disks})
			})
		}
	}
}

func BenchmarkBuild(b *testing.B) {
	forEachSize(b, func(b *testing.B, spec tlt.Spec) {
		var table *tlt.Table
		for b.Loop() {
			table = build(b, spec)
		}
		b.ReportMetric(float64(len(table.Rows)), "rows")
		b.ReportMetric(float64(len(marshal(b, table))), "table-bytes")
		b.ReportMetric(float64(len(marshal(b, table.Share(1)))), "share-bytes")
	})
}

func BenchmarkMarshal(b *testing.B) {
	forEachSize(b, func(b *testing.B, spec tlt.Spec) {
		table := build(b, spec)
		for b.Loop() {
			marshal(b, table)
		}
	})
}

func BenchmarkUnmarshal(b *testing.B) {
	forEachSize(b, func(b *testing.B, spec tlt.Spec) {
		data := marshal(b, build(b, spec))
		for b.Loop() {
			if err := new(tlt.Table).UnmarshalBinary(data); err != nil {
				b.Fatal(err)
			}
		}
	})
}

func BenchmarkChange(b *testing.B) {
	for _, disks := range [][]tlt.Disk{cluster(20, 5, 10), cluster(50, 20, 10)} {
		table := build(b, tlt.Spec{ID: tlt.Hot, Epoch: 1, Width: 3, Disks: disks})
		added := tlt.Disk{ID: 1 << 32, Weight: disks[0].Weight, Domain: disks[0].Domain}
		for _, c := range []struct {
			name  string
			disks []tlt.Disk
		}{{"nothing", disks}, {"add", append([]tlt.Disk{added}, disks...)}, {"lose", disks[1:]}} {
			b.Run(fmt.Sprintf("disks=%d/%s", len(disks), c.name), func(b *testing.B) {
				var moves []tlt.Move
				for b.Loop() {
					moves = rebalance(b, table, c.disks, 3, 1)
				}
				b.ReportMetric(float64(len(moves)), "moves")
			})
		}
		b.Run(fmt.Sprintf("disks=%d/double", len(disks)), func(b *testing.B) {
			for b.Loop() {
				table.Doubled(2)
			}
		})
	}
}
