package tlt_test

import (
	"fmt"
	"math"
	"testing"

	"pgregory.net/rapid"

	"github.com/flatstore/flatstore/tlt"
)

// Stored data is found by these values, so they can never change.
func TestRowOfIsPinned(t *testing.T) {
	for _, c := range []struct {
		blob        string
		tract       int64
		length, row int
	}{
		{"00000000000000000000000000000000", 0, 1000, 316},
		{"00000000000000000000000000000000", 1, 1000, 317},
		{"00000000000000000000000000000000", -1, 1000, 315},
		{"000102030405060708090a0b0c0d0e0f", 0, 513, 43},
		{"000102030405060708090a0b0c0d0e0f", 12345, 334000, 128235},
		{"ffffffffffffffffffffffffffffffff", math.MaxInt64, 2147483647, 439249782},
		{"ffffffffffffffffffffffffffffffff", math.MinInt64, 513, 221},
		{"ffffffffffffffffffffffffffffffff", 7, 1, 0},
	} {
		blob, err := tlt.ParseGUID(c.blob)
		if err != nil {
			t.Fatal(err)
		}
		if got := tlt.RowOf(blob, c.tract, c.length); got != c.row {
			t.Errorf("RowOf(%v, %d, %d) = %d, want %d", blob, c.tract, c.length, got, c.row)
		}
	}
}

func TestDoublingKeepsATractInItsRowOrThatRowsCopy(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		blob := rapid.Make[tlt.GUID]().Draw(t, "blob")
		tract := rapid.Int64().Draw(t, "tract")
		length := rapid.IntRange(1, 1<<29).Draw(t, "length")
		before, after := tlt.RowOf(blob, tract, length), tlt.RowOf(blob, tract, 2*length)
		if before < 0 || before >= length || after != before && after != before+length {
			t.Fatalf("row %d of %d became row %d", before, length, after)
		}
	})
}

func TestARowIsWritableWithAMajorityOfItsColumns(t *testing.T) {
	const current, away, filling = tlt.Current, tlt.Away, tlt.Filling
	type states = []tlt.SlotState
	for _, c := range []struct {
		columns states
		// pending slots are all in column 0.
		pending states
		want    bool
	}{
		{nil, nil, false},
		{states{current}, nil, true},
		{states{away}, nil, false},
		{states{current, away}, nil, false},
		{states{current, current, away}, nil, true},
		{states{current, filling, away}, nil, true},
		{states{current, away, away}, nil, false},
		{states{current, away, away}, states{filling}, false},
		{states{away, current, away}, states{filling}, true},
		{states{current, current, away}, states{away}, true},
	} {
		var row tlt.Row
		for column, state := range c.columns {
			row.Slots = append(row.Slots, tlt.Slot{Column: uint8(column), State: state})
		}
		for _, state := range c.pending {
			row.Slots = append(row.Slots, tlt.Slot{State: state, Pending: true})
		}
		if got := row.Writable(); got != c.want {
			t.Errorf("columns %v, pending %v: Writable() = %v", c.columns, c.pending, got)
		}
	}
}

func TestStatesAndLevelsHaveNames(t *testing.T) {
	got := fmt.Sprint(tlt.Current, tlt.Away, tlt.Filling, tlt.SlotState(3),
		tlt.None, tlt.DiskLevel, tlt.HostLevel, tlt.RackLevel, tlt.SiteLevel, tlt.Level(5))
	if want := "current away filling SlotState(3) none disk host rack site Level(5)"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
