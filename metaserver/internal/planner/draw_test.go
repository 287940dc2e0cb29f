package planner_test

import (
	"fmt"
	"strings"

	"github.com/flatstore/flatstore/tlt"
)

// draw writes rows as their disks, such as "1 2a 3f 4f>0 | 2 3 1": a is away,
// f is filling, and >0 is pending for column 0.
func draw(rows ...tlt.Row) string {
	var drawn []string
	for _, row := range rows {
		var slots []string
		for _, slot := range row.Slots {
			text := fmt.Sprint(uint64(slot.Disk), [...]string{tlt.Current: "", tlt.Away: "a", tlt.Filling: "f"}[slot.State])
			if slot.Pending {
				text += fmt.Sprint(">", slot.Column)
			}
			slots = append(slots, text)
		}
		drawn = append(drawn, strings.Join(slots, " "))
	}
	return strings.Join(drawn, " | ")
}
