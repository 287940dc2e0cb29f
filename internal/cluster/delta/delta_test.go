package delta_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/codec"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/delta"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// first returns a layout of epoch 2, with two disks and a table of one column.
func first(rows int) *model.Layout {
	table := &tlt.Table{ID: tlt.Hot, Epoch: 2, Width: 1}
	for i := range rows {
		table.Rows = append(table.Rows, tlt.Row{Version: 2, Slots: []tlt.Slot{{Disk: tlt.DiskID(1 + i%2), Since: 2}}})
	}
	return &model.Layout{
		Cluster: model.ClusterID{0xc1}, Epoch: 2, Replicas: 3, Tables: []*tlt.Table{table},
		Disks: []model.Member{
			{
				Disk:    tlt.Disk{ID: 1, Weight: 500, Domain: tlt.Domain{Site: "s", Rack: "r", Host: "h"}},
				Version: 1, Address: "h:1", Path: "/d", Phase: model.Draining, Refilled: 7,
			},
			{Disk: tlt.Disk{ID: 2, Weight: 1}, Version: 2},
		},
	}
}

func following(layout *model.Layout) *model.Layout {
	next := *layout
	next.Epoch++
	next.Disks, next.Tables = slices.Clone(layout.Disks), slices.Clone(layout.Tables)
	return &next
}

// withPending returns the next layout, in which a row is moving to a new disk.
func withPending(layout *model.Layout, row int) *model.Layout {
	next, table := following(layout), *layout.Tables[0]
	disk := tlt.DiskID(len(next.Disks) + 1)
	next.Disks = append(next.Disks, model.Member{Disk: tlt.Disk{ID: disk, Weight: 1}, Version: next.Epoch})
	table.Epoch, table.Rows = next.Epoch, slices.Clone(table.Rows)
	table.Rows[row] = tlt.Row{Version: next.Epoch, Slots: []tlt.Slot{
		table.Rows[row].Slots[0], {Disk: disk, Since: next.Epoch, State: tlt.Filling, Pending: true},
	}}
	next.Tables[0] = &table
	return next
}

func changedAtRandom(layout *model.Layout, random *rand.Rand) *model.Layout {
	next := following(layout)
	switch random.IntN(12) {
	case 0:
		next.Tables[0] = next.Tables[0].Doubled(next.Epoch)
	case 1:
		table := first(2).Tables[0].Doubled(next.Epoch)
		table.ID = tlt.TableID(len(next.Tables) + 1)
		next.Tables = append(next.Tables, table)
	case 2:
		next.Replicas++
	case 3, 4:
		member := &next.Disks[random.IntN(len(next.Disks))]
		member.Version, member.Address, member.Phase = next.Epoch, "", model.Phase(random.IntN(4))
	default:
		return withPending(layout, random.IntN(len(layout.Tables[0].Rows)))
	}
	return next
}

func encode(t testing.TB, layout *model.Layout, since tlt.Epoch) []byte {
	t.Helper()
	record, err := delta.Encode(layout, since)
	if err != nil {
		t.Fatalf("Encode: %v", err)
	}
	return record
}

func expectApplied(t *testing.T, have *model.Layout, record []byte, want *model.Layout) *model.Layout {
	t.Helper()
	got, err := delta.Apply(have, record)
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Fatalf("got %+v, %v\nwant %+v", got, err, want)
	}
	return got
}

func TestADeltaFromAnyEarlierEpochRebuildsTheLayoutAndLeavesItsBaseAlone(t *testing.T) {
	random, history := seeded.Rand(t), []*model.Layout{first(16)}
	for range 30 {
		latest := changedAtRandom(history[len(history)-1], random)
		history = append(history, latest)
		expectApplied(t, nil, encode(t, latest, 0), latest)
		for _, have := range history {
			before := encode(t, have, 0)
			expectApplied(t, have, encode(t, latest, have.Epoch), latest)
			if !bytes.Equal(before, encode(t, have, 0)) {
				t.Fatalf("applying epoch %d changed epoch %d", latest.Epoch, have.Epoch)
			}
		}
	}
}

func TestTheSizeOfADeltaFollowsTheChangeAndNotTheTable(t *testing.T) {
	if size := len(encode(t, withPending(first(10_000), 5000), 2)); size > 100 {
		t.Errorf("one row and one disk take %d bytes", size)
	}
}

