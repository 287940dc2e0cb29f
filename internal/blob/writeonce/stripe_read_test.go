package writeonce

import (
	"bytes"
	"errors"
	"math/bits"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/model"
)

const chunk = model.ChunkBytes

// fetch reads a range, and returns how many bytes each disk gave for it.
func (c *cell) fetch(blob Blob, data []byte, offset, length int) (fetched []int) {
	c.t.Helper()
	for _, disk := range c.Disks {
		disk.BytesRead.Store(0)
	}
	if got, err := read(c.t, c.client, Extent{Blob: blob, Offset: int64(offset), Length: int64(length)}); err != nil || !bytes.Equal(got, data[offset:][:length]) {
		c.t.Fatalf("%d bytes at %d: read %d, %v", length, offset, len(got), err)
	}
	for _, disk := range c.Disks {
		fetched = append(fetched, int(disk.BytesRead.Load()))
	}
	return fetched
}

func (c *cell) check(blob Blob, repair bool) []Fault {
	c.t.Helper()
	faults, err := c.client.Check(c.t.Context(), blob, nil, repair)
	if err != nil {
		c.t.Fatal(err)
	}
	return faults
}

func TestASmallRangeIsOneReadOfOneDisk(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, data := newCell(t, 2, 2), seeded.Bytes(1, 2*shardBytes+4*chunk)
		blob := c.write(data)
		for offset, want := range map[int][]int{
			0:                      {chunk, 0, 0, 0},
			shardBytes + 5*chunk:   {0, chunk, 0, 0},
			shardBytes - 1:         {chunk, chunk, 0, 0},
			2*shardBytes - 1:       {chunk, chunk, 0, 0},
			2*shardBytes + 2*chunk: {0, chunk, 0, 0},
		} {
			if got := c.fetch(blob, data, offset, 2000); !slices.Equal(got, want) {
				t.Errorf("at %d: fetched %v, want %v", offset, got, want)
			}
		}
	})
}

func TestADegradedReadDecodesOnlyItsRangeFromAnyKShards(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const k, m, shard = 4, 3, 4 * chunk
		c, data := newCell(t, k, m), seeded.Bytes(1, k*shard)
		blob := c.write(data)
		for set := range uint(1 << (k + m)) {
			if bits.OnesCount(set) != m {
				continue
			}
			var gone []int
			want := slices.Repeat([]int{chunk}, k+m)
			for column := range k + m {
				if set>>column&1 == 1 {
					gone, want[column] = append(gone, column), 0
				}
			}
			c.away(gone...)
			for _, column := range gone {
				if column >= k {
					continue
				}
				if got := c.fetch(blob, data, column*shard+2*chunk+7, 2000); !slices.Equal(got, want) {
					t.Fatalf("shard %d without %v: fetched %v", column, gone, got)
				}
			}
		}
		c.away(0)
		if got := c.fetch(blob, data, 0, 1); !slices.Equal(got, []int{0, chunk, chunk, chunk, chunk, 0, 0}) {
			t.Fatalf("with more than k to choose from: fetched %v", got)
		}
	})
}

func TestDamagedShardsAreReadAroundAndRepaired(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, data := newCell(t, 4, 2), seeded.Bytes(1, 8*chunk)
		blob := c.write(data)
		c.Disks[1].Corrupt(chunk)
		if err := c.Disks[4].DeleteTracts(t.Context(), c.Disks[4].IDs()); err != nil {
			t.Fatal(err)
		}
		if faults := c.check(blob, false); len(faults) != 2 || faults[0].Unreadable || faults[1].Unreadable || c.Tracts() != 5 {
			t.Fatalf("before: %+v", faults)
		}
		expectContent(t, c.client, blob, data)
		synctest.Wait()
		c.expectFormat(blob, data)
		c.away(0, 2)
		expectContent(t, c.client, blob, data)
	})
}

func TestShardsThatAreDamagedInDifferentPlacesArePiecedTogether(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, data := newCell(t, 4, 2), seeded.Bytes(1, 4*4*chunk)
		blob := c.write(data)
		// No shard is whole, and every chunk can be had.
		for column, at := range []int{0, 0, 1, 1, 2, 3} {
			c.Disks[column].Corrupt(at * chunk)
		}
		if faults := c.check(blob, false); len(faults) != 6 || slices.ContainsFunc(faults, func(f Fault) bool { return f.Unreadable }) {
			t.Fatalf("before: %+v", faults)
		}
		expectContent(t, c.client, blob, data)
		synctest.Wait()
		if faults := c.check(blob, false); len(faults) != 0 {
			t.Fatalf("after: %+v", faults)
		}
	})
}

func TestSlowShardsAreReadAround(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, data := newCell(t, 4, 2), seeded.Bytes(1, 4*chunk)
		blob := c.write(data)
		expect := func(when string, least, most time.Duration) {
			t.Helper()
			began := time.Now()
			c.fetch(blob, data, 0, 2000)
			if time.Since(began) < least || time.Since(began) > most {
				t.Fatalf("%s: took %v, want %v to %v", when, time.Since(began), least, most)
			}
		}
		c.Disks[0].Slow(time.Hour)
		expect("its own disk hangs", time.Millisecond, 5*time.Millisecond)
		c.Disks[1].Slow(time.Hour)
		expect("and so does the next", lateShard, lateShard+20*time.Millisecond)
		c.away(1, 2)
		c.Disks[1].Slow(0)
		c.Disks[0].Slow(time.Second)
		expect("the slow disk is the only way", time.Second, time.Second)
	})
}

func TestTooFewShardsGiveAnErrorAndNoWrongBytes(t *testing.T) {
	for name, test := range map[string]struct {
		fault     func(*cell)
		want, not error
	}{
		"away":    {func(c *cell) { c.away(1, 3, 5) }, ErrUnavailable, ErrLost},
		"damaged": {func(c *cell) { c.Disks[1].Corrupt(0); c.Disks[3].Corrupt(1); c.Disks[5].Corrupt(2) }, ErrLost, ErrUnavailable},
		"one silent": {
			func(c *cell) { c.Disks[1].Corrupt(0); c.Disks[3].Corrupt(1); c.Disks[5].Slow(time.Hour) }, ErrUnavailable, ErrLost,
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				const shard = 2 * chunk
				c, data := newCell(t, 4, 2), seeded.Bytes(1, 4*shard)
				blob := c.write(data)
				test.fault(c)
				got, err := read(t, c.client, Extent{Blob: blob, Length: blob.Size})
				if !errors.Is(err, test.want) || errors.Is(err, test.not) || !bytes.Equal(got, data[:shard]) {
					t.Fatalf("%d bytes, %v", len(got), err)
				}
				c.fetch(blob, data, 2*shard, shard)
				var unreadable []int64
				for _, fault := range c.check(blob, true) {
					if fault.Repaired {
						t.Errorf("repaired from too few: %+v", fault)
					} else if fault.Unreadable {
						unreadable = append(unreadable, fault.Offset, fault.Length)
					}
				}
				if !slices.Equal(unreadable, []int64{shard, shard, 3 * shard, shard}) {
					t.Fatalf("unreadable offsets and lengths: %v", unreadable)
				}
			})
		})
	}
}
