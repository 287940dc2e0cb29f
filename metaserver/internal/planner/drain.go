package planner

import (
	"fmt"
	"slices"

	"github.com/dustin/go-humanize"

	"github.com/flatstore/flatstore/internal/cluster/model"
	"github.com/flatstore/flatstore/tlt"
)

func (p *Planner) drain(d *draft, members ...model.Member) error {
	members = slices.DeleteFunc(members, func(member model.Member) bool { return member.Phase != model.Active })
	if len(members) == 0 {
		return nil
	}
	for _, member := range members {
		member.Phase = model.Draining
		d.setMember(member)
	}
	if err := checkEnoughDisks(d); err != nil {
		return err
	}
	return p.checkEnoughRoom(d)
}

func undrain(d *draft, member model.Member) {
	if member.Phase == model.Draining {
		withdrawFrom(d, member.ID)
	}
	member.Phase = model.Active
	d.setMember(member)
}

func checkEnoughDisks(d *draft) error {
	others, hot := d.Active(), d.Table(tlt.Hot)
	if hot != nil && len(others) < hot.Width {
		return refuse("%d copies need %d disks, and %d would be left: add one first", hot.Width, hot.Width, len(others))
	}
	for _, table := range d.Tables {
		if table.Data == 0 && len(others) < table.Width {
			return refuse("the table for blobs of %d copies needs %d disks, and %d would be left: add one first", table.Width, table.Width, len(others))
		}
	}
	if drainStrandsCell(d) {
		if _, err := tlt.ChooseCode(others, hot.Width); err != nil {
			return refuse("the warm tier would have nowhere to go (%v): add a disk first", err)
		}
	}
	return nil
}

// drainStrandsCell reports whether some cell cannot be moved off the draining
// disks. Its volumes must then be rewritten to another cell.
func drainStrandsCell(d *draft) bool {
	others := d.Active()
	return slices.ContainsFunc(d.Tables, func(table *tlt.Table) bool { return cellNeedsOtherDisks(table, others, d) })
}

// checkEnoughRoom refuses a drain if a disk lacks room for the data that the
// tables would give it. Total free space is not enough: failure domains and
// weights limit where data can go.
func (p *Planner) checkEnoughRoom(d *draft) error {
	room := p.measureRoom(d.Layout)
	gains, err := p.drainGains(d, room)
	if err != nil {
		return err
	}
	var lacking, most int64
	var worst tlt.DiskID
	for _, disk := range d.Active() {
		spare, known := room.spare[disk.ID]
		if short := gains[disk.ID] - spare; known && gains[disk.ID] > 0 && short > 0 {
			lacking += short
			if short > most {
				worst, most = disk.ID, short
			}
		}
	}
	if lacking == 0 {
		return nil
	}
	return refuse("the other disks lack %s of room for the data: disk %s would get %s, and can take %s and still leave room for uploads. Add a disk, or delete objects, first",
		size(lacking), worst, size(gains[worst]), size(room.spare[worst]))
}

func size(bytes int64) string { return humanize.IBytes(uint64(max(bytes, 0))) }

// drainGains returns about how many bytes each disk would gain from the draining ones.
func (p *Planner) drainGains(d *draft, room *room) (map[tlt.DiskID]int64, error) {
	gains, rewritten := map[tlt.DiskID]int64{}, drainStrandsCell(d)
	for _, table := range d.tables() {
		targets := p.targets(table, d, table.Width)
		if len(targets) < table.Width || (table.Data > 0 && rewritten) {
			continue
		}
		moves, err := table.Rebalance(targets, table.Width, seed(d.Layout))
		if err != nil {
			return nil, fmt.Errorf("balance table %d: %w", table.ID, err)
		}
		for _, move := range moves {
			gains[move.To] += room.slotBytes[table.ID]
			gains[table.Rows[move.Row].Slots[move.Column].Disk] -= room.slotBytes[table.ID]
		}
	}
	if rewritten {
		return gains, p.addRewrittenCells(d, room, gains)
	}
	return gains, nil
}

// addRewrittenCells adds what the disks would gain if all warm data had the best code for those that stay.
func (p *Planner) addRewrittenCells(d *draft, room *room, gains map[tlt.DiskID]int64) error {
	others, replicas := d.Active(), d.Table(tlt.Hot).Width
	code, err := tlt.ChooseCode(others, replicas)
	if err != nil {
		return err
	}
	sites, err := code.Sites(others, replicas)
	if err != nil {
		return err
	}
	perSite := warmData(d, room) * siteCopies(len(sites)) * float64(code.Width()) / float64(code.Data) / float64(len(sites))
	for _, site := range sites {
		disks, weight := model.InSite(others, site), 0.0
		for _, disk := range disks {
			weight += float64(disk.Weight)
		}
		for _, disk := range disks {
			// A disk has at most one slot in a row, whatever its weight.
			share := min(float64(disk.Weight)/weight, 1/float64(code.Width()))
			if beat := p.diskState(disk.ID).beat; beat != nil {
				gains[disk.ID] += int64(perSite*share) - beat.Usage.WarmBytes
			}
		}
	}
	return nil
}

// warmData returns the bytes in the cells, without their parity and without the
// redundancy between sites.
func warmData(d *draft, room *room) float64 {
	bytes, sites := 0.0, map[string]bool{}
	for _, table := range d.Tables {
		if table.Data > 0 {
			bytes += float64(room.slotBytes[table.ID]) * float64(len(table.Rows)*table.Data)
			sites[d.SiteOf(table)] = true
		}
	}
	return bytes / siteCopies(len(sites))
}

// siteCopies is how many times warm data is stored: two sites mirror it, and more keep the XOR of each pair.
func siteCopies(sites int) float64 {
	switch {
	case sites < 2:
		return 1
	case sites == 2:
		return 2
	}
	return 1.5
}

// finishDrains marks the draining disks that have no slot and no tract left.
func (p *Planner) finishDrains(d *draft) {
	for _, member := range d.Disks {
		w := p.diskState(member.ID)
		// A failed disk cannot drop its tracts, so it need not be empty. Nothing
		// needs them once every row is settled.
		if member.Phase != model.Draining || !w.heard() || (w.beat.Usage.Tracts > 0 && !w.failed()) {
			continue
		}
		needs := func(table *tlt.Table) bool {
			return slices.ContainsFunc(table.Rows, func(row tlt.Row) bool {
				_, listed := row.Slot(member.ID)
				// A row with too few current slots may yet fill from this disk, and the
				// heartbeat's count of tracts may be out of date.
				return listed || row.CurrentSlots() < table.Needed() || (w.failed() && !row.Settled())
			})
		}
		// A tract that the disk could not drop may be the last copy of one that is
		// missing elsewhere.
		mayHoldLastCopy := w.beat.Usage.Tracts > 0 && p.anyTractMissing(d)
		if !mayHoldLastCopy && !slices.ContainsFunc(d.Tables, needs) {
			member.Phase = model.Drained
			d.setMember(member)
		}
	}
}

func (p *Planner) anyTractMissing(d *draft) bool {
	return slices.ContainsFunc(d.Disks, func(member model.Member) bool {
		beat := p.diskState(member.ID).beat
		return member.Phase == model.Active && beat != nil && beat.Usage.MissingTracts > 0
	})
}
