package tlt

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
)

// ErrNoCode means that an erasure code does not suit a cluster, or that none does.
var ErrNoCode = errors.New("no erasure code fits")

// 10+4 is the code of Facebook's f4, and the widest that ChooseCode picks.
const usualData, usualParity = 10, 4

// Fits returns nil if data that has so many replicas on these disks would, under
// the code, take less space and survive no less. Otherwise it says why not.
func (c Code) Fits(disks []Disk, replicas int) error {
	_, err := c.Sites(disks, replicas)
	return err
}

// Sites returns, in order, the sites that would each have a cell of the code. Its
// error is that of [Code.Fits].
//
// A cell lies within one site. Where there are several, data survives the loss of
// one by being in two cells or, given three, by being paired with data in a second
// and having their XOR in the third. Each cell must survive the next level down.
func (c Code) Sites(disks []Disk, replicas int) ([]string, error) {
	bySite := map[string][]Disk{}
	for _, disk := range disks {
		bySite[disk.Domain.Site] = append(bySite[disk.Domain.Site], disk)
	}
	sites := slices.Sorted(maps.Keys(bySite))
	var reason string
	switch {
	case c.Data < 2 || c.Parity < 2 || c.Width() > maxWidth:
		reason = "is not a code"
	case len(sites) > 1:
		sites, reason = c.acrossSites(sites, bySite, replicas)
	default:
		reason = cmp.Or(c.tooWide(disks), c.tooLarge(1, replicas), c.tooWeak(replicas), c.tooCrowded(disks))
	}
	if reason != "" {
		return nil, fmt.Errorf("%w: %s %s", ErrNoCode, c, reason)
	}
	return sites, nil
}

func (c Code) acrossSites(all []string, bySite map[string][]Disk, replicas int) (sites []string, reason string) {
	for _, site := range all {
		if why := cmp.Or(c.tooWide(bySite[site]), c.tooCrowded(bySite[site])); why != "" {
			reason = fmt.Sprintf("must fit two sites, but in site %q it %s", site, why)
		} else {
			sites = append(sites, site)
		}
	}
	switch len(sites) {
	case 0, 1:
		return nil, reason
	case 2:
		return sites, c.tooLarge(2, replicas)
	}
	return sites, c.tooLarge(1.5, replicas)
}

// Each of these returns a reason why the code does not fit, or nothing.

func (c Code) tooWide(disks []Disk) string {
	if c.Width() <= len(disks) {
		return ""
	}
	return fmt.Sprintf("needs %d disks, and there are %d", c.Width(), len(disks))
}

func (c Code) tooLarge(copies float64, replicas int) string {
	if copies*float64(c.Width()) < float64(replicas*c.Data) {
		return ""
	}
	return fmt.Sprintf("takes %.2f× the data's size, and the hot tier only %d×", copies*float64(c.Width())/float64(c.Data), replicas)
}

func (c Code) tooWeak(replicas int) string {
	if c.Parity >= replicas-1 {
		return ""
	}
	return fmt.Sprintf("survives the loss of %d disks, and the hot tier of %d", c.Parity, replicas-1)
}

func (c Code) tooCrowded(disks []Disk) string {
	level := WidestLevel(disks)
	if crowd := fullestDomain(domainSizes(disks, level), c.Width()); crowd > c.Parity {
		return fmt.Sprintf("would have %d shards in one %s, and not survive its loss as the hot tier does", crowd, level)
	}
	return ""
}

// ChooseCode returns 10+4 if that fits, and otherwise the widest narrower code that
// does. It prefers any that fits three sites to one that fits only two.
func ChooseCode(disks []Disk, replicas int) (Code, error) {
	const most = usualData + usualParity
	var forTwoSites Code
	for width := min(most, len(disks)); width >= 4; width-- {
		// About the same proportion, or more parity if the domains or the hot tier call for it.
		for parity := max(2, (width*usualParity+most/2)/most); parity <= max(usualParity, replicas-1); parity++ {
			code := Code{width - parity, parity}
			if sites, err := code.Sites(disks, replicas); len(sites) == 2 {
				forTwoSites = cmp.Or(forTwoSites, code)
			} else if err == nil {
				return code, nil
			}
		}
	}
	switch level := WidestLevel(disks); {
	case forTwoSites != Code{}:
		return forTwoSites, nil
	case replicas == 1:
		return Code{}, fmt.Errorf("%w: one copy takes less space than any", ErrNoCode)
	case len(disks) < 4:
		return Code{}, fmt.Errorf("%w: the narrowest needs 4 disks, and there are %d", ErrNoCode, len(disks))
	case level == SiteLevel:
		return Code{}, fmt.Errorf("%w: too few sites have the disks and hosts for cells that take less space than %d copies", ErrNoCode, replicas)
	default:
		return Code{}, fmt.Errorf("%w: on %d disks, none survives the loss of a %s and of %d disks in less space than %d copies",
			ErrNoCode, len(disks), level, max(2, replicas-1), replicas)
	}
}

// WidestLevel returns the widest level at which the disks are in several domains,
// which is the one whose loss replicas survive.
func WidestLevel(disks []Disk) Level {
	level := DiskLevel
	for i := range disks {
		level = max(level, separation(&disks[0].Domain, &disks[i].Domain))
	}
	return level
}

// domainSizes returns the number of disks in each domain of a level.
func domainSizes(disks []Disk, level Level) (sizes []int) {
	if level == DiskLevel {
		return slices.Repeat([]int{1}, len(disks))
	}
	index := map[Domain]int{}
	for _, disk := range disks {
		domain := disk.Domain.at(level)
		if _, seen := index[domain]; !seen {
			index[domain], sizes = len(sizes), append(sizes, 0)
		}
		sizes[index[domain]]++
	}
	return sizes
}

// at returns the domain, of a level wider than a disk, that d is in.
func (d Domain) at(level Level) Domain {
	if level >= RackLevel {
		d.Host = ""
	}
	if level >= SiteLevel {
		d.Rack = ""
	}
	return d
}

// fullestDomain returns the most shards that any domain gets, when they are spread evenly.
func fullestDomain(sizes []int, shards int) int {
	for most := 1; most < shards; most++ {
		room := 0
		for _, size := range sizes {
			room += min(size, most)
		}
		if room >= shards {
			return most
		}
	}
	return shards
}