func TestATableThatHasNotChangedIsShared(t *testing.T) {
	have := first(8)
	next := following(have)
	if got := expectApplied(t, have, encode(t, next, have.Epoch), next); got.Tables[0] != have.Tables[0] {
		t.Error("the table was copied")
	}
}

func TestAWholeLayoutReplacesWhateverWasHeld(t *testing.T) {
	held := withPending(first(8), 0)
	held.Cluster[0]++
	expectApplied(t, held, encode(t, first(4), 0), first(4))
}

func TestChangesThatDoNotFitTheirBaseAreRefused(t *testing.T) {
	record := encode(t, withPending(first(8), 0), 2)
	foreign, tableless := first(8), first(8)
	foreign.Cluster[0]++
	tableless.Tables = nil
	for name, have := range map[string]*model.Layout{
		"none": nil, "another epoch": following(first(8)), "another cluster": foreign, "another length": first(16), "no table": tableless,
	} {
		if got, err := delta.Apply(have, record); got != nil || !errors.Is(err, base.ErrCorrupt) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

func TestAMalformedTableIsNeitherWrittenNorRead(t *testing.T) {
	layout := withPending(first(8), 0)
	for _, since := range []tlt.Epoch{0, 2} {
		record := encode(t, layout, since)
		record[len(record)-1] ^= 1
		if _, err := delta.Apply(first(8), record); !errors.Is(err, tlt.ErrCorrupt) {
			t.Errorf("Apply since %d: %v", since, err)
		}
	}
	layout.Tables[0].Rows[0].Slots[1].Disk = 0
	for _, since := range []tlt.Epoch{0, 2} {
		if _, err := delta.Encode(layout, since); !errors.Is(err, tlt.ErrCorrupt) {
			t.Errorf("Encode since %d: %v", since, err)
		}
	}
}

func TestWhatALaterReleaseMightWriteIsRefused(t *testing.T) {
	field, memberField, phase := codec.NewEncoder(1), codec.NewEncoder(1), first(4)
	field.Uint(15, 1)
	memberField.Group(5, func() { memberField.Uint(15, 1) })
	phase.Disks[0].Phase = model.Lost + 1
	for name, record := range map[string][]byte{
		"version": codec.NewEncoder(2).Record(), "field": field.Record(), "member's field": memberField.Record(), "phase": encode(t, phase, 0),
	} {
		if got, err := delta.Apply(nil, record); err == nil {
			t.Errorf("a new %s gave %+v", name, got)
		}
	}
}

// Metaservers store these records, so every later release must read them.
const (
	goldenWhole = "010a10c1000000000000000000000000000000180220032a1d0801100118f4032201732a01723201683a03683a314202" +
		"2f64480150072a06080210021801322a46544c5401010201040200000000000000010000000000000002000000000002" +
		"0000000000027200d9fb"
	goldenChanges = "010a10c10000000000000000000000000000001002180320032a060803100318013a2946544c53010103010402000000" +
		"000000000200000000000000030101000101000100030200fedbffe7"
)

func TestTheFormatIsPinned(t *testing.T) {
	for _, c := range []struct {
		golden       string
		have, layout *model.Layout
		since        tlt.Epoch
	}{{goldenWhole, nil, first(4), 0}, {goldenChanges, first(4), withPending(first(4), 1), 2}} {
		if got := hex.EncodeToString(encode(t, c.layout, c.since)); got != c.golden {
			t.Errorf("since %d: got %s", c.since, got)
			continue
		}
		record, _ := hex.DecodeString(c.golden)
		expectApplied(t, c.have, record, c.layout)
	}
}

func FuzzApply(f *testing.F) {
	f.Add(encode(f, first(8), 0))
	f.Add(encode(f, withPending(first(8), 3), 2))
	f.Fuzz(func(t *testing.T, record []byte) {
		have := first(8)
		layout, err := delta.Apply(have, record)
		if !reflect.DeepEqual(have, first(8)) {
			t.Fatal("the have changed")
		}
		// Encode passes over what has version 0, which no planner makes.
		unversioned := func(member model.Member) bool { return member.Version == 0 }
		if err == nil && !slices.ContainsFunc(layout.Disks, unversioned) {
			whole := encode(t, layout, 0)
			again, err := delta.Apply(nil, whole)
			if err != nil || !slices.Equal(again.Disks, layout.Disks) || !bytes.Equal(encode(t, again, 0), whole) {
				t.Fatalf("%+v does not survive another round: %v", layout, err)
			}
		}
	})
}
