package space

import (
	"errors"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
)

func TestEveryFreeBlockCanBeHadAndNoneTwice(t *testing.T) {
	const end = format.DataStart + 1000
	rapid.Check(t, func(t *rapid.T) {
		dev := fake.NewBlockDevice(end * format.BlockBytes)
		if rapid.Bool().Draw(t, "file") {
			dev = fake.NewFile(end * format.BlockBytes)
		}
		a, err := New(dev, Limits{}, nil)
		if err != nil {
			t.Fatal(err)
		}
		var held []format.Extent
		t.Repeat(map[string]func(*rapid.T){
			"allocate": func(t *rapid.T) {
				blocks := rapid.Int64Range(1, 400).Draw(t, "blocks")
				extents, err := a.Allocate(blocks, Metadata)
				fits := format.Total(held)+blocks <= end-format.DataStart
				if fits && format.Total(extents) != blocks || !fits && !errors.Is(err, base.ErrFull) {
					t.Fatalf("with %d blocks held got %v, %v", format.Total(held), extents, err)
				}
				held = append(held, extents...)
			},
			"release": func(t *rapid.T) {
				if len(held) > 0 {
					i := rapid.IntRange(0, len(held)-1).Draw(t, "extent")
					a.Release(held[i : i+1])
					held = slices.Delete(held, i, i+1)
				}
			},
			"trim": func(t *rapid.T) {
				a.StartTrimPeriod()
				err := a.Trim()
				if info, _ := dev.Info(); err != nil || info.IsFile && info.AllocatedBytes != format.Total(held)*format.BlockBytes {
					t.Fatalf("%d blocks held in %+v, %v", format.Total(held), info, err)
				}
			},
			"": func(t *rapid.T) {
				at := int64(format.DataStart)
				for _, e := range format.Sorted(held) {
					if e.Start < at || e.End() > end {
						t.Fatalf("%v is out of bounds or overlaps", e)
					}
					at = e.End()
				}
			},
		})
	})
}

func TestReleasedNeighboursMerge(t *testing.T) {
	s := newSet()
	for _, start := range []int64{0, 4, 2, 1, 3} {
		s.add(format.Extent{Start: start, Blocks: 1})
	}
	if got := s.gather(5); len(got) != 1 || s.blocks != 0 {
		t.Fatalf("got %v, leaving %d", got, s.blocks)
	}
}

func TestTrimKeepsBlocksThatWereNeededMeanwhile(t *testing.T) {
	dev := fake.NewFile(16 << 20)
	a, _ := New(dev, Limits{}, nil)
	extents, _ := a.Allocate(minStepBlocks, Ordinary)
	a.Release(extents)
	a.StartTrimPeriod()
	extents, _ = a.Allocate(100, Ordinary)
	a.Release(extents)
	err := a.Trim()
	if info, _ := dev.Info(); err != nil || info.AllocatedBytes != 100*format.BlockBytes {
		t.Fatalf("got %+v, %v", info, err)
	}
}

func BenchmarkAllocateAmongAMillionHoles(b *testing.B) {
	const holes = 1_000_000
	taken := make([]format.Extent, holes)
	for i := range taken {
		taken[i] = format.Extent{Start: format.DataStart + 2*int64(i), Blocks: 1}
	}
	a, _ := New(fake.NewBlockDevice((format.DataStart+2*holes)*format.BlockBytes), Limits{}, taken)
	for b.Loop() {
		extents, err := a.Allocate(4, Ordinary)
		if err != nil {
			b.Fatal(err)
		}
		a.Release(extents)
	}
}
