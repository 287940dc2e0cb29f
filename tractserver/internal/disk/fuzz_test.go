package disk

import (
	"errors"
	"testing"

	"github.com/flatstore/flatstore/internal/base/device/fake"
	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tractserver/internal/disk/format"
	"github.com/flatstore/flatstore/tractserver/internal/disk/journal"
)

// FuzzRecovery puts any records in intact batches, the second as part of a
// checkpoint. The disk must open, with one owner for each block, and work.
func FuzzRecovery(f *testing.F) {
	put := func(kind format.Type, number int, start int64) []byte {
		tract := numbered(number, 100)
		return (&format.Record{Type: kind, Tract: format.NewTract(tract.TractInfo, []format.Extent{{Start: start, Blocks: 1}}, tract.Sums)}).Append(nil)
	}
	void := format.NewVoid([]int{0})
	f.Add(put(format.Put, 1, format.DataStart), put(format.Carry, 2, format.DataStart))
	f.Add(put(format.Carry, 1, 1<<40), put(format.Put, 2, 1<<40))
	f.Add(put(format.Put, 1, format.DataStart), void.Append(nil))
	f.Fuzz(func(t *testing.T, first, second []byte) {
		if len(first)+len(second) > 4*format.BlockBytes {
			t.Skip("longer than the journal")
		}
		dev := fake.NewBlockDevice(MinBytes)
		j, err := journal.Create(dev, model.ClusterID{}, tightTuning().journalBlocks)
		must(t, err)
		must(t, j.Append(first, 0))
		must(t, j.Append(second, j.Head()))

		d := mustOpen(t, dev, tightTuning())
		must(t, errors.Join(audit(d), d.ClearDamage()))
		tracts := len(scanAll(d))
		must(t, errors.Join(d.SetRecords(map[string][]byte{"a": {1}}), d.Close()))
		d = mustOpen(t, dev, tightTuning())
		must(t, d.Damage())
		wantTracts(t, d, tracts)
	})
}
