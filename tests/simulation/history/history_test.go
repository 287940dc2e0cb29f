package history

import (
	"testing"
	"testing/synctest"
	"time"
)

func value(id uint64) Value { return Value{ID: id, Size: int(id)} }

func expect(t *testing.T, read Read, seen Value, possible bool) {
	t.Helper()
	if err := read.Saw("key", seen); (err == nil) != possible {
		t.Fatalf("reading %v: %v", seen, err)
	}
}

func TestAnAcknowledgedWriteHidesAllBeforeIt(t *testing.T) {
	h := New()
	h.BeginWrite("key", value(1)).Acknowledged()
	during := h.BeginRead()
	h.BeginWrite("key", value(2)).Acknowledged()
	expect(t, during, value(1), true)
	expect(t, h.BeginRead(), Value{}, false)
	expect(t, h.BeginRead(), value(1), false)
	expect(t, h.BeginRead(), value(3), false)
	expect(t, h.BeginRead(), value(2), true)
}

func TestOfWritesThatOverlapEitherMayWinButOnlyOne(t *testing.T) {
	for _, order := range [][2]uint64{{1, 2}, {2, 1}} {
		h := New()
		first, second := h.BeginWrite("key", value(1)), h.BeginWrite("key", value(2))
		first.Acknowledged()
		second.Acknowledged()
		expect(t, h.BeginRead(), value(order[0]), true)
		expect(t, h.BeginRead(), value(order[1]), false)
	}
}

func TestAWriteWithNoAnswerMayLandLateButOnlyOnce(t *testing.T) {
	h := New()
	h.BeginWrite("key", value(1))
	h.BeginWrite("key", value(2)).Acknowledged()
	expect(t, h.BeginRead(), value(2), true)
	expect(t, h.BeginRead(), value(1), true)
	expect(t, h.BeginRead(), value(2), false)
	h.BeginWrite("key", value(3)).Acknowledged()
	expect(t, h.BeginRead(), value(1), false)
}

func TestARefusedWriteIsNeverSeen(t *testing.T) {
	h := New()
	if err := h.BeginWrite("key", value(1)).Refused(); err != nil {
		t.Fatal(err)
	}
	expect(t, h.BeginRead(), value(1), false)
	early := h.BeginWrite("key", value(2))
	expect(t, h.BeginRead(), value(2), true)
	if early.Refused() == nil {
		t.Error("a write was read, and then refused")
	}
}

func TestAListingIsJudgedBySize(t *testing.T) {
	h := New()
	h.BeginWrite("key", value(7)).Acknowledged()
	if h.BeginRead().SawSize("key", 0) == nil || h.BeginRead().SawSize("key", 7) != nil {
		t.Error("only 7 bytes are right")
	}
}

func TestARestoreMayLoseOnlyWhatCameAfterItsCutOff(t *testing.T) {
	for seen, possible := range map[uint64]bool{1: false, 2: true, 3: true} {
		synctest.Test(t, func(t *testing.T) {
			h := New()
			h.BeginWrite("key", value(1)).Acknowledged()
			h.BeginWrite("key", value(2)).Acknowledged()
			time.Sleep(time.Second)
			cutOff, late := time.Now(), h.BeginRead()
			h.BeginWrite("key", value(3)).Acknowledged()
			h.Restored(cutOff)
			expect(t, late, value(3), true)
			expect(t, h.BeginRead(), value(seen), possible)
		})
	}
}
