package tlt

import (
	"errors"
	"fmt"
	"math"
)

// Limits on what is encoded or decoded.
const (
	maxLength       = math.MaxInt32
	maxPendingSlots = maxWidth
)

// A header is what a table and its shares have in common.
type header struct {
	table                 TableID
	epoch                 Epoch
	width, needed, length int
}

func corrupt(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrCorrupt, fmt.Sprintf(format, args...))
}

func validData(data, width int) bool { return data == 0 || (data >= 2 && data < width) }

func (h header) check() error {
	if h.width < 1 || h.width > maxWidth {
		return corrupt("width %d is not from 1 to %d", h.width, maxWidth)
	}
	if !validData(h.needed, h.width) {
		return corrupt("%d of %d columns cannot be data", h.needed, h.width)
	}
	if h.length < 1 || h.length > maxLength {
		return corrupt("length %d is not from 1 to %d", h.length, maxLength)
	}
	return nil
}

// checkRow guards both directions, so that nothing is written that could not
// be read back.
func (h header) checkRow(index int, row Row) error {
	switch {
	case index < 0 || index >= h.length:
		return corrupt("row %d is outside a table of length %d", index, h.length)
	case row.Version > h.epoch:
		return corrupt("row %d has version %d, after the table's epoch %d", index, row.Version, h.epoch)
	case len(row.Slots) < h.width || len(row.Slots) > h.width+maxPendingSlots:
		return corrupt("row %d has %d slots in a table of width %d", index, len(row.Slots), h.width)
	}
	for position := range row.Slots {
		if err := h.checkSlot(row, position); err != nil {
			return corrupt("row %d, slot %d: %v", index, position, err)
		}
	}
	return nil
}

func (h header) checkSlot(row Row, position int) error {
	slot := row.Slots[position]
	switch {
	case slot.Disk == 0:
		return errors.New("it names no disk")
	case slot.State > Filling:
		return fmt.Errorf("state %d is unknown", slot.State)
	case slot.Since > row.Version:
		return fmt.Errorf("its state dates from %d, after the row's version %d", slot.Since, row.Version)
	case slot.Pending != (position >= h.width):
		return errors.New("the pending slots must be those after the last column")
	case int(slot.Column) >= h.width || !slot.Pending && int(slot.Column) != position:
		return fmt.Errorf("column %d is out of place", slot.Column)
	}
	if _, twice := (Row{Slots: row.Slots[:position]}).Slot(slot.Disk); twice {
		return fmt.Errorf("disk %v is in the row twice", slot.Disk)
	}
	return nil
}
