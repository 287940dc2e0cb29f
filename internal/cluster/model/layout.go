package model

import (
	"slices"

	"github.com/flatstore/flatstore/tlt"
)

// A Layout is a cluster's disks and tables at one epoch. It is never changed in place.
type Layout struct {
	Cluster ClusterID
	Epoch   tlt.Epoch
	Format  Format
	// Replicas is the number of copies in the hot table, whenever there are enough disks.
	Replicas int
	// Disks are in the order in which they joined. None is ever removed, so that
	// one which was declared lost is known if it comes back.
	Disks  []Member
	Tables []*tlt.Table
	// LastTable is the highest id that any table but the hot one has had. None is used twice.
	LastTable tlt.TableID
	// Depleted lists the cells that have lost stripes because disks were declared lost, with the epoch of
	// each cell's latest loss. A cell stays listed until what other sites can supply has been restored to it.
	Depleted map[tlt.TableID]tlt.Epoch
	// Catalog names the one catalog that gateways may use. It is zero until the first has started.
	Catalog CatalogID
}

// A CatalogID tells one catalog from another.
type CatalogID [16]byte

// OwnCatalog returns the id of the catalog that is in the metaservers' own store. Others are random.
func OwnCatalog() CatalogID { return CatalogID{15: 1} }

// HasExternalCatalog reports whether the cluster's catalog is in PostgreSQL.
func (l *Layout) HasExternalCatalog() bool {
	return l.Catalog != (CatalogID{}) && l.Catalog != OwnCatalog()
}

// An Incarnation counts a cluster's restores. It is the top 16 bits of every epoch and revision.
type Incarnation uint16

const incarnationShift = 48

// IncarnationOf returns the incarnation that an epoch or a revision belongs to.
func IncarnationOf[Number ~uint64](n Number) Incarnation { return Incarnation(n >> incarnationShift) }

// First returns the incarnation's first epoch or revision.
func (i Incarnation) First() uint64 { return uint64(i)<<incarnationShift | 1 }

// A Member is a disk that has joined the cluster.
type Member struct {
	tlt.Disk
	// Version is the epoch of the member's last change.
	Version tlt.Epoch
	// Address is that of its tractserver, or empty if that does not listen.
	Address string
	// Path is where its tractserver found it.
	Path  string
	Phase Phase
	// Refilled is the last run of the disk's tractserver that reported damage, and had
	// the disk's slots set to filling because of that.
	Refilled RunID
}

// A Phase is what the operator wants of a disk.
type Phase uint8

// These values are stored, and must not change.
const (
	// Active disks take their share of the rows.
	Active Phase = iota
	// Draining disks hand their rows to others.
	Draining
	// Drained disks hold nothing, and can be removed.
	Drained
	// Lost disks are never waited for or used again.
	Lost
)

// MayHoldData reports whether a disk in this phase counts as a holder of tracts.
func (p Phase) MayHoldData() bool { return p == Active || p == Draining }

// InFormat1 returns the layout as the first release's library can read it.
func (l *Layout) InFormat1() *Layout {
	older := *l
	older.Format = 0
	return &older
}

// Table returns a table, or nil if the cluster has none of that id.
func (l *Layout) Table(id tlt.TableID) *tlt.Table {
	for _, table := range l.Tables {
		if table.ID == id {
			return table
		}
	}
	return nil
}

// Dropped reports whether a table was once there, and has been taken out as empty.
func (l *Layout) Dropped(id tlt.TableID) bool {
	return id > tlt.Hot && id <= l.LastTable && l.Table(id) == nil
}

// Cell returns a site's cell of a code, or nil.
func (l *Layout) Cell(code tlt.Code, site string) *tlt.Table {
	for _, table := range l.Tables {
		if table.Data > 0 && table.Code() == code && l.SiteOf(table) == site {
			return table
		}
	}
	return nil
}

// SiteOf returns the site of a cell: the site of most of the disks in its first
// row. It is not stored, so that a cell follows a site which is renamed.
func (l *Layout) SiteOf(cell *tlt.Table) (site string) {
	slots := map[string]int{}
	for _, slot := range cell.Rows[0].Slots[:cell.Width] {
		member, _ := l.Member(slot.Disk)
		slots[member.Domain.Site]++
		if slots[member.Domain.Site] > slots[site] {
			site = member.Domain.Site
		}
	}
	return site
}

// Suits reports whether, with only these disks, the cell's site would still be one that takes its erasure code.
func (l *Layout) Suits(cell *tlt.Table, disks []tlt.Disk) bool {
	sites, _ := cell.Code().Sites(disks, l.Table(tlt.Hot).Width)
	return slices.Contains(sites, l.SiteOf(cell))
}

// InSite returns those of the disks that are in a site.
func InSite(disks []tlt.Disk, site string) []tlt.Disk {
	return slices.DeleteFunc(slices.Clone(disks), func(disk tlt.Disk) bool { return disk.Domain.Site != site })
}

// Replicated returns the table, other than the hot one, that has so many copies, or
// nil. Such a table is never dropped, and its width never changes.
func (l *Layout) Replicated(copies int) *tlt.Table {
	for _, table := range l.Tables {
		if table.ID != tlt.Hot && table.Data == 0 && table.Width == copies {
			return table
		}
	}
	return nil
}

// Row returns the row of a tract, unless the cluster lacks its table.
func (l *Layout) Row(id TractID) (tlt.Row, bool) {
	table := l.Table(id.Table)
	if table == nil {
		return tlt.Row{}, false
	}
	return table.Rows[table.Locate(id.Blob, int64(id.Tract))], true
}

// Member returns a disk, if it has joined. It takes time in proportion to their number.
func (l *Layout) Member(id tlt.DiskID) (Member, bool) {
	if i := slices.IndexFunc(l.Disks, func(m Member) bool { return m.ID == id }); i >= 0 {
		return l.Disks[i], true
	}
	return Member{}, false
}

// Holders returns the disks that may hold data.
func (l *Layout) Holders() []tlt.Disk { return l.disks(Phase.MayHoldData) }

// Active returns the disks that are not draining, drained or lost.
func (l *Layout) Active() []tlt.Disk { return l.disks(func(p Phase) bool { return p == Active }) }

func (l *Layout) disks(in func(Phase) bool) (disks []tlt.Disk) {
	for _, member := range l.Disks {
		if in(member.Phase) {
			disks = append(disks, member.Disk)
		}
	}
	return disks
}

// A RunID tells one run of a tractserver from the next. It is never 0.
type RunID uint64
