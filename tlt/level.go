package tlt

import "fmt"

// A Level is a kind of failure domain. Wider levels are greater.
type Level uint8

// Each level's domains contain those of the level before it.
const (
	// None is less than every level.
	None Level = iota
	DiskLevel
	HostLevel
	RackLevel
	SiteLevel
)

// String returns "none", "disk", "host", "rack" or "site".
func (l Level) String() string {
	names := [...]string{"none", "disk", "host", "rack", "site"}
	if int(l) >= len(names) {
		return fmt.Sprintf("Level(%d)", uint8(l))
	}
	return names[l]
}

// Survives returns the widest level at which the loss of any one domain leaves
// every row enough current slots to read it: one, or a cell's Data. A disk
// that is not listed counts as lost already.
func (t *Table) Survives(disks []Disk) Level {
	if len(t.Rows) == 0 {
		return None
	}
	domains := make(map[DiskID]*Domain, len(disks))
	for i := range disks {
		domains[disks[i].ID] = &disks[i].Domain
	}
	level := SiteLevel
	for _, row := range t.Rows {
		if t.Data == 0 {
			level = min(level, row.survives(domains))
		}
		for t.Data > 0 && level > None && row.worstRemainder(domains, level) < t.Data {
			level--
		}
	}
	return level
}

// survives returns the widest level at which the current slots are not all in
// one domain, which is to say not all in the domain of the first.
func (r Row) survives(domains map[DiskID]*Domain) Level {
	var first *Domain
	level := None
	for _, slot := range r.Slots {
		domain := domains[slot.Disk]
		if domain == nil || slot.State != Current {
			continue
		}
		if first == nil {
			first = domain
		} else {
			level = max(level, separation(first, domain))
		}
	}
	return level
}

// worstRemainder returns the fewest current slots that the loss of a domain leaves.
func (r Row) worstRemainder(domains map[DiskID]*Domain, level Level) int {
	present := make([]*Domain, 0, maxWidth)
	for _, slot := range r.Slots {
		if domain := domains[slot.Disk]; domain != nil && slot.State == Current {
			present = append(present, domain)
		}
	}
	fullest := 0
	for i, a := range present {
		together := 1
		for _, b := range present[:i] {
			if separation(a, b) < level {
				together++
			}
		}
		fullest = max(fullest, together)
	}
	return len(present) - fullest
}

// separation returns the widest level at which two disks are apart.
func separation(a, b *Domain) Level {
	switch {
	case a.Site != b.Site:
		return SiteLevel
	case a.Rack != b.Rack:
		return RackLevel
	case a.Host != b.Host:
		return HostLevel
	default:
		return DiskLevel
	}
}
