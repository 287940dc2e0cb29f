package restore

import (
	"fmt"
	"strings"
	"testing"

	"github.com/flatstore/flatstore/internal/cluster/delta"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/internal/cluster/wire"
	"github.com/flatstore/flatstore/tlt"
)

// table reads rows such as "A b C? D+|A B C": a letter is a disk, away if it is small. A
// question mark is for filling, and a plus for pending, in column 0.
func table(id tlt.TableID, epoch tlt.Epoch, data int, text string) *tlt.Table {
	t := &tlt.Table{ID: id, Epoch: epoch, Data: data}
	for line := range strings.SplitSeq(text, "|") {
		row := tlt.Row{Version: epoch}
		for i, word := range strings.Fields(line) {
			slot := tlt.Slot{Disk: tlt.DiskID(word[0] &^ 0x20), Column: uint8(i)}
			switch {
			case word[0] >= 'a':
				slot.State = tlt.Away
			case word[1:] == "?":
				slot.State = tlt.Filling
			case word[1:] == "+":
				slot.State, slot.Pending, slot.Column = tlt.Filling, true, 0
			}
			row.Slots = append(row.Slots, slot)
		}
		t.Rows, t.Width = append(t.Rows, row), columns(row)
	}
	return t
}

func draw(t *tlt.Table) string {
	var rows []string
	for _, row := range t.Rows {
		var words []string
		for _, slot := range row.Slots {
			word := fmt.Sprintf("%c", rune(slot.Disk))
			switch {
			case slot.State == tlt.Away:
				word = strings.ToLower(word)
			case slot.Pending:
				word += "+"
			case slot.State == tlt.Filling:
				word += "?"
			}
			words = append(words, word)
		}
		rows = append(rows, strings.Join(words, " "))
	}
	return strings.Join(rows, "|")
}

func TestRowsComeBackAtTheirHighestVersionsAndDoubtsAreNamed(t *testing.T) {
	for name, c := range map[string]struct {
		// The backup has the first version. Each disk that is found is followed by the version that it has.
		versions []string
		found    string
		data     int
		want     string
		doubt    bool
	}{
		"nothing has changed":               {[]string{"A B C"}, "A1 B1 C1", 0, "A B C", false},
		"one disk knows better":             {[]string{"A B C", "A B c"}, "A2 B1 C1", 0, "A B c", false},
		"one of three is missing":           {[]string{"A B C"}, "A1 B1", 0, "A B C", false},
		"one of two is missing":             {[]string{"A B"}, "A1", 0, "A B", true},
		"two could have gone on without it": {[]string{"A B C"}, "A1", 0, "A B C", true},
		"the only copy is missing":          {[]string{"A|B"}, "A1", 0, "A|B", true},
		"the only current slot is missing":  {[]string{"A B? C?"}, "B1 C1", 0, "A B? C?", true},
		"a damaged disk vouches for none":   {[]string{"A"}, "A1!", 0, "A", true},
		"a disk has joined and is missing":  {[]string{"A B C", "A B D"}, "A2 B2 C2", 0, "A B D", false},
		"the row has gone to a missing one": {[]string{"A|A", "B|A"}, "A2", 0, "A?|A", true},
		"only the old holder knows it left": {[]string{"A B+", "B"}, "A2 B1", 0, "A? B+", false},
		"doubled, as few know":              {[]string{"A B|C D", "A B|C D|A b|C D"}, "A2 B1 C1 D1", 0, "A B|C D|A b|C D", false},
		"widened, as few know":              {[]string{"A|B", "A C?|B C?"}, "A2 B1", 0, "A C?|B a", true},
		"a cell has enough shards":          {[]string{"A B C D E F"}, "A1 B1 C1 D1", 4, "A B C D E F", false},
		"a cell has too few":                {[]string{"A B C D E F"}, "A1 B1 C1", 4, "A B C D E F", true},
	} {
		t.Run(name, func(t *testing.T) {
			id, saved := tlt.Hot, &model.Layout{Epoch: 1, Disks: []model.Member{{Disk: tlt.Disk{ID: 'A', Weight: 1}}}}
			if c.data > 0 {
				id, saved.Tables = 2, []*tlt.Table{table(tlt.Hot, 1, 0, "A")}
			}
			saved.Tables = append(saved.Tables, table(id, 1, c.data, c.versions[0]))
			var found []*wire.DiskInventory
			for _, word := range strings.Fields(c.found) {
				disk, version := tlt.DiskID(word[0]), word[1]-'0'
				share, err := table(id, tlt.Epoch(version), c.data, c.versions[version-1]).Share(disk).MarshalBinary()
				if err != nil {
					t.Fatal(err)
				}
				found = append(found, &wire.DiskInventory{Disk: disk, Shares: [][]byte{share}, Damaged: len(word) > 2})
			}
			layout, _, doubts, err := rebuildLayout(saved, found)
			if err != nil {
				t.Fatal(err)
			}
			if got := draw(layout.Table(id)); got != c.want || (len(doubts) > 0) != c.doubt {
				t.Errorf("got %s and the doubts %q", got, doubts)
			}
			stampIncarnation(layout, 1)
			if _, err := delta.Encode(layout, 0); err != nil || layout.Table(id).Rows[0].Version <= 2 {
				t.Errorf("the layout is malformed, or repeats a version: %v", err)
			}
		})
	}
}
