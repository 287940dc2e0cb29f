package tlt

import (
	"fmt"
	"strconv"
	"strings"
)

// A Code cuts a stripe into Data shards, and adds Parity more. Any Data of them
// give back the rest. A table whose rows hold such stripes is a cell.
type Code struct{ Data, Parity int }

// ParseCode reads the form that String writes.
func ParseCode(text string) (Code, error) {
	left, right, _ := strings.Cut(text, "+")
	data, dataErr := strconv.ParseUint(strings.TrimSpace(left), 10, 8)
	parity, parityErr := strconv.ParseUint(strings.TrimSpace(right), 10, 8)
	if dataErr != nil || parityErr != nil || data < 2 || parity < 2 || data+parity > maxWidth {
		return Code{}, fmt.Errorf("%q is not a code: want DATA+PARITY, such as 10+4, each 2 or more and %d at most together", text, maxWidth)
	}
	return Code{int(data), int(parity)}, nil
}

// String returns the code in the form "10+4".
func (c Code) String() string { return fmt.Sprintf("%d+%d", c.Data, c.Parity) }

// Width returns the number of shards in a stripe.
func (c Code) Width() int { return c.Data + c.Parity }

// Code returns a cell's code, or the zero Code for a table of replicas.
func (t *Table) Code() Code {
	if t.Data == 0 {
		return Code{}
	}
	return Code{t.Data, t.Width - t.Data}
}

// Needed returns how many of a row's columns it takes to read all that is in it.
func (t *Table) Needed() int { return max(1, t.Data) }
