package delta_test

import (
	"encoding/hex"
	"errors"
	"slices"
	"testing"

	"github.com/flatstore/flatstore/internal/base"
	"github.com/flatstore/flatstore/internal/base/seeded"
	"github.com/flatstore/flatstore/internal/cluster/delta"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

// withCell returns the next layout, which has another cell, four wide. With no
// columns of data, it is a replicated table.
func withCell(layout *model.Layout, data, rows int) *model.Layout {
	next := following(layout)
	next.LastTable = max(next.LastTable, tlt.Hot) + 1
	row := tlt.Row{Version: next.Epoch}
	for column := range uint8(4) {
		row.Slots = append(row.Slots, tlt.Slot{Disk: tlt.DiskID(column + 1), Since: next.Epoch, Column: column})
	}
	next.Tables = append(next.Tables, &tlt.Table{ID: next.LastTable, Epoch: next.Epoch, Width: 4, Data: data, Rows: slices.Repeat([]tlt.Row{row}, rows)})
	return next
}

// withAway returns the next layout, in which a slot of the table at an index is away.
func withAway(layout *model.Layout, index, row int) *model.Layout {
	next, table := following(layout), *layout.Tables[index]
	table.Epoch, table.Rows = next.Epoch, slices.Clone(table.Rows)
	slots := slices.Clone(table.Rows[row].Slots)
	slots[0].State, slots[0].Since = tlt.Away, next.Epoch
	table.Rows[row], next.Tables[index] = tlt.Row{Version: next.Epoch, Slots: slots}, &table
	return next
}

func without(layout *model.Layout, index int) *model.Layout {
	next := following(layout)
	next.Tables = slices.Delete(next.Tables, index, index+1)
	return next
}

func TestADeltaFromAnyEarlierEpochAddsChangesAndDropsCells(t *testing.T) {
	random, history := seeded.Rand(t), []*model.Layout{first(8)}
	for range 40 {
		latest := history[len(history)-1]
		switch index, kind := random.IntN(len(latest.Tables)), random.IntN(6); {
		case index == 0:
			latest = withCell(latest, []int{0, 2, 3}[random.IntN(3)], 8)
		case kind < 2 && latest.Tables[index].Data > 0:
			latest = without(latest, index)
		case kind == 2:
			latest = following(latest)
			latest.Tables[index] = latest.Tables[index].Doubled(latest.Epoch)
		default:
			latest = withAway(latest, index, random.IntN(8))
		}
		latest.Depleted = nil
		if cell := latest.Tables[len(latest.Tables)-1]; cell.Data > 0 && random.IntN(2) == 0 {
			latest.Depleted = map[tlt.TableID]tlt.Epoch{cell.ID: latest.Epoch}
		}
		history = append(history, latest)
		expectApplied(t, nil, encode(t, latest, 0), latest)
		for _, have := range history {
			tables := slices.Clone(have.Tables)
			expectApplied(t, have, encode(t, latest, have.Epoch), latest)
			if !slices.Equal(tables, have.Tables) {
				t.Fatalf("applying epoch %d changed epoch %d", latest.Epoch, have.Epoch)
			}
		}
	}
}

func TestOnlyACellThatWasThereCountsAsDropped(t *testing.T) {
	layout := without(withCell(withCell(first(8), 2, 8), 3, 8), 1)
	got := expectApplied(t, first(8), encode(t, layout, 2), layout)
	for id, want := range []bool{2: true, 4: false} {
		if got.Dropped(tlt.TableID(id)) != want {
			t.Errorf("table %d is dropped: %v", id, !want)
		}
	}
}

func TestChangesToACellThatTheBaseLacksAreRefused(t *testing.T) {
	have := withCell(first(8), 2, 8)
	for name, c := range map[string]struct{ have, next *model.Layout }{
		"no cell":      {following(first(8)), following(have)},
		"no table":     {following(first(8)), following(withCell(first(8), 0, 8))},
		"another code": {withCell(first(8), 3, 8), withAway(have, 1, 0)},
	} {
		if got, err := delta.Apply(c.have, encode(t, c.next, have.Epoch)); got != nil || !errors.Is(err, base.ErrCorrupt) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

// This drops cell 2 and keeps cell 3.
const goldenDrop = "010a10c1000000000000000000000000000000100418052003" + "4003" + "4803"

func TestTheFormatOfCellsIsPinned(t *testing.T) {
	have := withCell(withCell(first(4), 2, 1), 3, 1)
	record := encode(t, without(have, 1), have.Epoch)
	if got := hex.EncodeToString(record); got != goldenDrop {
		t.Errorf("got %s", got)
	}
	expectApplied(t, have, record, without(have, 1))
}
