package tlt

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// ErrNoCode means that an erasure code does not suit a cluster, or that none does.
var ErrNoCode = errors.New("no erasure code fits")

// The code of f4, and the widest that is chosen unasked.
const usualData, usualParity = 10, 4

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

// String returns the likes of "10+4".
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

// Fits returns nil if data that has so many replicas on these disks would, under
// the code, take less space and survive no less. Otherwise it says why not.
func (c Code) Fits(disks []Disk, replicas int) error {
	level, sizes := widestLevel(disks)
	var reason string
	switch crowd := fullestDomain(sizes, c.Width()); {
	case c.Data < 2 || c.Parity < 2 || c.Width() > maxWidth:
		reason = "is not a code"
	case c.Width() > len(disks):
		reason = fmt.Sprintf("needs %d disks, and there are %d", c.Width(), len(disks))
	case c.Width() >= replicas*c.Data:
		reason = fmt.Sprintf("takes %.2f× the data's size, and the hot tier only %d×", float64(c.Width())/float64(c.Data), replicas)
	case c.Parity < replicas-1:
		reason = fmt.Sprintf("survives the loss of %d disks, and the hot tier of %d", c.Parity, replicas-1)
	case crowd > c.Parity:
		reason = fmt.Sprintf("would have %d shards in one %s, and not survive its loss as the hot tier does", crowd, level)
	default:
		return nil
	}
	return fmt.Errorf("%w: %s %s", ErrNoCode, c, reason)
}

// ChooseCode returns 10+4 if that fits, and otherwise the widest narrower code that does.
func ChooseCode(disks []Disk, replicas int) (Code, error) {
	const most = usualData + usualParity
	for width := min(most, len(disks)); width >= 4; width-- {
		// About the same proportion, or more parity if the domains or the hot tier call for it.
		for parity := max(2, (width*usualParity+most/2)/most); parity <= max(usualParity, replicas-1); parity++ {
			if code := (Code{width - parity, parity}); code.Fits(disks, replicas) == nil {
				return code, nil
			}
		}
	}
	switch {
	case replicas == 1:
		return Code{}, fmt.Errorf("%w: one copy takes less space than any", ErrNoCode)
	case len(disks) < 4:
		return Code{}, fmt.Errorf("%w: the narrowest needs 4 disks, and there are %d", ErrNoCode, len(disks))
	}
	level, _ := widestLevel(disks)
	return Code{}, fmt.Errorf("%w: on %d disks, none survives the loss of a %s and of %d disks in less space than %d copies",
		ErrNoCode, len(disks), level, max(2, replicas-1), replicas)
}

// widestLevel returns the widest level that has several domains, which is the
// one whose loss replicas survive, and the number of disks in each.
func widestLevel(disks []Disk) (Level, []int) {
	level := DiskLevel
	for i := range disks {
		level = max(level, separation(&disks[0].Domain, &disks[i].Domain))
	}
	if level == DiskLevel {
		return level, slices.Repeat([]int{1}, len(disks))
	}
	var sizes []int
	index := map[Domain]int{}
	for _, disk := range disks {
		domain := disk.Domain.at(level)
		if _, seen := index[domain]; !seen {
			index[domain], sizes = len(sizes), append(sizes, 0)
		}
		sizes[index[domain]]++
	}
	return level, sizes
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
