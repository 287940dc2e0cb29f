package tlt

import "math/rand/v2"

// lookaheadRows is how many candidates are weighed for each place in a table.
const lookaheadRows = 32

// A grid is the disks of a table, row after row.
type grid struct {
	width   int
	entries []diskIndex
}

func (g grid) length() int { return len(g.entries) / g.width }

func (g grid) row(i int) []diskIndex { return g.entries[i*g.width : (i+1)*g.width] }

func (g grid) swapRows(i, j int) {
	a, b := g.row(i), g.row(j)
	for column := range a {
		a[column], b[column] = b[column], a[column]
	}
}

// orderRows shuffles the rows, and then keeps rows that share a disk apart: a
// blob's tracts take consecutive rows, and should not queue for one disk.
func (g grid) orderRows(disks int, random *rand.Rand) {
	length := g.length()
	random.Shuffle(length, g.swapRows)
	lastRow := make([]int, disks)
	for disk := range lastRow {
		lastRow[disk] = -length
	}
	for place := range length {
		best, bestHeat := place, heat(g.row(place), place, lastRow)
		for i := place + 1; i < min(length, place+lookaheadRows) && bestHeat > 0; i++ {
			if h := heat(g.row(i), place, lastRow); h < bestHeat {
				best, bestHeat = i, h
			}
		}
		g.swapRows(place, best)
		for _, disk := range g.row(place) {
			lastRow[disk] = place
		}
	}
}

// heat scores how recently a row's disks appeared before a place in the table.
// A disk's score falls eightfold with each row, and is zero after eight.
func heat(row []diskIndex, place int, lastRow []int) uint64 {
	var sum uint64
	for _, disk := range row {
		sum += 1 << 24 >> (3 * uint(place-lastRow[disk]))
	}
	return sum
}

// orderColumns shuffles each row, and puts each disk first in its fair part of
// the rows that it is in: the first column has the extra work of a primary.
func (g grid) orderColumns(disks int, random *rand.Rand) {
	// A disk earns a credit in each of its rows, and pays the width to lead one.
	credits := make([]int, disks)
	for i := range g.length() {
		row := g.row(i)
		random.Shuffle(len(row), func(a, b int) { row[a], row[b] = row[b], row[a] })
		first := 0
		for column, disk := range row {
			credits[disk]++
			if credits[disk] > credits[row[first]] {
				first = column
			}
		}
		row[0], row[first] = row[first], row[0]
		credits[row[0]] -= g.width
	}
}
