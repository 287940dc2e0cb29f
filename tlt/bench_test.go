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
